"""A rota or register: who was where on each day."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from streamgchmm.stream.wire.events import Event, Stay
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.read.lengths import length_reader
from streamgchmm.tables.read.places import Places
from streamgchmm.tables.read.timing import Timing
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
from streamgchmm.tables.values.statuses import on_duty

ON_SITE = "on site"  # the one place of a register that names none
_MOST_CODES = 12


def stays(table: Table, timing: Timing, person: IdReader, context: Context) -> RowReader:
    shifts = [_attendance(table, column, context) for column in table.every("shift")]
    places, length = Places(table, context, timing.community, standing=False), length_reader(table, timing)

    def read(cells: list[str]) -> Iterator[Event]:
        community = timing.community(cells)
        for came in shifts:
            if not came(cells):
                raise Skipped("a day off")
        visited = list(places.visited(community, cells)) if places.columns else [(None, [ON_SITE])]
        if not visited:
            raise Skipped("in no place")
        fields = timing.fields(cells)
        day, minutes = timing.day(fields), length(cells, fields)
        if day > context.today(community) and not context.keeps_planned_shifts:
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


def _attendance(table: Table, column: Column, context: Context) -> Callable[[list[str]], bool]:
    """Takes a column of shifts or attendance, and asks about any code whose meaning it cannot be sure of."""
    codes = set(table.filled(column))
    if table.is_grid:  # it has few rows, and a code may come only in the last
        codes = {column.cell(row.cells) for row in table.rows() if not row.refused}
    meaning = _meanings(codes, column)
    unknown = sorted(code for code in codes if meaning(code) is None)
    # Where each row is a shift, its name says only when it was.
    are_shifts = "shift" in column.words and not table.is_grid
    if unknown and not are_shifts:
        raise _ask_about_codes(table, column, sorted(filter(meaning, codes)), unknown)
    if doubtful := [code for code in unknown if len(code) <= 3][:_MOST_CODES]:
        cure = f"if one is a day off, give --only '{column.title}==CODE' for each that is worked"
        warn(f"{table.name}: {', '.join(doubtful)} in `{column.title}` were taken for shifts; {cure}")
    table.claim(column, "shift", "whether they came")

    def came(cells: list[str]) -> bool:
        if (said := meaning(column.cell(cells))) is None and not are_shifts:
            raise CellError(f"column `{column.title}` has an unknown code; write present or absent")
        return said is not False

    return came


def _meanings(codes: set[str], column: Column) -> Callable[[str], bool | None]:
    """Some letters depend on the others: N is no beside Y, and the night beside E and L."""
    written = set(map(folded, codes))
    has_yes = any(is_answer(code) and answer(code) for code in written - {"present", "t"})
    has_shifts = bool(written & {"e", "d", "ld", "early", "late", "day"})
    is_register = bool(written & {"p", "present"})
    only_shifts = has_shifts or (column.words == ("shift",) and not has_yes)
    letters = {
        "n": None if has_yes and has_shifts else True if only_shifts else False if has_yes else None,
        "a": False if is_register else None,
        "l": True if (has_shifts or "n" in written) and not has_yes and not is_register else None,
        "f": None,
        "t": None,
    }
    if written <= {"t", "f"} or (written == {"n"} and {"attended", "present", "absent"} & {*column.words}):
        letters = {}
    is_reversed = "absent" in column.words

    @lru_cache(maxsize=1024)
    def meaning(cell: str) -> bool | None:
        if not cell:  # a register may mark only the absent
            return True
        if is_missing(cell):
            return is_reversed or ("shift" in column.words and cell[0].isalpha())  # a dash is a day off
        if (code := folded(cell)) in letters:
            said = letters[code]
            return said if said is None or not is_reversed else not said
        if is_answer(cell) and code != "absent":
            return answer(cell) is not is_reversed
        return True if is_number(cell) and not is_reversed else on_duty(cell)

    return meaning


def _ask_about_codes(table: Table, column: Column, present: list[str], unknown: list[str]) -> Exception:
    shown = [code for code in unknown if len(code) <= 20][:_MOST_CODES]

    def counting(codes: list[str]) -> tuple[str, ...]:
        return "--column", f"present={column.title}=={'|'.join(codes)}"

    answers = [answer_with("if they were there", *counting(present + shown))] if shown else []
    if present:
        answers.insert(0, answer_with("if they were not there", *counting(present)))
    where = "its cells have" if table.is_grid else f"`{column.title}` has"
    return table.ask(f"{where} codes that could mean present or absent: {', '.join(shown)}", *answers)
