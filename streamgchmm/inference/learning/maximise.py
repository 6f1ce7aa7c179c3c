"""The M-step: the most probable parameters, given counts.

A person's rates are one regression each, solved together by Newton's method. All else is conjugate.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field, structs
from scipy.special import expit, logit

from streamgchmm.inference.messages.evidence import unwritten_share
from streamgchmm.inference.newton import climb
from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.model import links, priors
from streamgchmm.model.course import ILL, WELL, Course
from streamgchmm.model.covariates import Design
from streamgchmm.model.history import Doubles, History, Rates
from streamgchmm.model.parameters import Model, bounded_rates
from streamgchmm.model.spellings import usual_symptom

_NEWTON_TOLERANCE = 0.1  # convergence is quadratic, so the error left is about a hundredth
_SPARE_SYMPTOMS = 4
_HELD_AT_ZERO = 1e6  # the precision of a collinear component
# An infectious person has at least this many more symptoms, so that noise is never split in two.
_LEAST_EXTRA_SYMPTOMS = 0.5


class Estimate(NamedTuple):
    """Parameters in scaled coordinates."""

    weights: Doubles  # [rate, predictor, term]
    symptoms: Doubles  # [look, symptom]
    initial: Doubles  # []
    chances: Doubles  # [shared chance]
    noticed: Doubles  # [others or staff, look]
    places: Doubles  # [kind]

    def flat(self) -> Doubles:
        """[parameter] All as log-odds, or logs."""
        return np.concatenate(
            [self.weights, logit(np.concatenate(self[1:5], None)), np.log(self.places)], None
        )


class Shapes(NamedTuple):
    """The conjugate posteriors: beta shapes [outcome, ...], and for places a gamma's shape and rate."""

    symptoms: Doubles
    initial: Doubles
    chances: Doubles
    noticed: Doubles
    places: Doubles

    def means(self) -> tuple[Doubles, ...]:
        symptoms, *others = (yes / (yes + no) for yes, no in self[:4])
        return in_order(symptoms), *others, self.places[0] / self.places[1]

    def drawn(self, rng: np.random.Generator) -> tuple[Doubles, ...]:
        symptoms, *others = (np.clip(rng.beta(yes, no), 1e-6, 1 - 1e-6) for yes, no in self[:4])
        return in_order(symptoms), *others, rng.gamma(self.places[0]) / self.places[1]

    def variances(self) -> Doubles:
        """As `Estimate.flat` goes on after the weights."""
        return np.concatenate([*(1 / yes + 1 / no for yes, no in self[:4]), 1 / self.places[0]], None)


def _none() -> Doubles:
    return np.zeros(())


def mean_estimate(estimates: list[Estimate]) -> Estimate:
    return Estimate(*(np.mean(part, axis=0) for part in zip(*estimates, strict=True)))


class Knowledge(Struct, frozen=True):
    """What is known apart from the counts: the log density `pull.w - w.precision.w / 2`, and more counts."""

    precision: np.ndarray  # [rate, weight, weight], over each rate's flattened [predictor, term]
    pull: np.ndarray  # [rate, weight]
    symptoms: np.ndarray  # as in `Counts`
    initial: np.ndarray  # [outcome] infected, or not, on a first day
    chances: np.ndarray = field(default_factory=_none)  # [outcome, shared chance]
    entries: np.ndarray = field(default_factory=_none)  # as in `Counts`
    places: np.ndarray = field(default_factory=_none)  # as in `Counts`

    def plus(self, other: "Knowledge", weight: float = 1.0) -> "Knowledge":
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        return Knowledge(*(np.asarray(mine + weight * theirs) for mine, theirs in pairs))


