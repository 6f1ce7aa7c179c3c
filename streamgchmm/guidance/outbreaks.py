"""Outbreaks by the guidance's definition, which counts recorded cases in the places that they share."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streamgchmm.guidance.files import Definition
from streamgchmm.guidance.rules import RESPIRATORY_ILLNESS, STOMACH_ILLNESS, Rules
from streamgchmm.guidance.standing import Case
from streamgchmm.model.disease_names import is_stomach_disease

Place = tuple[str, str]  # its kind and its name
WHOLE_COMMUNITY: Place = ("community", "")


class PlacedCase(NamedTuple):
    person: str
    staff: bool
    case: Case
    places: Sequence[Place]  # where they were around its onset


class DefinedOutbreak(NamedTuple):
    disease: str
    place: Place
    since: int  # the day on which the definition was met
    earliest_end: int  # the first day on which it is over
    cases: list[PlacedCase]  # by onset
    definition: Definition


def outbreaks_among(cases: Iterable[PlacedCase], rules: Rules) -> list[DefinedOutbreak]:
    """Every outbreak, ended ones too, with the largest first.

    Two roommates meet the definition in their room and on their wing. An outbreak whose cases all belong
    to another is left out, so only the wing's is given.
    """
    by_place: dict[Place, list[PlacedCase]] = {}
    for each in sorted(cases, key=lambda each: (each.case.onset, each.person)):
        if not each.case.ruled_out:
            for place in (*each.places, WHOLE_COMMUNITY):
                by_place.setdefault(place, []).append(each)
    found = [outbreak for place, there in by_place.items() for outbreak in _in_place(place, there, rules)]
    found.sort(key=_most_telling_first)
    kept: list[DefinedOutbreak] = []
    part_of: dict[int, set[int]] = {}  # by case, the kept outbreaks that it belongs to
    for outbreak in found:
        memberships = [part_of.setdefault(id(each), set()) for each in outbreak.cases]
        if not set.intersection(*memberships):
            for membership in memberships:
                membership.add(len(kept))
            kept.append(outbreak)
    return kept


def _most_telling_first(outbreak: DefinedOutbreak) -> tuple[object, ...]:
    unexplained, (kind, name) = not outbreak.cases[0].case.confirmed, outbreak.place
    narrow_or_vague = outbreak.place == WHOLE_COMMUNITY, kind in ("room", "bed", "table")
    return -len(outbreak.cases), unexplained, narrow_or_vague, outbreak.disease, kind, name


def _in_place(place: Place, there: list[PlacedCase], rules: Rules) -> Iterator[DefinedOutbreak]:
    for disease in sorted({each.case.disease for each in there}):
        if (definition := rules.definition(disease)) is None:
            continue
        linked = there
        if place == WHOLE_COMMUNITY and definition.linked_by == "place":
            # Nothing but the community itself can link people for whom no place is recorded.
            linked = [each for each in there if not each.places]
        if len(linked) >= definition.cases:
            yield from _of_disease(disease, place, linked, definition)


def _of_disease(
    disease: str, place: Place, linked: list[PlacedCase], definition: Definition
) -> Iterator[DefinedOutbreak]:
    counted = [
        each
        for each in linked
        if each.case.disease == disease and (definition.counts_staff or not each.staff)
    ]
    # Sites swab only the first few. So once an outbreak is met, those who fall ill in the same way join it.
    alike = STOMACH_ILLNESS if is_stomach_disease(disease) else RESPIRATORY_ILLNESS
    joining = [each for each in linked if each.case.disease in (disease, alike)]
    over = 0
    for start, first in enumerate(counted):
        if first.case.onset < over:
            continue
        close = _close_together(counted[start:], definition.within_days)
        if len({each.person for each in close}) < definition.cases:
            continue
        members, over = [], close[-1].case.onset + definition.ends_after_days
        for each in joining:
            if first.case.onset <= each.case.onset < over:
                members.append(each)
                over = max(over, each.case.onset + definition.ends_after_days)
        since = sorted(each.case.known for each in close)[definition.cases - 1]
        yield DefinedOutbreak(disease, place, since, over, members, definition)


def _close_together(cases: list[PlacedCase], days: int) -> list[PlacedCase]:
    """The first of these cases, and those whose onset is within so many days of it."""
    return [each for each in cases if each.case.onset - cases[0].case.onset <= days]
