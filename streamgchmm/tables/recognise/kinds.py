"""Tells from its columns what a table holds, and asks about one that could be read two ways."""

from pathlib import Path
from typing import Literal

from streamgchmm.errors import InputError
from streamgchmm.tables.doubts import answer_with
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.inference import is_unexplained, likeliest_ids, pair
from streamgchmm.tables.recognise.results import has_results, measure_columns
from streamgchmm.tables.recognise.shapes import LINE
from streamgchmm.tables.recognise.surveys import could_be_symptom, dated_symptoms, holds_answers
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import is_answer, is_number

Kind = Literal[
    "contacts", "diary", "tests", "people", "rota", "movements", "line list", "isolations", "statuses"
]


def is_table(table: Table) -> bool:
    """A workbook's sheet of notes is not."""
    return bool(table.person() or pair(table))


def kind_of(table: Table) -> Kind:
    """--table goes to every input, so it does not overrule columns that leave no doubt."""
    person, both = table.person(), pair(table)
    if both and (
        not person
        or both[1].mapped
        or not (table.names_symptoms() or has_results(table) or table.best("onset"))
    ):
        return "contacts"
    if person is None:
        raise ask_for_person(table)
    when = day_column(table)
    if _is_line_list(table, person, when):
        return "line list"
    if when is None:
        return _undated_kind(table, person)
    if table.best("symptom"):
        return "diary"
    if has_results(table) or (measure_columns(table) and not table.names_symptoms()):
        # An outcome or an admission beside the results makes each row a case.
        is_case = table.best("dead", "died", "status") or (table.best("admitted") and table.best("place"))
        return "line list" if is_case and not table.names_symptoms() else "tests"
    if when == table.best("swab") and not (table.names_symptoms() or table.is_named_as_people()):
        return _kind_without_results(table, when)
    if _is_rota(table, person, when):
        return "movements" if _has_long_stays(table) else "rota"
    return _dated_kind(table, person, when)


def day_column(table: Table) -> Column | None:
    day = table.best("day", "time")
    return day if day and (day.mapped or day.words in (("date",), ("day",))) else table.best("swab") or day


def ask_for_person(table: Table) -> InputError:
    lone = table.look("ab")
    role, meaning = (
        ("b" if lone.key == "a" else "a", "the other person") if lone else ("person", "the person")
    )
    columns = [column for column in likeliest_ids(table) if column != lone]
    answers = [answer_with(f"if it is `{c.title}`", "--column", f"{role}={c.title}") for c in columns[:3]]
    if not lone and table.best("onset", "swab"):
        by_row = answer_with("if each row is another person", "--column", f"person={LINE}")
        answers.insert(len(answers) if columns and not _repeats(table, columns[0]) else 0, by_row)
    elif not lone and len(columns) > 1 and not table.names_symptoms() and _overlap(table, *columns[:2]):
        a, b = sorted(columns[:2], key=table.columns.index)
        answers.insert(0, answer_with("for contacts", "--column", f"a={a.title}", "--column", f"b={b.title}"))
    return table.ask(f"no column names {meaning}", *answers)


def ask_for_day(table: Table, of_people: bool = False) -> InputError:
    dated = [c for c in table.columns if table.holds_dates(c) and {"birth", "died"}.isdisjoint(c.words)]
    numbered = [c for c in table.columns if is_unexplained(table, c) and table.mostly(c, is_number)]
    answers = []
    for column in dated[:2] or [c for c in numbered if not table.all_answers(c)][:1]:
        answers.append(answer_with(f"if it is `{column.title}`", "--column", f"day={column.title}"))
        if of_people:
            answers.append(answer_with("if that is the onset", "--column", f"onset={column.title}"))
    as_people = answer_with("if this lists people and their covariates", "--table", "people")
    if of_people:
        person = table.person()
        has_observations = (
            (person and _repeats(table, person))
            or table.names_symptoms()
            or table.best("symptom")
            or has_results(table)
        )
        answers.insert(len(answers) if has_observations and dated else 0, as_people)
    return table.ask("no column holds the day", *answers)


def check_ids_are_whole(table: Table, person: Column) -> None:
    """Member 1 of one household is not member 1 of the next."""
    household = next((c for c in table.every("place") if set(names.HOUSEHOLDS) & {*c.words}), None)
    if household is None or person.mapped or table.best("community"):
        return
    members = set(zip(table.sample(person), table.sample(household), strict=True))
    members = {(member, home) for member, home in members if member and home}
    if len(members) > 1.1 * len({member for member, _ in members}):
        raise table.ask(
            f"the same `{person.title}` is in more than one `{household.title}`",
            answer_with("to join them", "--column", f"person={{{household.title}}}-{{{person.title}}}"),
            answer_with("if they are the same people", "--ignore", household.title),
        )


def _overlap(table: Table, one: Column, other: Column) -> bool:
    return not table.filled(one).keys().isdisjoint(table.filled(other))


def _repeats(table: Table, person: Column) -> bool:
    community = table.best("community") or person
    people = list(zip(table.sample(community), table.sample(person), strict=True))
    return len(set(people)) < 0.8 * len(people)


