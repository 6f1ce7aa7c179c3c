"""Lets some cases be more infectious than others, which decides who of several ill people infected a crowd.

Each person's infectiousness multiplies every hazard of their shedding. Its prior is a gamma distribution
with a mean of 1 and a variance of 1 / dispersion (Lloyd-Smith et al. 2005, doi:10.1038/nature04153).
"""

import math

import numpy as np

from streamgchmm.compiled import kernel, subroutine
from streamgchmm.inference.sampling.layout import Memberships, Neighbours
from streamgchmm.inference.sampling.paths import EXPOSED, HITS, SHEDDING, State, Terms, add_up, press
from streamgchmm.model.course import CAUGHT, ESCAPED
from streamgchmm.model.dose import contact_hazard

_STEP = 1.0  # the standard deviation of a proposal's log, which is about that of the prior
_LEAST = 1e-3  # keeps a lone source's shedding above the sweep's test for a place in which nobody sheds


@subroutine
def _log_ratio(
    met: Neighbours, places: Memberships, terms: Terms, state: State, n: int, t: int, more: float
) -> float:
    """Of the likelihood of day t's night, if n's infectiousness were `more` than it is."""
    slot, log_ratio = n * state.sheds.shape[1] + t, 0.0
    for e in range(met.first[slot], met.first[slot + 1]):
        m = met.neighbour[e]
        dose = met.dose[e] if len(met.dose) else 1.0
        probability = met.probability[e] if len(met.probability) else 1.0
        added = more * contact_hazard(terms.contact[n if terms.by_sender else m], dose, probability)
        if state.nights[m, t] == ESCAPED:
            log_ratio -= added
        elif state.nights[m, t] == CAUGHT:
            outside, inside = terms.outside[m], state.pressure[m, t]
            before, after = outside + max(inside, 0.0), outside + max(inside + added, 0.0)
            log_ratio += math.log(math.expm1(-after) / math.expm1(-before))
    if len(places.first):
        for e in range(places.first[slot], places.first[slot + 1]):
            place, added = places.place[e], more * places.share[e]
            log_ratio -= terms.place[place] * added * state.totals[place, EXPOSED]
            if state.totals[place, HITS] > 0:
                log_ratio += state.totals[place, HITS] * math.log1p(added / state.totals[place, SHEDDING])
    return log_ratio


@kernel
def redraw(
    met: Neighbours,
    places: Memberships,
    terms: Terms,
    state: State,
    dispersion: float,
    rng: np.random.Generator,
) -> None:
    """One Metropolis step for each person who sheds, and a draw from the prior for everyone else."""
    add_up(met, places, terms, state)
    sheds, infectiousness = state.sheds, state.infectiousness
    people, days = sheds.shape
    for n in range(people):
        old = infectiousness[n]
        if not sheds[n].any():
            drawn = rng.gamma(dispersion, 1 / dispersion)
            infectiousness[n] = drawn if drawn >= _LEAST else old
            continue
        step = _STEP * rng.standard_normal()
        more = old * math.expm1(step)
        log_ratio = dispersion * (step - more)
        for t in range(days):
            if sheds[n, t]:
                log_ratio += _log_ratio(met, places, terms, state, n, t, more)
        if old + more < _LEAST or not math.log(rng.random()) < log_ratio:
            continue
        infectiousness[n] += more
        for t in range(days):
            if sheds[n, t]:
                press(met, terms.contact, terms.by_sender, state.pressure, n, t, more)
                if len(places.first):
                    for e in range(places.first[n * days + t], places.first[n * days + t + 1]):
                        state.totals[places.place[e], SHEDDING] += more * places.share[e]
