"""What lies ahead of each person, and how much onward infection a test or a day apart would avert."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.advice.situation import WEEK, Situation, hazard_to
from streamgchmm.advice.spreaders import spreaders
from streamgchmm.compiled import kernel
from streamgchmm.model.course import CAUGHT, Chain
from streamgchmm.model.history import Doubles, Flags, Floats

LONGEST = 30  # days ahead for which a course is followed
# The next three are assumed. They order the lists, and decide for nobody whether they are listed.
_TRACED = 0.3  # A positive also points to those whom the person has infected; this share can be stopped.
_SHIELDED = 0.35  # the share of their own chance of catching it that a day apart takes away
_UNRECORDED = 0.1  # mixing that no record shows, as a share of the community's mean


class Prospects(NamedTuple):
    """[person] For one disease, tomorrow."""

    infectious: Doubles  # the chance of it
    infected: Doubles  # the chance of being infectious or incubating
    shedding: Doubles  # the chance of it, which is lower than that of being infectious late in an illness
    susceptible_share: float  # of the whole community
    test: Doubles  # infections that a test would avert
    apart: Doubles  # infections that the day apart would avert


def prospects(now: Situation) -> Prospects:
    course, ahead = now.course, now.ahead.shedding
    behind = (ahead.max() - ahead) * course.infectious
    found = course.positivity(rapid=False)
    by_stage = np.array([course.infectious, _infected(now), found * ahead, behind, course.sheds])
    # Not `@`, whose sums may depend on the number of threads.
    infectious, infected, averted, past, sheds = np.einsum("qk,kn->qn", by_stage, now.tomorrow)
    people, usual = max(int(now.present.sum()), 1), reach(now)
    usual += _UNRECORDED * usual.sum() / people + 1e-6
    share = float((now.susceptible * now.present).sum()) / people
    if course.disease is not None and (dispersion := course.disease.spread.dispersion):
        own, exposure = spreaders(now, dispersion)
        usual *= own * exposure / (1 + infected * (exposure - 1))  # exposure acts on the odds
    test = (averted + _TRACED * past * (1 - infectious)) * usual
    return Prospects(infectious, infected, sheds, share, test, sheds * usual + _SHIELDED * now.caught[-1])


def reach(now: Situation) -> Doubles:
    """[person] How many they would infect in a day of shedding, if they mixed as they did last week.

    Each day is weighted by its own mixing, so that days off and days apart hardly count.
    """
    total, squares = np.full(now.people, 1e-30), np.zeros(now.people)
    for met in now.mixing[-WEEK:]:
        day = np.maximum(hazard_to(met, now.susceptible), 0)  # rounding can leave less
        total += day
        squares += day * day
    return squares / total


def shedding_ahead(now: Situation, rows: NDArray[np.intp]) -> Doubles:
    """[row, day] The chance of shedding on each day from tomorrow on, if they catch nothing more."""
    return _follow_courses(now.chain, now.personal, now.tomorrow, rows)


def _infected(now: Situation) -> Flags:
    return now.course.infectious | now.course.among("latent")


@kernel
def _follow_courses(chain: Chain, personal: Floats, tomorrow: Doubles, rows: NDArray[np.intp]) -> Doubles:
    shedding = np.zeros((len(rows), LONGEST))
    stages, following = np.zeros(len(tomorrow)), np.zeros(len(tomorrow))
    for i in range(len(rows)):
        for k in range(len(stages)):
            following[k] = tomorrow[k, rows[i]]
        for day in range(LONGEST):
            for k in range(len(stages)):
                stages[k], following[k] = following[k], 0.0
                shedding[i, day] += stages[k] * chain.sheds[k]
            for move in range(len(chain.source)):
                if chain.exposure[move] != CAUGHT:
                    own = personal[chain.personal[move], rows[i]]
                    following[chain.target[move]] += stages[chain.source[move]] * chain.chance[move] * own
    return shedding
