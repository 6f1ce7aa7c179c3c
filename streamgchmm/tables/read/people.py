"""A table of people: their covariates, their places, and when they came and went."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.events import Event, Leave, Person
from streamgchmm.tables.context import Context
from streamgchmm.tables.read.places import Places
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.identifying import identifying
from streamgchmm.tables.recognise.surveys import is_forms_own
from streamgchmm.tables.recognise.table import Column, IdReader, RowReader, Table
from streamgchmm.tables.values.cells import (
    CellError,
    Skipped,
    answer,
    folded,
    is_answer,
    is_missing,
    is_number,
)

Parse = Callable[[str], Any]


def enrolments(table: Table, placing: Placing, person: IdReader, context: Context) -> RowReader:
    """Whoever was there before the data begin has no day, and is enrolled on the first."""
    places, values = Places(table, context, placing.community, standing=True), _covariates(table)
    span = cache(context.span)

    def read(cells: list[str]) -> Iterator[Event]:
        fields = placing.fields(cells)
        community = fields["community"]
        first, _ = span(community) or (table.given.start, None)
        admitted = placing.milestone("admitted", cells)
        left = placing.milestone("discharged", cells) or placing.milestone("died", cells)
        if admitted and left and left < admitted:
            raise CellError("the discharge is before the admission; correct one of them")
        if left and first and left < first:
            raise Skipped("gone before the data begin")
        if admitted and admitted > context.today(community):
            raise Skipped("yet to come")
        if admitted and not placing.column and (not first or admitted > first):
            fields["day"] = admitted
        yield Person(
            person=person(cells),
            covariates=values(cells) or None,
            places=dict(places.standing(community, cells)) or None,
            lasting=True,
            **fields,
        )
        if left and left <= context.today(community):
            yield Leave(community=community, day=left, person=person(cells))

    return read


def _covariates(table: Table) -> Callable[[list[str]], dict[str, Any]]:
    """Takes the columns that say what people are like, but none that says who they are."""
    parsers = {}
    for column in list(table.columns):
        if parse := _parser(table, column):
            parsers[table.claim(column, "covariate")] = parse
    table.check_count(sum(bool(table.filled(column)) for column in parsers), limits.COVARIATES, "covariates")

    def read(cells: list[str]) -> dict[str, Any]:
        values = {column.name: column.read(cells, parse) for column, parse in parsers.items()}
        return {name: value for name, value in values.items() if value is not None}

    return read


def _parser(table: Table, column: Column) -> Parse | None:
    if why := "the form's own" if is_forms_own(column) else identifying(table, column):
        table.leave(column, why, warn=not names.PERSONAL.fullmatch(column.key) and not is_forms_own(column))
        return None
    filled = table.filled(column)
    if table.share(column, is_number) > 0.5:
        return table.numbers
    # F alone is as likely to be female as false.
    if table.share(column, is_answer) > 0.9 and not {cell.lower() for cell in filled} <= {"f", "m"}:
        return answer
    distinct = len({folded(cell) for cell in filled})
    if not column.mapped and (distinct > limits.CATEGORY_VALUES or distinct > max(20, filled.total() / 2)):
        table.leave(column, "nearly everyone has a value of their own", warn=True)
        return None
    usual = {folded(cell): cell for cell, _ in reversed(filled.most_common())}
    return lambda cell: None if is_missing(cell) else usual.get(folded(cell), cell)
