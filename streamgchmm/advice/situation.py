"""What advice is drawn from: the last days, and the beliefs about them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamgchmm.compiled import kernel
from streamgchmm.inference.messages.beliefs import Beliefs, infection_chance
from streamgchmm.model.course import Course, transitions
from streamgchmm.model.dose import hazard_of
from streamgchmm.model.history import Contacts, Day, Doubles, Floats, Indices, Rates

WEEK = 7
DAYS_READ = 14


class Mixing(NamedTuple):
    """One day's `Contacts` and `Places` with their hazards, flat for the kernels."""

    a: Indices
    b: Indices
    dose: Floats  # [pair] times the probability of the contact, or empty when all are 1
    contact: Floats  # [person] the hazard at a dose of 1
    by_sender: bool
    first: Indices
    member: Indices
    share: Floats
    hazard: Floats  # [place]
    multiplier: float  # that night's, on both kinds of hazard


def hazard_to(met: Mixing, targets: Doubles) -> Doubles:
    """[person] The hazard that they would put on others by shedding, each weighted by `targets`."""
    return _across(met, targets, met.by_sender) * met.multiplier


def hazard_from(met: Mixing, shedding: Doubles) -> Doubles:
    """[person] The hazard that others' shedding puts on them."""
    return _across(met, shedding, not met.by_sender) * met.multiplier


@kernel
def _across(met: Mixing, weights: Doubles, at_own_rate: bool) -> Doubles:
    sums = np.zeros(len(weights))
    for pair in range(len(met.a)):
        a, b = met.a[pair], met.b[pair]
        dose = met.dose[pair] if len(met.dose) else 1.0
        sums[a] += dose * met.contact[a if at_own_rate else b] * weights[b]
        sums[b] += dose * met.contact[b if at_own_rate else a] * weights[a]
    for place in range(len(met.hazard)):
        total = 0.0
        for seat in range(met.first[place], met.first[place + 1]):
            total += met.share[seat] * weights[met.member[seat]]
        for seat in range(met.first[place], met.first[place + 1]):
            others = total - met.share[seat] * weights[met.member[seat]]
            sums[met.member[seat]] += met.hazard[place] * met.share[seat] * others
    return sums


class Situation:
    """`days` and `beliefs` end today. Stages are [stage, person]."""

    def __init__(
        self,
        days: Sequence[Day],
        beliefs: Sequence[Beliefs],
        rates: Rates,
        today: Doubles,
        tomorrow: Doubles,
    ) -> None:
        self.date, self.present, self.people = days[-1].date, days[-1].present, len(days[-1].present)
        recent = sum(self.date - day.date < DAYS_READ for day in days)
        self.days, self.beliefs = days[-recent:], beliefs[-recent:]
        self.rates, self.course = rates, rates.course
        self.chain, self.personal = rates.chain(), rates.personal()

        self.today, self.tomorrow = today, tomorrow
        self.risk = today[self.course.infectious].sum(axis=0)
        self.susceptible = today[self.course.among("susceptible")].sum(axis=0)
        self.isolated = np.zeros(self.people, np.bool_)
        self.isolated[days[-1].isolated] = True
        self.risks = np.array([day.risk for day in self.beliefs])
        # [night, person] The last night's is a prediction.
        self.caught = np.array([day.caught for day in self.beliefs])
        self.caught[-1] = self.susceptible * infection_chance(beliefs[-1])

        contact = hazard_of(rates.contact).astype(np.float32)
        self.mixing = [
            Mixing(
                *_pairs(day.contacts),
                contact,
                bool(rates.by_sender),
                *day.places[:3],
                hazards,
                rates.multiplier(day.date),
            )
            for day, hazards in zip(self.days, _place_hazards(self.days, rates), strict=True)
        ]
        # Rounded, so that one day's answer serves the next.
        recovery, silent = (
            round(float(own.sum()) / max(len(own), 1), 3) for own in (rates.recovery, rates.silent)
        )
        self.ahead = _ahead(self.course, tuple(rates.chances.items()), max(recovery, 0.001), silent)


def _pairs(contacts: Contacts) -> tuple[Indices, Indices, Floats]:
    a, b, dose, probability = contacts
    if len(probability):
        dose = dose * probability if len(dose) else probability
    return a, b, dose


def _place_hazards(days: Sequence[Day], rates: Rates) -> Iterator[Floats]:
    """Most days have the same places as the day before, and only their sizes differ."""
    kinds, whole = None, np.zeros(0, np.float32)
    for places in (day.places for day in days):
        if places.kinds != kinds:
            kinds, whole = places.kinds, rates.place_hazards(places._replace(size=np.ones_like(places.size)))
        yield np.divide(whole, np.maximum(places.size - 1, 1), dtype=np.float32) if kinds else whole


class Ahead(NamedTuple):
    """What is left of a typical infection."""

    shedding: Doubles  # [stage] days of it, that stage's first included
    infectious: float  # days, from the start
    overnight: float  # the chance of being infectious on the very next day
    shedding_share: float  # of the infectious days


@lru_cache(maxsize=1024)
def _ahead(course: Course, chances: tuple[tuple[str, float], ...], recovery: float, silent: float) -> Ahead:
    chain = course.usual_chain(dict(chances), 0.0)
    days = course.days_ahead(chain, recovery, silent)
    start = transitions(chain, recovery, silent, 1.0)[0]
    shedding, infectious = days @ course.sheds, float(start @ days @ course.infectious)
    return Ahead(shedding, infectious, float(start @ course.infectious), float(start @ shedding) / infectious)
