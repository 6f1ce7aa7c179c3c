"""The multiplier on transmission, which follows an outbreak from night to night as the site reacts.

Refits learn the usual rates of contacts and places. On each night both are multiplied by exp(x), where x
is a first-order autoregression: it wanders, and without evidence the multiplier's mean returns to 1.

By Fisher's identity, the derivative of the log likelihood in a night's x is a sum over people of

    hazard from contacts and places * (P(infected that night) / odds of infection - P(escaped that night))

where the probabilities are given everything seen. The term is about 1 for someone who surely caught it
inside, minus the hazard for someone who surely escaped, and 0 for someone of whom nothing is known yet.
So the positive terms count the infections that were `found`, and the negative ones those that the rates
`expected` to be found. A Poisson likelihood of the one given the other has the same derivative, and
Laplace's method gives the posterior of x. Every close takes this step again from its new beliefs.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from streamgchmm.compiled import kernel
from streamgchmm.inference.messages.beliefs import Settled
from streamgchmm.model import priors
from streamgchmm.model.history import Doubles, Flags, Floats, Rates

_NIGHTS_KEPT = 28  # by when a night has next to no bearing on today's multiplier
_NEWTON_STEPS, _NEWTON_TOLERANCE = 30, 1e-3


class Night(Struct, frozen=True, array_like=True):
    found: float = 0.0
    expected: float = 0.0  # at a multiplier of 1
    multiplier: float = 1.0  # the posterior mean


class Transmission(Struct, frozen=True):
    nights: dict[int, Night] = {}  # by date, oldest first
    log_sd: float = priors.MULTIPLIER_LOG_SD  # the posterior standard deviation on the newest night

    def multipliers(self) -> dict[int, float]:
        """By date, as `Rates.transmission` takes them."""
        return {date: night.multiplier for date, night in self.nights.items()}

    def after(self, dates: Sequence[int], beliefs: Sequence[Settled], rates: Rates) -> "Transmission":
        """Given the beliefs about the newest days, which were swept under these rates."""
        today, course = dates[-1], rates.course
        nights = {date: night for date, night in self.nights.items() if today - _NIGHTS_KEPT < date < today}
        susceptible = course.among("susceptible")
        for date, day, following in zip(dates, beliefs, beliefs[1:], strict=False):
            found, expected = _score(day, following.present, susceptible, course.sheds, rates.outside)
            nights[date] = Night(found, expected / rates.multiplier(date))
        nights[today] = Night()
        kept = [date for date in sorted(nights) if date > today - _NIGHTS_KEPT]
        found, expected = np.array([(nights[date].found, nights[date].expected) for date in kept]).T
        modes, variances = posterior(np.array(kept), found, expected)
        means = np.exp(modes + variances / 2).tolist()
        return Transmission(
            {
                date: Night(nights[date].found, nights[date].expected, mean)
                for date, mean in zip(kept, means, strict=True)
            },
            math.sqrt(variances[-1]),
        )


def posterior(dates: np.ndarray, found: Doubles, expected: Doubles) -> tuple[Doubles, Doubles]:
    """[night] The most probable log multipliers, and their variances."""
    prior = np.linalg.inv(
        priors.MULTIPLIER_LOG_SD**2 * priors.MULTIPLIER_PERSISTENCE ** np.abs(dates - dates[:, None])
    )
    found, expected = found / priors.CLUSTER_SIZE, expected / priors.CLUSTER_SIZE
    mode = np.full(len(dates), priors.MULTIPLIER_LOG_MEAN)
    for _ in range(_NEWTON_STEPS):
        mean = expected * np.exp(mode)
        covariance = np.linalg.inv(prior + np.diag(mean))
        step = covariance @ (found - mean - prior @ (mode - priors.MULTIPLIER_LOG_MEAN))
        longest = np.abs(step).max()
        mode += step / max(longest, 1)  # a longer step would overshoot the exponential
        if longest < _NEWTON_TOLERANCE:
            break
    return mode, covariance.diagonal()


@kernel
def _score(
    day: Settled, stayed: Flags, susceptible: Flags, sheds: Floats, outside: Floats
) -> tuple[float, float]:
    """One night's infections from contacts and places: those found, and those expected to be found."""
    people = len(outside)
    open_to_it, total = np.zeros(people), np.zeros(people)
    for stage in range(len(sheds)):
        forward, evidence, backward = day.forward[stage], day.evidence[stage], day.backward[stage]
        w, counts = np.float64(sheds[stage]), np.float64(susceptible[stage])
        for n in range(people):
            weight = np.float64(forward[n]) * evidence[n] * backward[n] * (1 - w + w * day.spread[n])
            total[n] += weight
            open_to_it[n] += weight * counts
    found = expected = 0.0
    for n in range(people):
        if day.present[n] and stayed[n]:
            odds, caught = np.float64(day.pressure[n]), day.caught[n]
            hazard = max(math.log((1.0 + odds) * (1.0 - outside[n])), 0.0)
            term = hazard * (caught / odds - (open_to_it[n] / total[n] - caught))
            found += max(term, 0.0)
            expected -= min(term, 0.0)
    return found, expected