class Problem:
    """One history's estimation problem, starting from `model`."""

    def __init__(self, history: History, model: Model) -> None:
        enrolled = np.any([day.present for day in history.days], axis=0)
        self.model, self.course = model, model.course
        self.symptoms, self.kinds = history.symptoms, history.place_kinds()
        self.design = Design.of(history.covariates, enrolled)
        self.prior = _prior(
            self.course, self.design, links.PREDICTORS[model.link], len(self.symptoms), len(self.kinds)
        )
        self.past = links.NO_EVENTS  # each person's own earlier counts, like `Counts.events`
        self._unobserved = 1 - _screened(history, self.course) if self.course.branches else 0.0

        scaling = self.design.scaling
        weights = np.zeros((*model.coefficients.shape[:2], len(scaling.names) + 1))
        weights[:, :, 0] = model.predictors(history.covariates) @ enrolled / max(enrolled.sum(), 1)
        for k, name in enumerate(scaling.names):
            if name in model.covariates:
                weights[:, :, k + 1] = model.coefficients[:, :, model.covariates.index(name) + 1]
        weights[:, :, 1:] *= scaling.scales
        symptoms = model.rates_of_symptoms(history.symptoms).clip(1e-6, 1 - 1e-6)
        if new := [k for k, name in enumerate(history.symptoms) if not model.knows(name)]:
            symptoms[:, new] = priors.expected_symptoms(self.course, self.symptoms, _background(history))[
                :, new
            ]
        self._symptom_weights = priors.symptom_weights(self.course, self.symptoms)
        self._usual_chances = np.array(list(self.course.chances.values()))
        self._chance_weights = (
            np.array(
                [priors.CHANCE_WEIGHTS.get(name, priors.HIDDEN_CHANCE_WEIGHT) for name in self.course.chances]
            )
            .reshape(-1, 2)
            .T
        )
        self.start = Estimate(
            weights,
            symptoms,
            np.array(model.initial).clip(1e-6, 1 - 1e-6),
            np.array([model.chances.get(name, usual) for name, usual in self.course.chances.items()]),
            model.noticed[:, : self.course.looks],
            priors.place_rates(self.course, model.places, self.kinds),
        )

    def predictors(self, weights: Doubles) -> Doubles:
        """[rate, predictor, person]"""
        return weights @ self.design.matrix

    def rates(self, estimate: Estimate, personal: Doubles) -> Rates:
        """With `personal[rate, person]` as people's own rates."""
        rates = bounded_rates(personal, self.model.contact_rate, float(estimate.initial), estimate.symptoms)
        return rates._replace(
            course=self.course,
            chances=dict(zip(self.course.chances, estimate.chances.tolist(), strict=True)),
            noticed=estimate.noticed,
            places=dict(zip(self.kinds, estimate.places.tolist(), strict=True)),
        )

    def derivatives(self, weights: Doubles, events: Doubles) -> tuple[Doubles, Doubles]:
        """The gradient [rate, weight] and information [rate, weight, weight] of the mean log likelihood."""
        rates, predictors, terms = weights.shape
        each = links.derivatives(self.predictors(weights), self._held(events), self.past)
        matrix = self.design.matrix
        gradient = each.gradient.sum(axis=0) @ matrix.T / len(events)
        information = np.empty((rates, predictors, terms, predictors, terms))
        for rate, i, j in product(range(rates), range(predictors), range(predictors)):
            information[rate, i, :, j] = (matrix * each.information[rate, i, j]) @ matrix.T
        size = predictors * terms
        return gradient.reshape(rates, size), information.reshape(rates, size, size)

    def _held(self, events: Doubles) -> Doubles:
        """`events[sample, outcome, rate, person]`, with the share without symptoms held near the disease's.

        Only tests of people with no symptoms observe that share. Without them, its counts are the model's own
        guesses, and any misfit elsewhere would move it a little further at every refit.
        """
        if not self.course.branches or not self._unobserved:
            return events
        held, own = events.copy(), events[:, :, priors.SILENT]
        infections = own.sum(axis=1)
        found = own[:, 0].sum(axis=1, keepdims=True) / np.maximum(infections.sum(axis=1, keepdims=True), 1e-9)
        # Everyone is moved alike, which leaves the differences between people to the data.
        moved = infections * (self.course.silent - found) * self._unobserved * priors.HIDDEN_SHARE_HELD
        held[:, 0, priors.SILENT] += moved
        held[:, 1, priors.SILENT] -= moved
        return held

    def regress(self, weights: Doubles, events: Doubles) -> tuple[Doubles, Doubles]:
        """The most probable weights for `events[sample, ...]`, and their precision were the states known."""
        prior, shape = self.prior, weights.shape
        if shape[1] == 1 and len(events) > 1:  # the likelihood is linear in the counts
            events = events.mean(axis=0, keepdims=True)

        def derivatives(flat: Doubles) -> tuple[Doubles, Doubles]:
            gradient, information = self.derivatives(flat.reshape(shape), events)
            slope = prior.pull + gradient - (prior.precision @ flat[:, :, None])[:, :, 0]
            return slope, prior.precision + (concave(information) if shape[1] > 1 else information)

        def reach(step: Doubles) -> Doubles:
            return np.abs(self.predictors(step.reshape(shape))).max(axis=(1, 2), initial=0)[:, None]

        best, precision = climb(weights.reshape(len(weights), -1), derivatives, reach, _NEWTON_TOLERANCE)
        return best.reshape(shape), precision

    def tallies(self, samples: list[Counts]) -> tuple[Doubles, ...]:
        """The samples' mean counts, as the fields of `Knowledge` from `symptoms` on."""
        symptoms, firsts, moves, entries, places = (
            sum(part[1:], part[0]) / len(samples) for part in list(zip(*samples, strict=True))[1:]
        )
        initial = np.array([self.course.infected, ~self.course.infected]) @ firsts
        return symptoms, initial, self.course.trials(moves, firsts), entries, places

    def shapes(self, estimate: Estimate, samples: list[Counts]) -> Shapes:
        """Those with no entry on a sheet were either missed or had nothing, in the estimate's proportions."""
        known = structs.astuple(self.prior)[2:]
        symptoms, initial, chances, entries, places = (
            a + b for a, b in zip(self.tallies(samples), known, strict=True)
        )
        unwritten = entries[1] * unwritten_share(estimate.noticed, estimate.symptoms)
        symptoms[1] += unwritten.sum(axis=0)[:, None]
        noticed = np.array([entries[0] + unwritten, entries[1] - unwritten])
        noticed += priors.noticed_counts(noticed)
        well = symptoms[0, WELL] / symptoms[:, WELL].sum(axis=0)
        symptoms += pseudo_counts(
            priors.expected_symptoms(self.course, self.symptoms, well), self._symptom_weights
        )
        weight, growth = self._chance_weights
        chances = chances + pseudo_counts(self._usual_chances, weight + growth * chances.sum(axis=0))
        return Shapes(symptoms, initial, chances, noticed, places)

    def maximise(self, estimate: Estimate, samples: list[Counts]) -> tuple[Estimate, Doubles]:
        """The M-step over the samples' mean likelihood, and the error of `flat()` were the stages known."""
        weights, precision = self.regress(estimate.weights, np.array([counts.events for counts in samples]))
        shapes = self.shapes(estimate, samples)
        variances = np.linalg.inv(precision).diagonal(axis1=1, axis2=2), shapes.variances()
        return Estimate(weights, *shapes.means()), np.sqrt(np.concatenate(variances, None))

    def to_model(self, estimate: Estimate, covariance: Doubles) -> Model:
        """In the covariates' own units. `covariance[rate, weight, weight]` gives the standard errors."""
        scaling = self.design.scaling
        own_units = scaling.to_own_units()
        coefficients = estimate.weights @ own_units.T
        own_units[0, 1:] *= self.design.variances > 0  # a constant's effect is the intercept's to report
        terms = len(own_units)
        variances = np.einsum("ij,rji->ri", own_units, covariance[:, :terms, :terms] @ own_units.T)
        # The latest symptoms to drop out of view keep their rates; no more, or the model would grow.
        room = max(len(self.model.symptoms), len(self.symptoms) + _SPARE_SYMPTOMS)
        in_view = set(map(usual_symptom, self.symptoms))
        dropped = (name for name in self.model.symptoms if usual_symptom(name) not in in_view)
        symptoms = (*self.symptoms, *dropped)[:room]
        symptom_rates = self.model.rates_of_symptoms(symptoms)
        symptom_rates[:, : len(self.symptoms)] = estimate.symptoms
        return structs.replace(
            self.model,
            covariates=scaling.names,
            means=scaling.centres,
            coefficients=coefficients,
            standard_errors=np.sqrt(variances),
            symptoms=symptoms,
            symptom_rates=symptom_rates,
            initial=float(estimate.initial),
            chances=dict(zip(self.course.chances, estimate.chances.tolist(), strict=True)),
            noticed=np.hstack([estimate.noticed, self.model.noticed[:, self.course.looks :]]),
            places=self.model.places | dict(zip(self.kinds, estimate.places.tolist(), strict=True)),
        )


