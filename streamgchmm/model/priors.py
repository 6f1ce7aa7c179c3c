"""What is believed before any data: the chosen disease, or under `generic` an illness like influenza.

Arrays over a person's rates are in the order of `RATES`, then `silent` where the course has that branch.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from streamgchmm.model.course import CUT_SHORT, ILL, OTHER, WELL, Course
from streamgchmm.model.disease import Spread, disease_named
from streamgchmm.model.spellings import body_system

RATES = ("recovery", "outside", "contact")
RECOVERY, OUTSIDE, CONTACT, SILENT = range(4)

# Many covariates share this much variance between them, so that they cannot fit noise.
TOTAL_EFFECT_VARIANCE = 1.5

# The log of the beta-exponential link's first shape. A shape of 8 lets people with the same
# covariates differ by about a third.
LOG_SHAPE = float(np.log(8.0))
LOG_SHAPE_SPREAD = 1.0
SHAPE_EFFECT_SPREAD = 0.3

INITIAL = 0.02

# P(symptom | well, infectious) before the first refit, and for a name that comes after it.
FIRST_SYMPTOM = (0.07, 0.42)
LATER_SYMPTOM = (0.1, 0.3)
# Infection is expected to multiply a symptom's odds, however common it is among the well.
SYMPTOM_ODDS_RATIO = 10.0
# A rare one is still expected to take its share of this many symptoms, in a diary at least this long.
USUAL_SYMPTOMS, USUAL_DIARY = 2, 6
SYMPTOM_WEIGHT = 15.0  # in reports
BACKGROUND = 0.03  # a symptom's chance among the well, where a disease says what the ill have
_NAMED_WEIGHT, _MILD_WEIGHT = 60.0, 400.0  # in reports
_UNNAMED = (0.15, 0.04, 0.1)  # what illness, recovery and another illness add to the background
_UNRELATED = (0.03, 0.01, 0.1)  # the same for a gut symptom under a disease of the airway, and the reverse

# [others or staff, look] The chance that someone's symptoms are written on a sheet of the ill.
NOTICED = np.array([[0.6, 0.8, 0.6, 0.7], [0.4, 0.55, 0.4, 0.45]])
SYMPTOM_FREE = np.array([1.0, 0.1, 0.6, 0.2])  # [look] the chance of having none to write
_NOTICED_WEIGHT = 30.0, 3.0  # in person-days, and for each one in the data

PLACE_WEIGHT = 4.0  # in infections
# A disease's `place` rate suits a site with this many kinds of place, such as rooms and wings. Describing a
# site in more detail does not make it more infectious, so more kinds share the same total.
_USUAL_KINDS = 2

# The multiplier on transmission. The standard deviation of its log lets spread be three times as fast as
# usual, or a third as fast, on one night in fifteen. The correlation between two nights makes a departure
# halve in four days, about one generation of cases.
MULTIPLIER_LOG_SD, MULTIPLIER_PERSISTENCE = 0.6, 0.85
MULTIPLIER_LOG_MEAN = -(MULTIPLIER_LOG_SD**2) / 2  # so that its mean is 1, since refits learn the mean rates
# Some cases infect many, so this many infections say no more about the multiplier than one independent one.
CLUSTER_SIZE = 2.0

# For each shared chance: its weight in trials, and how much that grows with each trial in the data.
# Nothing observes a hidden stage, so however much data there is, its length may move only so far.
CHANCE_WEIGHTS = {
    "recovering": (40.0, 0.0),
    "immune": (2000.0, 0.0),
    CUT_SHORT: (10.0, 0.0),
    "other_onset": (200.0, 0.0),
    "other_end": (40.0, 0.0),
}
HIDDEN_CHANCE_WEIGHT = (200.0, 4.0)
# The same for the share without symptoms, where no test observes it: the prior has four parts in five.
HIDDEN_SHARE_HELD = 0.8


class Typical(NamedTuple):
    """The average person's rates, as normal distributions of the log-odds."""

    log_odds: NDArray[np.float64]  # [rate]
    spread: NDArray[np.float64]  # [rate]
    effect_spread: NDArray[np.float64]  # [rate] per two standard deviations of a covariate, or 0/1 column
    initial: float
    initial_weight: float  # in people


