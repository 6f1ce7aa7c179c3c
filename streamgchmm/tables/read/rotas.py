"""A rota or register: who was where on each day."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from streamgchmm.stream.wire.events import Event, Stay
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.read.lengths import length_reader
from streamgchmm.tables.read.places import Places
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise.names import ANY_PLACE
from streamgchmm.tables.recognise.table import CELL, Column, IdReader, RowReader, Table
from streamgchmm.tables.values.cells import (
    CellError,
    Skipped,
    answer,
    folded,
    is_answer,
    is_missing,
    is_number,
)
from streamgchmm.tables.values.statuses import is_day_off, on_duty

ON_SITE = "on site"  # the one place of a register that names none
_MOST_CODES = 12  # that a message shows
_LONGEST_CODE = 3  # letters


def stays(table: Table, timing: Timing, person: IdReader, context: Context) -> RowReader:
    said_in = (c for c in table.every("shift") if not table.is_grid or c.mapped or c.title == CELL)
    shifts = [_attendance(table, column) for column in list(said_in)]
    places, length = Places(table, context, timing.community, standing=False), length_reader(table, timing)
    codes = _short_codes(table, places)

    def read(cells: list[str]) -> Iterator[Event]:
        community = timing.community(cells)
        if codes:  # by now, the roster's places are known
            _ask_if_no_places(table, codes, context)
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


def _short_codes(table: Table, places: Places) -> list[str]:
    """In a grid of longer names of places, those such as TR, which may stand for a day of training."""
    column = next((c for c in places.columns.values() if c.title == CELL and not c.mapped), None)
    if not table.is_grid or not column or table.mostly(column, lambda cell: len(cell) <= 2):
        return []
    short = (cell for cell in table.filled(column) if len(cell) <= 2 and cell.isalpha())
    return [code for code in short if not is_day_off(code) and code not in table.given.missing_code]


def _ask_if_no_places(table: Table, codes: list[str], context: Context) -> None:
    """Empties `codes` if the roster has them all."""
    known = {name for *_, name in context.standing}
    codes[:] = [code for code in codes if code.lower() not in known]
    if codes:
        raise table.ask(
            f"its cells have codes that could be places or days off: {', '.join(codes[:_MOST_CODES])}",
            answer_with("for days off", *(word for code in codes for word in ("--missing-code", code))),
            answer_with("for places", "--column", f"{ANY_PLACE}={CELL}"),
        )


def _attendance(table: Table, column: Column) -> Callable[[list[str]], bool]:
    """Takes a column of shifts or attendance, and asks about any code whose meaning it cannot be sure of."""
    codes = set(table.filled(column))
    if table.is_grid:  # it has few rows, and a code may come only in the last
        codes = {column.cell(row.cells) for row in table.rows() if not row.refused}
    meaning = _meanings(codes, column)
    unknown = sorted(code for code in codes if meaning(code) is None)
    # Where each row is a shift, its name says only when it was. So may a status in words, such as Approved.
    is_worded = "status" in column.words and all(len(code) > _LONGEST_CODE for code in unknown)
    are_shifts = not table.is_grid and ("shift" in column.words or is_worded)
    if unknown and not are_shifts:
        raise _ask_about_codes(table, column, sorted(filter(meaning, codes)), unknown)
    if doubtful := [code[:20] for code in unknown if is_worded or len(code) <= _LONGEST_CODE][:_MOST_CODES]:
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
        role = "present" if column.title == CELL else "attended"  # a grid may have such a column too
        return "--column", f"{role}={column.title}=={'|'.join(codes)}"

    answers = [answer_with("if they were there", *counting(present + shown))] if shown else []
    if present:
        answers.insert(0, answer_with("if they were not there", *counting(present)))
    where = "its cells have" if table.is_grid else f"`{column.title}` has"
    return table.ask(f"{where} codes that could mean present or absent: {', '.join(shown)}", *answers)
