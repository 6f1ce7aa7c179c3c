"""The roles that a column can have, and the words and values that give it one.

A title fits a role *exactly* if it has the words of one of the role's patterns, and no others but those that
the role allows. It fits *loosely* if it has unknown words as well, as "COVID symptom onset" does. A loose fit
counts only if the column's values agree. The words are the meanings in `languages/en.toml`.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from streamgchmm.tables.recognise.names import PLACE_KINDS
from streamgchmm.tables.recognise.titles import Words, meanings, words_of
from streamgchmm.tables.values.cells import is_answer, is_number
from streamgchmm.tables.values.dates import is_clock, looks_like_date
from streamgchmm.tables.values.outcomes import without_pathogens
from streamgchmm.tables.values.statuses import status_in

Values = Counter[str]  # how often each filled cell is in the column's first rows


class Fit(NamedTuple):
    """The smaller is the better."""

    loose: bool
    rank: int  # of the pattern


def share(values: Values, test: Callable[[str], object]) -> float:
    """The share of the filled cells that pass a test; 1 if none is filled."""
    return sum(count for cell, count in values.items() if test(cell)) / values.total() if values else 1.0


def holds_dates(values: Values) -> bool:
    return bool(values) and share(values, looks_like_date) > 0.5


def _is_dated(cell: str) -> bool:
    return looks_like_date(cell) or (is_number(cell) and not is_answer(cell))


def _anything(words: Words, values: Values, loose: bool) -> bool:
    return not loose


def _undated(words: Words, values: Values, loose: bool) -> bool:
    return not loose and not holds_dates(values)


def _ids(words: Words, values: Values, loose: bool) -> bool:
    return not loose or ("id" in words and share(values, is_answer) < 0.5)


def _milestones(words: Words, values: Values, loose: bool) -> bool:
    """Dates, which may be few among blanks and words. "Recovered? yes" is no date."""
    if loose:
        return holds_dates(values) or ("date" in words and any(map(_is_dated, values)))
    in_digits = (cell for cell in values if any(map(str.isdigit, cell)))
    return not values or any(not is_answer(cell) and not is_clock(cell) for cell in in_digits)


def _comings_and_goings(words: Words, values: Values, loose: bool) -> bool:
    """ "COVID isolation start" is one, but "ICU discharge" must not take someone off the lists."""
    unknown = " ".join(word for word in words if word not in meanings())
    return _milestones(words, values, loose) and not (loose and without_pathogens(unknown))


def _swab_days(words: Words, values: Values, loose: bool) -> bool:
    """A column called "Sample" may as well hold the samples' numbers."""
    return _milestones(words, values, loose) if {"date", "day"} & {*words} else holds_dates(values)


def _moments(words: Words, values: Values, loose: bool) -> bool:
    """ "From" and "To" may as well hold people or wards."""
    if {"date", "time", "start", "end"}.isdisjoint(words):
        return not loose and share(values, lambda cell: looks_like_date(cell) or is_clock(cell)) > 0.5
    return not loose


def _statuses(words: Words, values: Values, loose: bool) -> bool:
    """Beside words of the site's own, such as "Funded", a single "Died" shows what the column is."""
    said = {status_in(cell) for cell in values if len(cell) < 20}
    return not loose and (share(values, status_in) >= 0.5 or not said.isdisjoint(("died", "hospital")))


def _whether(words: Words, values: Values, loose: bool) -> bool:
    return not loose and bool(values) and share(values, is_answer) > 0.5


class Role(NamedTuple):
    label: str  # for people who choose a column's role
    patterns: str  # best first, between commas; `a|b` is either word
    allowed: str = ""
    agrees: Callable[[Words, Values, bool], bool] = _anything


_ID = "id|number|uuid"
_WHEN = "date day time utc"
_PLACE = "|".join(PLACE_KINDS)
_OF_STAY = f"{_WHEN} stay shift location visit {' '.join(PLACE_KINDS)}"
_OF_LENGTH = "duration contact total in attended"

