"""What monitoring learns from a live plan: its confirmed cases, and the outbreaks that meet a definition."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from streamgchmm.stream.wire.plan import Plan

# By person and disease, when a live plan first showed the case. It is stored, so that a restart does not
# make every case new again.
FirstShown = dict[str, dict[str, float]]


class CaseReport(NamedTuple):
    """Each figure is by disease, which is "" for a result that names none. It names no person."""

    community: str
    confirmed: dict[str, int]
    last_confirmed_at: dict[str, float]
    outbreaks: dict[str, int]


def first_shown(plan: Plan, before: FirstShown, now: float) -> FirstShown:
    """The cases that the plan shows. One that has ended or been retracted is no longer among them."""
    shown: FirstShown = {}
    for person, disease in _confirmed(plan):
        shown.setdefault(person, {})[disease] = before.get(person, {}).get(disease, now)
    return shown


def case_report(plan: Plan, shown: FirstShown) -> CaseReport:
    cases = sorted((at, disease) for own in shown.values() for disease, at in own.items())
    return CaseReport(
        plan.community,
        Counter(disease for _, disease in cases),
        {disease: at for at, disease in cases},
        Counter(outbreak.disease for outbreak in plan.outbreaks),
    )


def _confirmed(plan: Plan) -> Iterator[tuple[str, str]]:
    yield from ((entry.person, entry.disease or "") for entry in plan.isolate)
    for held in plan.also_held:
        if held.on == "isolate":
            yield from ((person, held.disease or "") for person in held.people)
    yield from ((absence.person, absence.disease) for absence in plan.absent if absence.disease)
