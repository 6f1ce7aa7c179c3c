"""The symptoms in a diary's row: a column for each, or a row for each."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from streamgchmm.stream.wire import limits
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.mapping import EVERY_SYMPTOM, Rule, ignoring
from streamgchmm.tables.recognise.names import field_name, key_of
from streamgchmm.tables.recognise.surveys import (
    could_be_symptom,
    holds_answers,
    is_other_question,
    only_symptoms,
    unfilled,
)
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.recognise.titles import english_symptom
from streamgchmm.tables.values.cells import NO_ANSWER_CODE, TICKS, answer, is_answer, is_missing, is_number
from streamgchmm.tables.values.phrases import Phrases, says_none
from streamgchmm.tables.values.temperatures import FEVER_CELSIUS, FEVER_FAHRENHEIT, has_fever, is_temperature

Reports = Callable[[list[str]], dict[str, bool | None]]
_MOSTLY = 0.5
_MOST_GRADES = 6  # more words than this are notes, which no message shows


def symptom_reports(table: Table, results: list[Column], needed: bool) -> Reports | None:
    """Takes the table's symptoms, which are in a column each, in a column of words, or in both."""
    listed = table.best("symptom")
    if listed is None:
        wanted = needed or table.names_symptoms() or table.given.table == "diary"
        return _wide_reports(table) if wanted else None
    is_list = listed.key != "symptom" or table.kind == "line list"
    has_boxes = any(c != listed and key_of(c.title).startswith(key_of(listed.title)) for c in table.columns)
    if is_list and table.filled(listed) and table.share(listed, is_answer) > 0.5:
        return _wide_reports(table)  # "any symptoms?" is a column like any other
    if is_list and table.names_symptoms() and (has_boxes or not table.filled(listed)):
        table.leave(listed, "the other columns give each symptom")
        return _wide_reports(table)
    table.claim(listed, "symptom", "symptoms")
    if is_list and table.names_symptoms():
        return _either(_long_reports(table, listed, has_values=False), _wide_reports(table))
    if not is_list and not table.best("value"):
        for column in (c for c in results if not c.mapped and c.words in (("positive",), ("result",))):
            raise table.ask(
                f"`{column.title}` may speak of the symptom or of a test",
                answer_with("for the symptom", "--column", f"value={column.title}"),
                answer_with("for a test", "--column", f"positive={column.title}"),
            )
    value = table.best("value")
    # A line list's "Severity" is of the whole illness.
    return _long_reports(table, listed, has_values=table.kind != "line list" or bool(value and value.mapped))


def _either(written: Reports, ticked: Reports) -> Reports:
    def both(cells: list[str]) -> dict[str, bool | None]:
        found = written(cells)
        return found | {
            name: found.get(name) or had for name, had in ticked(cells).items() if had is not None
        }

    return both


def _wide_reports(table: Table) -> Reports:
    """Takes the columns that hold symptoms. One that seems to, but not as yes or no, is asked about."""
    every = _for_every_symptom(table)
    answered, measured = [], []
    for index, column in enumerate(table.columns):
        if not could_be_symptom(column) or table.holds_dates(column):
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
        table.claim(column, "", f"symptom ({column.name})")
    if any("fever" in column.key and table.filled(column) for column in columns):
        for column in measured:
            table.leave(column, "another column says whether there was fever", warn=True)
        measured = []
    for column in measured:
        table.claim(column, "", f"symptom (fever, from {FEVER_CELSIUS} °C or {FEVER_FAHRENHEIT:g} °F)")
    for column in filter(could_be_symptom, table.columns):
        if not table.holds_dates(column):
            _ask_if_symptom(table, column, columns + measured)
    if not columns and not measured and table.kind != "line list":
        raise table.ask("no column has a symptom's yes and no")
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
    warn(f"{table.name} never says no, and an empty cell counts as no answer; fill in the noes")
    return answer


