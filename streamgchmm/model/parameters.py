"""A community's learned parameters, in the covariates' own units."""

from collections.abc import Collection
from typing import Any

import numpy as np
from msgspec import Struct, structs
from scipy.special import expit

from streamgchmm.model import links, priors
from streamgchmm.model.covariates import filled
from streamgchmm.model.history import Covariates, Doubles, Rates
from streamgchmm.model.options import ContactModel, ContactRate, Link, Options

# The options that give the coefficients their meaning.
SETTINGS = ("link", "contact_rate", "contact_model", "min_minutes", "reference_minutes")

# No rate may make an observation impossible.
_LOWEST_RATE, _HIGHEST_RATE = 1e-9, 1 - 1e-4


class Model(Struct, frozen=True, kw_only=True):
    """All that a `model` record holds. The terms are the intercept, then the covariates."""

    link: Link
    contact_rate: ContactRate
    contact_model: ContactModel
    min_minutes: float
    reference_minutes: float
    covariates: tuple[str, ...]
    means: np.ndarray  # [covariate] what stands in for a missing value; NaN for the community's own mean
    coefficients: np.ndarray  # [rate, predictor, term]; see `links`
    standard_errors: np.ndarray  # [rate, term] of the first predictor; NaN where unknown
    symptoms: tuple[str, ...]
    symptom_rates: np.ndarray  # [state, symptom]
    initial: float
    calibration: dict[str, Any] | None = None

    @classmethod
    def influenza(cls, options: Options) -> "Model":
        """The model before any data."""
        return cls(
            **{name: getattr(options, name) for name in SETTINGS},
            covariates=(),
            means=np.zeros(0),
            coefficients=for_link(priors.LOG_ODDS[:, None, None], options.link),
            standard_errors=priors.LOG_ODDS_SPREAD[:, None],
            symptoms=(),
            symptom_rates=np.zeros((2, 0)),
            initial=priors.INITIAL,
        )

    def restore(self, options: Options, stated: Collection[str] = ()) -> Options:
        """The options, with this model's link and contact settings in place of defaults not `stated`."""
        default = Options()
        unset = [name for name in SETTINGS if getattr(options, name) == getattr(default, name)]
        return structs.replace(options, **{name: getattr(self, name) for name in unset if name not in stated})

    def under(self, options: Options) -> "Model":
        """The nearest model with the options' link and contact settings; itself if they are its own."""
        changed = {name for name in SETTINGS if getattr(self, name) != getattr(options, name)}
        if not changed:
            return self
        coefficients, errors = for_link(self.coefficients, options.link), self.standard_errors.copy()
        if changed != {"link"}:
            errors[priors.CONTACT] = np.maximum(
                np.nan_to_num(errors[priors.CONTACT]) * 10, priors.LOG_ODDS_SPREAD[priors.CONTACT]
            )
        if "contact_rate" in changed:
            # What makes a person catch it says nothing of what makes them pass it on.
            coefficients[priors.CONTACT, :, 0] = self._at_means(coefficients)[priors.CONTACT]
            coefficients[priors.CONTACT, :, 1:] = 0
        settings = {name: getattr(options, name) for name in changed}
        return structs.replace(self, **settings, coefficients=coefficients, standard_errors=errors)

    def predictors(self, covariates: Covariates) -> Doubles:
        """[rate, predictor, person] Each person's linear predictors."""
        total = np.repeat(self.coefficients[:, :, :1], len(covariates.values), axis=2)
        for k, name in enumerate(self.covariates):
            total += self.coefficients[:, :, k + 1, None] * filled(covariates, name, self.means[k])
        return total

    def rates_of_symptoms(self, symptoms: tuple[str, ...]) -> Doubles:
        """[state, symptom] For any names; one that the model has not met gets the prior's rates."""
        known = dict(zip(self.symptoms, self.symptom_rates.T, strict=True))
        unknown = priors.LATER_SYMPTOM if known.keys() & set(symptoms) else priors.FIRST_SYMPTOM
        return np.array([known.get(name, unknown) for name in symptoms]).reshape(-1, 2).T.copy()

    def rates(
        self, symptoms: tuple[str, ...], covariates: Covariates, events: Doubles | None = None
    ) -> Rates:
        """The probabilities for these people. `events` are their own counts, which `beta-exp` heeds."""
        personal = links.expected_rates(
            self.predictors(covariates), np.zeros((2, 3, 1)) if events is None else events
        )
        return bounded_rates(personal, self.contact_rate, self.initial, self.rates_of_symptoms(symptoms))

    def mean_rates(self) -> dict[str, float]:
        """The three rates of someone with the mean covariates."""
        return dict(zip(priors.RATES, expit(self._at_means(self.coefficients)[:, 0]).tolist(), strict=True))

    def _at_means(self, coefficients: Doubles) -> Doubles:
        return coefficients @ np.append(1.0, np.nan_to_num(self.means))


def for_link(coefficients: Doubles, link: Link) -> Doubles:
    """A copy of `[rate, predictor, term]` with the link's predictors; a new shape is the prior's."""
    shape = np.zeros_like(coefficients[:, :1])
    shape[:, :, 0] = priors.LOG_SHAPE
    return np.concatenate([coefficients, shape], axis=1)[:, : links.PREDICTORS[link]].copy()


def bounded_rates(personal: Doubles, contact_rate: ContactRate, initial: float, symptoms: Doubles) -> Rates:
    """`Rates` from `personal[rate, person]`, with every probability strictly between 0 and 1."""
    recovery, outside, contact = personal.clip(_LOWEST_RATE, _HIGHEST_RATE).astype(np.float32, order="C")
    return Rates(
        recovery,
        outside,
        contact,
        contact_rate == "sender",
        min(max(float(initial), _LOWEST_RATE), _HIGHEST_RATE),
        np.ascontiguousarray(symptoms.clip(_LOWEST_RATE, _HIGHEST_RATE)),
    )
