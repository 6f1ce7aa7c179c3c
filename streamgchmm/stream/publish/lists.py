"""Draws up the lists: all that the rules demand, and then what the model adds.

a hold, or the model's word  ->  isolate, if they are a confirmed case; otherwise separate
on the last plan, and no more  ->  release
away, dead or gone  ->  on no list
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from msgspec import Struct

from streamgchmm.guidance.standing import Hold, Standing
from streamgchmm.stream.publish.rulings import Rulings

ListName = Literal["isolate", "separate"]


class Additions(Struct, frozen=True):
    """The model's word at one close, by person. A live plan may lay it over later facts."""

    apart: dict[str, int] = {}  # their last day apart, the most worthwhile first
    confirmed: list[str] = []  # those of them for whom it rests on a positive result
    swabs: list[str] = []
    day: int = 0


class Listed(Struct, frozen=True, gc=False, omit_defaults=True):
    """Someone on a plan's `isolate` or `separate`. Days are ordinals."""

    on: ListName
    since: int
    disease: str = ""  # the confirmed one
    # The last day by a site's minimum, from state that is older than the chart and lacks the facts behind it.
    minimum: int = 0


class Apart(NamedTuple):
    listed: Listed
    until: int
    hold: Hold | None  # None if the model alone lists them
    open_ended: bool


class Lists(NamedTuple):
    """Each is in order, with those whom a rule lists first."""

    apart: dict[str, Apart]
    swabs_due: list[str]  # by a rule
    swabs_added: list[str]
    untested: list[str]  # due by a rule, and cut by `tests_per_day`
    awaited: list[str]
    release: list[str]

    def on(self, name: ListName) -> list[str]:
        return [person for person, apart in self.apart.items() if apart.listed.on == name]


def draw_up(rulings: Rulings, added: Additions, before: Mapping[str, Listed]) -> Lists:
    """`before` are those whom the last plan kept apart."""
    here, day, lengthened = rulings.here(), rulings.for_day, set(added.confirmed)
    found = {
        person: _apart(person, rulings, added, person in lengthened, before.get(person))
        for person in {**added.apart, **here, **before}
        if rulings.is_here(person)
    }
    apart = dict(
        sorted(((person, each) for person, each in found.items() if each), key=_ruled_and_newest_first)
    )

    due = _most_urgent_first([person for person in here if here[person].swab_due_on(day)], rulings, added)
    budget = rulings.rules.options.tests_per_day
    swabs = [
        person
        for person in added.swabs
        if person not in due and rulings.is_here(person) and _still_unswabbed(person, rulings, added.day)
    ]
    # Someone may have been on a live plan for some hours, without being on any final one.
    held_today = [person for person, standing in here.items() if standing.was_held_on(rulings.today)]
    return Lists(
        apart,
        due[:budget],
        swabs if budget is None else swabs[: max(budget - len(due), 0)],
        [] if budget is None else due[budget:],
        [person for person in here if here[person].awaited],
        sorted(
            person for person in {*before, *held_today} if person not in apart and rulings.is_here(person)
        ),
    )


def _apart(
    person: str, rulings: Rulings, added: Additions, lengthened: bool, before: Listed | None
) -> Apart | None:
    standing, day = rulings.of(person), rulings.for_day
    by_model = added.apart.get(person, 0)
    if standing.cleared > added.day or (lengthened and not standing.last_positive):
        by_model = 0  # a clearance or a retraction has come since the model spoke
    holds = [standing.hold_on(day)]
    if before is not None or by_model >= day:
        holds.append(standing.minimum)
    if before is not None and before.minimum and not standing.cleared:
        holds.append(Hold("the site's minimum", day, before.minimum, ("test", day)))
    running = [hold for hold in holds if hold is not None and not hold.ended and hold.until >= day]
    hold = max(running, key=lambda hold: hold.until, default=None)
    until = max(by_model, hold.until if hold else 0)
    if until < day:
        return None
    disease = _confirmed_disease(standing, lengthened, before)
    on: ListName = "separate" if disease is None else "isolate"
    since = before.since if before is not None and before.on == on else rulings.today
    listed = Listed(on, since, disease or "", before.minimum if before else 0)
    return Apart(listed, until, hold, any(hold.open_ended and not hold.ended for hold in standing.holds))


def _confirmed_disease(standing: Standing, lengthened: bool, before: Listed | None) -> str | None:
    """None for someone who is not a confirmed case, and "" if their result names no disease."""
    if standing.confirmed:
        return standing.confirmed[-1].disease
    if before is None or before.on != "isolate":
        return None
    # The rules have let them go. If the model or the site's minimum has not, it is still for that disease.
    return before.disease if before.minimum or (lengthened and standing.is_past_a_positive) else None


def _ruled_and_newest_first(item: tuple[str, Apart]) -> tuple[object, ...]:
    person, apart = item
    required = apart.hold is not None or apart.listed.on == "isolate"
    return (0, -apart.listed.since, person) if required else (1,)


def _most_urgent_first(suspected: list[str], rulings: Rulings, added: Additions) -> list[str]:
    """The latest to be ill come first, since a result does most good early. The model breaks the ties."""
    ranks = {person: rank for rank, person in enumerate(added.apart)} if suspected else {}

    def urgency(person: str) -> tuple[int, int]:
        last_ill = max(entry.day for entry in rulings.charts.of(person) if entry.symptoms)
        return -last_ill, ranks.get(person, len(ranks))

    return sorted(suspected, key=urgency)


def _still_unswabbed(person: str, rulings: Rulings, asked_on: int) -> bool:
    standing = rulings.of(person)
    if standing.awaited or standing.state == "confirmed" or standing.cleared > asked_on:
        return False
    days = range(asked_on + 1, rulings.today + 1)
    return not any(
        person in (notes := rulings.charts.page(day).notes) and notes[person].tests for day in days
    )
