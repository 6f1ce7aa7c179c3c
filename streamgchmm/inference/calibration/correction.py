"""A correction to the model's log-odds, learned from test results.

The corrected log-odds are a weighted sum of the `features`: a Bayesian logistic regression
whose prior is centred on changing nothing. The posterior is kept as a Gaussian, updated by a Laplace
step for each batch of tests, so no test or person is stored.

It comes into force only once the tests speak against the uncorrected model (by the Savage-Dickey
Bayes factor), which leaves alone a model that is right.

People are often tested for reasons that are not on record, so the tested are positive more often than
others who look the same. The correction therefore reaches the untested only as far as the tests bear it out,
at each level of the model's risk. It lowers a risk if enough people at least as likely were tested. It raises
one in proportion to the share who were, so a few swabs cannot add many more cases than they found.
"""

from collections.abc import Collection, Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace
from scipy.special import expit, logit

from streamgchmm.inference.calibration.features import COVARIATE, INTERCEPT, OWN_TESTS, SLOPE, Profiles
from streamgchmm.inference.newton import climb
from streamgchmm.model.history import Doubles, Tests

# Covariates are held tight: they also tell who gets tested, which says nothing of the untested.
_PRIOR_SPREAD = {INTERCEPT: 1.5, SLOPE: 0.5, OWN_TESTS: 0.5, COVARIATE: 0.08}
_FEATURE_SPREAD = 0.7
_LEAST_SLOPE = 0.05  # so that evidence of infection always raises risk
_MEMORY = 5000  # tests, after which the older ones weigh 1/e
_SPARE_FEATURES = 8
_FEWEST_TESTS = 30
_MOST_POSITIVE = 0.8  # above this share, it is taken that only positive results are being sent
_LOG_BAYES_FACTOR = 3.0
_AIMED = 1.5  # tests count as aimed at the ill when their mean risk is this many times everyone's
_SAMPLE = 4000  # people a day on whom the community's total is checked
_LEVELS = np.array([-7.0, -4.5, -2.0, 0.5, 3.0])  # of the model's log-odds: risks from 0.1% to 95%
_TESTS_FOR_HALF = 2.0  # at a level, with which half of a lowering applies there
_DAYS_POSITIVE = 5  # about an illness's length: testing a fifth of the people a day finds nearly every case

Count = Annotated[float, Meta(ge=0, le=1e12)]
Weight = Annotated[float, Meta(ge=-1e12, le=1e12)]


class Correction(Struct, frozen=True, kw_only=True):
    """All that was learned, and the weights in force. Sums fade with age."""

    names: tuple[str, ...] = ()
    mean: tuple[Weight, ...] = ()  # [name] of the weights' posterior
    precision: tuple[tuple[Weight, ...], ...] = ()  # [name, name]
    tests: Count = 0.0
    positives: Count = 0.0
    tested_risk: Count = 0.0  # the model's, summed over the tests
    common_risk: Count = 0.0  # the same, had as many people been tested at random
    weights: dict[str, Weight] = {}  # those in force; empty while the model's risks stand
    scale: Count = 1.0  # the community's calibrated risk over the model's
    # [level] The tests, and the people who could have been tested on those days. Empty in older records.
    tested_by_level: tuple[Count, ...] = ()
    people_by_level: tuple[Count, ...] = ()

    def __post_init__(self) -> None:
        size = len(self.names)
        if self.names and (self.names[:2] != (INTERCEPT, SLOPE) or len(set(self.names)) < size):
            raise ValueError("`names` are not those that were learned")
        if {len(self.mean), len(self.precision), *map(len, self.precision)} != {size}:
            raise ValueError("`mean` and `precision` do not match `names`")
        if (len(self.tested_by_level), len(self.people_by_level)) not in ((0, 0), (len(_LEVELS),) * 2):
            raise ValueError(f"`tested_by_level` and `people_by_level` need {len(_LEVELS)} numbers each")
        np.linalg.cholesky(np.reshape(self.precision, (size, size)))

    def log_odds(self, profiles: Profiles) -> Doubles:
        """[person] Corrected, and still without the person's own tests of that day."""
        model, fitted = profiles.log_odds, _weighted(profiles, self.weights)
        if self.tested_by_level:
            lowering, raising = (np.interp(model, _LEVELS, share) for share in self._reach())
            raised = expit(model) + raising * (expit(fitted) - expit(model))
            fitted = np.where(
                fitted < model, model + lowering * (fitted - model), logit(raised).clip(model, fitted)
            )
        fitted = np.where(profiles.confirmed, np.maximum(fitted, model), fitted)
        return np.where(profiles.covered, fitted, model)

    def _reach(self) -> tuple[Doubles, Doubles]:
        """[level] How much of a lowering applies, and how much of a raising.

        Each looks at its own level and those above, so that more evidence always means a higher risk.
        """
        tested, people = np.array([self.tested_by_level[::-1], self.people_by_level[::-1]])
        # The added person keeps a level that is all but empty from holding back those below it.
        reached = np.minimum((_DAYS_POSITIVE * tested + 1) / (people + 1), 1)
        lowering = tested.cumsum() / (tested.cumsum() + _TESTS_FOR_HALF)
        return lowering[::-1], np.minimum.accumulate(reached)[::-1]


