"""Isolation orders, absences and deaths, which any table of one person a row can hold.

They come as dates ("Isolated from", "Date of death") or as a status ("In hospital", "Died: yes"). A status on
a daily sheet is of that row's day. Elsewhere it has no day, and `memory.py` gives it one.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property

from msgspec.structs import replace

from streamgchmm.stream.wire.events import Away, Event, Isolate, Leave
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise.table import Column, IdReader, Table
from streamgchmm.tables.values.cells import CellError, answer, is_answer, is_missing
from streamgchmm.tables.values.statuses import Status, status_in

MILESTONES = ("isolated", "released", "away", "back", "died", "status date")
DAY = timedelta(days=1)
_WHERE = {"hospital": "hospital", "leave": "leave"}  # by status


class Statuses:
    def __init__(self, table: Table, timing: Timing, person: IdReader, context: Context) -> None:
        self._table, self._timing, self._person, self._context = table, timing, person, context
        self._is_roster = table.kind == "people"
        self._is_daily = table.kind in ("diary", "tests", "statuses") and timing.column is not None
        self._status = table.take("status")
        self._dead = table.take("dead", "whether they died")
        self._absent = table.take("absent", "whether they are away")
        self._apart = table.take("apart", "whether they are isolated")
        self._has_statuses = bool(self._status or self._dead or self._absent or self._apart)
        self.is_used = self._has_statuses or not timing.milestones.keys().isdisjoint(MILESTONES)
        if self._status and (
            unknown := sum(n for c, n in table.filled(self._status).items() if not status_in(c))
        ):
            warn(
                f"{table.name}: {unknown:,} of the cells in `{self._status.title}` were not understood, "
                "and count as here; write Died, In hospital, On leave, Discharged or Isolated"
            )

    def __call__(self, cells: list[str]) -> Iterator[Event]:
        yield from self._order(cells)
        yield from self._absence(cells)
        status = self.status(cells)
        if died := self._timing.milestone("died", cells):
            yield from self._leaving(cells, died, "died")
        if self._has_statuses and self._is_daily:
            yield from self._of_the_day(cells, status)
        elif self._has_statuses and self._is_last_row(cells):
            yield from self._as_it_stands(cells, status, has_died=bool(died))

    def status(self, cells: list[str]) -> Status | None:
        if self._dead and self._dead.read(cells, _yes):
            return "died"
        if self._absent and self._absent.read(cells, _yes):
            return "hospital" if "hospitalised" in self._absent.words else "leave"
        return status_in(self._status.cell(cells)) if self._status else None

    def has_left(self, cells: list[str]) -> bool:
        return self.status(cells) in ("died", "gone") or bool(self._timing.milestone("died", cells))

    def explains_discharge(self, cells: list[str]) -> bool:
        """Whether the discharge in this row was a death, or an absence that is still going on."""
        if self._timing.milestone("died", cells):
            return True
        return self.status(cells) in ("died", *_WHERE) and self._is_last_row(cells)

    def _order(self, cells: list[str]) -> Iterator[Event]:
        timing = self._timing
        start, until = timing.milestone("isolated", cells), timing.milestone("released", cells)
        if until and not start:
            start = timing.milestone("onset", cells)
            if not start and timing.column:
                start = timing.day(timing.fields(cells))
            if not start and not self._is_roster:
                raise CellError("the isolation has an end but no start; fill that in")
            start = start or min(until, self._first_seen(cells, "isolated", until))
        if start and until and until < start:
            raise CellError("the isolation ends before it starts; correct one of them")
        if start and (day := self._within_records(cells, start, until)):
            yield from self._lasting(
                Isolate(community=timing.community(cells), day=day, person=self._person(cells), until=until)
            )

    def _absence(self, cells: list[str]) -> Iterator[Event]:
        timing = self._timing
        start, until = timing.milestone("away", cells), timing.milestone("back", cells)
        if not start:
            return
        if until and until < start:
            raise CellError("the return is before the absence began; correct one of them")
        if until and {"end", "to"}.isdisjoint(timing.milestones["back"].words):
            until -= DAY  # they are here on the day of their return
        if not until and self.status(cells) in ("recovered", "gone", "back"):
            until = (outcome := timing.milestone("status date", cells)) and outcome - DAY
        in_hospital = not {"hospital", "hospitalised"}.isdisjoint(timing.milestones["away"].words)
        where = "hospital" if in_hospital else _WHERE.get(self.status(cells) or "")
        yield from self._away(cells, start, until, where)

    def _away(self, cells: list[str], start: date, until: date | None, where: str | None) -> Iterator[Event]:
        community = self._timing.community(cells)
        day = self._within_records(cells, start, until)
        if day and day <= min(until or day, self._context.today(community)):
            yield from self._lasting(
                Away(community=community, day=day, person=self._person(cells), until=until, where=where)
            )

    def _lasting(self, event: Away | Isolate) -> Iterator[Event]:
        """By the time that a long spell ends, its first day may have left the window.

        So its last says it too.
        """
        yield event
        community, until = str(event.community), event.until
        is_long = (
            event.day and until and 2 * (until - event.day).days > self._context.options(community).window
        )
        if is_long and until and until <= self._context.today(community):
            yield replace(event, day=until)

    def _leaving(self, cells: list[str], day: date, reason: str | None) -> Iterator[Event]:
        community = self._timing.community(cells)
        if self._within_records(cells, day, day) and day <= self._context.today(community):
            self._context.departures.setdefault((community, self._person(cells)), day)
            yield Leave(community=community, day=day, person=self._person(cells), reason=reason)

    def _within_records(self, cells: list[str], start: date, end: date | None) -> date | None:
        """A roster goes back years.

        What began before the other records begins with them, unless it is over.
        """
        first = self._context.first(self._timing.community(cells)) if self._is_roster else None
        return None if first and end and end < first else max(start, first or start)

    def _as_it_stands(self, cells: list[str], status: Status | None, has_died: bool) -> Iterator[Event]:
        timing, person = self._timing, self._person(cells)
        community, discharged = timing.community(cells), timing.milestone("discharged", cells)
        stated = timing.milestone("status date", cells)
        # In a line list, "Discharged" is as likely to mean from hospital.
        has_left = status == "died" or (status == "gone" and self._is_roster and not discharged)
        seen = self._first_seen(cells, "left", has_left)
        if has_left and not has_died:
            yield from self._leaving(
                cells, stated or discharged or seen, "died" if status == "died" else None
            )
        where = _WHERE.get(status or "")
        is_away = bool(where) and not timing.milestone("away", cells)
        since = stated or (discharged and discharged + DAY)
        if is_away and since:
            yield from self._away(cells, since, None, where)
        for start, until in self._context.spells((community, person, "away"), is_away and not since):
            yield from self._away(cells, start, until, where if until is None else None)
        has_dates = timing.milestone("isolated", cells) or timing.milestone("released", cells)
        # Beside a recovery or a death, "Isolated: yes" tells of the past.
        is_over = has_left or has_died or status == "recovered" or timing.milestone("recovered", cells)
        is_apart = self._is_apart(cells, status) and not has_dates and not is_over
        for start, until in self._context.spells((community, person, "isolated"), is_apart):
            yield from self._lasting(Isolate(community=community, day=start, person=person, until=until))

    def _of_the_day(self, cells: list[str], status: Status | None) -> Iterator[Event]:
        """A status lasts until the person's next row that has another."""
        timing, person = self._timing, self._person(cells)
        community, day = timing.community(cells), timing.day(timing.fields(cells))
        rows = self._daily_rows.get((community, person), [])
        before = [own for own in rows if own[0] < day][-1:]
        later = rows[bisect_right(rows, day, key=lambda own: own[0]) :]
        if status in ("died", "gone") and not (before and before[0][1] == status):
            if not timing.milestone("died", cells):
                yield from self._leaving(cells, day, "died" if status == "died" else None)
        elif status in _WHERE and not (before and before[0][1] == status):
            until = next((other - DAY for other, then, _ in later if then != status), None)
            yield from self._away(cells, day, until, _WHERE[status])
        if self._is_apart(cells, status) and not (before and before[0][2]):
            until = next((other - DAY for other, _, apart in later if not apart), None)
            yield from self._lasting(Isolate(community=community, day=day, person=person, until=until))

    def _is_apart(self, cells: list[str], status: Status | None) -> bool:
        return status == "isolated" or bool(self._apart and self._apart.read(cells, _yes))

    def _first_seen(self, cells: list[str], what: str, value: object) -> date:
        community = self._timing.community(cells)
        newest = self._context.newest(community)
        return self._context.changed_on((community, self._person(cells), what), value, newest) or newest

    def _is_last_row(self, cells: list[str]) -> bool:
        """Of someone with several stays or illnesses, only the latest says how things stand."""
        return self._last_rows.get((self._timing.community(cells), self._person(cells)), cells) == cells

    @cached_property
    def _last_rows(self) -> dict[tuple[str, str], list[str]]:
        timing, last = self._timing, {}
        starts: dict[tuple[str, str], tuple[bool, date]] = {}
        for cells in self._table.readable_rows():
            with suppress(CellError):
                who = timing.community(cells), self._person(cells)
                start = timing.milestone("admitted", cells) or timing.milestone("onset", cells) or date.min
                if (order := (self.status(cells) == "died", start)) >= starts.get(who, order):
                    starts[who], last[who] = order, cells
        return last

    @cached_property
    def _daily_rows(self) -> dict[tuple[str, str], list[tuple[date, Status | None, bool]]]:
        """Each person's days, with their status and whether they were isolated."""
        timing, found = self._timing, defaultdict(list)
        for cells in self._table.readable_rows():
            with suppress(CellError):
                status = self.status(cells)
                row = timing.day(timing.fields(cells)), status, self._is_apart(cells, status)
                found[timing.community(cells), self._person(cells)].append(row)
        return {who: sorted(rows, key=lambda row: row[0]) for who, rows in found.items()}


def _yes(cell: str) -> bool:
    return not is_missing(cell) and (bool(answer(cell)) if is_answer(cell) else status_in(cell) == "died")


def leave_undated_hospital_stays(table: Table) -> None:
    """ "Hospitalised: yes" may be over, and nobody may drop off a list on a guess."""

    def says_whether(column: Column) -> bool:
        return "hospitalised" in column.words and not column.mapped and table.all_answers(column)

    for column in list(filter(says_whether, table.columns)):
        table.leave(column, "it does not say when; give the dates, or a Status column", warn=True)
