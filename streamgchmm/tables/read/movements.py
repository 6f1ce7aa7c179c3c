"""A table of movements: a row for each stay in a place, from one date or time to another."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo

from streamgchmm.stream.wire.events import Event, Stay
from streamgchmm.tables.context import Context
from streamgchmm.tables.read.people import absence
from streamgchmm.tables.read.places import Places
from streamgchmm.tables.read.statuses import DAY
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise.table import IdReader, RowReader, Table
from streamgchmm.tables.values.cells import CellError, Skipped

_LONGEST_SHIFT = 16 * 60  # minutes: two shifts of eight hours
_LONGEST_DAYS = 366  # of a stay that are read; a resident may have had their room for years


def are_shifts(table: Table, timing: Timing) -> bool:
    """Whether every row is as short as a shift, which belongs to the day that it began, even overnight."""
    lengths = []
    for cells in table.first_rows:
        with suppress(CellError):
            fields = timing.fields(cells)
            lengths.append(timing.minutes_until_end(cells, fields) if "time" in fields else None)
    return any(lengths) and all(minutes is not None and minutes <= _LONGEST_SHIFT for minutes in lengths)


def movements(table: Table, timing: Timing, person: IdReader, context: Context) -> RowReader:
    """A stay for each day from the first through the last. One with no end lasts through the newest day."""
    places = Places(table, context, timing.community, standing=False)
    assert timing.column and timing.end
    starts, ends = timing.column, timing.end
    newest: dict[str, date] = {}  # by community, in this table
    for cells in table.readable_rows():
        community = timing.community(cells)
        for column in (starts, ends):
            with suppress(CellError):
                if (day := timing.date_in(column, cells)) and day <= context.today(community):
                    newest[community] = max(day, newest.get(community, day))

    def read(cells: list[str]) -> Iterator[Event]:
        community = timing.community(cells)
        zone, today, first = context.zone(community), context.today(community), context.first(community)
        start, end = (_local(timing.moment_in(column, cells), zone) for column in (starts, ends))
        if start is None:
            raise CellError(f"column `{starts.title}` has no date; write one such as 2026-01-05")
        if end and _bound(end, zone, is_end=True) < _bound(start, zone):
            raise CellError(f"column `{ends.title}` is before the start; correct one of them")
        if _day(start) > today:
            raise Skipped("yet to come")
        if where := places.elsewhere(cells):
            yield from absence(person(cells), community, _day(start), end and _day(end), where, first)
            return
        if not (visited := list(places.visited(community, cells))):
            raise Skipped("in no place")
        if end and _day(end) <= today:
            last = _day(end)
        else:
            last = max(newest.get(community, _day(start)), context.newest(community) if first else date.min)
        # Whom they met more than a window before the other records begin can no longer matter.
        window = timedelta(days=context.options(community).window)
        earliest = first - window if first else date.fromordinal(max(last.toordinal() - _LONGEST_DAYS, 1))
        if last < earliest:
            raise Skipped("long before the other records")
        for ordinal in range(max(_day(start), earliest).toordinal(), last.toordinal() + 1):
            day = date.fromordinal(ordinal)
            if (minutes := _minutes_on(day, start, end, zone)) == 0:
                continue
            for kind, shared in visited:
                each = minutes and minutes / len(shared)
                for place in shared:
                    yield Stay(
                        community=community,
                        day=day,
                        person=person(cells),
                        place=place,
                        kind=kind,
                        minutes=each,
                    )

    return read


def _local(moment: date | None, zone: tzinfo) -> date | None:
    if not isinstance(moment, datetime):
        return moment
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def _day(moment: date) -> date:
    return moment.date() if isinstance(moment, datetime) else moment


def _bound(moment: date, zone: tzinfo, is_end: bool = False) -> float:
    """In epoch seconds. A date alone starts at its midnight, and ends at the next."""
    if isinstance(moment, datetime):
        return moment.timestamp()
    return datetime.combine(
        moment + DAY if is_end and moment < date.max else moment, time(), zone
    ).timestamp()


def _minutes_on(day: date, start: date, end: date | None, zone: tzinfo) -> float | None:
    """None if the row has only dates, or dates that a database has written as midnights."""
    times = [moment.time() for moment in (start, end) if isinstance(moment, datetime)]
    if not any(clock != time() for clock in times):
        return None
    until = min(_bound(day, zone, is_end=True), _bound(end or day, zone, is_end=True))
    return (until - max(_bound(day, zone), _bound(start, zone))) / 60
