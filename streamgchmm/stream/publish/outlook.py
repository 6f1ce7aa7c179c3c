"""The model's view of the diseases in the whole community: the alarm, the places and the forecast."""

from collections.abc import Sequence
from copy import copy
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.advice import outbreak
from streamgchmm.advice.forecast import forecast_runs, intervals
from streamgchmm.advice.situation import DAYS_READ, Situation
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.model.history import Doubles
from streamgchmm.stream.publish.assessment import Assessment
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.plan import ForecastDay, Interval, PlaceRisk

_MOST_PLACES = 1000


class DiseaseOutlook(NamedTuple):
    outbreak: float  # the probability that the disease is spreading inside the community
    alarm: bool
    places: outbreak.PlaceVerdicts  # the same places, in the same order, for every disease
    reproduction: Interval
    forecast: list[ForecastDay]
    runs: NDArray[np.int64]  # [day, run] the simulated numbers infectious behind the forecast


class Outlook(NamedTuple):
    """Of all the diseases that are followed. Each chance of an outbreak is the highest of theirs."""

    outbreak: float
    alarm: bool
    places: list[PlaceRisk]  # the worst first, and no more than a record should hold
    place_count: int  # with those that were left out
    reproduction: Interval  # of the disease that is likeliest to be spreading
    forecast: list[ForecastDay]


def situation(window: Window, beliefs: Sequence[Beliefs], found: Assessment) -> Situation:
    """What advice is drawn from on the window's last day. `beliefs` has one for each of its days."""
    days = [window.day(day) for day in list(window.logs)[-DAYS_READ:]]
    return Situation(days, found.agreeing(beliefs), found.rates, found.stages, found.tomorrow)


def beside_rivals(situations: Sequence[Situation]) -> list[Situation]:
    """As the alarms read them: where a rival is likelier in someone, a disease counts that much less.

    An alarm takes people's chances to be nearly independent. Among look-alikes they are not. Twenty cases of
    influenza that might each be COVID-19, with a chance of 0.1, are one doubt and not two cases of COVID-19.
    """
    if len(situations) == 1:
        return list(situations)
    infected = np.array([now.caught.sum(axis=0) for now in situations])
    weighed = [copy(now) for now in situations]
    for now, weight in zip(weighed, infected / np.maximum(infected.max(axis=0), 1e-30), strict=True):
        now.caught = now.caught * weight
    return weighed


def outlook(
    now: Situation, verdict: outbreak.Verdict, any_risk: Doubles, log_sd: float, rng: np.random.Generator
) -> DiseaseOutlook:
    """`any_risk` is that of any disease. `log_sd` is that of tonight's multiplier on transmission."""
    runs = forecast_runs(now, log_sd, rng)
    return DiseaseOutlook(
        verdict.outbreak,
        verdict.watch.alarm,
        outbreak.by_place(now, verdict.week, any_risk),
        Interval(*(round(value, 2) for value in outbreak.reproduction(now, log_sd))),
        _forecast(now.date + 1, runs),
        runs,
    )


def merged(views: Sequence[DiseaseOutlook], rng: np.random.Generator) -> Outlook:
    leading = max(views, key=lambda view: (view.alarm, view.outbreak))
    places = leading.places._replace(outbreak=np.max([view.places.outbreak for view in views], axis=0))
    # Each disease's runs rise in their strength of spread. Shuffled, they add up as independent ones should.
    runs = (
        np.sum([rng.permutation(view.runs, axis=1) for view in views], axis=0) if views[1:] else leading.runs
    )
    return Outlook(
        max(view.outbreak for view in views),
        leading.alarm,
        _worst_places(places),
        len(places.names),
        leading.reproduction,
        _forecast(leading.forecast[0].day.toordinal(), runs),
    )


def _forecast(first: int, runs: NDArray[np.int64]) -> list[ForecastDay]:
    days = enumerate(intervals(runs).tolist(), first)
    return [ForecastDay(date.fromordinal(day), Interval(*each)) for day, each in days]


def _worst_places(places: outbreak.PlaceVerdicts) -> list[PlaceRisk]:
    if not places.names:
        return []
    chance, infectious = places.outbreak.round(4), places.infectious.round(4)
    worst = np.lexsort((-infectious, -chance.round(2)))[:_MOST_PLACES]
    numbers = (column[worst].tolist() for column in (places.people.astype(int), infectious, chance))
    kinds, names = ([labels[place] for place in worst.tolist()] for labels in (places.kinds, places.names))
    return list(map(PlaceRisk, kinds, names, *numbers))
