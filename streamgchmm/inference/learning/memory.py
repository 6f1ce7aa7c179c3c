"""What a community remembers of the days that have left its window.

Their likelihood is kept as a quadratic in the regression weights and as counts of symptoms. It
weighs only as much as the data told, not as much as known states would have, and it fades, so that
a new season or strain can take over. It names no one and does not grow.
"""

import numpy as np
from msgspec import Struct, structs
from scipy.special import logit

from streamgchmm.inference.learning.maximise import Estimate, Knowledge, Problem, concave, pseudo_counts
from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.model import links
from streamgchmm.model.course import ILL, RECOVERING
from streamgchmm.model.covariates import Scaling
from streamgchmm.model.history import Doubles
from streamgchmm.model.parameters import Model
from streamgchmm.model.spellings import usual_symptom

HALF_LIFE = 90  # in observed days

_LEAST_OBSERVED_SHARE = 0.15
_REPORTS_OBSERVED_SHARE = 0.5
# How firmly a starting model is held: at best and when it states no errors (in scaled log-odds),
# then in reports by the well and the others, in people or trials, and in infections.
_LEAST_ERROR, _USUAL_ERROR = 0.02, 0.3
_INHERITED_REPORTS = np.array([[500.0], [100.0], [100.0], [100.0]])
_INHERITED_PEOPLE = 100.0
_INHERITED_INFECTIONS = 10.0


class Memory(Struct, frozen=True):
    """Knowledge, with the coordinates and names that it is in."""

    scaling: Scaling
    symptoms: tuple[str, ...]
    knowledge: Knowledge
    kinds: tuple[str, ...] = ()

    def for_problem(self, problem: Problem) -> Knowledge:
        """In the problem's coordinates. Nothing is known of a new covariate or symptom."""
        old = self.knowledge
        matrix = np.kron(np.eye(problem.start.weights.shape[1]), problem.design.scaling.to(self.scaling))
        return structs.replace(
            old,
            precision=matrix.T @ old.precision @ matrix,
            pull=old.pull @ matrix,
            symptoms=_renamed(old.symptoms, _usual(self.symptoms), _usual(problem.symptoms)),
            places=_renamed(old.places, self.kinds, problem.kinds),
        )

    def recast(self, old: Model, new: Model) -> "Memory":
        """For a model that has gained or lost convalescence: as firm as before, about the new one's rates."""
        known, looks = self.knowledge, new.course.looks
        shift = logit([*new.mean_rates().values()]) - logit([*old.mean_rates().values()])
        reports = np.zeros((4, len(self.symptoms)))
        reports[: old.course.looks] = known.symptoms.sum(axis=0)
        ill = reports[ILL] + reports[RECOVERING]
        reports[ILL], reports[RECOVERING] = (ill / 2, ill / 2) if new.convalescence else (ill, 0)
        moved = Knowledge(
            known.precision,
            known.pull + known.precision[:, :, 0] * shift[:, None],
            pseudo_counts(new.rates_of_symptoms(self.symptoms), reports[:looks]),
            pseudo_counts(new.initial, known.initial.sum()),
            pseudo_counts(
                np.array([new.chances[name] for name in new.course.chances]), ill.max(initial=0) / 2
            ),
        )
        return Memory(self.scaling, self.symptoms, moved)


def _usual(symptoms: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(usual_symptom, symptoms))


def _renamed(counts: Doubles, old: tuple[str, ...], new: tuple[str, ...]) -> Doubles:
    """Counts whose last axis is by name, for other names."""
    renamed = np.zeros((*counts.shape[:-1], len(new)))
    for k, name in enumerate(new):
        if name in old:
            renamed[..., k] = counts[..., old.index(name)]
    return renamed


def inherited(problem: Problem) -> Knowledge:
    """The problem's starting model as knowledge, as firm as its standard errors say."""
    model, scaling, start = problem.model, problem.design.scaling, problem.start
    errors = np.full(start.weights.shape, np.inf)
    errors[:, 0, 0] = model.standard_errors[:, 0]
    for k, name in enumerate(scaling.names):
        if name in model.covariates:
            errors[:, 0, k + 1] = (
                model.standard_errors[:, model.covariates.index(name) + 1] * scaling.scales[k]
            )
    errors[:, 1:, 0] = 1.0
    precision = (
        np.where(np.isnan(errors), _USUAL_ERROR, errors.clip(_LEAST_ERROR)).reshape(len(errors), -1) ** -2
    )
    known = [model.knows(name) for name in problem.symptoms]
    return Knowledge(
        precision[:, :, None] * np.eye(precision.shape[1]),
        precision * start.weights.reshape(len(errors), -1),
        pseudo_counts(start.symptoms, _INHERITED_REPORTS[: len(start.symptoms)]) * known,
        pseudo_counts(start.initial, _INHERITED_PEOPLE),
        pseudo_counts(start.chances, _INHERITED_PEOPLE),
        places=np.array([start.places**0, 1 / start.places])
        * _INHERITED_INFECTIONS
        * [kind in model.places for kind in problem.kinds],
    )


def worth_carrying(problem: Problem, known: Knowledge) -> Knowledge:
    """Without what was learned about immunity, which a new strain can end whatever earlier months showed."""
    lasting = np.array([name != "immune" for name in problem.course.chances], np.bool_)
    return structs.replace(known, chances=known.chances * lasting)


def observed_share(problem: Problem, estimate: Estimate, samples: list[Counts]) -> Doubles:
    """[rate] How much of the information in known states the data hold.

    By Louis's identity, what is missing is the variance of the gradient. Adding it up person by
    person needs only a few samples, though it overlooks how neighbours' states vary together.
    """
    events = np.array([counts.events for counts in samples])
    each = links.derivatives(problem.predictors(estimate.weights), events, problem.past)
    missing = each.gradient[:, :, 0].var(axis=0, ddof=1).sum(axis=1)
    complete = each.information[:, 0, 0].sum(axis=1)
    return (1 - missing / np.maximum(complete, 1e-9)).clip(_LEAST_OBSERVED_SHARE, 1)


def learned(problem: Problem, estimate: Estimate, samples: list[Counts], share: Doubles) -> Knowledge:
    """The likelihood of the samples' days, expanded around the estimate."""
    gradient, information = problem.derivatives(estimate.weights, np.array([c.events for c in samples]))
    precision = concave(information) * share[:, None, None]
    return Knowledge(
        precision,
        gradient + (precision @ estimate.weights.reshape(len(share), -1, 1))[:, :, 0],
        *(counts * _REPORTS_OBSERVED_SHARE for counts in problem.tallies(samples)),
    )
