"""A community's model as the daemon learns it: bGEM on the window, with earlier days as the prior.

Each day counts once. A refit adds the days that will have left the window by the next one to what
is carried, and later refits count only the days after them, even while they are still in view.
"""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field, structs

from streamgchmm.inference.learning.bgem import Draws, Schedule, bgem, converge
from streamgchmm.inference.learning.contradictions import contradictions
from streamgchmm.inference.learning.convalescence import chosen_course
from streamgchmm.inference.learning.maximise import Knowledge, Problem
from streamgchmm.inference.learning.memory import (
    HALF_LIFE,
    Memory,
    inherited,
    learned,
    observed_share,
    worth_carrying,
)
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.inference.sampling.sampler import Sampler
from streamgchmm.model.history import Covariates, Doubles, Floats, History, Indices, Rates
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import SETTINGS, Model
from streamgchmm.model.record import to_record

_EARLY_REFITS = frozenset({1, 2, 3, 5, 7, 10, 14, 17, 21})


class _Effort(NamedTuple):
    up_to: float  # person-days
    samples: int  # an iteration
    final_samples: int  # for the standard errors and for what is carried
    schedule: Schedule
    burn_in: int = 1  # sweeps, an iteration


# The priors steady a small community, and one sample says enough about a large one.
_EFFORTS = (
    _Effort(1500, 4, 8, Schedule(least=2, most=4, block=1, tolerance=0.1, errors=2.0)),
    _Effort(4000, 4, 10, Schedule(least=4, most=12, block=2, tolerance=0.05, errors=2.0)),
    _Effort(100_000, 6, 20, Schedule(least=6, most=16, block=3, tolerance=0.05, errors=2.0)),
    _Effort(500_000, 3, 6, Schedule(least=6, most=12, block=2, tolerance=0.05, errors=3.0)),
    _Effort(np.inf, 1, 2, Schedule(least=4, most=8, block=1, tolerance=0.05, errors=4.0), burn_in=0),
)
_FEWEST_DAYS = 14  # that a window counts as, since a sample's size goes by people alone


def _nobody() -> Floats:
    return np.zeros((2, 3, 0), np.float32)