def concave(information: Doubles) -> Doubles:
    """Without negative eigenvalues, which the beta-exponential likelihood has far from its maximum."""
    values, vectors = np.linalg.eigh(information)
    return (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)


def in_order(symptoms: Doubles) -> Doubles:
    """Symptom rates in which the infectious have clearly more symptoms than the well."""
    symptoms = symptoms.clip(1e-6, 1 - 1e-6)
    well, ill = symptoms[WELL], symptoms[ILL]
    needed = min(_LEAST_EXTRA_SYMPTOMS, 0.3 * (1 - well).sum())
    while (ill - well).sum() < needed:
        ill[:] = expit(logit(ill) + 0.1)
    return symptoms.clip(1e-6, 1 - 1e-6)


def _screened(history: History, course: Course) -> float:
    """Roughly the share of infections without symptoms that a test would have found."""
    tests = sum(int((~(day.reports[day.tests.person] == 1).any(axis=1)).sum()) for day in history.days)
    person_days = sum(np.count_nonzero(day.present) for day in history.days)
    days_to_find = course.disease.without_symptoms.days if course.disease else 0
    return min(days_to_find * tests / max(person_days, 1), 1.0)


def _background(history: History) -> Doubles:
    """[symptom] Take a new symptom for background: EM finds an outbreak more readily than it gives one up."""
    yes, reports = (
        np.full(len(history.symptoms), priors.FIRST_SYMPTOM[0] * priors.SYMPTOM_WEIGHT),
        np.full(len(history.symptoms), priors.SYMPTOM_WEIGHT),
    )
    for day in history.days:
        yes += np.count_nonzero(day.reports == 1, axis=0)
        answered = np.count_nonzero(day.reports >= 0, axis=0)
        reports += np.maximum(answered, day.sheet * day.present.sum() * priors.NOTICED[0, WELL])
    return yes / reports


