"""With --state, takes back the rows that were edited or deleted in a cumulative export.

The state keeps a ledger of each export's rows. A file is a new edition of the export with which it shares
rows, whatever its name. `retract` takes back all of a person's day, so what still holds is then sent again.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.stream.wire.events import (
    Away,
    Checked,
    Clear,
    Close,
    Contact,
    ContactBatch,
    Event,
    Forget,
    Isolate,
    Leave,
    Result,
    Retract,
    Stay,
    Symptoms,
)
from streamgchmm.tables.check.census import counted, named_in
from streamgchmm.tables.check.ids import bare
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.memory import Memory, hashed
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.exports import FEW, Row, Said, compare, hashes

MOST_EVENTS = 200_000  # of one export
_MOST_WITHDRAWN = 10_000
_WHAT: dict[type, str] = {
    Symptoms: "symptoms",
    Result: "test",
    Contact: "contacts",
    ContactBatch: "contacts",
    Stay: "stay",
    Isolate: "isolate",
    Away: "away",
    Leave: "leave",
    Clear: "clear",
}

# In these a row is about a person, whichever of its days and events an edit changes.
_A_ROW_EACH = {"line list": ("Symptoms", 0), "people": ("Person", 0)}

Naming = Callable[[str, str], str]  # a community and an id, to the id that the run uses
Subject = tuple[str, str, int, str]  # community, what, day and person


class Ledger(Struct):
    exports: list[list[Row]] = []
    withdrawn: list[bytes] = []  # rows that were taken back, and must be sent again if they return
    forgotten: list[bytes] = []
    unlisted: dict[str, int] = {}  # by `what`, the last day of events that a `retract` would lose
    memory: Memory = msgspec.field(default_factory=Memory)


@dataclass
class _Edition:
    part: Part
    file: bytes
    rows: list[Row] = field(default_factory=list)
    events: int = 0
    latest: tuple[int, str] = (0, "")  # line and row
    last_days: dict[str, int] = field(default_factory=dict)


class Corrections:
    def __init__(self, stored: bytes | None, reader: Reader) -> None:
        self._ledger = msgspec.msgpack.decode(stored, type=Ledger) if stored else Ledger()
        self._reader = reader
        reader.context.memory = self._ledger.memory
        self._editions: list[_Edition] = []
        self._withdrawn = set(self._ledger.withdrawn)
        self._returned: list[tuple[Part, Item]] = []  # which their marks would skip

    def note(self, part: Part, item: Item, day: int, event: Event) -> None:
        if not self._editions or self._editions[-1].part is not part:
            self._editions.append(_Edition(part, hashed(part.origin.file)))
        edition, what, community = self._editions[-1], _WHAT.get(type(event)), str(event.community)
        if isinstance(event, Forget):
            self._ledger.forgotten += {hashed(community, bare(str(event.person)))} - {*self._ledger.forgotten}
        if isinstance(event, ContactBatch):
            self._unlist("contacts", day)
        elif what:
            edition.last_days[what] = max(day, edition.last_days.get(what, 0))
        if isinstance(event, ContactBatch | Checked | Close | Forget | Retract):
            return
        edition.events += 1
        if edition.events > MOST_EVENTS:
            edition.rows.clear()
            return
        people = tuple(sorted(map(str, named_in(event))))
        if not (part.table and (item.line, item.row) == edition.latest):
            about = _A_ROW_EACH.get(part.kind) or (type(event).__name__, day)
            subject = hashed(community, *about, people)
            text = hashed(item.row.encode(errors="replace") or item.value, community)
            edition.rows.append(Row(text, b"", subject, edition.file, day, day, []))
        row, edition.latest = edition.rows[-1], (item.line, item.row)
        row.meaning = hashed(row.meaning, item.value)
        if row.text in self._withdrawn or row.meaning in self._withdrawn:
            self._returned.append((part, item))
        row.first, row.last = min(row.first, day), max(row.last, day)
        if what and day:
            row.said.append(Said(community, what, day, people, item.value))

    def settle(self, naming: Naming) -> tuple[list[tuple[Part, Item]], bytes]:
        """What must be sent before the files' own events, and the ledger to store with it."""
        ledger = self._ledger
        for edition in self._editions:
            for what, day in edition.last_days.items() if edition.events > MOST_EVENTS else ():
                self._unlist(what, day)
                if edition.part.kind != "contacts" and edition.part.table:
                    name = edition.part.origin.file
                    warn(f"{name} is too long for corrections to be noticed; export fewer days")
        editions = [edition for edition in self._editions if edition.rows]
        present = hashes([row for edition in editions for row in edition.rows])
        corrected = self._replace_exports(editions, present)
        ledger.withdrawn += sorted(hashes([row for _, rows in corrected for row in rows]))
        ledger.withdrawn = [each for each in ledger.withdrawn if each not in present]
        context = self._reader.context
        context.next_table()
        ledger.memory.newest |= {
            hashed(name): context.newest(name) for name in context.days if context.first(name)
        }
        del ledger.withdrawn[:-_MOST_WITHDRAWN]
        self._prune([*ledger.exports, *(rows for _, rows in corrected)])
        ledger.exports = [
            rows for rows in ledger.exports if any(row.said or row.text in present for row in rows)
        ]
        standing = {said.value for rows in ledger.exports for row in rows for said in row.said}
        subjects = {
            subject: part
            for part, rows in corrected
            for subject in self._subjects(part, rows, standing, naming)
        }
        items = [(part, _retraction(*subject)) for subject, part in subjects.items()]
        for said in (
            (said for rows in ledger.exports for row in rows for said in row.said) if subjects else ()
        ):
            own = ((*said[:3], naming(said.community, person)) for person in said.people)
            if part := next(filter(None, map(subjects.get, own)), None):
                items.append((part, Item(0, said.value)))
        return items + self._returned, msgspec.msgpack.encode(ledger)

    def _replace_exports(self, editions: list[_Edition], present: set[bytes]) -> list[tuple[Part, list[Row]]]:
        """Put the new editions in the ledger, each with the old rows that still stand."""
        edition_of = {each: index for index, edition in enumerate(editions) for each in hashes(edition.rows)}
        successors = [edition.rows for edition in editions]
        others, corrected = [], []
        for old in self._ledger.exports:
            shared = Counter(edition_of.get(row.text, edition_of.get(row.meaning, -1)) for row in old)
            del shared[-1]
            if not shared:
                if part := self._rewriting(old, editions):
                    corrected.append((part, old))
                else:
                    others.append(old)
                continue
            ((index, _),) = shared.most_common(1)
            part, new = editions[index].part, editions[index].rows
            if successors[index] is new and hashes(old) == hashes(new):
                successors[index] = old
                continue
            changes = compare(old, new, present, torn=part.ending not in (b"", b"\n", b"\r"))
            successors[index] = [*changes.before, *successors[index], *changes.after]
            others.append(changes.doubted)
            corrected.append((part, changes.corrected + self._read_otherwise(old, new)))
            first = min(row.first for row in new)
            if standing := sum(row.last >= first for row in (*changes.before, *changes.after)):
                warn(
                    f"{part.origin.file} lacks {counted(standing, 'row')} that it began or ended with, "
                    "and nothing is taken back for that; rows deleted there are taken back once new ones "
                    "follow them"
                )
            if changes.doubted:
                warn(
                    f"{part.origin.file} lacks {counted(len(changes.doubted), 'row')} of an earlier "
                    "export, too many to be taken back as corrections; if they were wrong, replay with "
                    "an empty --state and --out"
                )
        self._ledger.exports = [*others, *successors]
        return corrected

    def _read_otherwise(self, old: list[Row], new: list[Row]) -> list[Row]:
        """What unchanged rows no longer say.

        A discharge is an absence once another row readmits the person.
        """
        context, found = self._reader.context, []
        context.next_table()
        texts, meanings = {row.text for row in new}, {row.meaning for row in new}
        says = {said.value for row in new for said in row.said}
        for row in (row for row in old if row.text in texts and row.meaning not in meanings):
            # What came before the first day of tonight's records is only out of their reach.
            gone = [
                said
                for said in row.said
                if said.value not in says
                and said.day >= (context.first(said.community) or date.min).toordinal()
            ]
            found += [replace(row, said=gone)] * bool(gone)
        return found

    def _rewriting(self, old: list[Row], editions: list[_Edition]) -> Part | None:
        """The table of the same name in which every row was edited. A long one may be the evening's round."""
        for edition in editions:
            if edition.part.table and edition.file == old[0].file and any(row.said for row in old):
                if not {row.subject for row in old} <= {row.subject for row in edition.rows}:
                    continue
                if len(old) <= FEW:
                    return edition.part
                warn(
                    f"{edition.part.origin.file} has other answers for all of its earlier rows, and both "
                    "count; if those were wrong, replay with an empty --state and --out"
                )
        return None

    def _subjects(
        self, part: Part, rows: list[Row], standing: set[bytes], naming: Naming
    ) -> Iterator[Subject]:
        """Whose days to take back: those of the rows' events that are not `standing`. Says how many rows."""
        unlisted, name = self._ledger.unlisted, part.origin.file
        listed = {row.subject for edition in self._editions for row in edition.rows} if rows else set()
        able = [row for row in rows if row.said and all(s.day > unlisted.get(s.what, 0) for s in row.said)]
        if part.kind == "people":
            # An edited row is a `person` event like any other, and a deleted one was not wrong.
            able = [row for row in able if row.subject in listed]
            if gone := sum(row.subject not in listed and not _has_left(row) for row in rows):
                who = counted(gone, "person", "people")
                warn(f"{name} no longer lists {who}, who stay enrolled; give a date of discharge")
        elif beyond := len(rows) - len(able):
            warn(
                f"{name}: {counted(beyond, 'edited or deleted row')} cannot be taken back, being outside the "
                "window or beyond `retract`; if it matters, replay with an empty --state and --out"
            )
        wrong = [
            [
                said
                for said in row.said
                # Whoever has died is soon taken off a list, and that does not bring them back.
                if said.value not in standing
                and (said.what != "leave" or row.subject in listed or not part.table)
            ]
            for row in able
        ]
        if taken := sum(map(bool, wrong)):
            rows_taken = counted(taken, "edited or deleted row")
            self._reader.tell(f"{name}: took back {rows_taken}; final results show that from the next close")
        for said in (said for own in wrong for said in own):
            yield *said[:3], naming(said.community, said.people[0])

    def _prune(self, exports: list[list[Row]]) -> None:
        """Of the forgotten, and of days outside the window, only hashes are kept."""
        context, forgotten = self._reader.context, set(self._ledger.forgotten)

        @cache
        def floor(community: str) -> int:
            span = context.span(community)
            last = min(span[1], context.today(community)).toordinal() if span else 0
            return last - context.options(community).window

        def is_kept(said: Said) -> bool:
            named = (hashed(said.community, bare(person)) for person in said.people)
            return said.day > floor(said.community) and not (forgotten and forgotten.intersection(named))

        for row in (row for rows in exports for row in rows if row.said):
            row.said = list(filter(is_kept, row.said))

    def _unlist(self, what: str, day: int) -> None:
        self._ledger.unlisted[what] = max(day, self._ledger.unlisted.get(what, 0))


def ledger_without(stored: bytes, community: str, person: str) -> bytes:
    """The ledger with nothing of that person but hashes, now and after later editions."""
    ledger, name = msgspec.msgpack.decode(stored, type=Ledger), bare(person)
    ledger.forgotten += {hashed(community, name)} - {*ledger.forgotten}
    for row in (row for rows in ledger.exports for row in rows):
        row.said = [s for s in row.said if s.community != community or name not in map(bare, s.people)]
    return msgspec.msgpack.encode(ledger)


def _has_left(row: Row) -> bool:
    return any(said.what == "leave" for said in row.said)


def _retraction(community: str, what: Any, day: int, person: str) -> Item:
    event = Retract(community=community, day=date.fromordinal(day), person=person, what=what)
    return Item(0, msgspec.json.encode(event))
