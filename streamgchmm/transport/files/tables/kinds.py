"""Tells from its columns what a table holds, and refuses one that could be read two ways."""

from pathlib import Path

from streamgchmm.transport.files.options import TableKind
from streamgchmm.transport.files.tables import names
from streamgchmm.transport.files.tables.cells import is_missing, is_result
from streamgchmm.transport.files.tables.dates import looks_like_date
from streamgchmm.transport.files.tables.diaries import could_be_symptom, holds_answers
from streamgchmm.transport.files.tables.table import Column, Table


def pair(table: Table) -> tuple[Column, Column] | None:
    """The columns of the two people in a contact."""
    keys = {column.key for column in table.columns}
    person, other = table.person(), table.look(names.OTHER)
    first, second = next((both for both in names.PAIRS if keys.issuperset(both)), ("a", "b"))
    if first == "from" and person and other:
        return person, other
    one, two = table.look([first]) or person, table.look([second]) or other
    return (one, two) if one and two else None


def results(table: Table) -> list[Column]:
    """The columns of test results."""
    found = [
        column
        for column in table.columns
        if names.NAMED_TEST.fullmatch(column.key)
        or (
            column.key in ("test", "outcome", "status")
            and _has(table, column)
            and table.share(column, is_result) > 0.5
        )
    ]
    plain = table.look(names.ROLES["positive"])
    return [plain] if plain else found


def names_symptoms(table: Table) -> bool:
    return any(
        pattern.search(column.key)
        for pattern in (names.SYMPTOM, names.TEMPERATURE)
        for column in table.columns
    )


def is_table(table: Table) -> bool:
    return bool(table.person() or pair(table))


def kind_of(table: Table) -> TableKind:
    """--table decides only for a table that has the columns for it."""
    given, person = table.given.table, table.person()
    when = table.look(names.ROLES["day"] + names.ROLES["time"])
    if pair(table) and (not person or given == "contacts" or not (given or names_symptoms(table))):
        return "contacts"
    if person is None:
        if lone := table.look("ab"):
            raise table.missing("b" if lone.key == "a" else "a", "names the other person")
        raise table.missing("person", "names the person")
    if given == "people":
        return given
    if table.look(names.ROLES["symptom"]):
        return "diary"
    if results(table):
        return "tests"
    if when is None:
        _refuse_undated_diary(table, person)
        return "people"
    if given in ("contacts", "tests"):
        raise table.missing(
            *{"contacts": ("b", "names the other person"), "tests": ("positive", "of results")}[given]
        )
    return given or _diary_or_people(table, person, when)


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


def _has(table: Table, column: Column) -> bool:
    return not all(map(is_missing, table.sample(column)))


def _repeats(table: Table, person: Column) -> bool:
    community = table.look(names.ROLES["community"]) or person
    people = list(zip(table.sample(community), table.sample(person), strict=True))
    return len(set(people)) < 0.8 * len(people)


def _refuse_undated_diary(table: Table, person: Column) -> None:
    if any(looks_like_date(column.title) for column in table.columns):
        raise table.error("it has a column for each day; give it a row for each person and day instead")
    check_ids_are_whole(table, person)
    others = [column for column in table.columns if column is not person and could_be_symptom(column)]
    dated = any(_has(table, column) and table.share(column, looks_like_date) > 0.5 for column in others)
    symptoms = names_symptoms(table) and not names.PEOPLE_FILE.search(Path(table.name).name)
    if symptoms or table.given.table or (others and (dated or _repeats(table, person))):
        raise table.error(
            "no column holds the day; name it with --column day=COLUMN, "
            "or if this lists people and their covariates give --table people"
        )


def _diary_or_people(table: Table, person: Column, when: Column) -> TableKind:
    file = Path(table.name).name
    of_people = when.key in names.ENROLLED or names.PEOPLE_FILE.search(file)
    if names.DIARY_FILE.search(file) or (
        names_symptoms(table) and (not of_people or _repeats(table, person))
    ):
        return "diary"
    if of_people and not names_symptoms(table):
        return "people"
    others = list(filter(could_be_symptom, table.columns))
    answers = [column for column in others if holds_answers(table, column)]
    if of_people:
        raise table.error("it has symptoms, but a row for each person; give --table diary or --table people")
    if any(names.COVARIATE.fullmatch(column.key) for column in table.columns):
        if not (answers and _repeats(table, person)):
            return "people"
    elif len(answers) > 1 and (answers == others or _repeats(table, person)):
        return "diary"
    raise table.error(
        "its columns do not show what it holds; give --table diary or --table people, "
        "or name a column with --column positive=COLUMN or --column b=COLUMN"
    )
