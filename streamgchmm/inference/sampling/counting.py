"""What happened in one sample. The source of an infection is drawn exactly: every cause fires
independently, given that one did.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgchmm.compiled import kernel
from streamgchmm.inference.sampling.layout import Memberships, Neighbours, Observations
from streamgchmm.inference.sampling.paths import ABSENT, CAUGHT_IN_PLACE, SHEDDING, State, Terms, add_up
from streamgchmm.model.course import CAUGHT, UNEXPOSED, Course
from streamgchmm.model.dose import contact_hazard
from streamgchmm.model.history import Doubles
from streamgchmm.model.priors import CONTACT, OUTSIDE, RECOVERY, SILENT

_FIRED = np.float32(np.inf)  # in place of the hazard still to be drawn: the other causes are unconditional


class Counts(NamedTuple):
    """All that the parameters' likelihood needs to know. Outcomes are successes, then failures."""

    events: Doubles  # [outcome, rate, person]
    symptoms: Doubles  # [outcome, look, symptom]
    firsts: Doubles  # [stage] on a first day
    moves: Doubles  # [move]
    entries: Doubles  # [outcome, others or staff, look] on a sheet of the ill, or not
    places: Doubles  # [infections or exposure, kind] exposure is the infections expected at a rate of 1

    @classmethod
    def zeros(cls, course: Course, people: int, symptoms: int, kinds: int) -> "Counts":
        shapes = (
            (2, 3 + course.branches, people),
            (2, course.looks, symptoms),
            len(course.look),
            len(course.source),
        )
        return cls._make(np.zeros(shape) for shape in (*shapes, (2, 2, course.looks), (2, kinds)))


@kernel
def count(
    seen: Observations,
    met: Neighbours,
    places: Memberships,
    terms: Terms,
    state: State,
    start: int,
    stop: int,
    counts: Counts,
    rng: np.random.Generator,
) -> None:
    """Count what happened on and into those days."""
    add_up(met, places, terms, state)
    first, neighbour, doses, probabilities = met
    stages, sheds, nights, hits, remaining, totals, _ = state  # the hazard of the contacts not yet drawn
    events, symptoms, firsts, moves, entries, by_kind = counts
    reports, chain, (people, days), eve = seen.reports, terms.chain, stages.shape, max(start - 1, 0)
    for n in range(people if len(places.first) else 0):
        for t in range(eve, stop - 1):
            if nights[n, t] == CAUGHT_IN_PLACE:
                remaining[n, t] = _FIRED
            for e in range(places.first[n * days + t], places.first[n * days + t + 1]):
                place = places.place[e]
                if nights[n, t] != UNEXPOSED:
                    by_kind[0, places.kind[place]] += hits[e]
                    by_kind[1, places.kind[place]] += (
                        places.share[e] * totals[place, SHEDDING] / places.others[place]
                    )

    for n in range(people):
        for t in range(eve, stop - 1):
            if not sheds[n, t]:
                continue
            for e in range(first[n * days + t], first[n * days + t + 1]):
                m = neighbour[e]
                if nights[m, t] == UNEXPOSED:
                    continue
                owner = n if terms.by_sender else m
                dose = doses[e] if len(doses) else 1.0
                probability = probabilities[e] if len(probabilities) else 1.0
                unit = terms.contact[owner]
                hazard = contact_hazard(unit, dose, probability)
                at_least_one = -math.expm1(-terms.outside[m] - max(remaining[m, t], hazard))
                if nights[m, t] >= CAUGHT and rng.random() * at_least_one < -math.expm1(-hazard):
                    # A dose is that many trials, of which at least one succeeded.
                    successes = dose * math.expm1(-float(unit)) / math.expm1(-unit * dose)
                    events[0, CONTACT, owner] += successes
                    events[1, CONTACT, owner] += dose - successes
                    remaining[m, t] = _FIRED
                else:
                    took_place = probability * math.exp(hazard - contact_hazard(unit, dose, 1.0))
                    events[1, CONTACT, owner] += dose * took_place
                    remaining[m, t] -= hazard

    for n in range(people):
        for t in range(start, stop):
            stage = stages[n, t]
            if stage == ABSENT:
                continue
            look, silent = terms.looks[stage], 1
            for s in range(reports.shape[2]):
                if reports[n, t, s] >= 0:
                    symptoms[1 - reports[n, t, s], look, s] += 1
                    silent = 0
            if seen.sheet[n, t]:
                entries[silent, np.intp(seen.staff[n]), look] += 1
            if t == 0 or stages[n, t - 1] == ABSENT:
                if t > 0 or seen.prior.shape[1] == 0:
                    firsts[stage] += 1
                continue
            move = terms.move_between[stages[n, t - 1], stage]
            if move < 0:  # only in a pseudo-sample
                continue
            moves[move] += 1
            row = chain.personal[move]
            if row > 0:
                rate = RECOVERY if row < 3 else SILENT
                events[(row - 1) % 2, rate, n] += 1
            if nights[n, t - 1] != UNEXPOSED:
                outside = nights[n, t - 1] >= CAUGHT and (
                    remaining[n, t - 1] != _FIRED or rng.random() < -math.expm1(-terms.outside[n])
                )
                events[1 - outside, OUTSIDE, n] += 1
