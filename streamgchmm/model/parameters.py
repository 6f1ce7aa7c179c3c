"""A community's learned parameters, in the covariates' own units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec import Struct, field, structs
from scipy.special import expit, logit

from streamgchmm.model import links, priors
from streamgchmm.model.chains import disease_of, without_colds
from streamgchmm.model.course import (
    ILL,
    RECOVERING,
    STILL_INFECTIOUS,
    WELL,
    Course,
    course_of,
    generic_course,
)
from streamgchmm.model.covariates import filled
from streamgchmm.model.disease import GENERIC, Disease
from streamgchmm.model.history import Covariates, Doubles, Floats, Rates
from streamgchmm.model.options import ContactModel, ContactRate, Link, Options
from streamgchmm.model.spellings import symptom_columns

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
    symptom_rates: np.ndarray  # [look, symptom]
    initial: float
    calibration: dict[str, Any] | None = None
    disease: Disease | None = None
    convalescence: bool = False  # under `generic`: whether a milder stage follows illness
    other_illness: bool = False  # under `generic`: whether there is such a stage
    sheet: bool = False  # whether it was learned from a sheet of the ill alone
    chances: dict[str, float] = {}  # the course's shared ones
    noticed: np.ndarray = field(default_factory=priors.NOTICED.copy)  # as in `Rates`
    places: dict[str, float] = {}  # as in `Rates`
    contradictions: tuple[str, ...] = ()  # what in the data speaks against the disease

    @classmethod
    def before_data(cls, options: Options, sheet: bool = False) -> "Model":
        """A sheet of the ill holds little but colds, so on one even `generic` has another illness."""
        disease = disease_of(options)
        course = course_of(disease) if disease else generic_course(other_illness=sheet)
        typical = priors.typical(course)
        return cls(
            **{name: getattr(options, name) for name in SETTINGS},
            covariates=(),
            means=np.zeros(0),
            coefficients=for_link(typical.log_odds[:, None, None], options.link),
            standard_errors=typical.spread[:, None],
            symptoms=(),
            symptom_rates=np.zeros((course.looks, 0)),
            initial=typical.initial,
            disease=disease,
            other_illness=sheet and disease is None,
            sheet=sheet,
            chances=dict(course.chances),
        )

    @property
    def course(self) -> Course:
        return (
            course_of(self.disease)
            if self.disease
            else generic_course(self.convalescence, self.other_illness)
        )

    @property
    def disease_name(self) -> str:
        return self.disease.name if self.disease else GENERIC

    def is_of(self, disease: Disease | None) -> bool:
        """Whether what was learned holds for this disease, as after an edit that keeps its own stages."""
        if disease is None or self.disease is None:
            return disease is self.disease
        mine, theirs = course_of(without_colds(self.disease)), course_of(without_colds(disease))
        return (
            disease.name == self.disease.name
            and _same_stages(mine, theirs)
            and mine.chances.keys() == theirs.chances.keys()
        )

    def for_options(self, options: Options) -> "Model":
        """The nearest model with the options' disease and settings; itself if they are its own."""
        disease = disease_of(options)
        if not self.is_of(disease):
            return Model.before_data(options, self.sheet)
        model = self if disease is None or disease == self.disease else self._redefined(disease)
        if options.convalescence == "off":
            model = model.with_convalescence(False)
        return model._for_settings(options)

    def _redefined(self, disease: Disease) -> "Model":
        """For another definition of its disease, which may have gained or lost the other illnesses."""
        course, old = course_of(disease), self.symptom_rates
        table = priors.expected_symptoms(course, self.symptoms, old[WELL])
        table[: len(old)] = old[: len(table)]
        chances = {name: self.chances.get(name, usual) for name, usual in course.chances.items()}
        return structs.replace(self, disease=disease, symptom_rates=table, chances=chances)

    def with_background_of(self, other: "Model") -> "Model":
        """With what another chain has learned: the symptoms of the well, and how the sheet is kept."""
        own, background = self.rates_of_symptoms(other.symptoms), other.symptom_rates[WELL]
        table = 1 - (1 - background) * np.minimum((1 - own) / (1 - own[WELL]), 1)
        return structs.replace(self, symptoms=other.symptoms, symptom_rates=table, noticed=other.noticed)

    def with_convalescence(
        self,
        wanted: bool,
        easing: float = 0.25,
        chances: Mapping[str, float] = {},
        symptoms: Mapping[str, Doubles] | None = None,
    ) -> "Model":
        """With illness split in two, or joined again, so that a case infects as many as before.

        `easing` is the nightly chance of leaving the acute part. `symptoms` are by look.
        """
        if wanted == self.convalescence:
            return self
        course, old = generic_course(wanted, self.other_illness), self.symptom_rates
        known, table = {**course.chances, **self.chances, **chances}, np.zeros((4, len(self.symptoms)))
        table[: len(old)] = old
        if not wanted:
            easing = self.mean_rates()["recovery"]
        clearing = known["recovering"]
        acute, whole = 1 / easing, 1 / easing + 1 / clearing
        shedding = (acute + STILL_INFECTIOUS / clearing) / whole  # the share of an illness's days
        if wanted:
            table[ILL], table[RECOVERING] = old[ILL] + (1 - old[ILL]) / 8, (old[WELL] + old[ILL]) / 2
            for k, name in enumerate(self.symptoms):
                if symptoms and name in symptoms:
                    table[: len(symptoms[name]), k] = symptoms[name]
        else:
            table[ILL] = (acute * old[ILL] + (whole - acute) * old[RECOVERING]) / whole
        coefficients, factor = self.coefficients.copy(), 1 / shedding if wanted else shedding
        typical = self._at_means(coefficients)[priors.RECOVERY, 0]
        coefficients[priors.RECOVERY, 0, 0] += logit(easing if wanted else 1 / whole) - typical
        coefficients[priors.CONTACT, 0, 0] += np.log(factor)
        return structs.replace(
            self,
            convalescence=wanted,
            chances={name: known[name] for name in course.chances},
            coefficients=coefficients,
            symptom_rates=table[: course.looks],
            places={kind: rate * factor for kind, rate in self.places.items()},
        )

    def recast(self, beliefs: Floats, course: Course) -> Floats:
        """[stage, person] Beliefs about another course's stages, as beliefs about this model's.

        The susceptible, the infected and the immune stay so, and are shared out as newcomers would be.
        """
        mine = self.course
        if _same_stages(mine, course):
            return beliefs
        usual = mine.usual_chain(self.chances, self.initial).first + 1e-12
        usual[mine.among("immune") & (mine.look == WELL)] = 1
        groups = (
            [("susceptible",), ("immune",)] if mine.among("immune").any() else [("susceptible", "immune")]
        )
        recast = np.zeros((len(usual), beliefs.shape[1]), np.float32)
        parts = [(mine.among(*phases), course.among(*phases)) for phases in groups]
        for new, old in (*parts, (mine.infected, course.infected)):
            recast[new] = (usual[new] / usual[new].sum())[:, None] * beliefs[old].sum(axis=0)
        return recast

    def _for_settings(self, options: Options) -> "Model":
        changed = {name for name in SETTINGS if getattr(self, name) != getattr(options, name)}
        if not changed:
            return self
        coefficients, errors = for_link(self.coefficients, options.link), self.standard_errors.copy()
        if changed != {"link"}:
            errors[priors.CONTACT] = np.maximum(
                np.nan_to_num(errors[priors.CONTACT]) * 10, priors.typical(self.course).spread[priors.CONTACT]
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
        """[look, symptom] For any names; one that the model has not met gets the prior's rates."""
        course, known = self.course, symptom_columns(symptoms, self.symptoms)
        if priors.is_described(course):
            table = priors.expected_symptoms(course, symptoms, np.full(len(symptoms), priors.BACKGROUND))
        else:
            well, ill = priors.LATER_SYMPTOM if known else priors.FIRST_SYMPTOM
            table = np.outer((well, ill, (well + ill) / 2)[: course.looks], np.ones(len(symptoms)))
        for k, learned in known:
            table[:, k] = self.symptom_rates[:, learned]
        return table

    def knows(self, symptom: str) -> bool:
        """Whether it has rates for this symptom, under any spelling."""
        return bool(symptom_columns([symptom], self.symptoms))

    def rates(
        self, symptoms: tuple[str, ...], covariates: Covariates, events: Doubles | None = None
    ) -> Rates:
        """The probabilities for these people. `events` are their own counts, which `beta-exp` heeds."""
        personal = links.expected_rates(
            self.predictors(covariates), links.NO_EVENTS if events is None else events
        )
        rates = bounded_rates(personal, self.contact_rate, self.initial, self.rates_of_symptoms(symptoms))
        return rates._replace(
            course=self.course, chances=self.chances, noticed=self.noticed, places=self.places
        )

    def mean_rates(self) -> dict[str, float]:
        """The three rates of someone with the mean covariates."""
        return dict(zip(priors.RATES, expit(self._at_means(self.coefficients)[:, 0]).tolist(), strict=False))

    def _at_means(self, coefficients: Doubles) -> Doubles:
        return coefficients @ np.append(1.0, np.nan_to_num(self.means))


def _same_stages(one: Course, other: Course) -> bool:
    return [stage[:2] for stage in one.stages] == [stage[:2] for stage in other.stages]


def for_link(coefficients: Doubles, link: Link) -> Doubles:
    """A copy of `[rate, predictor, term]` with the link's predictors; a new shape is the prior's."""
    shape = np.zeros_like(coefficients[:, :1])
    shape[:, :, 0] = priors.LOG_SHAPE
    return np.concatenate([coefficients, shape], axis=1)[:, : links.PREDICTORS[link]].copy()


def bounded_rates(personal: Doubles, contact_rate: ContactRate, initial: float, symptoms: Doubles) -> Rates:
    """`Rates` from `personal[rate, person]`, with every probability strictly between 0 and 1."""
    recovery, outside, contact, *silent = personal.clip(_LOWEST_RATE, _HIGHEST_RATE).astype(
        np.float32, order="C"
    )
    return Rates(
        recovery,
        outside,
        contact,
        contact_rate == "sender",
        min(max(float(initial), _LOWEST_RATE), _HIGHEST_RATE),
        np.ascontiguousarray(symptoms.clip(_LOWEST_RATE, _HIGHEST_RATE)),
        silent=silent[0] if silent else recovery[:0],
    )
