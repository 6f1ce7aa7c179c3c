"""Messages along one day's contacts, linear in their number.

A person's night is a noisy-OR factor, so the neighbours' states are never enumerated. With m_j the
chance that neighbour j sheds (leaving out what this factor told j) and t_j the chance of
transmission, a susceptible person escapes with probability q = (1 - outside) prod_j (1 - t_j m_j).

Going back, the factor's total weight is linear in q: A + B q. Its ratio to A, here `gain`,
is all that a neighbour needs to know of this person, and the message to j, here `told`, is

    1 + t_j (1 - gain) / (gain - t_j m_j).

Pairs' values are `gathered` a block at a time, so that the arithmetic on them vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgchmm.compiled import subroutine
from streamgchmm.model.dose import chance_from
from streamgchmm.model.history import Contacts, Doubles, Floats, Rates

_ONE = np.float32(1)
_MOST_TRANSMISSION = np.float32(1 - 1e-6)


class ContactRates(NamedTuple):
    by_sender: bool
    chance: Floats  # [person] at a dose of 1
    hazard: Floats  # [person] -log(1 - chance)

    @classmethod
    def of(cls, rates: Rates) -> "ContactRates":
        chance = np.minimum(rates.contact, _MOST_TRANSMISSION, dtype=np.float32)
        return cls(bool(rates.by_sender), chance, -np.log1p(-chance))

    def times(self, multiplier: float) -> "ContactRates":
        if multiplier == 1:
            return self
        hazard = self.hazard * np.float32(multiplier)
        return ContactRates(self.by_sender, np.minimum(-np.expm1(-hazard), _MOST_TRANSMISSION), hazard)


@subroutine
def escaping(transmission: np.float32, odds: np.float32, told: np.float32) -> float:
    """The chance of escaping one contact, whose odds of shedding still include what this pair told them."""
    return 1.0 - np.float64(transmission * odds / (odds + told))


@subroutine
def retold(told: np.float32, odds: np.float32, transmission: np.float32, gain: np.float32) -> np.float32:
    """The new message to someone with these odds of shedding, from a person with this gain."""
    weight = odds + told
    # Both floors hold exactly; they only keep rounding from crossing zero.
    without = max(gain * weight - transmission * odds, np.float32(1e-7) * gain * weight)
    message = max(_ONE + transmission * (_ONE - gain) * weight / without, _ONE - transmission)
    # Damped by half in the log domain: undamped, pairs who meet daily oscillate for ever.
    return np.sqrt(told * message)


@subroutine
def _weigh(rate: Floats, doses: Floats, probabilities: Floats) -> None:
    """Turn each gathered rate (a hazard, if there are doses) into the chance of transmission."""
    for pair in range(len(doses)):
        rate[pair] = chance_from(rate[pair] * doses[pair])
    for pair in range(len(probabilities)):
        rate[pair] *= probabilities[pair]


@subroutine
def forward_along(
    pairs: Contacts,
    messages: Floats,
    rates: ContactRates,
    odds: Floats,
    escape: Doubles,
    gathered: Floats,
    start: int,
    stop: int,
) -> None:
    """Multiply into `escape` each person's chance of escaping these of their contacts."""
    first, second = pairs.a[start:stop], pairs.b[start:stop]
    told_a, told_b = messages[0, start:stop], messages[1, start:stop]
    rate = rates.hazard if len(pairs.dose) else rates.chance
    # Whose rate applies to what a receives, and to what b does.
    for_a, for_b = (second, first) if rates.by_sender else (first, second)
    doses, probabilities = pairs.dose[start:stop], pairs.probability[start:stop]
    if not len(doses) and not len(probabilities):  # the usual day, for which one loop is quicker
        for pair in range(stop - start):
            a, b = np.uint32(first[pair]), np.uint32(second[pair])
            escape[a] *= escaping(rate[np.uint32(for_a[pair])], odds[b], told_b[pair])
            escape[b] *= escaping(rate[np.uint32(for_b[pair])], odds[a], told_a[pair])
        return
    to_a, to_b = gathered[0], gathered[1]
    for block in range(0, stop - start, len(to_a)):
        end = min(block + len(to_a), stop - start)
        for pair in range(block, end):
            to_a[pair - block], to_b[pair - block] = rate[for_a[pair]], rate[for_b[pair]]
        _weigh(to_a, doses[block:end], probabilities[block:end])
        _weigh(to_b, doses[block:end], probabilities[block:end])
        for pair in range(block, end):
            a, b = np.uint32(first[pair]), np.uint32(second[pair])
            escape[a] *= escaping(to_a[pair - block], odds[b], told_b[pair])
            escape[b] *= escaping(to_b[pair - block], odds[a], told_a[pair])


@subroutine
def _retell(told: Floats, odds: Floats, transmission: Floats, gain: Floats) -> None:
    for pair in range(len(told)):
        told[pair] = retold(told[pair], odds[pair], transmission[pair], gain[pair])


@subroutine
def back_along(
    pairs: Contacts,
    messages: Floats,
    rates: ContactRates,
    odds: Floats,
    gain: Floats,
    spread: Doubles,
    gathered: Floats,
    begin: int,
    end: int,
) -> None:
    """Update these pairs' messages from the following day, and multiply them into `spread`."""
    rate = rates.hazard if len(pairs.dose) else rates.chance
    odds_a, odds_b, gain_a, gain_b = gathered[0], gathered[1], gathered[2], gathered[3]
    rate_a, rate_b = gathered[4], gathered[5]
    from_a, from_b = (rate_a, rate_b) if rates.by_sender else (rate_b, rate_a)
    for start in range(begin, end, len(rate_a)):
        stop = min(start + len(rate_a), end)
        first, second = pairs.a[start:stop], pairs.b[start:stop]
        told_a, told_b = messages[0, start:stop], messages[1, start:stop]
        for pair in range(stop - start):
            a, b = np.uint32(first[pair]), np.uint32(second[pair])
            odds_a[pair], gain_a[pair], rate_a[pair] = odds[a], gain[a], rate[a]
            odds_b[pair], gain_b[pair], rate_b[pair] = odds[b], gain[b], rate[b]
        if len(pairs.dose) or len(pairs.probability):
            _weigh(from_a, pairs.dose[start:stop], pairs.probability[start:stop])
            _weigh(from_b, pairs.dose[start:stop], pairs.probability[start:stop])
        _retell(told_a, odds_a, from_a, gain_b)
        _retell(told_b, odds_b, from_b, gain_a)
        for pair in range(stop - start):
            spread[np.uint32(first[pair])] *= told_a[pair]
            spread[np.uint32(second[pair])] *= told_b[pair]


@subroutine
def recount_hub(pairs: Contacts, messages: Floats, hub: int) -> float:
    """The product of a person's messages as a sum of logs: a hub's thousands leave the range of a float."""
    total = 0.0
    for pair in range(len(pairs.a)):
        if pairs.a[pair] == hub or pairs.b[pair] == hub:
            total += math.log(messages[np.intp(pairs.b[pair] == hub), pair])
    return math.exp(total)
