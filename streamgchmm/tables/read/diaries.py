"""The symptoms in a diary's row: a column for each, or a row for each."""

import logging
import re
from collections.abc import Callable
from functools import partial

from streamgchmm.stream.wire import limits
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.mapping import EVERY_SYMPTOM, Rule
from streamgchmm.tables.recognise.names import field_name, key_of
from streamgchmm.tables.recognise.surveys import is_forms_own, only_symptoms, unfilled
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import NO_ANSWER_CODE, TICKS, answer, is_answer, is_missing, is_number
from streamgchmm.tables.values.phrases import Phrases, says_none
from streamgchmm.tables.values.temperatures import FEVER_CELSIUS, FEVER_FAHRENHEIT, has_fever, is_temperature

log = logging.getLogger(__name__)

Reports = Callable[[list[str]], dict[str, bool | None]]
_MOSTLY = 0.5


def could_be_symptom(column: Column) -> bool:
    others = (names.COVARIATE, names.BOOKKEEPING, names.PERSONAL)
    known = column.key in names.PLACING or any(other.fullmatch(column.key) for other in others)
    return not (known or is_forms_own(column)) or (column.mapped and column.key not in names.PLACING)


def holds_answers(table: Table, column: Column) -> bool:
    """Yes and no, with a slip here and there at most. A scale has 0 and 1 too, but not only them."""
    on_scale = 1 - table.share(column, lambda cell: is_answer(cell) or not is_number(cell))
    return on_scale < 0.01 and table.share(column, is_answer) >= _MOSTLY


def wide_reports(table: Table) -> Reports:
    """Takes the columns that hold symptoms. One that seems to, but not as yes or no, is an error."""
    every = _for_every_symptom(table)
    answered, measured = [], []
    for index, column in enumerate(table.columns):
        if not could_be_symptom(column):
            continue
        if _holds_temperatures(table, column):
            measured.append(column)
        elif every and not column.mapped and not _is_temperature(column) and _fits(table, column, every):
            table.columns[index] = _compared(table, column, every)
            answered.append(table.columns[index])
        elif holds_answers(table, column) or _is_compared(table, column):
            answered.append(column)
    table.check_count(sum(bool(table.filled(column)) for column in answered), limits.SYMPTOMS, "yes and no")
    columns, nones = only_symptoms(table, answered)
    for column in columns:
        table.claim(column, f"symptom ({column.name})")
    if any("fever" in column.key and table.filled(column) for column in columns):
        for column in measured:
            table.leave(column, "another column says whether there was fever", warn=True)
        measured = []
    for column in measured:
        table.claim(column, f"symptom (fever, from {FEVER_CELSIUS} °C or {FEVER_FAHRENHEIT:g} °F)")
    for column in filter(could_be_symptom, table.columns):
        _refuse_if_symptom(table, column, columns + measured)
    if not columns and not measured:
        raise table.missing("SYMPTOM", "of yes and no answers")
    parse, blank = _parser(table, columns, nones), unfilled(table, columns, nones)
    fever = partial(has_fever, numbers=table.numbers)
    gates = [column.name for column in columns if names.ANY_SYMPTOM.fullmatch(column.key)]

    def reports(cells: list[str]) -> dict[str, bool | None]:
        found = {column.name: column.read(cells, parse) for column in columns}
        found |= dict.fromkeys(blank(cells))
        if any(found[gate] is False for gate in gates):  # the form then skips its other questions
            found = {name: bool(value) for name, value in found.items()}
        if readings := {column.read(cells, fever) for column in measured} - {None}:
            found["fever"] = True in readings
        return found

    return reports


def _parser(table: Table, columns: list[Column], nones: list[Column]) -> Callable[[str], bool | None]:
    """On a sheet of ticks, an empty cell is no."""
    plain = [column for column in (*columns, *nones) if not _is_compared(table, column)]
    cells = {cell.lower() for column in plain for cell in table.filled(column)}
    if not cells or any(is_answer(cell) and not answer(cell) for cell in cells):
        return answer
    if cells & TICKS:
        return lambda cell: answer(cell or "no")
    log.warning("%s never says no, and an empty cell counts as no answer; fill in the noes", table.name)
    return answer


