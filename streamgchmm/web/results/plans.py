"""The people in a plan, whichever of its lists they are on."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import structs

from streamgchmm.stream.wire.plan import Entry, Plan

AnyPlan = TypeVar("AnyPlan", bound=Plan)

_OF_ENTRIES = ("isolate", "test", "separate", "release", "awaited", "untested")
_ONE_PERSON_EACH = (*_OF_ENTRIES, "released", "absent")
_SEVERAL_PEOPLE_EACH = ("also_held", "shared_rooms")


def entries(plan: Plan) -> list[Entry]:
    return [entry for name in _OF_ENTRIES for entry in getattr(plan, name)]


def people(plan: Plan) -> set[str]:
    alone = {item.person for name in _ONE_PERSON_EACH for item in getattr(plan, name)}
    return alone.union(*(group.people for name in _SEVERAL_PEOPLE_EACH for group in getattr(plan, name)))


def without(plan: AnyPlan, is_gone: Callable[[str], bool]) -> AnyPlan:
    gone = set(filter(is_gone, people(plan).union(plan.unenrolled)))
    if not gone:
        return plan

    def others(ids: list[str]) -> list[str]:
        return [person for person in ids if person not in gone]

    lists = {
        name: [item for item in getattr(plan, name) if item.person not in gone] for name in _ONE_PERSON_EACH
    }
    return structs.replace(
        plan,
        **lists,
        also_held=[structs.replace(held, people=others(held.people)) for held in plan.also_held],
        shared_rooms=[room for room in plan.shared_rooms if gone.isdisjoint(room.people)],
        unenrolled=others(plan.unenrolled),
    )
