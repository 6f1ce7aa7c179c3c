"""A line list: a row for each illness, with the dates of its onset, end and isolation."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import cache

from streamgchmm.model.disease import followed_diseases
from streamgchmm.stream.wire.events import Event, Isolate, Symptoms
from streamgchmm.tables.context import Context
from streamgchmm.tables.read.diaries import Reports
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise.table import IdReader, RowReader, Table
from streamgchmm.tables.values.cells import CellError

_GENERIC_DAYS = 5
_LONGEST_DAYS = 120  # past this, the year is a slip
_UNNAMED = {"ill": True}


def illnesses(
    table: Table, placing: Placing, person: IdReader, reports: Reports | None, context: Context
) -> RowReader:
    """A diary entry for each day from the onset through the recovery."""
    for row in table.rows():
        for role in () if row.refused else ("onset", "recovered"):
            with suppress(CellError):
                if day := placing.milestone(role, row.cells):
                    context.days[placing.community(row.cells)][day.toordinal()] += 1
    span = cache(context.span)

    def usual_end(community: str, onset: date) -> date:
        lengths = [disease.days.ill for disease in followed_diseases(context.options(community).disease)]
        end = onset + timedelta(
            days=(int(sum(lengths) / len(lengths) + 0.5) if lengths else _GENERIC_DAYS) - 1
        )
        _, last = span(community) or (onset, onset)
        return min(end, last)

    def read(cells: list[str]) -> Iterator[Event]:
        community, onset = placing.community(cells), placing.milestone("onset", cells)
        said = {
            name: value for name, value in (reports(cells) if reports else {}).items() if value is not None
        }
        if onset is None:
            if any(said.values()):
                raise CellError("it has symptoms but no date of onset; fill that in")
            return
        end = placing.milestone("recovered", cells)
        if end and not 0 <= (end - onset).days <= _LONGEST_DAYS:
            raise CellError("the recovery is before the onset, or months after it; correct one of them")
        end = min(end or usual_end(community, onset), context.today(community))
        symptoms = said if any(said.values()) else said | _UNNAMED
        for day in range(onset.toordinal(), max(onset, end).toordinal() + 1):
            yield Symptoms(
                community=community, day=date.fromordinal(day), person=person(cells), symptoms=dict(symptoms)
            )

    return read


def isolations(placing: Placing, person: IdReader) -> RowReader:
    """Any table of one person a row can have these dates."""

    def read(cells: list[str]) -> Iterator[Event]:
        start, until = placing.milestone("isolated", cells), placing.milestone("released", cells)
        if until and not start:
            start = placing.milestone("onset", cells)
            if not start and placing.column:
                start = placing.day(placing.fields(cells))
            if not start:
                raise CellError("the isolation has an end but no start; fill that in")
        if start and until and until < start:
            raise CellError("the isolation ends before it starts; correct one of them")
        if start:
            yield Isolate(community=placing.community(cells), day=start, person=person(cells), until=until)

    return read
