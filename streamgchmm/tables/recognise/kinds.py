"""Tells from its columns what a table holds, and refuses one that could be read two ways."""

from pathlib import Path
from typing import Literal

from streamgchmm.tables.read.diaries import could_be_symptom, holds_answers
from streamgchmm.tables.read.labs import measure_columns, panel_columns, result_columns
from streamgchmm.tables.read.places import place_columns
from streamgchmm.tables.read.timing import day_column, milestone_column
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.dates import looks_like_date

Kind = Literal["contacts", "diary", "tests", "people", "rota", "line list", "isolations"]


def pair(table: Table) -> tuple[Column, Column] | None:
    """The columns of the two people in a contact."""
    keys = {column.key for column in table.columns}
    person, other = table.person(), table.look(names.OTHER)
    if other and not other.key.endswith("id") and table.filled(other) and table.all_answers(other):
        other = None  # "contact with a case?"
    first, second = next((both for both in names.PAIRS if keys.issuperset(both)), ("a", "b"))
    if first == "from" and person and other:
        return person, other
    one, two = table.look([first]) or person, table.look([second]) or other
    return (one, two) if one and two else None


def is_table(table: Table) -> bool:
    return bool(table.person() or pair(table))


def kind_of(table: Table) -> Kind:
    """--table goes to every input, so it does not overrule columns that leave no doubt."""
    table.check_header()
    person, both = table.person(), pair(table)
    if both and (not person or both[1].mapped or not (table.names_symptoms() or result_columns(table))):
        return "contacts"
    if person is None:
        if lone := table.look("ab"):
            raise table.missing("b" if lone.key == "a" else "a", "names the other person")
        raise table.missing("person", "names the person")
    when = day_column(table)
    if _is_line_list(table, person, when):
        return "line list"
    if when is None:
        dates = [milestone_column(table, role) for role in ("isolated", "released")]
        if any(dates) and not _describes_people(table):
            return "isolations"
        if table.given.table != "people":
            _refuse_undated_diary(table, person)
        return "people"
    if table.look(names.ROLES["symptom"]):
        return "diary"
    if (
        result_columns(table)
        or panel_columns(table)
        or (measure_columns(table) and not table.names_symptoms())
    ):
        return "tests"
    return "rota" if _is_rota(table, person, when) else _diary_or_people(table, person, when)


def check_ids_are_whole(table: Table, person: Column) -> None:
    """Member 1 of one household is not member 1 of the next."""
    household = table.look(names.HOUSEHOLD)
    if household is None or person.mapped or table.look(names.ROLES["community"]):
        return
    members = set(zip(table.sample(person), table.sample(household), strict=True))
    members = {(member, home) for member, home in members if member and home}
    if len(members) > 1.1 * len({member for member, _ in members}):
        raise table.error(
            f"the same `{person.title}` is in more than one `{household.title}`; join them with "
            f"--column 'person={{{household.title}}}-{{{person.title}}}', or --ignore '{household.title}'"
        )


def _repeats(table: Table, person: Column) -> bool:
    community = table.look(names.ROLES["community"]) or person
    people = list(zip(table.sample(community), table.sample(person), strict=True))
    return len(set(people)) < 0.8 * len(people)


def _describes_people(table: Table) -> bool:
    return bool(names.PEOPLE_FILE.search(Path(table.name).name)) or any(
        names.COVARIATE.fullmatch(column.key) for column in table.columns
    )


def _is_line_list(table: Table, person: Column, when: Column | None) -> bool:
    """A diary or a lab's export may give the onset too, and is still dated by its own day."""
    if not milestone_column(table, "onset"):
        return False
    if when is None:
        return table.given.table != "people"
    symptoms = table.names_symptoms() or table.look(names.ROLES["symptom"])
    of_entry = when.mapped or when.key in ("date", "day", "diarydate") or _repeats(table, person)
    return bool(milestone_column(table, "recovered") or (symptoms and not of_entry)) and not when.mapped


def _is_rota(table: Table, person: Column, when: Column) -> bool:
    if table.names_symptoms() or when.key in names.ENROLLED:
        return False
    if not place_columns(table) and not table.look(names.ROTA_PLACES):
        return False
    if table.given.table == "rota" or names.ROTA_FILE.search(Path(table.name).name) or table.look(["shift"]):
        return True
    others = (
        column for column in table.columns if could_be_symptom(column) and column.key not in names.SHIFT
    )
    if any(table.filled(column) and table.all_answers(column) for column in others):
        return False
    listed_once = not _repeats(table, person)
    return not (listed_once and (_describes_people(table) or table.given.table or when.key == "startdate"))


def _refuse_undated_diary(table: Table, person: Column) -> None:
    if any(looks_like_date(column.title) for column in table.columns):
        raise table.error(
            "it has a column for each day; give it a row for each person and day instead, or if it is a "
            "rota give --table rota"
        )
    check_ids_are_whole(table, person)
    if milestone_column(table, "admitted") and not table.names_symptoms():
        return
    known = [person, *(milestone_column(table, role) for role in names.MILESTONES)]
    others = [column for column in table.columns if column not in known and could_be_symptom(column)]
    dated = any(table.filled(column) and table.share(column, looks_like_date) > 0.5 for column in others)
    observed = table.names_symptoms() or result_columns(table) or table.look(names.ROLES["symptom"])
    of_people = names.PEOPLE_FILE.search(Path(table.name).name)
    unexplained = (dated and not of_people) or _repeats(table, person)
    if (observed and not of_people) or (unexplained and (others or place_columns(table))):
        raise table.error(
            "no column holds the day; name it with --column day=COLUMN, "
            "or if this lists people and their covariates give --table people"
        )


def _diary_or_people(table: Table, person: Column, when: Column) -> Kind:
    file = Path(table.name).name
    of_people = when.key in names.ENROLLED or names.PEOPLE_FILE.search(file)
    symptoms, repeats = table.names_symptoms(), _repeats(table, person)
    if names.DIARY_FILE.search(file) or (symptoms and repeats):
        return "diary"
    if of_people and not symptoms:
        return "people"
    if table.given.table in ("diary", "people"):
        return table.given.table
    if symptoms:
        if not of_people:
            return "diary"
    else:
        others = list(filter(could_be_symptom, table.columns))
        answers = [column for column in others if holds_answers(table, column)]
        covariates = any(names.COVARIATE.fullmatch(column.key) for column in table.columns)
        if covariates and not (answers and repeats):
            return "people"
        if not covariates and len(answers) > 1 and (answers == others or repeats):
            return "diary"
    raise table.error(
        "its columns do not show what it holds; give --table diary or --table people, "
        "or name a column with --column positive=COLUMN or --column b=COLUMN"
    )
