"""A rota or register: who was where on each day."""

from collections.abc import Iterator
from pathlib import Path

from streamgchmm.stream.wire.events import Event, Stay
from streamgchmm.tables.context import Context
from streamgchmm.tables.open.grid import Grid, Row
from streamgchmm.tables.read.lengths import length_reader
from streamgchmm.tables.read.places import Places, place_columns
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.names import key_of
from streamgchmm.tables.recognise.table import IdReader, RowReader, Table
from streamgchmm.tables.values.cells import Skipped, answer, is_answer
from streamgchmm.tables.values.dates import looks_like_date


def stays(table: Table, placing: Placing, person: IdReader, context: Context) -> RowReader:
    places, length = Places(table, context, placing.community, standing=False), length_reader(table, placing)
    shifts = [table.claim(c, "whether they came") for c in list(table.columns) if c.key in names.SHIFT]

    def read(cells: list[str]) -> Iterator[Event]:
        community = placing.community(cells)
        if any(_was_away(c.key, c.cell(cells)) for c in shifts):
            raise Skipped("a day off")
        if not (visited := list(places.visited(community, cells))):
            raise Skipped("in no place")
        fields = placing.fields(cells)
        day, minutes = placing.day(fields), length(cells, fields)
        if day > context.today(community):
            raise Skipped("yet to come")
        if minutes == 0:
            raise Skipped("a day off")
        for kind, shared in visited:
            each = minutes and minutes / len(shared)
            for place in shared:
                yield Stay(
                    community=community, day=day, person=person(cells), place=place, kind=kind, minutes=each
                )

    return read


def by_day(table: Table) -> Table:
    """A rota with a column for each day, as one with a row for each. Any other table is left as it is."""
    titles = table.header.cells
    days = [index for index, title in enumerate(titles) if looks_like_date(title)]
    if not days or not (table.given.table == "rota" or names.ROTA_FILE.search(Path(table.name).name)):
        return table
    kept = [index for index in range(len(titles)) if index not in days]

    def rows(coming: bool) -> Iterator[Row]:
        for row in table.rows(coming):
            if row.refused:
                yield row
                continue
            for day in filter(row.cells.__getitem__, days):
                yield Row(row.line, [*(row.cells[index] for index in kept), titles[day], row.cells[day]])

    cells_hold = "shift" if place_columns(table) else names.ANY_PLACE
    header = Row(table.header.line, [*(titles[index] for index in kept), "date", cells_hold])
    return Table(
        Grid(table.name, table.delimiter, lambda: rows(False), lambda: rows(True)), header, table.flags
    )


def _was_away(title: str, cell: str) -> bool:
    if title != "shift" and is_answer(cell):  # shift N is the night
        return answer(cell) is (title == "absent")
    return bool(names.ABSENT.fullmatch(key_of(cell)))
