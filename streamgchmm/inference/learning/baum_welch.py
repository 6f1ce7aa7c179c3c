"""Generalised Baum-Welch: EM whose expected counts are read from the messages, with no sampling.

It counts no infections in places, whose rates therefore stay as they began.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamgchmm.inference.learning.bgem import Step
from streamgchmm.inference.learning.maximise import Problem
from streamgchmm.inference.messages.beliefs import Settled, infection_chance, moves_taken, sender_risk, stages
from streamgchmm.inference.messages.sweeps import smooth
from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.model import links
from streamgchmm.model.course import CAUGHT, ESCAPED
from streamgchmm.model.dose import contact_hazards
from streamgchmm.model.history import Contacts, Doubles, History, Rates
from streamgchmm.model.priors import CONTACT, OUTSIDE, RECOVERY, SILENT

_SWEEPS = 2  # an iteration, each starting from the last one's messages


def baum_welch(problem: Problem, history: History) -> Iterator[Step]:
    """The estimate after each iteration, without end."""
    estimate, beliefs, events = problem.start, None, links.NO_EVENTS
    while True:
        rates = problem.rates(estimate, links.expected_rates(problem.predictors(estimate.weights), events))
        beliefs = smooth(history, rates, beliefs, sweeps=_SWEEPS).days
        counts = expected_counts(history, beliefs, rates)
        estimate, errors = problem.maximise(estimate, [counts])
        events = counts.events
        yield estimate, errors


def expected_counts(history: History, beliefs: Sequence[Settled], rates: Rates) -> Counts:
    """What the sampler's counts would average to; exactly so where the graph has no loop."""
    course, staff = rates.course, history.is_staff()
    counts = Counts.zeros(course, history.people, len(history.symptoms), len(history.place_kinds()))
    known_before = np.full(history.people, history.prior is not None)
    for day, today in zip(history.days, beliefs, strict=True):
        posterior = stages(today, course)
        looks = (course.look == np.arange(course.looks)[:, None]) @ posterior
        entered = (day.reports >= 0).any(axis=1)
        for outcome, answer in enumerate((1, 0)):
            counts.symptoms[outcome] += looks @ (day.reports == answer)
            counts.entries[outcome] += (
                np.array([~staff, staff]) & (entered == answer) & day.on_sheet()
            ) @ looks.T
        counts.firsts[:] += posterior @ ~known_before
        known_before = day.present
    for day, (today, tomorrow) in zip(history.days, pairwise(beliefs), strict=False):
        moves = moves_taken(today, tomorrow, rates)
        counts.moves[:] += moves.sum(axis=1)
        for rate, row in ((RECOVERY, 1), (SILENT, 3))[: 1 + course.branches]:
            counts.events[:, rate] += np.array([course.personal == row, course.personal == row + 1]) @ moves
        caught, escaped = np.array([course.exposure == CAUGHT, course.exposure == ESCAPED]) @ moves
        _add_causes(counts.events, caught, escaped, today, day.contacts, rates)
    return counts


def _add_causes(
    events: Doubles, caught: Doubles, escaped: Doubles, day: Settled, pairs: Contacts, rates: Rates
) -> None:
    chance = infection_chance(day)
    # A cause that fires with probability p did so with probability p times this.
    fired = caught / np.maximum(chance, rates.outside)
    outside = fired * rates.outside
    events[:, OUTSIDE] += outside, escaped + caught - outside

    senders, receivers = np.array([pairs.a, pairs.b]), np.array([pairs.b, pairs.a])
    owners = senders if rates.by_sender else receivers
    rate, dose = rates.contact[owners].astype(np.float64), pairs.dose if len(pairs.dose) else 1.0
    exposed = sender_risk(day, pairs.a, pairs.b) * (pairs.probability if len(pairs.probability) else 1.0)
    spared = exposed * np.exp(-contact_hazards(pairs._replace(probability=pairs.probability[:0]), rates))
    if_escaped = spared / np.maximum(1 - exposed + spared, 1e-300)
    escape_weight = escaped - fired * (1 - chance)
    trials = dose * (fired[receivers] * exposed + escape_weight[receivers] * if_escaped)
    successes = fired[receivers] * exposed * dose * rate
    for outcome, count in enumerate((successes, trials - successes)):
        events[outcome, CONTACT] += np.bincount(owners.ravel(), count.ravel(), len(chance))