def long_reports(table: Table, symptom: Column, beside_others: bool = False) -> Reports:
    """Without a column of answers, a symptom that is named is present, and `none` denies them all."""
    value = None if beside_others else table.take("value")
    unknown = [c for c in table.columns if could_be_symptom(c) and table.share(c, is_answer) > _MOSTLY]
    if value is None and any(any(table.sample(column)) for column in unknown):
        raise table.missing("value", "says whether the symptom was present")
    rules = {key_of(rule.source): rule for rule in table.flags.rules}
    every = _for_every_symptom(table)
    if value and not every and not any(rule.comparison for rule in rules.values()):
        _refuse_if_measured(table, symptom, value)
    ignored = set(map(key_of, table.given.ignore))

    written = dict.fromkeys(symptom.cell(row.cells) for row in table.rows() if not row.refused)
    phrases = Phrases(written)

    def listed(cell: str) -> dict[str, bool]:
        titles = {cell: True} if value or key_of(cell) in rules else phrases.read(cell)
        return {t: had for t, had in titles.items() if not is_missing(t) and key_of(t) not in ignored}

    def name_of(title: str) -> str:
        return rules[key_of(title)].name if key_of(title) in rules else field_name(title)

    denied = (
        {} if value else {name_of(t): False for cell in written for t in listed(cell) if not says_none(t)}
    )

    def reports(cells: list[str]) -> dict[str, bool | None]:
        found: dict[str, bool | None] = {}
        for title, present in listed(symptom.cell(cells)).items():
            if says_none(title):
                found = denied | found
                continue
            own = rules.get(key_of(title))
            if own:
                table.flags.use(own)
            elif value and _is_reading(title, value.cell(cells)):
                found["fever"] = value.read(cells, partial(has_fever, numbers=table.numbers))
                continue
            rule = own if own and own.comparison else every
            column = _compared(table, value, rule) if value and rule else value
            found[name_of(title)] = column.read(cells, answer) if column else present
        return found

    return reports


def _for_every_symptom(table: Table) -> Rule | None:
    rule = next((rule for rule in table.flags.rules if rule.source == EVERY_SYMPTOM), None)
    if rule:
        table.flags.use(rule)
    return rule


def _fits(table: Table, column: Column, rule: Rule) -> bool:
    return not is_number(rule.threshold) or table.share(column, is_number) >= _MOSTLY


def _compared(table: Table, column: Column, rule: Rule) -> Column:
    return column._replace(cell=lambda cells: rule.value([column.cell(cells)], table.numbers))


def _is_compared(table: Table, column: Column) -> bool:
    return column.mapped and any(rule.comparison for rule in table.flags.rules if rule.name == column.name)


def _is_temperature(column: Column) -> bool:
    return bool(names.TEMPERATURE.search(column.key))


def _is_reading(title: str, cell: str) -> bool:
    return ("fever" in key_of(title) or bool(names.TEMPERATURE.search(key_of(title)))) and is_temperature(
        cell
    )


def _holds_temperatures(table: Table, column: Column) -> bool:
    return bool(table.filled(column)) and table.share(column, partial(_is_reading, column.name)) >= _MOSTLY


def _refuse_if_symptom(table: Table, column: Column, symptoms: list[Column]) -> None:
    leave_out = f"or leave it out with --ignore '{column.title}'"
    measured = table.share(column, lambda cell: re.match(r"\d", cell)) >= _MOSTLY
    if measured and _is_temperature(column):
        if not any("fever" in symptom.key or _is_temperature(symptom) for symptom in symptoms):
            flag = f"--column 'fever={column.title}>=37.8'"
            raise table.error(
                f"`{column.title}` does not hold body temperatures; give a threshold, as in {flag}, "
                f"{leave_out}"
            )
    elif column.mapped or names.SYMPTOM.search(column.key) or table.share(column, is_answer) > 0.2:
        codes = set(table.filled(column))
        blank = sorted(filter(NO_ANSWER_CODE.fullmatch, codes)) if len(codes) <= 4 else []
        flag = f"--column '{column.title}{'>=1' if measured else '==WORD'}'"
        flag += " (or WORD|WORD)" * (not measured)
        if codes - set(blank) <= {"1", "2"}:
            flag = f"--column '{column.title}==1' if 1 is yes and 2 is no, or {flag} for a scale"
        if blank:
            flag += ", and for no answer " + " ".join(f"--missing-code={code}" for code in blank)
        raise table.error(f"`{column.title}` is not yes or no; say what counts, as in {flag}, {leave_out}")


def _refuse_if_measured(table: Table, symptom: Column, value: Column) -> None:
    rows = [
        row for row in zip(table.sample(symptom), table.sample(value), strict=True) if not _is_reading(*row)
    ]
    odd = [(title, cell) for title, cell in rows if not is_answer(cell) and not is_missing(cell)]
    filled = sum(not is_missing(cell) for _, cell in rows)
    if odd and (sum(is_number(cell) for _, cell in odd) >= 0.01 * filled or len(odd) > _MOSTLY * filled):
        title = odd[0][0][:40]
        raise table.error(
            f"`{value.title}` is not always yes or no; give a threshold, as in --column '{title}>=1', "
            f"or for every symptom --column '{EVERY_SYMPTOM}>=1'"
        )
