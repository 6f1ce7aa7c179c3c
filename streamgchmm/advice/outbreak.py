"""Whether the disease is spreading inside the community, where, and how fast.

The verdict counts infections, whatever the model blames them on, and compares them with a baseline: the
infections of quiet times, called imports, though they include the odd one that an import passes on.
The model's own outside rate will not do for that, since refits raise it during any outbreak whose links
are not on record.
"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy.special import betainc

from streamgchmm.advice.situation import WEEK, Situation
from streamgchmm.model.history import Day, Doubles, Places


class Threshold(NamedTuple):
    """How many infections make an outbreak, given the imports that the baseline expects."""

    nights: int
    least: float  # with no imports; less a half, for rounding
    few_imports: float

    def infections(self, imported: Doubles) -> Doubles:
        """Each of the first few imports adds 1.3, which leaves room for chance. Each further one adds 2."""
        return self.least + 1.3 * imported + 0.7 * np.maximum(imported - self.few_imports, 0)


# An outbreak begins with three infections in a week. At a large site each import must be matched by one
# inside, so that short chains do not count.
_TO_BEGIN = Threshold(WEEK, 2.5, 10)
# It goes on while there is one in two weeks, which is about two generations of cases. Where imports are
# common, one more is mere chance.
_TO_GO_ON = Threshold(2 * WEEK, 0.5, 1)
# Doubtful infections come in clusters, and share the model's errors: the extra variance per infection, and
# the common relative error.
_CLUSTERING, _SHARED_ERROR = 0.5, 0.15
ALARM_ON, ALARM_OFF = 0.7, 0.3

# The baseline's prior weighs as much as this many imports, like that of the outside rate. What it learns
# halves in weight in this many quiet nights, like all else that is learned.
_PRIOR_IMPORTS, _HALF_LIFE = 2.0, 90
# Until it has had two quiet weeks, a site cannot tell its usual imports from an outbreak. It goes by the
# model's outside rate, up to four times where that started, which is two of the prior's standard deviations.
_SETTLING_NIGHTS, _MOST_RISE = 14, 4.0

_Z90 = 1.645


class Infections(NamedTuple):
    """[person] Over some nights."""

    infected: Doubles  # the chance of it, given everything seen
    imported: Doubles  # the chance of it from outside, by the baseline alone


class Watch(Struct, frozen=True):
    """The alarm, and its baseline. Rates are of imports, per person and night."""

    alarm: bool = False
    peak: float = 1.0  # the highest probability that this outbreak had begun
    first_rate: float = 0.0  # the model's when the watch began; 0 before then
    prior_rate: float = 0.0
    quiet_nights: int = 0
    imports: float = 0.0  # on the quiet nights, fading with age
    person_nights: float = 0.0  # likewise

    @property
    def baseline(self) -> float:
        return (_PRIOR_IMPORTS + self.imports) / (_PRIOR_IMPORTS / self.prior_rate + self.person_nights)


class Verdict(NamedTuple):
    outbreak: float  # the probability that one has begun or, while the alarm is on, that it goes on
    week: Infections
    watch: Watch  # for the next day


def judge(now: Situation, watch: Watch) -> Verdict:
    learned = float(now.rates.outside.mean(dtype=float, where=now.present)) if now.present.any() else 0.0
    if not learned:  # nobody is there
        return Verdict(0.0, Infections(*np.zeros((2, now.people))), replace(watch, alarm=False))
    if watch.quiet_nights < _SETTLING_NIGHTS:
        first = watch.first_rate or learned
        watch = replace(watch, first_rate=first, prior_rate=min(learned, _MOST_RISE * first))
    ratio = watch.baseline / learned
    week = _infections(now, _TO_BEGIN.nights, ratio)
    chance = peak = outbreak(week)
    if watch.alarm:
        peak = max(peak, watch.peak)
        chance = max(chance, peak * outbreak(_infections(now, _TO_GO_ON.nights, ratio), _TO_GO_ON))
    chance = round(chance, 4)
    watch = replace(watch, alarm=alarm(chance, watch.alarm), peak=peak)
    if not watch.alarm and len(now.days) > WEEK:
        # The night that has just left the week was quiet, since no outbreak has grown from it.
        infected = _caught(now, slice(-WEEK - 1, -WEEK), ratio)
        kept = 0.5 ** (1 / _HALF_LIFE)
        watch = replace(
            watch,
            quiet_nights=watch.quiet_nights + 1,
            imports=kept * watch.imports + float(infected.sum()),
            person_nights=kept * watch.person_nights + np.count_nonzero(now.days[-WEEK - 1].present),
        )
    return Verdict(chance, week, watch)


def _infections(now: Situation, nights: int, ratio: float) -> Infections:
    """Those of the last so many nights. `ratio` is the baseline over the model's outside rate."""
    infected = _caught(now, slice(-nights, None), ratio)
    imported = now.rates.outside * np.float64(ratio * min(nights, len(now.days)))
    if len(now.days) < nights:  # a site that starts in an outbreak has cases on its first day
        infected, imported = infected + now.risks[0], imported + now.rates.initial
    if not any(_shows_illness(day) for day in reversed(now.days)):
        infected = np.minimum(infected, imported)  # any more is only what the prior expects
    return Infections(np.minimum(infected, 1), imported * now.present)


