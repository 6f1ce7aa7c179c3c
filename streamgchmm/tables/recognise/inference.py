"""Gives roles to the columns whose titles say too little, from their values and from the other columns."""

from collections.abc import Callable, Set

from streamgchmm.tables.doubts import warn
from streamgchmm.tables.languages import spellings
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.pairs import paired
from streamgchmm.tables.recognise.results import has_results
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.recognise.titles import meanings
from streamgchmm.tables.values.cells import is_answer, is_missing, is_number
from streamgchmm.tables.values.dates import is_clock, looks_like_date
from streamgchmm.tables.values.outcomes import pathogens
from streamgchmm.tables.values.statuses import status_in

KnownIds = Callable[[], Set[str]]  # those in the run's other tables
_AMONG_IDS = 0.8  # of a column's cells; the rest may be visitors or slips
_WHO = frozenset({"person", "staff", "case"})
_ABOUT_MORE = frozenset({"date", "day", "result", "birth"})  # words that no title of ids has
_DATED = ("day", "time", "swab", "onset", "admitted", "isolated", "away")


def pair(table: Table) -> tuple[Column, Column] | None:
    """The columns of the two people in a contact."""
    person, other = table.person(), table.best("partner")
    if other and "id" not in other.words and table.filled(other) and table.all_answers(other):
        other = None  # "contact with a case?"
    one, two = table.look("a"), table.look("b")
    for first, second in paired([column.key for column in table.columns]):
        both = table.columns[first], table.columns[second]
        if both[0].key == "from" and (person or table.mostly(both[0], _is_moment)):
            continue  # times or wards
        one, two = one or both[0], two or both[1]
        break
    one, two = one or person, two or other
    return (one, two) if one and two and one != two else None


def infer_roles(table: Table, known_ids: KnownIds) -> None:
    _infer_people(table, known_ids)
    _infer_staff(table)
    _infer_onset(table)
    _infer_status(table)
    _infer_hospital_stay(table)
    _infer_moves(table)
    _infer_interval(table)
    _infer_admissions(table)
    _infer_positives(table)
    _infer_day(table)


def is_unexplained(table: Table, column: Column) -> bool:
    known = column.mapped or table.fitting(column) or table.is_symptom(column)
    return not known and not names.COVARIATE.fullmatch(column.key)


def _is_moment(cell: str) -> bool:
    return looks_like_date(cell) or is_clock(cell)


def _infer_people(table: Table, known_ids: KnownIds) -> None:
    """A column of the roster's ids is the person, and two of them in a log of nothing else are a contact."""
    if pair(table):
        return
    person = table.person()
    if person and "name" in person.words and not person.mapped:
        person = None  # ids are better, if a column has them
    holds_more = (
        table.describes_people()
        or table.names_symptoms()
        or has_results(table)
        or table.best("symptom", "onset", "admitted")
    )
    is_dated = table.best("day", "time") or any(map(table.holds_dates, table.columns))
    could_pair = not holds_more and is_dated and not (person and table.best("place", "location"))
    if person and not could_pair:
        return
    candidates = [
        column
        for column in table.columns
        if is_unexplained(table, column) and not table.all_answers(column) and not table.holds_dates(column)
    ]
    ids = known_ids() if candidates else frozenset[str]()
    found = [column for column in candidates if table.share(column, ids.__contains__) >= _AMONG_IDS]
    if any(table.mostly(column, is_number) for column in found) and (person or len(found) > 1):
        return  # small numbers may be among the ids by chance
    if found and not person:
        table.assign(found.pop(0), "person")
    if len(found) == 1 and could_pair:
        table.assign(found[0], "partner")


def _infer_staff(table: Table) -> None:
    """Staff are told from residents by the covariate `role`, whatever its title is."""
    staff, residents = (spellings("roles", who) for who in ("staff", "resident"))
    for column in () if table.look(["role"]) else table.columns:
        if (
            column.mapped
            or column.role
            or not table.mostly(column, lambda cell: cell.lower() in staff | residents)
        ):
            continue
        if any(cell.lower() in residents for cell in table.filled(column)):
            table.replace(column, column._replace(name="role", key="role", words=("role",)))
            return


def _infer_status(table: Table) -> None:
    """A column of short words such as Recovered, Discharged and Died is a status, under any title."""

    def is_status(cell: str) -> bool:
        return len(cell) < 20 and status_in(cell) is not None

    for column in () if table.best("status") else table.columns:
        is_free = is_unexplained(table, column) and "elsewhere" not in column.words
        if is_free and table.mostly(column, is_status) and "died" in map(status_in, table.filled(column)):
            table.assign(column, "status")
            return


def _infer_onset(table: Table) -> None:
    """ "Date of symptoms" dates a diary's entries. Where no symptom is named, it is the onset."""
    for column in table.every("onset") if table.is_named_as_people() else ():
        if table.fitting(column)["onset"].loose and not pathogens(column.title):
            table.leave(column, "the onset of something else, it seems", warn=True)  # such as dementia
    day = table.best("day")
    if day and "symptom" in day.words and not table.best("onset", "symptom") and not table.names_symptoms():
        table.assign(day, "onset")


