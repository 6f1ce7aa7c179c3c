"""The sampler's state, and the step that redraws one person's whole path given everyone else's.

That is forward filtering and backward sampling (Touloupou et al.'s iFFBS). A day's evidence is the
person's reports and tests, times the effect of their shedding on each susceptible neighbour's night.
Causes of infection add as hazards, so a neighbour's chance of escaping without them is one subtraction.

A place's hazard falls on its members as Poisson hits, which are part of the state. Given the hits, a member's
shedding matters only through three totals of the place, so a step costs the same in a place of any size.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.compiled import kernel, prefetch, subroutine
from streamgchmm.inference.messages.evidence import weigh_diary
from streamgchmm.inference.one_person import Path, filter_forward, set_infection
from streamgchmm.inference.sampling.layout import Memberships, Neighbours, Observations
from streamgchmm.model.course import CAUGHT, ESCAPED, UNEXPOSED, Chain
from streamgchmm.model.dose import LARGEST_HAZARD, contact_hazard
from streamgchmm.model.history import Doubles, Flags, Floats, Indices

Stages = NDArray[np.int8]
ABSENT = -1
CAUGHT_IN_PLACE = 3  # a night, beside those of a move: contacts need not explain it
SHEDDING, EXPOSED, HITS = range(3)  # a place's totals; the first two are of members' shares

_LARGEST_LOG_RATIO = 200.0
_FETCH_AHEAD = 32  # neighbours; a million people outgrow the cache, and waiting would be half of a sweep


class State(NamedTuple):
    stages: Stages  # [person, day]
    sheds: Flags  # [person, day]
    nights: Stages  # [person, day] UNEXPOSED, ESCAPED, CAUGHT or CAUGHT_IN_PLACE
    hits: Indices  # [membership]
    pressure: Floats  # [person, day] the hazard from shedding contacts
    totals: Doubles  # [place, total]
    infectiousness: Doubles  # [person] what multiplies the hazards of their shedding; 1 unless it is drawn


class Terms(NamedTuple):
    """`Rates` in the form that the kernels add up."""

    chain: Chain
    move_between: Indices  # [stage, stage] the move, or -1
    looks: Indices  # [stage]
    personal: Floats  # [row, person]
    outside: Floats  # [person] hazard
    contact: Floats  # [person] hazard at a dose of 1
    by_sender: bool
    place: Doubles  # [place] hazard between two members
    answers: Doubles  # as from `answer_chances`
    entries: Doubles  # as from `entry_chances`


@subroutine
def press(
    met: Neighbours, contact: Floats, by_sender: bool, pressure: Floats, n: int, t: int, times: float
) -> None:
    """Add so many `times` the hazard that n puts on their neighbours on day t, or if negative remove it."""
    slot = n * pressure.shape[1] + t
    for e in range(met.first[slot], met.first[slot + 1]):
        m = met.neighbour[e]
        dose = met.dose[e] if len(met.dose) else 1.0
        probability = met.probability[e] if len(met.probability) else 1.0
        pressure[m, t] += times * contact_hazard(contact[n if by_sender else m], dose, probability)


@subroutine
def _join(places: Memberships, state: State, n: int, sign: float) -> None:
    """Add a person to their places' totals, or take them out."""
    days, totals = state.stages.shape[1], state.totals
    for t in range(days if len(places.first) else 0):
        for e in range(places.first[n * days + t], places.first[n * days + t + 1]):
            place, share = places.place[e], sign * places.share[e]
            totals[place, SHEDDING] += share * state.sheds[n, t] * state.infectiousness[n]
            totals[place, EXPOSED] += share * (state.nights[n, t] != UNEXPOSED)
            totals[place, HITS] += sign * state.hits[e]


@subroutine
def add_up(met: Neighbours, places: Memberships, terms: Terms, state: State) -> None:
    """Work out `pressure` and `totals` afresh."""
    state.pressure.fill(0)
    state.totals.fill(0)
    sheds, pressure, contact = state.sheds, state.pressure, terms.contact
    for n in range(len(sheds)):
        if len(places.first):
            _join(places, state, n, 1.0)
        for t in range(sheds.shape[1]):
            if sheds[n, t]:
                press(met, contact, terms.by_sender, pressure, n, t, state.infectiousness[n])


@subroutine
def draw_hits(places: Memberships, terms: Terms, state: State, n: int, rng: np.random.Generator) -> None:
    """Draw the hits on one person, given their nights."""
    days, nights = state.stages.shape[1], state.nights
    for t in range(days):
        begin, end, hazard = places.first[n * days + t], places.first[n * days + t + 1], 0.0
        for e in range(begin, end):
            state.hits[e] = 0
            hazard += terms.place[places.place[e]] * places.share[e] * state.totals[places.place[e], SHEDDING]
        if nights[n, t] != CAUGHT or hazard < 1e-12:
            continue
        # The hits are points along the hazard, the first of them given that some cause fired.
        whole = hazard + terms.outside[n] + max(state.pressure[n, t], 0.0)
        point = -math.log1p(rng.random() * math.expm1(-whole))
        for e in range(begin, end):
            point -= terms.place[places.place[e]] * places.share[e] * state.totals[places.place[e], SHEDDING]
            while point < 0:
                state.hits[e] += 1
                nights[n, t] = CAUGHT_IN_PLACE
                point -= math.log1p(-rng.random())


@kernel
def draw_all_hits(
    met: Neighbours, places: Memberships, terms: Terms, state: State, rng: np.random.Generator
) -> None:
    add_up(met, places, terms, state)
    for n in range(len(state.stages)):
        draw_hits(places, terms, state, n, rng)


