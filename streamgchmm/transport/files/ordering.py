"""Merges files in day order, however each is sorted.

A bucket sort. Each file's records for a day make a run, or three: `person` events go first and `close`
last. The runs wait in a spool, so memory is bounded, and come out by day and then in the files' order.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date

import msgspec

from streamgchmm.stream.wire.decoding import Undecodable, decode
from streamgchmm.stream.wire.events import Close, Leave, Person
from streamgchmm.stream.wire.outputs import Rejected
from streamgchmm.tables.check.census import Census
from streamgchmm.tables.check.ids import Spellings, warn_of_ids
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.open.source import Source
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.completing import dated, enrolment_day, placed, rewritten
from streamgchmm.transport.files.corrections import Corrections
from streamgchmm.transport.files.parcel import Marks, Parcel, next_mark
from streamgchmm.transport.files.spool import Spool

# These are read after the others, in this order, since they need their days or places.
_LATER = ("rota", "line list", "movements", "people")
_MOST_UNUSABLE = 10_000  # rows that are held in memory to be shown again
_RANKS: dict[type, int] = {Person: 0, Close: 2}


@dataclass(eq=False)
class _Run:
    part: Part
    turn: int  # of its file
    day: int
    rank: int
    roster_of: str | None  # the community whose undated `person` events these are
    mark: bytes
    length: int = 0
    repeats: int = 0
    communities: set[str] = field(default_factory=set)
    unusable: list[Rejected] = field(
        default_factory=list
    )  # those of its rows that are not known to be repeats


class Sorter:
    """Use it in a `with` block: `read` the files, then take their `parcels`."""

    def __init__(
        self,
        reader: Reader,
        known: Marks | None = None,
        corrections: Corrections | None = None,
        enrol_on: Callable[[str], int | None] = lambda _: None,
    ) -> None:
        """`enrol_on` may give a community's day, as an ordinal, for the people who have none."""
        self._enrol_on, self._has_empty_files = enrol_on, False
        self._reader, self._known, self._corrections = reader, known, corrections
        self._repeated_through: dict[str, int] = {}  # each community's last day that was read before
        self._spool = Spool()
        self._runs: list[_Run] = []
        self._rejected_before: list[Rejected] = []
        self._censuses: list[tuple[int, Census]] = []
        self.spellings = Spellings()

    def __enter__(self) -> "Sorter":
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    @property
    def censuses(self) -> list[Census]:
        return [census for _, census in sorted(self._censuses, key=lambda each: each[0])]

    def read(self, sources: Iterable[Source]) -> None:
        names, later = [], []
        self._reader.expect(sources := list(sources))
        for turn, source in enumerate(sources):
            names.append(source.name)
            for part in self._reader.parts(source):
                if part.kind in _LATER:
                    later.append((turn, part))
                else:
                    self._add(turn, part)
        for turn, part in sorted(later, key=lambda each: _LATER.index(each[1].kind)):
            self._add(turn, part)
        for census in self.censuses:
            self._reader.tell(census.line())
            census.warn()
        warn_of_ids(self.censuses, self.spellings)
        filled = {run.turn for run in self._runs}
        empty = [name for turn, name in enumerate(names) if turn not in filled]
        self._has_empty_files = bool(empty)
        if empty and filled:  # if all are empty, the command says so
            warn(f"no events in {', '.join(empty)}; if some are due, export again")

    def check_flags_were_used(self) -> None:
        """Raises InputError. A flag may be meant for a file that is empty tonight, and is then let off."""
        self._reader.check_flags_were_used(can_stop=not self._has_empty_files)

    def parcels(self) -> Iterator[Parcel]:
        """All records but those that are marked as read."""
        for run in self._runs:
            if run.roster_of is not None:
                run.day = self._enrolment_day(run.part, run.roster_of)
        if self._corrections:
            yield self._corrected(self._corrections)
        parcel = Parcel(repeats=sum(run.repeats for run in self._runs))
        parcel.delivery.rejected_before = self._rejected_before
        for run in sorted(self._runs, key=lambda run: (run.day, run.rank, run.turn)):
            halfway = None
            for item, mark in self._spool.drain(run):
                is_over = item.undated and self._has_left(item, run)
                item = dated(item, run.day) if item.undated else item
                if run.part.given.merge_ids:
                    item = rewritten(item, self.spellings.merged)
                if not is_over:
                    parcel.add(run.part.origin, item)
                if parcel.full or mark == run.mark:
                    parcel.marks |= {halfway: None, mark: False} if halfway else {mark: False}
                    halfway = mark
                if parcel.full:
                    yield parcel
                    parcel = Parcel()
        if parcel:
            yield parcel

    def _has_left(self, item: Item, run: _Run) -> bool:
        """A changed roster is sent again from the window's first day, which must bring nobody back."""
        if not (departures := self._reader.context.departures) or not self._repeated_through:
            return False
        left = departures.get((run.roster_of or "", msgspec.json.decode(item.value)["person"]))
        return left is not None and left.toordinal() < run.day

    def _add(self, turn: int, part: Part) -> None:
        runs: dict[tuple[int, int, str | None], _Run] = {}
        census = Census(part, self._reader)
        self._reader.context.next_table()
        # Admissions and discharges do not show when the records begin.
        dating = part.kind != "people" or bool(part.table and {"day", "time"} & {*part.table.roles.values()})
        is_line_list = part.kind == "line list"
        for whole in part.items:
            for item, day, event in placed(whole, part, self._reader.zone):
                community = str(event.community) if event else ""
                key = (day, _RANKS.get(type(event), 1), community if item.undated else None)
                if not (run := runs.get(key)):
                    run = runs[key] = _Run(part, turn, *key, mark=_first_mark(day))
                census.note(item, day, event)
                if day and dating and not (is_line_list and isinstance(event, Person | Leave)):
                    self._reader.context.days[community][day] += 1
                if self._corrections and event and (day or item.undated):
                    self._corrections.note(part, item, day, event)
                self._extend(run, item, community)
        self._runs += runs.values()
        self._censuses.append((turn, census))

    def _enrolment_day(self, part: Part, community: str) -> int:
        """The first day; but for a roster that has changed since it was read, the first in the window."""
        if (chosen := self._enrol_on(community)) is not None:
            return chosen
        if (span := self._reader.context.span(community)) is None:
            return enrolment_day(part)
        first, last = (day.toordinal() for day in span)
        if self._repeated_through.get(community, 0) <= first:
            return first
        return max(first, last - self._reader.context.options(community).window + 1)

    def _corrected(self, corrections: Corrections) -> Parcel:
        merging = any(run.part.given.merge_ids for run in self._runs)
        items, ledger = corrections.settle(self.spellings.of if merging else lambda _, person: person)
        parcel = Parcel(ledger=ledger)
        for part, item in items:
            if item.undated:
                ((*_, event),) = placed(item, part, self._reader.zone)
                item = dated(item, self._enrolment_day(part, str(event and event.community)))
            parcel.add(part.origin, rewritten(item, self.spellings.merged) if merging else item)
        return parcel

    def _extend(self, run: _Run, item: Item, community: str) -> None:
        run.length += 1
        if self._known is not None:
            run.mark = next_mark(run.mark, item.value)
            run.communities.add(community)
        if self._known and not (run.day or item.undated) and len(run.unusable) < _MOST_UNUSABLE:
            run.unusable += _rejections(item, run.part)
        if self._known and run.mark in self._known:
            self._rejected_before += run.unusable[: _MOST_UNUSABLE - len(self._rejected_before)]
            run.unusable.clear()
            self._spool.drop(run)
            for name in run.communities:
                self._repeated_through[name] = max(run.day, self._repeated_through.get(name, 0))
            run.repeats = run.length if run.day or item.undated else 0
        else:
            self._spool.add(run, item._replace(row="") if item.row else item, run.mark)


def _rejections(item: Item, part: Part) -> list[Rejected]:
    """Why a row makes no event. The live plan goes on showing that until the row is corrected."""
    events = () if item.refused else decode(item.value)
    causes = [(each.refusal.reason, each.refusal.detail) for each in events if isinstance(each, Undecodable)]
    causes = [item.refused] if item.refused else causes
    return [Rejected.at(part.origin, item.line, *cause, item.value) for cause in causes]


def _first_mark(day: int) -> bytes:
    """An event that was rejected as `future` is offered again when its day has come."""
    return b"future" if day > date.today().toordinal() else b"past"
