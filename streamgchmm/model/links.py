"""How covariates set a person's rates, and the likelihood of their counts.

A link has one or two linear predictors for each rate. The first is the log-odds of the mean rate.
Under `sigmoid` that is the person's rate. Under `beta-exp` the rate is drawn from
Beta(exp(z.eta1), exp(z.eta2)); the predictors are z.(eta1 - eta2) and z.eta1, and the rate is
integrated out, which leaves log B(a + successes, b + failures) - log B(a, b).

The branch with or without symptoms is a rate too: over two outcomes, the paper's softmax link is
`sigmoid` and its Dirichlet-exponential link is `beta-exp`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit

from streamgchmm.model.history import Doubles
from streamgchmm.model.options import Link

PREDICTORS: dict[Link, int] = {"sigmoid": 1, "beta-exp": 2}

NO_EVENTS = np.zeros((2, 1, 1))  # [outcome, rate, person], for any number of either

_LARGEST_LOG_SHAPE = 20.0


class Derivatives(NamedTuple):
    """Of each person's log likelihood, by the predictors."""

    gradient: Doubles  # [sample, rate, predictor, person]
    information: Doubles  # [rate, predictor, predictor, person] minus the Hessian, over the samples


def derivatives(predictors: Doubles, events: Doubles, past: Doubles) -> Derivatives:
    """The link is told by the number of `predictors[rate, predictor, person]`.

    `events[sample, outcome, rate, person]` holds successes, then failures. `past`, like one sample,
    holds earlier counts that have already shaped each person's own rates.
    """
    if predictors.shape[1] == 1:
        rate = expit(predictors[:, 0])
        trials = events[:, 0] + events[:, 1]
        information = trials.sum(axis=0) / len(events) * rate * (1 - rate)
        return Derivatives((events[:, 0] - trials * rate)[:, :, None], information[:, None, None])

    a, b = shapes = _shapes(predictors)
    before = shapes + past
    after = before + without_negatives(events, a / (a + b))
    slope = digamma(after) - digamma(before)
    slope -= digamma(after.sum(axis=1, keepdims=True)) - digamma(before.sum(axis=0))
    slope *= shapes  # by log a and log b
    shared = _trigamma(after.sum(axis=1)).mean(axis=0) - _trigamma(before.sum(axis=0))
    own = _trigamma(after).mean(axis=0) - _trigamma(before)
    aa, bb = shapes**2 * (shared - own) - slope.mean(axis=0)
    ab = a * b * shared
    # log a is the second predictor, and log b the second less the first.
    gradient = np.stack([-slope[:, 1], slope[:, 0] + slope[:, 1]], axis=2)
    information = np.array([[bb, -ab - bb], [-ab - bb, aa + 2 * ab + bb]])
    return Derivatives(gradient, information.transpose(2, 0, 1, 3))


def expected_rates(predictors: Doubles, events: Doubles) -> Doubles:
    """[rate, person] Posterior mean rates, given `events[outcome, rate, person]`."""
    if predictors.shape[1] == 1:
        return expit(predictors[:, 0])
    a, b = _posterior_shapes(predictors, events)
    return a / (a + b)


def drawn_rates(predictors: Doubles, events: Doubles, rng: np.random.Generator) -> Doubles:
    """[rate, person] One draw from the posterior of the rates."""
    if predictors.shape[1] == 1:
        return expit(predictors[:, 0])
    a, b = _posterior_shapes(predictors, events)
    return rng.beta(a, b)


def without_negatives(events: Doubles, rate: Doubles) -> Doubles:
    """Counts that a beta distribution can take, with the same gradient at `rate`.

    An infection over a dose below 1 is more than one success a trial, so failures can be negative.
    """
    successes, failures = events[..., 0, :, :], events[..., 1, :, :]
    excess = np.minimum(failures, 0)
    successes = successes - excess * rate / np.maximum(1 - rate, 1e-3)
    return np.stack(np.broadcast_arrays(successes, failures - excess), axis=-3)


def _shapes(predictors: Doubles) -> Doubles:
    logs = np.array([predictors[:, 1], predictors[:, 1] - predictors[:, 0]])
    return np.exp(logs.clip(-_LARGEST_LOG_SHAPE, _LARGEST_LOG_SHAPE))


def _posterior_shapes(predictors: Doubles, events: Doubles) -> Doubles:
    shapes = _shapes(predictors)
    return shapes + without_negatives(events, shapes[0] / shapes.sum(axis=0))


def _trigamma(x: Doubles) -> Doubles:
    """Good to 1e-6, and many times faster than scipy's: three steps of the recurrence, then the series."""
    r = 1 / (x + 3)
    square = r * r
    series = r + square * (0.5 + r * (1 / 6 - square * (1 / 30 - square / 42)))
    return series + 1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 2) ** 2
