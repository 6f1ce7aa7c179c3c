"""The one way from beliefs to the probabilities that are published: at a close, before one, and in `fit`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamgchmm.inference.calibration.calibrator import Calibrator
from streamgchmm.inference.calibration.features import Profiles
from streamgchmm.inference.messages import beliefs as reading
from streamgchmm.inference.messages.beliefs import Beliefs, Settled, Sources
from streamgchmm.model.history import Day, Doubles, History, Rates

EARLIER_DAYS = 7


class Assessment(NamedTuple):
    """One day, with the few before it. People who are not present have 0 throughout."""

    days: Sequence[Day]  # up to eight, oldest first
    beliefs: Sequence[Settled]  # of those days, before any correction
    risks: Sequence[Doubles]  # [person] on those days
    stages: Doubles  # [stage, person] on the last, agreeing with its risk
    tomorrow: Doubles  # [stage, person]
    sources: Sources
    rates: Rates
    calibrated: bool
    scale: float = 1.0  # the community's calibrated risk over the model's

    def agreeing(self, beliefs: Sequence[Beliefs]) -> Sequence[Beliefs]:
        """Beliefs that end on the same day, with their risks and infections on the published scale.

        Each person's chance of having been infected changes by the same factor as their highest risk.
        """
        if not self.calibrated:
            return beliefs
        highest = np.max([day.risk for day in self.beliefs], axis=0)
        infected = np.sum([day.caught for day in self.beliefs], axis=0)
        factor = np.divide(np.max(self.risks, axis=0), highest, out=np.ones(len(highest)), where=highest > 0)
        factor = np.minimum(factor, 1 / infected.clip(1e-9, 1)).astype(np.float32)
        risks = [np.minimum(day.risk * factor, 1) for day in beliefs[: -len(self.risks)]]
        risks += [risk.astype(np.float32) for risk in self.risks]
        return [
            day._replace(
                risk=risk, caught=day.caught * factor, pressure=day.pressure * np.float32(self.scale)
            )
            for day, risk in zip(beliefs, risks[-len(beliefs) :], strict=True)
        ]


class Assessor:
    """`beliefs` are those of the history's last days, or all of them.

    `like` supplies the scaled covariates when the history holds only part of a community.
    """

    def __init__(
        self,
        history: History,
        beliefs: Sequence[Settled],
        rates: Rates,
        calibrator: Calibrator,
        like: Profiles | None = None,
    ) -> None:
        self._history, self._rates, self._calibrator, self._like = history, rates, calibrator, like
        self._beliefs = dict(enumerate(beliefs, len(history.days) - len(beliefs)))
        self._risks: dict[int, Doubles] = {}

    def risk(self, t: int) -> Doubles:
        """[person] On `history.days[t]`: the model's, corrected if tests have shown the need."""
        t %= len(self._history.days)
        if t not in self._risks:
            self._risks[t] = (
                self._corrected(t) if self._calibrator.active else self._beliefs[t].risk.astype(np.float64)
            )
        return self._risks[t]

    def day(self, t: int = -1) -> Assessment:
        t %= len(self._history.days)
        recent = [each for each in range(t - EARLIER_DAYS, t + 1) if each in self._beliefs]
        rates, calibrator, beliefs = self._rates, self._calibrator, [self._beliefs[each] for each in recent]
        stages, infection = reading.stages(beliefs[-1], rates.course), reading.infection_chance(beliefs[-1])
        if calibrator.active:
            for group, total in (
                (rates.course.infectious, self.risk(t)),
                (~rates.course.infectious, 1 - self.risk(t)),
            ):
                stages[group] *= total / np.maximum(stages[group].sum(axis=0), 1e-300)
            infection = np.minimum(infection * calibrator.correction.scale, 1)
        return Assessment(
            self._history.days[recent[0] : t + 1],
            beliefs,
            [self.risk(each) for each in recent],
            stages,
            reading.forecast(stages, infection, rates),
            reading.sources(beliefs, rates),
            rates,
            calibrator.active,
            calibrator.correction.scale if calibrator.active else 1.0,
        )

    def _corrected(self, t: int) -> Doubles:
        day, course = self._history.days[t], self._rates.course
        stages = reading.stages(self._beliefs[t], course)
        untested = reading.infectious_log_odds(reading.without_tests(stages, day, course), course)
        profiles = Profiles.of(self._history, t, untested)
        if self._like is not None:
            profiles = profiles._replace(scaled=self._like.scaled, covariates=self._like.covariates)
        return expit(
            self._calibrator.adjust(profiles) + reading.infectious_log_odds(stages, course) - untested
        )
