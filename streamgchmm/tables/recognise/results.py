"""The columns that hold the results of tests, by their titles or by their values."""

import re

from streamgchmm.tables.languages import spaced
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.recognise.titles import words_of
from streamgchmm.tables.values.cells import is_answer, is_number, is_result
from streamgchmm.tables.values.outcomes import (
    Followed,
    is_inconclusive,
    is_outcome,
    is_pending,
    pathogens,
    without_pathogens,
)

_MEASURE = re.compile(r"\b(c[tq]|ctvalue|cycle threshold|(viral ?)?load|copies)\b")
_OF_A_TEST = frozenset({"pcr", "rapid", "test", "result", "positive"})
# With those, what a lab writes around a pathogen's name, as in "Norovirus GII RNA".
_AROUND_PATHOGEN = re.compile(r"swab|pathogen|rna|rt|[ab]|g?i+|\d+")
_OF_SOMETHING_ELSE = frozenset({"elsewhere", "previous", "vaccine", "contact", "partner"})


def names_kind_of_test(column: Column) -> bool:
    """A title such as "PCR" or "Rapid test result"."""
    return (
        not column.role and bool({"pcr", "rapid"} & {*column.words}) and _OF_A_TEST.issuperset(column.words)
    )


def is_only_a_pathogen(text: str, followed: Followed = ()) -> bool:
    words = words_of(without_pathogens(text, followed))
    return all(word in _OF_A_TEST or _AROUND_PATHOGEN.fullmatch(word) for word in words)


def result_columns(table: Table) -> list[Column]:
    """Those that are not a panel's. A plain "Result" comes before all others."""
    if plain := table.best("positive"):
        return [plain]
    named = [c for c in table.columns if names_kind_of_test(c) and not table.holds_dates(c)]
    return named or [column for column in table.columns if _holds_untitled_results(table, column)]


def panel_columns(table: Table) -> list[Column]:
    """Those that are named after a pathogen. A diary's "Flu?" is not one."""
    named = [column for column in table.columns if pathogens(column.name) and not column.role]
    found = []
    for column in named:
        answered = table.all_answers(column) or (len(named) > 1 and table.share(column, is_answer) == 1)
        coded = answered and (len(without_pathogens(column.name)) > 1 or not table.names_symptoms())
        in_words = holds_results(table, column) or table.mostly(column, is_pending)
        in_words &= _OF_SOMETHING_ELSE.isdisjoint(column.words)
        if in_words or (coded and is_only_a_pathogen(column.name)):
            found.append(column)
    return found


def measure_columns(table: Table) -> list[Column]:
    return [
        column for column in table.columns if _MEASURE.search(spaced(column.name)) and table.filled(column)
    ]


def has_results(table: Table) -> bool:
    return bool(result_columns(table) or panel_columns(table))


def holds_results(table: Table, column: Column) -> bool:
    """Mostly words such as Positive, Not detected or Pending. Yes and no could be anything."""

    def says_result(cell: str) -> bool:
        return is_result(cell) or (
            is_outcome(cell) and not is_answer(cell) and cell.lower() not in ("p", "none")
        )

    filled = table.filled(column)
    return table.mostly(column, says_result) and any(
        not is_number(cell) and (is_result(cell) or not is_inconclusive(cell)) and says_result(cell)
        for cell, _ in filled.most_common(20)
    )


def _holds_untitled_results(table: Table, column: Column) -> bool:
    if column.role or pathogens(column.name) or names.SYMPTOM.search(column.key):
        return False
    if not _OF_SOMETHING_ELSE.isdisjoint(column.words) or "symptom" in column.words:
        return False
    if "value" in table.fitting(column) and table.best("symptom"):
        return False
    if holds_results(table, column):
        return True
    # "Organism" or "Virus detected", with the name of what was found.
    says_found = "result" in column.words or re.search("detected|identified", column.key)
    if says_found or ("pathogen" in column.words and not any(holds_results(table, c) for c in table.columns)):
        return table.mostly(column, lambda cell: is_result(cell) or pathogens(cell))
    return False
