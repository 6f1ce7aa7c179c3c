"""Each person's infection over the sampled epidemics: when they caught it, from whom and where."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamgchmm.inference.sampling.tracing import NEVER, NO_PLACE, OUTSIDE, Rows, Traced
from streamgchmm.model.history import Flags, Indices

LIKELY_ENOUGH = 0.1  # to be given as a case without a positive test
_LEAST_SHOWN = 0.005  # of a source or a place: less would round to 0%
RANGE = 0.05, 0.5, 0.95


class Caught(Struct):
    """The day of infection. `low` and `high` bound 90%."""

    median: date
    low: date
    high: date


class Infectious(Struct):
    """The medians of the first and last infectious day."""

    first: date
    last: date


class Source(Struct, omit_defaults=True):
    """Someone who may have passed it on, or with a null `person` the world outside.

    If it was them, it was most likely in `place`, and on about `day`. A recorded contact has no place.
    """

    person: str | None
    probability: float
    place: str | None = None
    kind: str | None = None
    day: date | None = None


class Where(Struct):
    kind: str
    place: str
    probability: float


class Case(Struct, kw_only=True):
    """One line of `cases.jsonl`. All after `onset` is the model's, given that they were infected."""

    community: str
    person: str
    disease: str
    infected: float | None  # null if the model does not follow the disease
    confirmed: bool
    onset: date | None = None  # as recorded
    caught: Caught | None = None
    infectious: Infectious | None = None
    imported: float = 0.0  # that they had it already when first seen, which `caught` then gives as its day
    sources: list[Source] = []
    places: list[Where] = []


class Epidemics(NamedTuple):
    """One disease's sampled epidemics in one community."""

    community: str
    disease: str
    people: list[str]  # by row
    staff: Flags  # [person]
    dates: Indices  # [day] as ordinals
    traced: Traced

    def during(self, first: date, last: date) -> Flags:
        """[infection] Whether it was under way on any of these days."""
        infections = self.traced.infections
        began, ended = self.dates[infections.day], self.dates[infections.last_infected]
        return (began <= last.toordinal()) & (ended >= first.toordinal())

    def date_of(self, days: Indices, level: float = 0.5) -> date:
        """The median of these days, or another quantile."""
        return date.fromordinal(int(self.dates[int(np.quantile(days, level, method="inverted_cdf"))]))


def cases_in(epidemics: Epidemics, first: date, last: date, confirmed: Mapping[str, date]) -> list[Case]:
    """Everyone who was confirmed, or is likely enough to have had it on those dates, earliest first.

    `confirmed` has a day of each confirmed case's illness.
    """
    infections, cases = epidemics.traced.infections, []
    during = np.flatnonzero(epidemics.during(first, last))
    during = during[np.argsort(infections.person[during], kind="stable")]
    bounds = np.searchsorted(infections.person[during], np.arange(len(epidemics.people) + 1))
    for row, person in enumerate(epidemics.people):
        own = during[bounds[row] : bounds[row + 1]]
        if len(own):
            own = _one_in_each_sample(epidemics, own, confirmed.get(person))
        infected = len(own) / epidemics.traced.samples
        if person in confirmed or infected >= LIKELY_ENOUGH:
            case = Case(
                community=epidemics.community,
                person=person,
                disease=epidemics.disease,
                infected=round(infected, 3),
                confirmed=person in confirmed,
            )
            cases.append(_explained(case, epidemics, own) if len(own) else case)
    return sorted(cases, key=lambda case: (case.caught.median if case.caught else date.max, case.person))


def _one_in_each_sample(epidemics: Epidemics, own: Rows, ill_on: date | None) -> Rows:
    """Where a sample infects someone twice, keep the infection nearest their confirmed illness.

    With no such illness, keep the one nearest the day on which they most likely had it.
    """
    infections = epidemics.traced.infections
    began, ended = infections.day[own], infections.last_infected[own]
    if ill_on is None:
        days = len(epidemics.dates) + 1
        anchor = (
            (np.bincount(began, minlength=days) - np.bincount(ended + 1, minlength=days)).cumsum().argmax()
        )
    else:
        anchor = np.searchsorted(epidemics.dates, ill_on.toordinal())
    own = own[np.argsort(np.maximum(began - anchor, anchor - ended), kind="stable")]
    return own[np.unique(infections.sample[own], return_index=True)[1]]


def _explained(case: Case, epidemics: Epidemics, own: Rows) -> Case:
    infections, traced = epidemics.traced.infections, epidemics.traced
    low, median, high = (epidemics.date_of(infections.day[own], level) for level in RANGE)
    case.caught, case.imported = Caught(median, low, high), round(float(infections.imported[own].mean()), 3)
    if len(seen := own[infections.first_infectious[own] != NEVER]):
        case.infectious = Infectious(
            epidemics.date_of(infections.first_infectious[seen]),
            epidemics.date_of(infections.last_infectious[seen]),
        )

    source, place = traced.source[own], traced.place[own]
    day = np.broadcast_to(infections.day[own, None], source.shape)
    for row, probability in _shares(source):
        if row == OUTSIDE:
            case.sources.append(Source(None, probability))
            continue
        likeliest, _ = _shares(place[source == row])[0]
        kind, name = (None, None) if likeliest == NO_PLACE else traced.places[likeliest]
        when = epidemics.date_of(day[source == row])
        case.sources.append(Source(epidemics.people[row], probability, name, kind, when))
    case.places = [
        Where(*traced.places[k], probability) for k, probability in _shares(place) if k != NO_PLACE
    ]
    return case


def _shares(draws: Indices) -> list[tuple[int, float]]:
    """Each value with its share of the draws, the commonest first."""
    values, counts = np.unique(draws, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    shares = zip(values[order].tolist(), (counts[order] / draws.size).tolist(), strict=True)
    return [
        (value, round(share, 3)) for k, (value, share) in enumerate(shares) if not k or share >= _LEAST_SHOWN
    ]
