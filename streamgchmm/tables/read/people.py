"""A table of people: their covariates, their places, and when they came, moved and went.

Someone may have several rows, one for each *spell* in a place. The spell that began last is where they live.
On a day that two spells share they were in both places, and between two spells they were away.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from streamgchmm.stream.wire.events import Away, Event, Leave, Person, Stay
from streamgchmm.tables.context import Context
from streamgchmm.tables.read.covariates import covariates
from streamgchmm.tables.read.places import Places
from streamgchmm.tables.read.statuses import DAY, Statuses
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise.table import IdReader, Table
from streamgchmm.tables.values.cells import CellError, Skipped, is_missing
from streamgchmm.tables.values.statuses import is_elsewhere


class _Spell(NamedTuple):
    start: date  # date.min if they were there all along
    end: date  # date.max if they have not left
    places: tuple[tuple[str, str], ...]
    origin: str  # where they came from

    def covers(self, day: date) -> bool:
        return self.start <= day <= self.end


class Enrolments:
    """Whoever was there before the records begin has no day, and is enrolled on the first."""

    def __init__(
        self, table: Table, timing: Timing, person: IdReader, statuses: Statuses, context: Context
    ) -> None:
        self._table, self._timing, self._person = table, timing, person
        self._statuses, self._context = statuses, context
        self._is_roster = table.kind == "people"
        self._origin = (
            table.take("origin", "where they came from") if "admitted" in timing.milestones else None
        )
        self._places = Places(table, context, timing.community, standing=self._is_roster)
        self._covariates: Callable[[list[str]], dict[str, Any]] = lambda _: {}
        self._has_spells = not {"admitted", "discharged"}.isdisjoint(timing.milestones)
        if self._is_roster:
            context.rosters.append(self._listed)

    def take_covariates(self, only_usual: bool) -> None:
        self._covariates = covariates(self._table, only_usual)

    def __call__(self, cells: list[str]) -> Iterator[Event]:
        timing, context, person = self._timing, self._context, self._person(cells)
        community = timing.community(cells)
        if not self._is_roster and context.is_on_roster(community, person):
            return
        fields: dict[str, Any] = timing.fields(cells) if self._is_roster else {"community": community}
        first = context.first(community) or self._table.given.start
        own = self._spell(cells)
        elsewhere = self._places.elsewhere(cells)
        if elsewhere and own.start > date.min:
            end = None if own.end == date.max else own.end
            yield from absence(person, community, own.start, end, elsewhere, first)
            return
        spells = self._spells.get((community, person), []) if self._has_spells else []
        spells = spells if own in spells else [own]
        died = timing.milestone("died", cells)
        last = min(_last_day(own, spells), died or date.max)
        is_absence = own.end < date.max and not died and self._statuses.explains_discharge(cells)
        if first and last < first and not (is_absence and self._statuses.status(cells) != "died"):
            raise Skipped("gone before the data begin")
        if own.start > context.today(community):
            raise Skipped("yet to come")
        if (first is None and own.start > date.min) or (first and own.start > first):
            yield from self._before_the_first_move(own, spells, person, fields)
            if len(fields) == 1:
                fields["day"] = own.start
        yield from self._enrolled(cells, own, spells, fields, max(own.start, first or date.min))
        if len(spells) > 1:
            yield from self._shared_days(own, spells, person, community, first)
        else:  # "Hospital", in place of their room
            for start, until in context.spells((community, person, "elsewhere"), bool(elsewhere)):
                yield Away(community=community, day=start, person=person, until=until, where=elsewhere)
        if "day" not in fields and last < date.max and not is_absence:
            context.departures[community, person] = last
        if own.end <= context.today(community) and not self._statuses.explains_discharge(cells):
            yield from self._departure(own, spells, person, community)

    def _enrolled(
        self, cells: list[str], own: _Spell, spells: list[_Spell], fields: dict[str, Any], start: date
    ) -> Iterator[Event]:
        person, community = self._person(cells), fields["community"]
        places: dict[str, Any] = dict(own.places)
        if len(spells) > 1:  # a ward without rooms ends the room that they had
            places = {kind: None for spell in spells for kind, _ in spell.places} | places
        values = self._covariates(cells)
        described: dict[str, Any] = {
            "person": person,
            "covariates": values or None,
            "places": places or None,
            "lasting": True,
        }
        if not (self._is_roster and self._timing.column):
            # A row that has changed since the last edition is a move from the newest day, not a new past.
            is_current = own.end == date.max and own == spells[-1]
            moved = self._context.changed_on(
                (community, person, own.start), (own.places, values), None, is_current
            )
            if moved and (moved > own.end or self._statuses.has_left(cells)):
                return  # their room has been cleared, and a later `person` event would bring them back
            if moved:
                fields = {"community": community, "day": max(moved, own.start)}
        if len(spells) == 1 or _home(spells, start) in (own, None):
            yield Person(**described, **fields)
        for other in spells if len(spells) > 1 else ():
            has_ended = other != own and start <= other.end < self._context.today(community)
            if has_ended and _home(spells, other.end) == other and _home(spells, other.end + DAY) == own:
                yield Person(**described, community=community, day=other.end + DAY)

    def _before_the_first_move(
        self, own: _Spell, spells: list[_Spell], person: str, fields: dict[str, Any]
    ) -> Iterator[Event]:
        """A log of moves names the place that they were in until then."""
        is_place = self._origin and "admitted" not in self._origin.words and not is_missing(own.origin)
        if is_place and own == spells[0] and own.places and self._context.first(fields["community"]):
            kind, _ = own.places[0]
            place = self._places.spelled(fields["community"], kind, own.origin)
            yield Person(person=person, places={kind: place}, lasting=True, community=fields["community"])

    def _shared_days(
        self, own: _Spell, spells: list[_Spell], person: str, community: str, first: date | None
    ) -> Iterator[Event]:
        today, window = self._context.today(community), timedelta(self._context.options(community).window)
        days: set[date] = set()
        for other in (other for other in spells if other.places != own.places):
            last = min(_last_day(own, spells), _last_day(other, spells), today)
            start = max(own.start, other.start, first or max(last, date.min + window) - window)
            days.update(start + n * DAY for n in range((last - start).days + 1))
        for day in sorted(days):
            for kind, name in own.places:
                yield Stay(community=community, day=day, person=person, place=name, kind=kind)

    def _departure(self, own: _Spell, spells: list[_Spell], person: str, community: str) -> Iterator[Event]:
        ending = [spell for spell in spells if spell.end == own.end]
        if own != ending[-1] or _home(spells, own.end + DAY):
            return
        if any(own.start <= day <= own.end + DAY for day in self._absences.get((community, person), ())):
            return
        back = next((spell for spell in spells if spell.start > own.end), None)
        # After a longer gap, the model has forgotten them in any case.
        if back and (back.start - own.end).days <= self._context.options(community).window:
            where = None if is_missing(back.origin) else back.origin[:80]
            if own.end < self._context.today(community):
                yield Away(
                    community=community, day=own.end + DAY, person=person, until=back.start - DAY, where=where
                )
        else:
            yield Leave(community=community, day=own.end, person=person)

    def _spell(self, cells: list[str]) -> _Spell:
        timing = self._timing
        admitted, left = timing.milestone("admitted", cells), timing.milestone("discharged", cells)
        if admitted and (end := left or timing.milestone("died", cells)) and end < admitted:
            raise CellError("the discharge is before the admission; correct one of them")
        standing = self._places.standing(timing.community(cells), cells)
        places = tuple(place for place in standing.items() if not is_elsewhere(place[1]))
        origin = self._origin.cell(cells) if self._origin else ""
        return _Spell(admitted or date.min, left or date.max, places, origin)

    @cached_property
    def _spells(self) -> dict[tuple[str, str], list[_Spell]]:
        """Those of each person who has more than one, by their start."""
        found: defaultdict[tuple[str, str], dict[_Spell, None]] = defaultdict(dict)
        for who, spell, elsewhere in self._repeated_rows:
            if not elsewhere:
                found[who][spell] = None
        return {who: sorted(own, key=lambda spell: spell[:2]) for who, own in found.items() if len(own) > 1}

    @cached_property
    def _absences(self) -> dict[tuple[str, str], list[date]]:
        """The days on which each person has a row begin in hospital or on leave."""
        found = defaultdict(list)
        for who, spell, elsewhere in self._repeated_rows:
            if elsewhere:
                found[who].append(spell.start)
        return found

    @cached_property
    def _repeated_rows(self) -> list[tuple[tuple[str, str], _Spell, str | None]]:
        """Those of the people who have several, each with who it is about and whether they were away."""
        repeated, found = {who for who, rows in Counter(self._listed()).items() if rows > 1}, []
        for cells in self._table.readable_rows() if repeated else ():
            with suppress(CellError):
                if (who := (self._timing.community(cells), self._person(cells))) in repeated:
                    found.append((who, self._spell(cells), self._places.elsewhere(cells)))
        return found

    def _listed(self) -> Iterator[tuple[str, str]]:
        for cells in self._table.readable_rows():
            with suppress(CellError):
                yield self._timing.community(cells), self._person(cells)


def absence(
    person: str, community: str, start: date, end: date | None, where: str, first: date | None
) -> Iterator[Event]:
    """A row of movements that is in hospital or on leave. They were also here on its first and last day."""
    day, until = max(start + DAY if end else start, first or start), end and end - DAY
    if until is None or day <= until:
        yield Away(community=community, day=day, person=person, until=until, where=where)


def _last_day(spell: _Spell, spells: list[_Spell]) -> date:
    """A spell that has no end lasts until the next one begins."""
    if spell.end < date.max:
        return spell.end
    return min((other.start - DAY for other in spells if other.start > spell.start), default=date.max)


def _home(spells: list[_Spell], day: date) -> _Spell | None:
    covering = [spell for spell in spells if spell.covers(day) and day <= _last_day(spell, spells)]
    return covering[-1] if covering else None
