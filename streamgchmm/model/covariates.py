"""Covariates made fit for regression, and coefficients taken back to their own units.

Columns are centred, so a missing value (the mean) is 0. A 0/1 column keeps its scale and any other
is divided by two standard deviations, which makes one prior suit both. Principal components with
next to no variance are held at zero, so collinear covariates share one effect.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamgchmm.model.history import Covariates, Doubles, Flags

# Of a principal component of the correlation matrix; two covariates reach it at a correlation of 0.99.
_LEAST_VARIANCE = 0.01


class Scaling(Struct, frozen=True):
    """A regression's coordinates: the intercept, then `(value - centre) / scale` for each name."""

    names: tuple[str, ...]
    centres: np.ndarray  # [name]
    scales: np.ndarray  # [name]

    def to_own_units(self) -> Doubles:
        """[term, term] The matrix that takes scaled weights to coefficients."""
        matrix = np.diag(np.append(1.0, 1 / self.scales))
        matrix[0, 1:] = -self.centres / self.scales
        return matrix

    def to(self, other: "Scaling") -> Doubles:
        """[other's term, term] The matrix that takes weights to another scaling. Lone names count as 0."""
        matrix = np.zeros((len(other.names) + 1, len(self.names) + 1))
        matrix[0, 0] = 1
        theirs = {name: k for k, name in enumerate(other.names)}
        for k, name in enumerate(self.names):
            if (j := theirs.get(name)) is not None:
                matrix[0, k + 1] = (other.centres[j] - self.centres[k]) / self.scales[k]
                matrix[j + 1, k + 1] = other.scales[j] / self.scales[k]
        return matrix


class Design(NamedTuple):
    """Everyone's scaled covariates."""

    scaling: Scaling
    matrix: Doubles  # [term, person]; the first term is 1
    variances: Doubles  # [name] of the scaled columns; 0 for a constant
    collinear: Doubles  # [name, component] orthonormal directions that the data cannot tell apart

    @classmethod
    def of(cls, covariates: Covariates, enrolled: Flags) -> "Design":
        """Scale by the enrolled people's values. A covariate that none of them has is left out."""
        names, centres, scales, rows = [], [], [], [np.ones(len(enrolled))]
        for name, column in zip(covariates.names, covariates.values.T, strict=True):
            known = enrolled & np.isfinite(column)
            if not known.any():
                continue
            values = column[known].astype(np.float64)
            low, high = values.min(), values.max()
            names.append(name)
            centres.append(low if low == high else values.mean())
            indicator = ((values == 0) | (values == 1)).all()
            scales.append(1.0 if indicator or low == high else 2 * values.std())
            rows.append(np.zeros(len(enrolled)))
            rows[-1][known] = (values - centres[-1]) / scales[-1]
        matrix = np.array(rows)
        covariance = matrix[1:] @ matrix[1:].T / max(enrolled.sum(), 1)
        scaling = Scaling(tuple(names), np.array(centres), np.array(scales))
        return cls(scaling, matrix, np.diag(covariance), _collinear(covariance))


def _collinear(covariance: Doubles) -> Doubles:
    spread = np.sqrt(np.diag(covariance))
    varying = np.flatnonzero(spread)
    if len(varying) < 2:
        return np.zeros((len(spread), 0))
    spread = spread[varying]
    variance, components = np.linalg.eigh(covariance[np.ix_(varying, varying)] / np.outer(spread, spread))
    weak = components[:, variance < _LEAST_VARIANCE] / spread[:, None]
    directions = np.zeros((len(covariance), weak.shape[1]))
    directions[varying] = np.linalg.qr(weak)[0]
    return directions


def filled(covariates: Covariates, name: str, mean: float) -> Doubles:
    """[person] One covariate, with `mean` where it is missing; if that is NaN, the people's own mean."""
    if name in covariates.names:
        values = covariates.values[:, covariates.names.index(name)].astype(np.float64)
    else:
        # Whoever has another value of a category is known not to have this one.
        category, equals, _ = name.partition("=")
        others = [
            k for k, other in enumerate(covariates.names) if equals and other.startswith(category + "=")
        ]
        values = np.where(np.isfinite(covariates.values[:, others]).any(axis=1), 0.0, np.nan)
    known = np.isfinite(values)
    if np.isnan(mean):
        mean = values[known].mean() if known.any() else 0.0
    return np.where(known, values, mean)