def _long_reports(table: Table, symptom: Column, has_values: bool) -> Reports:
    """Without a column of answers, a symptom that is named is present, and `none` denies them all."""
    value = table.take("value") if has_values else None
    for column in filter(could_be_symptom, table.columns) if has_values and not value else ():
        if table.mostly(column, is_answer) and not is_other_question(column):
            raise table.ask(
                f"`{column.title}` may say whether the symptom was present",
                answer_with("if it does", "--column", f"value={column.title}"),
                answer_with("if not", "--ignore", column.title),
            )
    rules = {key_of(rule.source): rule for rule in table.flags.rules}
    every = _for_every_symptom(table)
    if value and not every and not any(rule.comparison for rule in rules.values()):
        _ask_if_measured(table, symptom, value)
    ignored = set(map(key_of, table.given.ignore))

    written = dict.fromkeys(symptom.cell(row.cells) for row in table.rows() if not row.refused)
    phrases = Phrases(written)
    for title in table.given.ignore:
        if any(key_of(title) in key_of(cell) for cell in written):
            table.flags.use(ignoring(title))

    def listed(cell: str) -> dict[str, bool]:
        titles = {cell: True} if value or key_of(cell) in rules else phrases.read(cell)
        return {t: had for t, had in titles.items() if not is_missing(t) and key_of(t) not in ignored}

    @lru_cache(maxsize=1024)
    def name_of(title: str) -> str:
        return (
            rules[key_of(title)].name
            if key_of(title) in rules
            else field_name(english_symptom(title) or title)
        )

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
                table.flags.use(own.flag)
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
        table.flags.use(rule.flag)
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


def _ask_if_symptom(table: Table, column: Column, symptoms: list[Column]) -> None:
    title, filled = column.title, table.filled(column)
    leave_out = answer_with("to leave it out", "--ignore", title)
    measured = table.share(column, lambda cell: re.match(r"\d", cell)) >= _MOSTLY
    if measured and _is_temperature(column):
        if not any("fever" in symptom.key or _is_temperature(symptom) for symptom in symptoms):
            threshold = answer_with("with its own threshold", "--column", f"fever={title}>={FEVER_CELSIUS}")
            raise table.ask(f"`{title}` does not hold body temperatures", threshold, leave_out)
    elif (
        column.mapped
        or names.SYMPTOM.search(column.key)
        or (table.share(column, is_answer) > 0.2 and not is_other_question(column))
    ):
        blank = sorted(filter(NO_ANSWER_CODE.fullmatch, filled)) if len(filled) <= 4 else []
        codes = [word for code in blank for word in ("--missing-code", code)]
        answers = []
        if set(filled) - set(blank) <= {"1", "2"}:
            answers.append(answer_with("if 1 is yes and 2 is no", "--column", f"{title}==1", *codes))
        if measured:
            answers.append(answer_with("for a scale", "--column", f"{title}>=1", *codes))
        elif grades := _grades(filled):
            answers.append(answer_with("if these words mean yes", "--column", f"{title}=={grades}"))
        has_more = symptoms or table.kind != "diary" or sum(map(table.is_symptom, table.columns)) > 1
        raise table.ask(f"`{title}` is not yes or no", *answers, *[leave_out] * bool(has_more or not answers))


def _grades(cells: Iterable[str]) -> str:
    """The words of a scale such as none, mild and severe that do not deny, as a flag would list them."""
    grades = sorted(
        {cell.lower() for cell in cells if not says_none(cell) and not (is_answer(cell) and not answer(cell))}
    )
    return "|".join(grades) if len(grades) <= _MOST_GRADES and all(len(one) <= 20 for one in grades) else ""


def _ask_if_measured(table: Table, symptom: Column, value: Column) -> None:
    rows = zip(table.sample(symptom), table.sample(value), strict=True)
    filled = [cell for title, cell in rows if not _is_reading(title, cell) and not is_missing(cell)]
    odd = [cell for cell in filled if not is_answer(cell)]
    numbers = sum(map(is_number, odd))
    if not odd or (numbers < 0.01 * len(filled) and len(odd) <= _MOSTLY * len(filled)):
        return
    answers = [answer_with("if each symptom that is named was present", "--ignore", value.title)]
    if numbers:
        answers.insert(0, answer_with("for a scale", "--column", f"{EVERY_SYMPTOM}>=1"))
    elif grades := _grades(filled):
        answers.insert(0, answer_with("if these words mean yes", "--column", f"{EVERY_SYMPTOM}=={grades}"))
    raise table.ask(f"`{value.title}` is not always yes or no", *answers)