def _prior(course: Course, design: Design, predictors: int, symptoms: int, kinds: int) -> Knowledge:
    terms, typical = len(design.matrix), priors.typical(course)
    crowding = max(design.variances.sum() / priors.TOTAL_EFFECT_VARIANCE, 1)
    held, rates = _HELD_AT_ZERO * design.collinear @ design.collinear.T, len(typical.log_odds)
    blocks = (
        (typical.log_odds, typical.spread, typical.effect_spread[:, None, None]),
        (priors.LOG_SHAPE, priors.LOG_SHAPE_SPREAD, priors.SHAPE_EFFECT_SPREAD),
    )
    precision, pull = (
        np.zeros((rates, predictors * terms, predictors * terms)),
        np.zeros((rates, predictors * terms)),
    )
    for block, (centre, spread, effect_spread) in enumerate(blocks[:predictors]):
        intercept, effects = block * terms, slice(block * terms + 1, (block + 1) * terms)
        precision[:, intercept, intercept] = 1 / spread**2
        pull[:, intercept] = centre / spread**2
        precision[:, effects, effects] = np.eye(terms - 1) * crowding / effect_spread**2 + held
    reports = np.zeros((2, course.looks, symptoms))
    reports[:, WELL] = pseudo_counts(np.full(symptoms, priors.FIRST_SYMPTOM[0]), priors.SYMPTOM_WEIGHT)
    places = np.outer(
        [priors.share_of_each_kind(kinds), 1 / priors.place_rate(course)], np.full(kinds, priors.PLACE_WEIGHT)
    )
    return Knowledge(
        precision, pull, reports, pseudo_counts(typical.initial, typical.initial_weight), places=places
    )


def pseudo_counts(rate: Doubles | float, weight: Doubles | float) -> Doubles:
    """[outcome, ...] The successes and failures expected of `weight` trials."""
    return np.array([rate * weight, (1 - rate) * weight])
