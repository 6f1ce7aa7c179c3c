"""A line list's illnesses: the symptoms on the days that it gives, and on no others."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta

from streamgchmm.stream.wire.events import Event, Symptoms
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.read.diaries import Reports
from streamgchmm.tables.read.timing import Timing, is_ongoing, is_undated
from streamgchmm.tables.recognise.table import Column, IdReader, RowReader, Table
from streamgchmm.tables.values.cells import CellError, is_missing

_LONGEST_DAYS = 120  # past this, the year is a slip
_UNNAMED = {"ill": True}


def illnesses(
    table: Table,
    timing: Timing,
    person: IdReader,
    reports: Reports | None,
    dated: dict[str, Column],
    context: Context,
) -> RowReader:
    """A diary entry for the onset, and for each day through the recovery if the row gives one.

    "Ongoing" lasts through the newest day of the records. `dated` has the columns that give one symptom's
    own first day, by the symptom.
    """
    onsets, recoveries = timing.milestones.get("onset"), timing.milestones.get("recovered")
    for cells in table.readable_rows():
        for column in filter(None, (onsets, recoveries, timing.swab)):
            with suppress(CellError):
                if day := timing.date_in(column, cells):
                    context.days[timing.community(cells)][day.toordinal()] += 1
    if onsets and recoveries:
        pairs = zip(table.sample(onsets), table.sample(recoveries), strict=True)
        if open_ended := sum(not is_undated(onset) and is_missing(end) for onset, end in pairs):
            warn(
                f"{table.name}: `{recoveries.title}` is empty for {open_ended:,} of the ill, whose "
                "symptoms are then recorded on the day of onset alone; write ongoing for those who are "
                "still ill"
            )
    given: set[tuple[object, ...]] = set()  # a row for each swab repeats the illness

    def last_day(cells: list[str], community: str, onset: date) -> date:
        if recoveries and is_ongoing(recoveries.cell(cells)):
            return min(context.newest(community), onset + timedelta(days=_LONGEST_DAYS))
        end = timing.milestone("recovered", cells) or onset
        if not 0 <= (end - onset).days <= _LONGEST_DAYS:
            raise CellError("the recovery is before the onset, or months after it; correct one of them")
        return min(end, context.today(community))

    def read(cells: list[str]) -> Iterator[Event]:
        community, onset = timing.community(cells), timing.milestone("onset", cells)
        said = {name: had for name, had in (reports(cells) if reports else {}).items() if had is not None}
        days: dict[date, dict[str, bool]] = {}
        if onset:
            length = max((last_day(cells, community, onset) - onset).days, 0) + 1
            symptoms = said if any(said.values()) else said | _UNNAMED
            days = {onset + timedelta(days=n): dict(symptoms) for n in range(length)}
        for name, column in dated.items():
            if day := timing.date_in(column, cells):
                days.setdefault(day, {})[name] = True
        if not days and any(said.values()):
            raise CellError("it has symptoms but no date of onset; fill that in")
        for day, symptoms in days.items():
            if (entry := (community, person(cells), day, *symptoms.items())) not in given:
                given.add(entry)
                yield Symptoms(community=community, day=day, person=person(cells), symptoms=dict(symptoms))

    return read


def diary_onsets(table: Table, timing: Timing, person: IdReader) -> RowReader:
    """A diary's column of onsets adds an entry for each onset on which the person has no row."""
    entered = set()
    for cells in table.readable_rows():
        with suppress(CellError):
            entered.add((timing.community(cells), person(cells), timing.day(timing.fields(cells))))

    def read(cells: list[str]) -> Iterator[Event]:
        community, onset = timing.community(cells), timing.milestone("onset", cells)
        if onset and (entry := (community, person(cells), onset)) not in entered:
            entered.add(entry)
            yield Symptoms(community=community, day=onset, person=person(cells), symptoms=dict(_UNNAMED))

    return read