class _Posterior:
    """The Gaussian over the weights, widened by the prior to take in features that are new."""

    def __init__(self, known: Correction, names: Sequence[str]) -> None:
        self.names = tuple(dict.fromkeys((INTERCEPT, SLOPE, *known.names, *names)))
        self._prior_mean = np.array([float(name in (SLOPE, OWN_TESTS)) for name in self.names])
        self._prior = np.diag(
            [_PRIOR_SPREAD.get(name.partition(":")[0], _FEATURE_SPREAD) ** -2 for name in self.names]
        )
        self.mean, self.precision, size = self._prior_mean.copy(), self._prior.copy(), len(known.names)
        self.mean[:size], self.precision[:size, :size] = known.mean, known.precision

    def forget_all_but(self, names: Collection[str]) -> None:
        """Marginalise over the other features, except the newest few, which may well come back."""
        gone = [name for name in self.names if name not in names][:-_SPARE_FEATURES]
        if gone:
            kept = [k for k, name in enumerate(self.names) if name not in gone]
            block = np.ix_(kept, kept)
            self.names, self.mean = tuple(self.names[k] for k in kept), self.mean[kept]
            self.precision = np.linalg.inv(np.linalg.inv(self.precision)[block])
            self._prior_mean, self._prior = self._prior_mean[kept], self._prior[block]

    def fade(self, kept: float) -> None:
        pull = kept * self.precision @ (self.mean - self._prior_mean)
        self.precision = kept * self.precision + (1 - kept) * self._prior
        self.mean = self._prior_mean + np.linalg.solve(self.precision, pull)

    def update(self, design: Doubles, tests: Tests) -> None:
        # An overconfident model can pass off its misses as faults of the test, which is a false
        # optimum. Taking the results at face value has only one optimum, and is the way in.
        perfect = tests._replace(sensitivity=np.ones(len(design)), specificity=np.ones(len(design)))
        start, _ = self._climb(np.zeros(len(self.mean)), design, perfect)
        self.mean, self.precision = self._climb(start, design, tests)

    def log_bayes_factor(self) -> float:
        """For any correction against none."""
        shift = self.mean - self._prior_mean
        narrowing = np.linalg.slogdet(self.precision)[1] - np.linalg.slogdet(self._prior)[1]
        return float(shift @ self.precision @ shift - narrowing) / 2

    def weights(self) -> dict[str, float]:
        """The most probable weights whose slope is at least the least allowed."""
        slope = self.names.index(SLOPE)
        along = np.linalg.inv(self.precision)[slope]
        best = self.mean + along / along[slope] * max(_LEAST_SLOPE - self.mean[slope], 0)
        return dict(zip(self.names, best.tolist(), strict=True))

    def _climb(self, weights: Doubles, design: Doubles, tests: Tests) -> tuple[Doubles, Doubles]:
        """The mode and its precision, by Fisher scoring with step halving."""

        def log_density(at: Doubles) -> float:
            chance, shift = chance_positive(expit(design @ at), tests), at - self.mean
            return (
                np.log(np.where(tests.positive, chance, 1 - chance)).sum()
                - shift @ self.precision @ shift / 2
            )

        def derivatives(at: Doubles) -> tuple[Doubles, Doubles]:
            risk = expit(design @ at)
            chance = chance_positive(risk, tests)
            rise = (tests.sensitivity + tests.specificity - 1) * risk * (1 - risk)
            leverage = rise / (chance * (1 - chance))
            gradient = design.T @ (leverage * (tests.positive - chance)) - self.precision @ (at - self.mean)
            return gradient, self.precision + (design.T * leverage * rise) @ design

        weights, precision = climb(
            weights, derivatives, lambda step: np.abs(design @ step).max(), 1e-3, log_density
        )
        return weights, (precision + precision.T) / 2


