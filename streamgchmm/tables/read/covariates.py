"""The columns that say what people are like, such as their age or role."""

from collections.abc import Callable
from typing import Any

from streamgchmm.stream.wire import limits
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.identifying import identifying
from streamgchmm.tables.recognise.results import panel_columns, result_columns
from streamgchmm.tables.recognise.surveys import is_forms_own
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import answer, folded, is_answer, is_missing, is_number
from streamgchmm.tables.values.dates import looks_like_date
from streamgchmm.tables.values.outcomes import pathogens

Parse = Callable[[str], Any]
_OBSERVED = frozenset({"onset", "recovered", "swab", "day", "time", "end"})


def covariates(table: Table, only_usual: bool = False) -> Callable[[list[str]], dict[str, Any]]:
    """Takes the columns that say what people are like, but none that says who they are.

    A line list's other columns describe an illness, so of those `only_usual` takes age, role and the like.
    """
    parsers: dict[Column, Parse] = {}
    results = [] if only_usual else [*result_columns(table), *panel_columns(table)]
    for column in list(table.columns):
        if only_usual and not _is_usual(column):
            continue
        if why := _why_not(table, column, results):
            table.leave(
                column, why, warn=not names.PERSONAL.fullmatch(column.key) and not is_forms_own(column)
            )
        elif _is_vaccination_date(table, column):
            table.claim(column, "covariate", "covariate (yes if it has a date)")
            parsers[column._replace(name=_without_date(column.name))] = _has_date
        elif parse := _parser(table, column):
            parsers[table.claim(column, "covariate")] = parse
    table.check_count(sum(bool(table.filled(column)) for column in parsers), limits.COVARIATES, "covariates")

    def read(cells: list[str]) -> dict[str, Any]:
        values = {column.name: column.read(cells, parse) for column, parse in parsers.items()}
        return {name: value for name, value in values.items() if value is not None}

    return read


def _is_usual(column: Column) -> bool:
    is_named = column.key == "role" or names.COVARIATE.fullmatch(column.key) or "vaccine" in column.words
    return bool(is_named) or column.role == "covariate"


def _why_not(table: Table, column: Column, results: list[Column]) -> str | None:
    if column.role == "covariate" or _is_vaccination_date(table, column):
        return None
    if is_forms_own(column):
        return "the form's own"
    if column in results and (column.mapped or not table.all_answers(column)):
        return "results, which need a column with the day of the swab"
    if "vaccine" not in column.words and table.mostly(column, pathogens):
        return "diseases, which need a result and the day of the swab"
    if not _OBSERVED.isdisjoint(table.fitting(column)) and (column.mapped or table.holds_dates(column)):
        return "dates"
    return "dates" if table.holds_dates(column) and not column.mapped else identifying(table, column)


def _is_vaccination_date(table: Table, column: Column) -> bool:
    if "vaccine" not in column.words or "elsewhere" in column.words:
        return False
    filled = table.filled(column)
    return bool(filled) and ("date" in column.words or any(map(looks_like_date, filled)))


def _without_date(name: str) -> str:
    return "_".join(word for word in name.split("_") if word not in ("date", "of", "on")) or name


def _has_date(cell: str) -> bool | None:
    """An empty cell is no. "Refused" is no too, and "Unknown" is no answer."""
    if is_answer(cell):
        return answer(cell)
    return None if cell and is_missing(cell) else any(map(str.isdigit, cell))


def _parser(table: Table, column: Column) -> Parse | None:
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