def typical(course: Course) -> Typical:
    if course.disease is None:
        # Ill for about five days, infected from outside once in 500 days, and by one contact in forty.
        generic = Typical(
            logit([course.recovery, 0.002, 0.025]), np.array([0.4, 1.5, 1.0]), np.ones(3), INITIAL, 30
        )
        if OTHER not in course.look:
            return generic
        return generic._replace(
            log_odds=logit([course.recovery, 0.0005, 0.025]),
            spread=np.array([0.2, 0.7, 0.7]),
            initial=0.002,
            initial_weight=300,
        )
    rates, spread = 3 + course.branches, course.disease.spread
    return Typical(
        logit([course.recovery, spread.outside, spread.contact, course.silent][:rates]),
        np.array([0.2, 0.7, 0.7, 1.0][:rates]),
        np.array([0.3, 0.7, 0.7, 0.3][:rates]),
        0.004,
        300,
    )


def noticed_counts(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """[noticed or not, others or staff, look] The prior's counts, to add to these.

    The data say freely how well each group's sheet is kept. How stages differ is held nearer the prior,
    since an illness that is missed and one that brings no symptoms look alike.
    """
    (weight, growth), trials = _NOTICED_WEIGHT, counts.sum(axis=0)
    usual = NOTICED[:, : trials.shape[1]]
    base, total = weight * usual[:, ILL], weight + trials[:, ILL:].sum(axis=1)
    found, expected = ((base + each[:, ILL:].sum(axis=1)) / total for each in (counts[0], usual * trials))
    centre = expit(logit(usual) + (logit(found) - logit(expected))[:, None])
    return np.array([centre, 1 - centre]) * (weight + growth * trials)


def place_rate(course: Course) -> float:
    return (course.disease.spread if course.disease else Spread()).place


def share_of_each_kind(kinds: int) -> float:
    """How much of the `place` rate, and of its weight, each of so many kinds of place gets."""
    return _USUAL_KINDS / max(kinds, _USUAL_KINDS)


def place_rates(course: Course, learned: Mapping[str, float], kinds: Sequence[str]) -> NDArray[np.float64]:
    """[kind] The prior's for any that is not yet learned."""
    usual = place_rate(course) * share_of_each_kind(len({*learned, *kinds}))
    return np.array([learned.get(kind, usual) for kind in kinds], np.float64)


@lru_cache(maxsize=256)
def added_symptoms(course: Course, names: tuple[str, ...]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """[look, symptom] The chance that each look adds to the background's, and what that weighs in reports."""
    disease = course.disease or disease_named("influenza")
    added, weight = np.zeros((4, len(names))), np.full((4, len(names)), SYMPTOM_WEIGHT)
    described = [disease.symptom(name) if disease else None for name in names]
    systems = {body_system(name) for name in course.disease.symptoms} - {None} if course.disease else set()
    for k, known in enumerate(described):
        if known is not None:
            added[ILL:, k] = known.ill, known.recovering or known.ill / 4, known.other_illness
            weight[ILL:, k] = _NAMED_WEIGHT
        elif systems and body_system(names[k]) not in (None, *systems):
            added[ILL:, k], weight[ILL, k] = _UNRELATED, _NAMED_WEIGHT
        elif course.disease is not None and any(described):
            added[ILL:, k] = _UNNAMED
        else:  # with no name to go by, the disease is the more marked illness, and the other must stay mild
            added[ILL:, k], weight[OTHER, k] = (LATER_SYMPTOM[1], *_UNNAMED[1:]), _MILD_WEIGHT
    return added[: course.looks], weight[: course.looks]


def expected_symptoms(
    course: Course, names: tuple[str, ...], well: NDArray[np.float64]
) -> NDArray[np.float64]:
    """[look, symptom] The prior means, given each symptom's rate among the well."""
    if is_described(course):
        return 1 - (1 - well) * (1 - added_symptoms(course, names)[0])
    raised = SYMPTOM_ODDS_RATIO * well / (SYMPTOM_ODDS_RATIO * well + 1 - well)
    ill = np.maximum(raised, USUAL_SYMPTOMS / max(len(names), USUAL_DIARY))
    return np.array([well, ill, (well + ill) / 2][: course.looks])


def symptom_weights(course: Course, names: tuple[str, ...]) -> NDArray[np.float64]:
    """[look, symptom] What `expected_symptoms` weighs, in reports; the well have a prior of their own."""
    weights = np.full((course.looks, len(names)), SYMPTOM_WEIGHT)
    if is_described(course):
        weights[:] = added_symptoms(course, names)[1]
    weights[WELL] = 0
    return weights


def is_described(course: Course) -> bool:
    """Whether symptoms are known by name. Only their names can tell a disease from another illness."""
    return course.disease is not None or course.looks > OTHER