def _infer_hospital_stay(table: Table) -> None:
    """In a hospital's own list of wards, "Hospital admission" is an arrival. Elsewhere it is an absence."""
    either = [c for c in table.columns if {"admitted", "away"} <= table.fitting(c).keys()]
    of_hospital = len(either) == len(table.every("admitted")) and not table.best("onset")
    for column in either:
        table.assign(column, "admitted" if of_hospital else "away")
    is_absence = bool(table.best("away"))
    for column in table.every("discharged"):
        if "back" in table.fitting(column):
            table.assign(column, "back" if is_absence else "discharged")
        elif is_absence and table.best("onset") and not table.best("admitted", "back"):
            table.assign(column, "back")


def _infer_moves(table: Table) -> None:
    """A log of moves has a day, the place that someone left, and the place that they went to."""
    if table.names_symptoms() or table.best("symptom") or has_results(table):
        return
    left, reached = table.look(["from"]), table.look(["to"])
    if left and reached and table.person() and not pair(table) and not table.fitting(reached):
        table.assign(left, "origin")
        table.assign(reached, "place", name=names.ANY_PLACE)
    origin = table.best("origin")
    if not origin or "admitted" in origin.words or table.best("admitted", "end"):
        return
    if not table.best("place") and (location := table.best("location")):
        table.assign(location, "place", name=names.ANY_PLACE)
    if table.best("place") and (day := table.best("day", "time")):
        table.assign(day, "admitted")


def _infer_interval(table: Table) -> None:
    """ "Placement start" and "Placement end" date a table of places, if it has no other dates and no gaps."""
    start, end = table.likely("time"), table.likely("end")
    if not (start and end) or table.best(*_DATED) or table.is_named_as_people():
        return
    if table.holds_dates(start) and table.filled(start).total() == len(table.first_rows):
        table.assign(start, "time")
        table.assign(end, "end")


def _infer_admissions(table: Table) -> None:
    """Either end of a stay shows what the other is, as in "Entry date" and "Exit date"."""
    admitted, discharged, person = table.best("admitted"), table.best("discharged"), table.person()
    start = table.best("time") or next((c for c in table.every("day") if "entry" in c.words), None)
    end = table.best("end")
    if not person or table.names_symptoms() or (start and table.best("day") not in (None, start)):
        return
    if discharged and start and not admitted and not end:
        table.assign(start, "admitted")
    elif admitted and end and not discharged and not start:
        table.assign(end, "discharged")
    elif start and end and not admitted and _lists_people_once(table, person, start):
        table.assign(start, "admitted")
        table.assign(end, "discharged")
    # In a roster, "Location" is as likely to be a town. In a list of stays it is the ward.
    is_of_stays = table.best("admitted") and table.best("discharged") and not table.describes_people()
    if is_of_stays and not table.best("place") and (location := table.best("location")):
        table.assign(location, "place", name=names.ANY_PLACE)


def _lists_people_once(table: Table, person: Column, start: Column) -> bool:
    """A list of staff may say when each one's job began and ended."""
    in_days = table.holds_dates(start) and not table.mostly(start, lambda cell: ":" in cell)
    is_described = table.describes_people() or table.look(["role"]) or table.given.table == "people"
    return bool(in_days and is_described) and len(table.filled(person)) == len(table.first_rows)


def _infer_positives(table: Table) -> None:
    """A "Date of positive test" is a result as well as a date."""
    swab = table.best("swab")
    says_so = table.given.table == "positives" or (swab and "positive" in swab.words)
    if swab and says_so and table.holds_dates(swab) and not has_results(table):

        def cell(cells: list[str]) -> str:
            return "positive" if any(map(str.isdigit, swab.cell(cells))) else ""

        table.assign(swab, "swab")
        table.columns.append(swab._replace(name=f"{swab.name} result", cell=cell, role="positive"))


def _infer_day(table: Table) -> None:
    """Symptoms, results and contacts need a day. If only one column holds dates, they are the days."""
    if table.best(*_DATED) or table.given.table == "people" or table.is_named_as_people():
        return
    dated = [column for column in table.columns if table.holds_dates(column)]
    needed = table.names_symptoms() or table.best("symptom") or has_results(table) or pair(table)
    if not needed or len(dated) != 1 or table.is_symptom(dated[0]):
        return
    if (meanings() - {"date", "day", "time", "node"}).isdisjoint(dated[0].words):
        table.assign(dated[0], "day")
        warn(f"{table.name}: its rows were dated by `{dated[0].title[:40]}`, the only column of dates")


def likeliest_ids(table: Table) -> list[Column]:
    """The columns that could name people, best first."""

    def could_be_id(cell: str) -> bool:
        return not (is_missing(cell) or _is_moment(cell) or (is_answer(cell) and not is_number(cell)))

    def merit(column: Column) -> tuple[bool, ...]:
        has_id = bool({"id", "number", "uuid"} & {*column.words})
        is_varied = len(table.filled(column)) > 0.8 * len(table.first_rows)
        return "swab" not in column.words, not _WHO.isdisjoint(column.words), has_id, is_varied

    able = (c for c in table.columns if is_unexplained(table, c) and table.mostly(c, could_be_id))
    able = (c for c in able if c.key != "role" and _ABOUT_MORE.isdisjoint(c.words))
    return sorted(able, key=merit, reverse=True)
