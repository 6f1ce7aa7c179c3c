"""A `model` record, with the figures that the page draws from it."""

import math
from typing import NamedTuple

from streamgchmm.model.record import ModelRecord

_Z95 = 1.96
_RATES = ("recovery", "outside", "contact")


class Effect(NamedTuple):
    """The odds ratio of one unit of a covariate, with its 95% interval (NaN if unknown)."""

    covariate: str
    rate: str
    ratio: float
    low: float
    high: float

    @property
    def clear(self) -> bool:
        return self.low > 1 or self.high < 1


class Learned(ModelRecord, kw_only=True):
    diseases: "dict[str, Learned] | None" = None  # type: ignore[assignment]  # decoded, not plain

    def __post_init__(self) -> None:
        for rate in _RATES:
            if "intercept" not in getattr(self.coefficients, rate):
                raise ValueError(f"`coefficients.{rate}` has no `intercept`")

    def by_disease(self) -> list["Learned"]:
        return list(self.diseases.values()) if self.diseases else [self]

    def typical(self, rate: str) -> float:
        """The rate of someone with the mean covariates."""
        means, terms = self.covariate_means | {"intercept": 1}, getattr(self.coefficients, rate)
        odds = _exp(sum(value * means.get(term, 0) for term, value in terms.items()))
        return odds / (1 + odds)

    def effects(self) -> list[Effect]:
        found = []
        for rate in (*_RATES, "silent"):
            errors = getattr(self.standard_errors, rate, None) or {}
            for term, slope in sorted((getattr(self.coefficients, rate) or {}).items()):
                if term != "intercept":
                    margin = _Z95 * errors.get(term, math.nan)
                    found.append(Effect(term, rate, _exp(slope), _exp(slope - margin), _exp(slope + margin)))
        return found


def _exp(power: float) -> float:
    return power if math.isnan(power) else math.exp(min(max(power, -50), 50))
