"""Logistic regression under independent Gaussian priors."""

import numpy as np
from scipy.special import expit

from streamgchmm.model.history import Doubles, Flags


def regress(features: Doubles, outcomes: Flags, prior_mean: Doubles, prior_precision: Doubles) -> Doubles:
    """The most probable weights for `features[case, feature]`."""
    weights = prior_mean
    for _ in range(50):
        chance = expit(features @ weights)
        gradient = features.T @ (outcomes - chance) - prior_precision * (weights - prior_mean)
        curvature = (features.T * (chance * (1 - chance))) @ features + np.diag(prior_precision)
        step = np.linalg.solve(curvature, gradient)
        # Newton's method overshoots if a case's log-odds move by much more than 1.
        reach = np.abs(features @ step).max(initial=0)
        weights = weights + step / max(reach, 1)
        if reach < 0.01:
            break
    return weights