def _shows_illness(day: Day) -> bool:
    return bool(day.tests.positive.any() or (day.reports == 1).any())


def _caught(now: Situation, nights: slice, ratio: float) -> Doubles:
    """[person] The chance of infection here on these nights.

    Where nothing is seen, the model fills in imports at its own rate. If that is above the baseline, their
    odds are scaled down to it, so that only evidence can sound the alarm. Sure cases stay sure.
    """
    total, outside = np.zeros((2, now.people), np.float32)
    for day, beliefs, caught in zip(now.days[nights], now.beliefs[nights], now.caught[nights], strict=True):
        if len(day.away):
            caught = caught.copy()
            caught[day.away] = 0
        total += caught
        outside += caught * np.minimum(now.rates.outside * (1 + 1 / beliefs.pressure), 1)
    ratio, chance = min(ratio, 1), np.minimum(total, 1, dtype=float)
    share = outside / np.maximum(total, 1e-30, dtype=float)
    odds_ratio = 1 - share + ratio * share
    return chance * odds_ratio / (1 - chance + chance * odds_ratio)


def outbreak(counted: Infections, threshold: Threshold = _TO_BEGIN) -> float:
    """The probability of enough infections beyond those that the baseline allows."""
    infected, imported = counted
    return float(_beyond_imports(infected.sum(), np.square(infected).sum(), imported.sum(), threshold))


def alarm(probability: float, before: bool) -> bool:
    return probability >= (ALARM_OFF if before else ALARM_ON)


class PlaceVerdicts(NamedTuple):
    """[place]"""

    kinds: list[str]
    names: list[str]
    people: Doubles
    infectious: Doubles
    outbreak: Doubles


def by_place(now: Situation, week: Infections, risk: Doubles) -> PlaceVerdicts:
    """Each place of the last week, among those who were there when it was last in use.

    Its number infectious is the sum of their `risk`, which may be that of any of several diseases.
    """
    kinds: list[str] = []
    names: list[str] = []
    sums = [np.zeros((5, 0))]
    columns = np.array([now.present, risk, week.infected, np.square(week.infected), week.imported])
    for places, new in _last_used(now):
        kinds += compress(places.kinds, new)
        names += compress(places.names, new)
        sums.append(
            np.add.reduceat(columns.take(places.member, axis=1), places.first[:-1], axis=1).compress(
                new, axis=1
            )
        )
    people, infectious, *infections = np.hstack(sums)
    return PlaceVerdicts(kinds, names, people, infectious, _beyond_imports(*infections) * (people > 1))


def _last_used(now: Situation) -> Iterator[tuple[Places, list[bool]]]:
    """Each day's places, newest first, and which of them no later day had."""
    week = [day.places for day in reversed(now.days[-WEEK:]) if day.places.names]
    if not week:
        return
    yield week[0], [True] * len(week[0].names)
    seen: set[tuple[str, str]] = set()
    for places in week[1:]:
        if (places.kinds, places.names) != (week[0].kinds, week[0].names):
            seen = seen or set(zip(week[0].kinds, week[0].names, strict=True))
            keys = list(zip(places.kinds, places.names, strict=True))
            yield places, [key not in seen for key in keys]
            seen.update(keys)


def _beyond_imports(
    infected: Doubles, squares: Doubles, imported: Doubles, threshold: Threshold = _TO_BEGIN
) -> Doubles:
    """P(enough infections), from the sums of people's chances and of their squares.

    The count is taken as a sure part, `squares`, plus a negative binomial one. That is exact for chances
    of 1, and has the right mean for any.
    """
    enough = threshold.infections(imported)
    doubtful = np.maximum(infected - squares, 1e-12)
    shape = 1 / (_CLUSTERING / doubtful + _SHARED_ERROR**2)
    return betainc(np.maximum(enough - squares, 1e-9), shape, doubtful / (doubtful + shape))


def reproduction(now: Situation, log_sd: float) -> tuple[float, float, float]:
    """The median, low and high of the infections that one case now causes inside.

    That is the infections per infectious day that last week's mixing would bring at tonight's multiplier,
    times the infectious days of a case. `log_sd` is the multiplier's.
    """
    stages, infections = np.flatnonzero(now.course.among("susceptible")), 0.0
    for day, beliefs, met in zip(now.days[-WEEK:], now.beliefs[-WEEK:], now.mixing[-WEEK:], strict=True):
        inside = np.maximum(beliefs.pressure / (1 + beliefs.pressure) - now.rates.outside, 0) * day.present
        infections += sum(float((beliefs.forward[k] * inside).sum()) for k in stages) / met.multiplier
    per_day = now.mixing[-1].multiplier * infections / max(float(now.risks[-WEEK:].sum()), 1e-9)
    median, margin = per_day * now.ahead.infectious * math.exp(-(log_sd**2) / 2), math.exp(_Z90 * log_sd)
    return median, median / margin, median * margin