@subroutine
def _meet(
    met: Neighbours,
    places: Memberships,
    terms: Terms,
    state: State,
    n: int,
    spread: Doubles,
    exposure: Doubles,
) -> None:
    """Set, for each day, the likelihood ratio of n's shedding and n's own chance of infection."""
    first, neighbour, doses, probabilities = met
    stages, sheds, nights, _, pressure, totals, infectiousness = state
    outside, contact, by_sender, days = terms.outside, terms.contact, terms.by_sender, stages.shape[1]
    from_outside = -math.expm1(-float(outside[n]))
    for t in range(days):
        if stages[n, t] == ABSENT:
            continue
        log_ratio, hazard, slot = 0.0, float(pressure[n, t]), n * days + t
        for e in range(first[slot], first[slot + 1]):
            m, later = neighbour[e], neighbour[min(e + _FETCH_AHEAD, len(neighbour) - 1)]
            prefetch(nights, later)
            prefetch(contact, later)
            if nights[m, t] != ESCAPED and nights[m, t] != CAUGHT:
                continue
            dose = doses[e] if len(doses) else 1.0
            mine = infectiousness[n] * contact_hazard(
                contact[n if by_sender else m], dose, probabilities[e] if len(probabilities) else 1.0
            )
            if nights[m, t] == ESCAPED:
                log_ratio -= mine
            else:
                others = outside[m] + max(pressure[m, t] - mine * sheds[n, t], 0.0)
                log_ratio += math.log(math.expm1(-others - mine) / math.expm1(-others))
        if len(places.first):
            for e in range(places.first[slot], places.first[slot + 1]):
                place, share = places.place[e], places.share[e]
                hazard += terms.place[place] * share * totals[place, SHEDDING]
                given = share * infectiousness[n]
                log_ratio -= terms.place[place] * given * totals[place, EXPOSED]
                if totals[place, HITS] > 0:
                    alone = totals[place, SHEDDING] < 1e-9
                    log_ratio += (
                        _LARGEST_LOG_RATIO
                        if alone
                        else totals[place, HITS] * math.log1p(given / totals[place, SHEDDING])
                    )
        spread[t] = math.exp(max(min(log_ratio, _LARGEST_LOG_RATIO), -_LARGEST_LOG_RATIO))
        set_infection(
            exposure,
            t,
            -math.expm1(-min(outside[n] + hazard, LARGEST_HAZARD)) if hazard > 0 else from_outside,
        )


@subroutine
def _draw(weights: Doubles, level: float) -> int:
    """An index, by its weight; the heaviest if `level` is negative."""
    total, heaviest = 0.0, 0
    for k in range(len(weights)):
        total += weights[k]
        heaviest = k if weights[k] > weights[heaviest] else heaviest
    left = level * total
    for k in range(len(weights) if level >= 0 else 0):
        left -= weights[k]
        if left < 0:
            return k
    return heaviest


@kernel
def sweep(
    seen: Observations,
    met: Neighbours,
    places: Memberships,
    terms: Terms,
    state: State,
    path: Path,
    likeliest: bool,
    rng: np.random.Generator,
) -> None:
    add_up(met, places, terms, state)
    reports, sheet, staff, tested, results, prior = seen
    stages, sheds, nights, _, pressure, _, infectiousness = state
    present, first, own, exposure, local, filtered, _ = path
    chain, move_between, looks, personal, _, contact, by_sender, _, answers, entries = terms
    (people, days), count, result = stages.shape, len(looks), 0
    spread, by_look, weights = np.ones(days), np.ones(entries.shape[3]), np.ones(count)
    for n in range(people):
        if len(places.first):
            _join(places, state, n, -1.0)
        _meet(met, places, terms, state, n, spread, exposure)
        known = len(prior[0]) > 0 and prior[0, n] > 0
        for stage in range(count):
            first[stage] = prior[stage, n] if known else chain.first[stage]
        for move in range(len(own)):
            own[move] = chain.chance[move] * personal[chain.personal[move], n]
        for t in range(days):
            present[t] = stages[n, t] != ABSENT
            weigh_diary(reports[n], t, answers, entries[np.intp(sheet[n, t]), np.intp(staff[n])], by_look)
            for stage in range(count):
                quiet, shedding = 1.0 - chain.sheds[stage], chain.sheds[stage] * spread[t]
                local[t, stage] = by_look[looks[stage]] * (
                    max(quiet, shedding) if likeliest else quiet + shedding
                )
            if tested[result] == n * days + t:
                for stage in range(count):
                    local[t, stage] *= results[result, stage]
                result += 1
        filter_forward(chain, path, likeliest)

        following = ABSENT
        for t in range(days - 1, -1, -1):
            if not present[t]:
                following = ABSENT
                continue
            for stage in range(count):
                weights[stage] = filtered[t, stage]
                if following != ABSENT:
                    move = move_between[stage, following]
                    weights[stage] *= own[move] * exposure[t, chain.exposure[move]] if move >= 0 else 0.0
            stage = _draw(weights, -1.0 if likeliest else rng.random())
            move = -1 if following == ABSENT else move_between[stage, following]
            stages[n, t], nights[n, t], following = (
                stage,
                chain.exposure[move] if move >= 0 else UNEXPOSED,
                stage,
            )
            w = chain.sheds[stage]
            level = 0.5 if likeliest or w == 0 or w == 1 else rng.random()
            if (level * (1 - w + w * spread[t]) < w * spread[t]) != sheds[n, t]:
                sheds[n, t] = not sheds[n, t]
                press(met, contact, by_sender, pressure, n, t, infectiousness[n] * (1 if sheds[n, t] else -1))
        if len(places.first):
            draw_hits(places, terms, state, n, rng)
            _join(places, state, n, 1.0)
