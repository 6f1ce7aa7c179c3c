"""The state of each disease that matters today, and one calm line for the rest.

Recorded facts come first: an outbreak by the guidance's definition, and then confirmed cases. The model's
warning stands beside them, and never in their place.
"""

from collections import Counter
from typing import Literal, NamedTuple

from streamgchmm.model.disease_names import UNNAMED_INFECTION, disease_title
from streamgchmm.stream.wire.outputs import DiseaseSummary, Summary
from streamgchmm.stream.wire.plan import Outbreak, PlaceRisk, Plan
from streamgchmm.web.page.morning import is_named
from streamgchmm.web.page.wording import capitalised, counted, day, joined, percent, place_name

Level = Literal["alarm", "watch", "unknown", "calm"]
LEVELS: tuple[Level, ...] = ("alarm", "watch", "unknown", "calm")  # the worst first

_POSSIBLE = 0.2  # the chance of spread from which it is worth a mention
_MOST_NAMED = 3  # places in a headline


class Verdict(NamedTuple):
    """The calm line for the rest has no headline."""

    level: Level
    headline: str
    details: list[str]
    actions: tuple[str, ...] = ()  # what the guidance says to do


class Findings(NamedTuple):
    """What is known of one disease. `name` is None where neither the records nor the settings name it."""

    name: str | None
    outbreaks: list[Outbreak]
    isolated: int
    away: int  # confirmed cases in hospital or on leave
    model: Summary | DiseaseSummary | None

    @property
    def model_warns(self) -> bool:
        return self.model is not None and (self.model.alarm or self.model.outbreak >= _POSSIBLE)

    @property
    def has_cases(self) -> bool:
        return bool(self.outbreaks or self.isolated or self.away)

    @property
    def matters(self) -> bool:
        return self.has_cases or self.model_warns


def verdicts(plan: Plan | None, summary: Summary | None, trusted: bool) -> list[Verdict]:
    """The worst first. Unless the results can be `trusted`, none of them is an all-clear."""
    if plan is None and summary and not (summary.alarm or summary.outbreak):  # nothing judged these results
        return [Verdict("unknown", capitalised(_count(summary, summary.people)), [])]
    diseases = _findings(plan, summary)
    people = summary.people if summary else 0
    # The plan's places are for all diseases together, so they belong to one only if it alone is spreading.
    places = plan.places if plan and sum(each.model_warns for each in diseases) == 1 else []
    if not any(each.matters for each in diseases):
        return [_all_quiet(plan, summary, trusted)]
    has_definition, has_outbreak = bool(plan and plan.guidance), bool(plan and plan.outbreaks)
    found, rest = [], []
    for each in diseases:
        if each.has_cases or (each.model_warns and not has_outbreak):
            found.append(_verdict(each, people, places, has_definition))
        elif each.model and each.name is None:  # a model of no particular disease
            rest.append(_model_says(each.model, "", people))
        elif each.model and each.name and each.model_warns:
            found.append(_beside_an_outbreak(disease_title(each.name), each.model, people))
    quiet = [disease_title(each.name) for each in diseases if each.name and not each.matters]
    if quiet and trusted:
        rest.append(f"The model sees no sign that {joined(quiet, 'or')} is spreading.")
    found.sort(key=lambda verdict: (LEVELS.index(verdict.level), not verdict.actions))
    return [*found, Verdict("calm", "", rest)] if rest else found


def _findings(plan: Plan | None, summary: Summary | None) -> list[Findings]:
    models: dict[str | None, Summary | DiseaseSummary] = {}
    if summary:
        followed = next(iter(summary.followed), None)
        models = dict(summary.diseases.items()) if summary.diseases else {followed: summary}
    outbreaks = plan.outbreaks if plan else []
    isolated, away = Counter[str | None](), Counter[str | None]()
    if plan:
        isolated.update(entry.disease if is_named(entry) else None for entry in plan.isolate)
        for held in plan.also_held:
            isolated[held.disease] += len(held.people) * (held.on == "isolate")
        away.update(each.disease for each in plan.absent if each.disease and each.status == "away")
    if any(each.disease == UNNAMED_INFECTION for each in outbreaks):  # it has counted these cases
        isolated[UNNAMED_INFECTION] = isolated.pop(None, 0)
    names = dict.fromkeys([*(each.disease for each in outbreaks), *models, *+isolated, *away])
    return [
        Findings(
            name,
            [each for each in outbreaks if each.disease == name],
            isolated[name],
            away[name],
            models.get(name),
        )
        for name in names
    ]


