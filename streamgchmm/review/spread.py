"""How a disease spread as a whole. Each figure's range is over the sampled epidemics."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from streamgchmm.inference.sampling.tracing import NEVER, OUTSIDE
from streamgchmm.model.history import Doubles, Flags
from streamgchmm.review.cases import RANGE, Epidemics

CONTACTS = ""  # in place of a kind of place: over a recorded contact
_MOSTLY_ENDED = 0.9  # of a week's infections, for the number that they went on to infect to be worth giving


class Range(NamedTuple):
    """`low` and `high` bound 90%."""

    low: float
    median: float
    high: float

    @classmethod
    def of(cls, by_sample: Doubles) -> "Range":
        return cls(*np.quantile(by_sample, RANGE, method="inverted_cdf").tolist())


class Share(NamedTuple):
    """Of the infections that were passed on inside. The means of the routes add up to 1."""

    mean: float
    low: float
    high: float


class Week(NamedTuple):
    first: date
    last: date
    caught: Range
    onward: float | None  # how many each of those went on to infect; None if too few or too late to say


class Spread(NamedTuple):
    infections: Range
    unrecorded: Range  # of people who are no recorded case
    introductions: Range
    spreading_introductions: Range  # those that infected somebody else
    passed_on: Range
    routes: dict[str, Share]  # by kind of place, or CONTACTS; the largest first
    from_staff: Share | None  # None where there are no staff
    weeks: list[Week]


def spread_in(epidemics: Epidemics, first: date, last: date, recorded: Collection[str]) -> Spread:
    """Of the infections that were under way between those dates. `recorded` are the recorded cases."""
    traced, during = epidemics.traced, epidemics.during(first, last)
    infections, source, place = traced.infections, traced.source[:, 0], traced.place[:, 0]

    def count(chosen: Flags) -> Doubles:
        """[sample]"""
        return np.bincount(infections.sample[during & chosen], minlength=traced.samples).astype(np.float64)

    inside, onward = source != OUTSIDE, _onward(epidemics)
    passed_on = count(inside)

    def share(chosen: Flags) -> Share:
        part, some = count(inside & chosen), passed_on > 0
        low, _, high = Range.of(part[some] / passed_on[some])
        return Share(float(part.sum() / passed_on.sum()), low, high)

    kinds = np.array([*(kind for kind, _ in traced.places), CONTACTS])  # the last is that of NO_PLACE
    routes = {kind: share(kinds[place] == kind) for kind in np.unique(kinds[place[during & inside]]).tolist()}

    # An infection that began before the dates is counted in their first week.
    caught = np.maximum(epidemics.dates[infections.day] - first.toordinal(), 0) // 7
    # An infection has had its chance to spread if it, or its infectious days, ended before the records did.
    today = len(epidemics.dates) - 1
    ended = (
        np.where(infections.last_infectious == NEVER, infections.last_infected, infections.last_infectious)
        < today
    )
    weeks = []
    for number in range((last - first).days // 7 + 1):
        start, then = first + timedelta(7 * number), during & (caught == number)
        telling = then.sum() >= traced.samples and ended[then].mean() >= _MOSTLY_ENDED
        weeks.append(
            Week(
                start,
                min(start + timedelta(6), last),
                Range.of(count(then)),
                float(onward[then].mean()) if telling else None,
            )
        )
    known = np.array([person in recorded for person in epidemics.people])
    return Spread(
        Range.of(count(during)),
        Range.of(count(~known[infections.person])),
        Range.of(count(~inside)),
        Range.of(count(~inside & (onward > 0))),
        Range.of(passed_on),
        dict(sorted(routes.items(), key=lambda route: -route[1].mean)),
        share(epidemics.staff[source]) if epidemics.staff.any() and passed_on.any() else None,
        weeks,
    )


def _onward(epidemics: Epidemics) -> Doubles:
    """[infection] How many people it was passed on to."""
    infections, source = epidemics.traced.infections, epidemics.traced.source[:, 0]
    shape, passed = (epidemics.traced.samples, len(epidemics.people), len(epidemics.dates)), source != OUTSIDE
    began = np.ravel_multi_index((infections.sample, infections.person, infections.day), shape)
    acted = np.ravel_multi_index((infections.sample[passed], source[passed], infections.day[passed]), shape)
    # The infection that a source had that day is their latest to have begun by then.
    return np.bincount(np.searchsorted(began, acted, "right") - 1, minlength=len(began)).astype(np.float64)
