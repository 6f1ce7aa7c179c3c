"""The model's view of one disease in the whole community: the alarm, the places and the forecast."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from streamgchmm.advice import outbreak
from streamgchmm.advice.forecast import forecast
from streamgchmm.advice.situation import DAYS_READ, Situation
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.stream.publish.assessment import Assessment
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.plan import ForecastDay, Interval, PlaceRisk

_MOST_PLACES = 1000


class Outlook(NamedTuple):
    outbreak: float  # the probability that the disease is spreading inside the community
    alarm: bool
    places: list[PlaceRisk]  # the worst first, and no more than a record should hold
    place_count: int  # with those that were left out
    reproduction: Interval
    forecast: list[ForecastDay]


def situation(window: Window, beliefs: Sequence[Beliefs], found: Assessment) -> Situation:
    """What advice is drawn from on the window's last day. `beliefs` has one for each of its days."""
    swabs = {day: [swab[:3] for swab in log.tests] for day, log in window.logs.items()}
    days = [window.day(day) for day in list(window.logs)[-DAYS_READ:]]
    return Situation(days, beliefs, found.rates, found.stages, found.tomorrow, swabs)


def outlook(now: Situation, verdict: outbreak.Verdict, log_sd: float, rng: np.random.Generator) -> Outlook:
    """`log_sd` is that of tonight's multiplier on transmission."""
    places, days = outbreak.by_place(now, verdict.week), forecast(now, log_sd, rng).tolist()
    return Outlook(
        verdict.outbreak,
        verdict.watch.alarm,
        _worst_places(places),
        len(places.names),
        Interval(*(round(value, 2) for value in outbreak.reproduction(now, log_sd))),
        [ForecastDay(date.fromordinal(day), Interval(*each)) for day, each in enumerate(days, now.date + 1)],
    )


def _worst_places(places: outbreak.PlaceVerdicts) -> list[PlaceRisk]:
    if not places.names:
        return []
    chance, infectious = places.outbreak.round(4), places.infectious.round(4)
    worst = np.lexsort((-infectious, -chance.round(2)))[:_MOST_PLACES]
    numbers = (column[worst].tolist() for column in (places.people.astype(int), infectious, chance))
    kinds, names = ([labels[place] for place in worst.tolist()] for labels in (places.kinds, places.names))
    return list(map(PlaceRisk, kinds, names, *numbers))