def _verdict(found: Findings, people: int, places: list[PlaceRisk], has_definition: bool) -> Verdict:
    title = disease_title(found.name) if found.name else ""
    of_it = f" of {title}" if title else ""
    model = [_model_says(found.model, title, people)] if found.model else []
    if found.outbreaks:
        named = [place_name(each.kind, each.name) for each in found.outbreaks if each.kind != "community"]
        where = _within(named) if len(named) == len(found.outbreaks) else ""
        details = [_definition_met(each, len(found.outbreaks) > 1) for each in found.outbreaks]
        actions = tuple(dict.fromkeys(action for each in found.outbreaks for action in each.actions))
        return Verdict("alarm", f"Outbreak{of_it}{where}", [*details, *model], actions)
    not_met = [f"No outbreak{of_it} meets the guidance's definition."] * has_definition
    is_alarm = found.model is not None and found.model.alarm
    # Confirmed cases make the headline, unless the model is sure or is the only judge of an outbreak.
    if found.has_cases and not is_alarm and (has_definition or not found.model_warns):
        return Verdict("watch", _confirmed(found, of_it), _paragraph(*model, *not_met))
    kind = ("Likely outbreak" if has_definition else "Outbreak") if is_alarm else "Possible outbreak"
    cases = [f"{_confirmed(found, '')}."] * found.has_cases
    headline = f"{kind}{of_it}{_within(_spreading_in(places))}"
    return Verdict("alarm" if is_alarm else "watch", headline, _paragraph(*cases, *model, *not_met))


def _paragraph(*sentences: str) -> list[str]:
    return [" ".join(sentences)] if sentences else []


def _beside_an_outbreak(title: str, model: Summary | DiseaseSummary, people: int) -> Verdict:
    """The model may be taking the cases of an outbreak of something else for its own disease."""
    doubt = f"Nobody is isolated with confirmed {title}, and the model may be going by the cases above."
    return Verdict("watch", f"Possible outbreak of {title}", [_model_says(model, title, people), doubt])


def _all_quiet(plan: Plan | None, summary: Summary | None, trusted: bool) -> Verdict:
    details = []
    if plan:
        apart = len(plan.separate) + sum(len(held.people) for held in plan.also_held if held.on == "separate")
        watched = [
            f"{counted(number, one, several)} {state}"
            for number, one, several, state in [
                (apart + plan.left_off.separate, "person is", "people are", "kept apart as a precaution"),
                (len(plan.awaited) + plan.left_off.awaited, "person is", "people are", "awaiting a result"),
            ]
            if number
        ]
        details += [f"{joined(watched)}."] if watched else []
    if summary:
        details.append(_model_says(summary, "", summary.people))
    if trusted:
        return Verdict("calm", "No sign of an outbreak", details)
    return Verdict("unknown", "Not known today", ["The last records that came showed no outbreak."])


def _definition_met(outbreak: Outbreak, with_place: bool) -> str:
    place = "Overall" if outbreak.kind == "community" else place_name(outbreak.kind, outbreak.name)
    confirmed = f", {outbreak.confirmed:,} confirmed" if outbreak.confirmed else ", none confirmed"
    definition = f" ({outbreak.definition})" if outbreak.definition else ""
    return (
        f"{capitalised(place) + ': ' if with_place else ''}{counted(outbreak.cases, 'case')}{confirmed}. "
        f"The guidance's definition{definition} was met on {day(outbreak.since)}. "
        f"It can be over on {day(outbreak.earliest_end)} at the earliest."
    )


def _confirmed(found: Findings, of_it: str) -> str:
    cases = counted(found.isolated + found.away, "confirmed case") + of_it
    if found.isolated and found.away:
        return f"{cases}: {found.isolated:,} isolated and {found.away:,} away"
    return f"{cases}, {'isolated' if found.isolated else 'away'}"


def _model_says(model: Summary | DiseaseSummary, title: str, people: int) -> str:
    chance = f"the chance that {title or 'an infection'} is spreading at {percent(model.outbreak)}"
    return f"The model puts {chance}, with {_count(model, people)}."


def _count(model: Summary | DiseaseSummary, people: int) -> str:
    number = "fewer than 1" if model.expected_infectious < 0.5 else f"about {model.expected_infectious:,.0f}"
    return f"{number} of {counted(people, 'person', 'people')} infectious"


def _spreading_in(places: list[PlaceRisk]) -> list[str]:
    """The places of the largest kind in which it is likely to be spreading."""
    kind = max(places, key=lambda place: place.people).kind if places else None
    return [place_name(each.kind, each.name) for each in places if each.kind == kind and each.outbreak >= 0.5]


def _within(names: list[str]) -> str:
    if not names:
        return ""
    return f" in {len(names)} places" if len(names) > _MOST_NAMED else f" in {joined(names)}"