ROLES = {
    "person": Role(
        "The person's id",
        f"person {_ID}, person, user {_ID}, user, study id|number, record id, member id|number, member, id, "
        f"staff {_ID}, case {_ID}, staff, case, mrn, name, person|staff name",
        "study record hospital id number",
        _ids,
    ),
    "partner": Role("The other person in a contact", "partner|contact id|uuid, partner|contact", "id person"),
    "community": Role("The community", "community", "id name"),
    "day": Role(
        "The day",
        "diary|contact|symptom date, last contact date, diary, date, visit|observation date, "
        "report|entry date, today, day, study|number day, result|received date, enrolled",
        "date",
    ),
    "time": Role(
        "The time, or when it began",
        "time, start, submission time|date, from, check in, in, entry time",
        _OF_STAY,
        _moments,
    ),
    "end": Role("When it ended", "end, to, check out, out", _OF_STAY, _moments),
    "clock": Role("A sensor's seconds or steps", "t, step, unix, time milliseconds", "time date"),
    "minutes": Role("Minutes", "minutes, contact time minutes, duration m", _OF_LENGTH),
    "seconds": Role("Seconds", "seconds, contact time seconds, duration s", _OF_LENGTH),
    "hours": Role("Hours", "hours, contact time hours, duration h", f"{_OF_LENGTH} shift"),
    "milliseconds": Role("Milliseconds", "milliseconds, contact time milliseconds", _OF_LENGTH),
    "duration": Role("A length of time", "duration", "contact"),
    "symptom": Role("A list of symptoms", "symptom", "name report s"),
    "value": Role("Whether the symptom was present", "value, present, report, status, severity", "symptom"),
    "onset": Role(
        "The day of onset",
        "onset, first symptom|ill, symptom|ill start|from",
        f"{_WHEN} symptom ill first disease case",
        _milestones,
    ),
    "recovered": Role(
        "The last day of symptoms",
        "recovered, symptom|ill end|to, last symptom|ill",
        f"{_WHEN} symptom ill",
        _milestones,
    ),
    "swab": Role(
        "The day of the swab",
        "swab, swab test, test|pcr|rapid, positive",
        f"{_WHEN} lab first positive pcr rapid",
        _swab_days,
    ),
    "positive": Role("The result of a test", "positive, result", "test lab swab final value s", _undated),
    "kind": Role("The kind of test", "test type, method, test, type"),
    "disease": Role(
        "The disease that was tested for", "pathogen, disease, target", "name type test pathogen disease"
    ),
    "test name": Role("The name of the test", "test name, component, observation", "name"),
    "specimen": Role("The kind of specimen", "swab type|material, swab, material"),
    "isolated": Role(
        "The first day of isolation", "isolation start|from, isolation", f"{_WHEN} in", _comings_and_goings
    ),
    "released": Role(
        "The last day of isolation",
        "isolation end|to|out, released",
        f"{_WHEN} isolation from",
        _comings_and_goings,
    ),
    "admitted": Role("The day of admission", "admitted, move", f"{_OF_STAY} hospital", _comings_and_goings),
    "discharged": Role("The day of discharge", "discharged", f"{_OF_STAY} hospital", _comings_and_goings),
    "died": Role("The day of death", "died", _WHEN, _comings_and_goings),
    "away": Role(
        "The first day in hospital or on leave",
        "hospitalised, away|hospital start|from, hospital date, hospital admitted|move, away date",
        f"{_WHEN} from start admitted move current",
        _comings_and_goings,
    ),
    "back": Role(
        "The day of return",
        "back, away|hospital|hospitalised end|to, hospital discharged",
        f"{_WHEN} hospital from home current",
        _comings_and_goings,
    ),
    "status": Role(
        "Where they are: here, in hospital, on leave or died",
        "status, outcome",
        "current person staff case final",
        _statuses,
    ),
    "status date": Role("The day of that status", "status|outcome date", _WHEN, _milestones),
    "dead": Role("Whether they died", "died", "person", _whether),
    "absent": Role(
        "Whether they are in hospital or on leave now", "hospitalised current, away", "current", _whether
    ),
    "apart": Role("Whether they are isolated", "isolation", "in current", _whether),
    "place": Role(
        "A room, wing or other place",
        f"{_PLACE}, to|current {_PLACE}",
        f"id number name attended group {' '.join(PLACE_KINDS)}",
    ),
    "location": Role("Where they worked or stayed", "location", "id name number current to"),
    "origin": Role(
        "Where they came from", f"admitted from, from|previous {_PLACE}|location", "id number name"
    ),
    "shift": Role("Whether they came", "shift, status, attended, present, absent", "type number"),
}
# The roles to offer for `--column ROLE=TITLE`. A symptom's name is one too.
CHOICES = {
    **{
        name: role.label
        for name, role in ROLES.items()
        if " " not in name and name not in ("clock", "origin")
    },
    "covariate": "Something that describes the person, such as age",
}


@cache
def _patterns() -> dict[str, list[tuple[str, int, frozenset[str]]]]:
    """Each role, rank and set of words, under one of those words."""
    found: dict[str, list[tuple[str, int, frozenset[str]]]] = {}
    for name, role in ROLES.items():
        for rank, pattern in enumerate(role.patterns.split(", ")):
            for words in product(*(either.split("|") for either in pattern.split())):
                found.setdefault(words[0], []).append((name, rank, frozenset(words)))
    return found


@lru_cache(maxsize=4096)
def fits(words: Words) -> dict[str, Fit]:
    """The roles that a title fits. If it fits some exactly, it fits no other loosely."""
    found: dict[str, Fit] = {}
    for name, rank, needed in (pattern for word in words for pattern in _patterns().get(word, ())):
        others = set(words) - needed - set(ROLES[name].allowed.split())
        if needed.issubset(words) and others.isdisjoint(meanings()):
            found[name] = min(fit := Fit(bool(others), rank), found.get(name, fit))
    return {name: fit for name, fit in found.items() if not fit.loose} or found


def exact_roles(words: Words) -> set[str]:
    return {name for name, fit in fits(words).items() if not fit.loose}


def roles_of(title: str) -> set[str]:
    """The roles that a cell would have exactly, if it were a title."""
    return exact_roles(words_of(title)) if title[:1].isalpha() or not title[-1:].isdigit() else set()