def corrected(known: Correction, days: Sequence[tuple[Profiles, Tests]]) -> Correction:
    """After more tests. Each day's profiles are everyone, as they stood without those tests."""
    days = [(profiles, tests.take(profiles.covered[tests.person])) for profiles, tests in days]
    days = [(profiles, tests) for profiles, tests in days if len(tests.person)]
    if not days:
        return known
    tests = Tests(*map(np.concatenate, zip(*(tests for _, tests in days), strict=True)))
    tested = [profiles.take(tests.person) for profiles, tests in days]
    everyone = [_sample(profiles) for profiles, _ in days]
    features, kept = [profiles.features() for profiles in tested], share_kept(len(tests.person))
    names = [name for named in features for name in named]
    posterior = _Posterior(known, names)
    posterior.forget_all_but(set(names))
    posterior.fade(kept)
    design = [
        np.column_stack([named.get(name, 0 * named[INTERCEPT]) for name in posterior.names])
        for named in features
    ]
    posterior.update(np.concatenate(design), tests)
    common_risk = sum(
        len(some.log_odds) * expit(each.log_odds).mean() for some, each in zip(tested, everyone, strict=True)
    )
    tested_by_level = sum(_by_level(profiles.log_odds) for profiles in tested)
    people_by_level = sum(
        _by_level(sample.log_odds) * np.count_nonzero(profiles.covered) / len(sample.log_odds)
        for sample, (profiles, _) in zip(everyone, days, strict=True)
    )
    correction = Correction(
        names=posterior.names,
        mean=tuple(posterior.mean.tolist()),
        precision=tuple(map(tuple, posterior.precision.tolist())),
        tests=kept * known.tests + len(tests.person),
        positives=kept * known.positives + int(tests.positive.sum()),
        tested_risk=kept * known.tested_risk
        + float(sum(expit(profiles.log_odds).sum() for profiles in tested)),
        common_risk=kept * known.common_risk + float(common_risk),
        tested_by_level=tuple((kept * np.array(known.tested_by_level or 0) + tested_by_level).tolist()),
        people_by_level=tuple((kept * np.array(known.people_by_level or 0) + people_by_level).tolist()),
    )
    usable = correction.tests >= _FEWEST_TESTS and correction.positives <= _MOST_POSITIVE * correction.tests
    # Easier to stay in force than to come in, so that risks do not jump to and fro.
    if usable and posterior.log_bayes_factor() > (0 if known.weights else _LOG_BAYES_FACTOR):
        return _in_force(correction, posterior.weights(), everyone)
    return correction


def _in_force(correction: Correction, weights: dict[str, float], everyone: Sequence[Profiles]) -> Correction:
    log_odds = np.concatenate([_weighted(profiles, weights) for profiles in everyone])
    total = max(float(sum(expit(profiles.log_odds).sum() for profiles in everyone)), 1e-9)
    # People who ask for a test know more than their diary says, so they are positive more often than
    # others like them. As in a case-control study, only the intercept suffers. Such tests may lower
    # the community's total, but cannot show that it is higher than the model thinks.
    shift = 0.0
    if correction.tested_risk > _AIMED * correction.common_risk:
        for _ in range(50):
            excess = float(np.log(max(expit(log_odds + shift).sum(), total) / total))
            shift -= excess
            if excess < 1e-3:
                break
    correction = replace(correction, weights=weights | {INTERCEPT: weights[INTERCEPT] + shift})
    scale = float(sum(expit(correction.log_odds(profiles)).sum() for profiles in everyone)) / total
    return replace(correction, scale=min(scale, 10.0))


def _by_level(log_odds: Doubles) -> Doubles:
    """[level] How many are there. Someone between two levels is shared between them."""
    return np.array([np.interp(log_odds, _LEVELS, own).sum() for own in np.eye(len(_LEVELS))])


def _sample(profiles: Profiles) -> Profiles:
    """The people covered; in a large community, an even spread of them."""
    rows = np.flatnonzero(profiles.covered).astype(np.int32)
    return profiles.take(rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).round().astype(int)])


def _weighted(profiles: Profiles, weights: dict[str, float]) -> Doubles:
    total = np.zeros(len(profiles.log_odds))
    for name, feature in profiles.features().items():
        total += weights.get(name, 0.0) * feature
    return total


def chance_positive(risk: Doubles, tests: Tests) -> Doubles:
    return np.clip(risk * tests.sensitivity + (1 - risk) * (1 - tests.specificity), 1e-12, 1 - 1e-12)


def share_kept(new_tests: int) -> float:
    """The weight that is left to all that came before."""
    return float(np.exp(-new_tests / _MEMORY))
