"""A plan's lists, in the words that the page, the print, the spreadsheet and the terminal share."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Literal, NamedTuple

from streamgchmm.model.disease_names import disease_title
from streamgchmm.stream.wire.plan import Absence, Entry, Held, PlaceRisk, Plan, Release
from streamgchmm.web.page.wording import day, percent

Action = Literal["isolate", "test", "untested", "awaited", "separate", "release", "released", "absent"]

# Each list's title and meaning, in the order in which they are shown.
LISTS: dict[Action, tuple[str, str]] = {
    "isolate": ("Isolate", "Tested positive"),
    "test": ("Test", "Swab today, most useful first"),
    "untested": ("Not swabbed", "The guidance asks for a swab, but the day's limit leaves none"),
    "awaited": ("Awaiting a result", "Swabbed already"),
    "separate": ("Keep apart", "Not confirmed, but may be infectious"),
    "release": ("Release", "Can come out today"),
    "released": ("Released earlier", "In the past week; check that none was missed"),
    "absent": ("Not here", "Away, left or died"),
}
MAIN: tuple[Action, ...] = ("isolate", "test", "separate", "release")  # shown even when they are empty
APART: tuple[Action, ...] = ("isolate", "separate")


class Line(NamedTuple):
    """One person on one list."""

    person: str
    why: str
    when: str = ""  # as in "off work until end of Fri 23 Jan"
    disease: str = ""  # as in "COVID-19", or "possibly influenza"
    rule: str = ""  # the guidance's, if one lists them
    risk: float | None = None
    until: date | None = None
    staff: bool = False
    places: Mapping[str, str] | None = None  # by kind
    confirmed: bool = False  # by a positive test
    new: bool = False  # they were not on this list yesterday, or this morning
    see: str = ""  # stands for `why` where a neighbouring line has already given them

    @property
    def chance(self) -> str:
        if self.risk is None or "%" in self.why:  # the reason has a chance of its own, and one is enough
            return ""
        # A bare "risk 20%" beside a positive test would be read as doubt about the test.
        return f"{'chance still infectious' if self.confirmed else 'risk'} {percent(self.risk)}"


class Task(NamedTuple):
    """One of the plan's lists."""

    action: Action
    title: str
    meaning: str
    lines: list[Line]
    left_off: int

    @property
    def total(self) -> int:
        return len(self.lines) + self.left_off


def tasks(plan: Plan, *earlier: Plan | None) -> list[Task]:
    """The four main lists, and any other that has someone on it. People are new against any `earlier`."""
    found = []
    kept_apart = {(entry.person, entry.why.text) for entry in plan.separate}
    for action, (title, meaning) in LISTS.items():
        lines = list(_lines(plan, action))
        for before in filter(None, earlier if action in APART else ()):  # the other lists are new every day
            old = {line.person for line in _lines(before, action)}
            lines = [line._replace(new=line.new or line.person not in old) for line in lines]
        lines = list(_without_repeats(lines, set() if action in APART else kept_apart))
        found.append(Task(action, title, meaning, lines, getattr(plan.left_off, action)))
    return [task for task in found if task.total or task.action in MAIN]


def advice(plan: Plan) -> str:
    """What stands under every list."""
    source = "These lists come from the model alone, and follow no guidance."
    if plan.guidance:
        source = (
            f'These lists follow the "{plan.guidance}" guidance, which your site must check against its '
            "local rules."
        )
    return f"{source} They are advice for a clinician to weigh, and not a diagnosis."


def is_named(entry: Entry) -> bool:
    """Of a confirmed case. If their positive names no disease, `entry.disease` is only the likeliest."""
    positives = {test.disease for test in entry.why.tests if test.positive}
    return entry.disease in positives or None not in positives


def _lines(plan: Plan, action: Action) -> Iterator[Line]:
    if action == "released":
        yield from map(_released, plan.released)
    elif action == "absent":
        yield from map(_absent, plan.absent)
    else:
        yield from (_listed(entry, action, plan.diseases) for entry in getattr(plan, action))
        yield from (
            _held(person, held) for held in plan.also_held if held.on == action for person in held.people
        )


def _without_repeats(lines: list[Line], kept_apart: set[tuple[str, str]]) -> Iterator[Line]:
    """The model often gives a whole wing one reason. Where a rule lists someone, theirs is always given."""
    above = None
    for line in lines:
        if line.rule:
            above = None
            yield line
        elif (line.person, line.why) in kept_apart:
            above = None
            yield line._replace(see="The reason is under Keep apart.")
        else:
            yield line._replace(see="As above.") if line.why == above else line
            above = line.why


def _listed(entry: Entry, action: Action, followed: list[str]) -> Line:
    when = ""
    if action in APART:
        when = _apart(entry.until, entry.staff, entry.open_ended)
    elif action == "release" and entry.staff:
        when = "can return to work"
    tests = entry.why.tests
    confirmed = action == "isolate" or any(test.positive and test.disease == entry.disease for test in tests)
    # The risk is of the followed diseases. Beside the name of another, it would be read as that one's.
    risk_fits = not (followed and entry.disease) or entry.disease in followed
    return Line(
        entry.person,
        entry.why.text,
        when,
        # To guess at the disease of someone who can come out would only muddle them.
        _disease(entry.disease, confirmed and is_named(entry)) if confirmed or action != "release" else "",
        entry.rule or "",
        entry.risk if risk_fits else None,
        entry.until,
        entry.staff,
        entry.places,
        confirmed,
    )


def _held(person: str, held: Held) -> Line:
    """Someone for whom the record had room only for an id."""
    disease = _disease(held.disease, held.on == "isolate")
    return Line(person, "", _apart(held.until), disease, held.rule, until=held.until)


def _released(release: Release) -> Line:
    when = f"{'could work from' if release.staff else 'released on'} {day(release.day)}"
    return Line(release.person, release.text, when, staff=release.staff)


def _absent(absence: Absence) -> Line:
    return Line(absence.person, absence.text, absence.status, _disease(absence.disease, confirmed=True))


def _apart(until: date | None, staff: bool = False, open_ended: bool = False) -> str:
    end = f"until {'at least the end of' if open_ended else 'end of'} {day(until)}" if until else ""
    return f"off work {end}".rstrip() if staff else end


def _disease(name: str | None, confirmed: bool) -> str:
    if name is None:
        return ""
    return disease_title(name) if confirmed else f"possibly {disease_title(name)}"


def places_by_kind(plan: Plan) -> list[tuple[str, list[PlaceRisk]]]:
    """Wings before rooms: the kind with the largest places first."""
    kinds: dict[str, list[PlaceRisk]] = {}
    for place in sorted(plan.places, key=lambda place: -place.expected_infectious):
        kinds.setdefault(place.kind, []).append(place)
    return sorted(kinds.items(), key=lambda kind: -max(place.people for place in kind[1]))


def outlook(plan: Plan) -> str:
    last, spread = plan.forecast[-1], plan.reproduction
    number = last.infectious
    if round(number.high) == 0:
        return f"Nobody is expected to be infectious by {day(last.day)}."
    return (
        f"By {day(last.day)}, expect about {number.median:,.0f} infectious "
        f"(likely {number.low:,.0f} to {number.high:,.0f}). "
        f"Each case infects about {spread.median:.1f} others (likely {spread.low:.1f} to {spread.high:.1f})."
    )