class Learner(Struct, frozen=True, kw_only=True):
    """The model in force and what the next refit needs. Immutable, so a refit can run on the side."""

    model: Model
    converged: bool = True
    inherited: bool = False  # whether `model` was given, and so is evidence that is not yet carried
    carried: Memory | None = None
    carried_until: int = 0  # the last date in `carried`
    # Under `beta-exp`, [outcome, rate, person]: each person's own counts, on carried days and on all.
    carried_events: np.ndarray = field(default_factory=_nobody)
    events: np.ndarray = field(default_factory=_nobody)

    @classmethod
    def start(cls, options: Options, model: Model | None = None) -> "Learner":
        """From a given model, or else from the priors."""
        if model is None:
            return cls(model=Model.before_data(options))
        return cls(model=structs.replace(model.for_options(options), calibration=None), inherited=True)

    def for_options(self, options: Options) -> "Learner":
        """After a restart: afresh for another disease, and from the model so far for other settings."""
        model = self.model.for_options(options)
        if model is self.model:
            return self
        if not self.model.is_of(model.disease):
            return Learner(model=model)
        # What is carried is laid out by stage, so it holds only while colds stay in this chain, or out of it.
        same_colds = ("other_onset" in model.chances) == ("other_onset" in self.model.chances)
        if same_colds and all(getattr(model, name) == getattr(self.model, name) for name in SETTINGS):
            return self.on_course(model)
        if not self.inherited and self.carried is None:
            model = Model.before_data(options, model.sheet)
        return Learner(
            model=model,
            inherited=self.inherited or self.carried is not None,
            carried_until=self.carried_until,
        )

    def for_sheet(self, sheet: bool, options: Options) -> "Learner":
        """When having no entry changes its meaning, what was learned by the other meaning is void."""
        if sheet == self.model.sheet:
            return self
        if self.inherited or (self.carried is not None and not options.refit_every):  # given, or frozen
            return structs.replace(self, model=structs.replace(self.model, sheet=sheet))
        return Learner(model=Model.before_data(options, sheet))

    def on_course(self, model: Model) -> "Learner":
        """With a model that may have gained or lost convalescence."""
        if model.convalescence == self.model.convalescence:
            return structs.replace(self, model=model)
        carried = self.carried and self.carried.recast(self.model, model)
        return structs.replace(self, model=model, carried=carried, carried_events=_nobody(), events=_nobody())

    def rates(self, symptoms: tuple[str, ...], covariates: Covariates) -> Rates:
        """The probabilities in force, for any people and symptom names."""
        events = self._for_people(self.events, len(covariates.values)) if self.events.size else None
        return self.model.rates(symptoms, covariates, events)

    def due(self, days_closed: int, options: Options) -> bool:
        """Whether to refit at the close that makes this many."""
        every = options.refit_every
        return every > 0 and (days_closed % every == 0 or days_closed in _EARLY_REFITS)

    def refit(
        self, history: History, beliefs: Sequence[Beliefs] | None, options: Options, rng: np.random.Generator
    ) -> "Learner":
        """Learn from the window. The present `beliefs` give a warm start, and test for convalescence."""
        start = bisect_right([day.date for day in history.days], self.carried_until)
        if not any(day.present.any() for day in history.days[start:]):
            return self
        learner, risk = self, [day.risk for day in beliefs or ()]
        if beliefs and self.model.disease is None and options.convalescence == "auto":
            learner = self.on_course(chosen_course(self.model, history, beliefs))
        if history.prior is not None and learner.model.course is not self.model.course:
            history = history._replace(prior=learner.model.recast(history.prior, self.model.course))
        return learner._refitted(history, start, risk or None, options, rng)

    def _refitted(
        self,
        history: History,
        start: int,
        risk: list[Floats] | None,
        options: Options,
        rng: np.random.Generator,
    ) -> "Learner":
        dates = np.array([day.date for day in history.days])
        problem = Problem(history, self.model)
        known = self._known(problem)
        problem.prior = problem.prior.plus(known)
        personal = self.model.link == "beta-exp"
        if personal:
            problem.past = self._for_people(self.carried_events, history.people)

        draws = Draws(problem, Sampler(history, problem.course, rng, risk))
        effort = next(e for e in _EFFORTS if history.people * max(len(dates), _FEWEST_DAYS) <= e.up_to)
        estimate, converged = converge(bgem(draws, effort.burn_in, effort.samples, start), effort.schedule)

        # The next window's first day goes too: the transition into it will be out of view.
        next_first = dates[-1] + options.refit_every - options.window + 1
        stop = max(int(np.searchsorted(dates, next_first, "right")), start)
        window, leaving = [], []
        for counts in islice(draws.given(estimate, 0, start), effort.final_samples):
            window.append(counts)
            if stop > start:
                leaving.append(draws.sampler.count(start, stop))
        del draws
        share = observed_share(problem, estimate, window)
        covariance = np.linalg.inv(
            problem.prior.precision + learned(problem, estimate, window, share).precision
        )

        changes: dict[str, Any] = {}
        fading = 0.5 ** ((stop - start) / HALF_LIFE)
        if personal:
            changes["events"] = (problem.past + np.mean([c.events for c in window], axis=0)).astype(
                np.float32
            )
        if leaving:
            known = worth_carrying(problem, learned(problem, estimate, leaving, share).plus(known, fading))
            changes["carried_until"] = int(dates[stop - 1])
            if personal:
                kept = fading * problem.past + np.mean([counts.events for counts in leaving], axis=0)
                changes["carried_events"] = kept.clip(0).astype(np.float32)
        return structs.replace(
            self,
            model=structs.replace(
                problem.to_model(estimate, covariance),
                contradictions=contradictions(problem, estimate, window),
            ),
            converged=converged,
            inherited=False,
            carried=Memory(problem.design.scaling, history.symptoms, known, problem.kinds),
            **changes,
        )

    def without(self, rows: Indices) -> "Learner":
        """With nothing left of these people's own counts."""
        if not self.events.size:
            return self
        carried, events = self.carried_events.copy(), self.events.copy()
        for counts in (carried, events):
            counts[:, :, rows[rows < counts.shape[2]]] = 0
        return structs.replace(self, carried_events=carried, events=events)

    def record(self, community: str, day: date, calibration: dict[str, Any] | None = None) -> dict[str, Any]:
        """The `model` output."""
        return to_record(structs.replace(self.model, calibration=calibration), community, day, self.converged)

    def mean_rates(self) -> dict[str, float]:
        """Recovery, outside and contact, for someone with the mean covariates."""
        return self.model.mean_rates()

    def _known(self, problem: Problem) -> Knowledge:
        if self.carried is not None:
            return self.carried.for_problem(problem)
        return inherited(problem) if self.inherited else problem.prior.plus(problem.prior, -1)

    def _for_people(self, events: Floats, people: int) -> Doubles:
        """Counts for today's number of rows; newcomers have none."""
        fitted = np.zeros((2, len(self.model.coefficients), people))
        if events.size:
            fitted[:, :, : events.shape[2]] = events[:, :, :people]
        return fitted