def _is_line_list(table: Table, person: Column, when: Column | None) -> bool:
    """A diary may give the onset too, and its symptoms are still those of each row's own day."""
    onset = table.best("onset")
    if not onset and not dated_symptoms(table):
        return False
    if when is None or not (table.names_symptoms() or table.best("symptom")):
        return True
    of_entry = when.words in (("date",), ("day",), ("diary", "date")) or (
        _repeats(table, person) and when != table.best("swab")
    )
    return not when.mapped and bool(table.best("recovered") or not of_entry or not onset)


def _kind_without_results(table: Table, swab: Column) -> Kind:
    if table.given.table in ("diary", "people"):
        return table.given.table
    answers = [answer_with("if every swab was positive", "--table", "positives")] * table.holds_dates(swab)
    for column in [column for column in table.columns if table.mostly(column, is_answer)][:1]:
        answers.append(
            answer_with(f"if `{column.title}` is the result", "--column", f"positive={column.title}")
        )
    as_people = answer_with("if it lists people and their covariates", "--table", "people")
    raise table.ask(f"`{swab.title}` dates swabs, but no column has their results", *answers, as_people)


def _is_rota(table: Table, person: Column, when: Column) -> bool:
    if table.names_symptoms() or "enrolled" in when.words or not table.best("day", "time"):
        return False
    if table.is_grid:
        return bool(table.best("shift", "place")) and not any(map(could_be_symptom, _mapped(table)))
    named_so = table.given.table == "rota" or names.ROTA_FILE.search(Path(table.name).name)
    if not table.best("place", "location") and not (
        (named_so or table.best("end")) and table.likely("place")
    ):
        return False
    shifts = table.every("shift")
    if named_so or any("shift" in column.words for column in shifts):
        return True
    others = (column for column in table.columns if could_be_symptom(column) and column not in shifts)
    if table.best("end") and table.best("time"):
        return not table.is_named_as_people()
    if any(table.filled(column) and table.all_answers(column) for column in others):
        return False
    starts = {"start", "date"} == {*when.words}
    return _repeats(table, person) or not (table.describes_people() or table.given.table or starts)


def _mapped(table: Table) -> list[Column]:
    return [column for column in table.columns if column.mapped and not table.fitting(column)]


def _has_long_stays(table: Table) -> bool:
    """Whether rows run from one date to another. A shift has its day, and ends at a time of day."""
    start, end = table.best("time"), table.best("end")
    if not end or (start and table.best("day")) or table.best("hours", "minutes"):
        return False
    return not table.filled(end) or table.holds_dates(end) or table.mostly(end, is_number)


def _undated_kind(table: Table, person: Column) -> Kind:
    if not table.describes_people() and not table.best("admitted"):
        if table.best("isolated", "released"):
            return "isolations"
        if table.best("away") and not table.best("place"):
            return "statuses"
    if table.given.table == "people":
        return "people"
    check_ids_are_whole(table, person)
    if table.best("admitted") and not table.names_symptoms():
        return "people"
    others = [c for c in table.columns if could_be_symptom(c) and not table.fitting(c)]
    dated = any(table.holds_dates(c) and "vaccine" not in c.words for c in others)
    observed = table.names_symptoms() or has_results(table) or table.best("symptom")
    of_people = table.is_named_as_people()
    unexplained = (dated and not of_people) or _repeats(table, person)
    if (observed and not of_people) or (unexplained and (others or table.best("place"))):
        raise ask_for_day(table, of_people=True)
    return "people"


def _dated_kind(table: Table, person: Column, when: Column) -> Kind:
    of_people = "enrolled" in when.words or table.is_named_as_people()
    symptoms, repeats = table.names_symptoms(), _repeats(table, person)
    if names.DIARY_FILE.search(Path(table.name).name) or (symptoms and repeats) or table.is_grid:
        return "diary"
    if of_people and not symptoms:
        return "people"
    if table.given.table in ("diary", "people"):
        return table.given.table
    others = list(filter(could_be_symptom, table.columns))
    answers = [column for column in others if holds_answers(table, column)]
    covariates = any(names.COVARIATE.fullmatch(column.key) for column in table.columns)
    if symptoms and not of_people:
        return "diary"
    if not symptoms:
        if table.best("status", "dead", "absent", "apart") and not covariates:
            return "statuses"
        if covariates and not (answers and repeats):
            return "people"
        if not covariates and len(answers) > 1 and (answers == others or repeats):
            return "diary"
    raise _ask_for_kind(table, person, [c for c in answers if table.filled(c) and not table.fitting(c)])


def _ask_for_kind(table: Table, person: Column, yes_or_no: list[Column]) -> InputError:
    def mapping(when: str, role: str, column: Column) -> tuple[str, ...]:
        return f"if `{column.title}` {when}", "--column", f"{role}={column.title}"

    choices: list[tuple[str, ...]] = [("if it lists people and their covariates", "--table", "people")]
    if answered := [column for column in table.columns if table.mostly(column, is_answer)]:
        choices.insert(0 if yes_or_no else 1, mapping("is a test's result", "positive", answered[0]))
    if yes_or_no:
        choices.insert(0, ("if its answers are symptoms", "--table", "diary"))
    for column in [column for column in likeliest_ids(table) if column not in answered][:1]:
        contact, place = (
            mapping("is whom they met", "b", column),
            mapping("is where they were", "place", column),
        )
        choices = [contact, *choices] if _overlap(table, person, column) else [*choices, place, contact]
    return table.ask("its columns do not show what it holds", *(answer_with(*choice) for choice in choices))
