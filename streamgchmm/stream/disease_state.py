"""What a community keeps for one disease: its model, its calibration, and its beliefs about each day.

Nothing here knows of any other disease. `Diseases` holds one of these for each that a community follows.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from streamgchmm.advice.outbreak import Watch, judge
from streamgchmm.advice.situation import Situation
from streamgchmm.inference.calibration.calibrator import Calibrator
from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.learning.transmission import Transmission
from streamgchmm.inference.messages.beliefs import Beliefs, Settled
from streamgchmm.inference.messages.sweeps import Smoothed
from streamgchmm.model.chains import ChainOptions
from streamgchmm.model.history import Day, Doubles, History, Rates, Tests
from streamgchmm.model.parameters import Model
from streamgchmm.stream.publish.outlook import DiseaseOutlook, outlook
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.window.tracking import Tracker
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.outputs import DiseaseReport

_LARGE_MOVE = 1.25  # a factor in the multiplier on transmission


class DiseaseState:
    """The chain for colds is kept in one of these too."""

    def __init__(self, options: ChainOptions, model: Model | None = None) -> None:
        self.options = options
        self.learner = Learner.start(options, model)
        self.calibrator = Calibrator.start(
            model.calibration if model and model.course is self.learner.model.course else None
        )
        self.tracker = Tracker(len(self.learner.model.course.stages))
        self.transmission, self.watch = Transmission(), Watch()
        self.restarted = False  # whether the model has another course, or began afresh, since the last close
        self._saved: dict[str, object] = {}

    @property
    def name(self) -> str:
        return self.learner.model.disease_name

    @property
    def beliefs(self) -> list[Beliefs]:
        """One for each day of the window."""
        return list(self.tracker.beliefs.values())

    def rates(self, window: Window) -> Rates:
        rates = self.learner.rates(window.symptoms, window.roster.covariates)
        return rates._replace(transmission=self.transmission.multipliers())

    def record(self, community: str, day: int) -> dict[str, Any]:
        return self.learner.record(community, date.fromordinal(day), self.calibrator.saved())

    def use(self, learner: Learner) -> None:
        """Put another model in force. If its course differs, the whole window must be swept again."""
        old, new, self.learner = self.learner.model.course, learner.model.course, learner
        if new is not old:
            self.tracker.recast(len(new.stages), partial(learner.model.recast, course=old))
            self.calibrator = self.calibrator.uncorrected()
            self.restarted = True

    def read_silence_as(self, sheet: bool) -> bool:
        """Tell the model whether only the ill are written down. Returns whether that was news to it."""
        learner = self.learner.for_sheet(sheet, self.options)
        if learner is self.learner:
            return False
        self.use(learner)
        self.restarted = True
        self.transmission, self.watch = Transmission(), Watch(self.watch.alarm)
        if not learner.inherited and learner.carried is None:
            self.calibrator = self.calibrator.uncorrected()
        return True

    def sweep(
        self, history: History, rates: Rates, first: int, slid: bool, helpers: Executor | None
    ) -> Smoothed:
        """Settle the days from `first` on. `slid` says that days before the window have left a prior."""
        from_start = first <= history.days[0].date and not slid
        swept = history._replace(days=[day for day in history.days if day.date >= first])
        return self.tracker.sweep(swept, rates, from_start, helpers)

    def calibrate(self, history: History, beliefs: Sequence[Settled], tests: Mapping[int, Tests]) -> None:
        """Learn from new results, by date, which the `beliefs` about the last days have not yet seen."""
        course = self.learner.model.course
        if self.restarted:
            self.calibrator = self.calibrator.with_hindsight(history, beliefs, course)
        if tests:
            self.calibrator = self.calibrator.tested(history, beliefs, course, tests)

    def follow_transmission(self, history: History, beliefs: Sequence[Settled], rates: Rates) -> bool:
        """Estimate the multiplier from the last days. Returns whether it moved enough to sweep them again.

        A smaller move takes effect at the next close.
        """
        dates = [day.date for day in history.days[-len(beliefs) :]]
        self.transmission = self.transmission.after(dates, beliefs, rates)
        moves = (
            new / rates.multiplier(date)
            for date, new in self.transmission.multipliers().items()
            if date in dates
        )
        return any(not 1 / _LARGE_MOVE < move < _LARGE_MOVE for move in moves)

    def look_out(
        self, now: Situation, counted: Situation, any_risk: Doubles, rng: np.random.Generator
    ) -> DiseaseOutlook:
        """The alarm, places and forecast. Call it once a close, since it moves the watch on.

        `counted` is `now` as the alarm is to read it.
        """
        verdict = judge(counted, self.watch)
        self.watch = verdict.watch
        return outlook(now, verdict, any_risk, self.transmission.log_sd, rng)

    def report(self, now: Situation, view: DiseaseOutlook) -> DiseaseReport:
        return DiseaseReport(
            round(float(now.risk.sum()), 6),
            view.outbreak,
            view.alarm,
            view.reproduction,
            view.forecast[-1].infectious,
            round(float(view.places.outbreak.max(initial=0)), 4),
            self.learner.mean_rates(),
            self.calibrator.brier,
            self.calibrator.error,
            bool(self.learner.model.contradictions),
        )

    def erase(self, row: int, days: Sequence[Day]) -> None:
        self.tracker.follow(days)
        self.tracker.erase(row)
        self.learner = self.learner.without(np.array([row], np.int32))

    def changes(self) -> Changes:
        """The checkpoint pieces that changed since the last call."""
        changes = self.tracker.changes()
        for key, value in (
            ("learner", self.learner),
            ("calibrator", self.calibrator),
            ("transmission", self.transmission),
            ("watch", self.watch),
        ):
            if self._saved.get(key) is not value:
                changes[key], self._saved[key] = pack(value), value
        return changes

    def begin(self, days: Sequence[Day]) -> None:
        """Join a community that already has these days, knowing nothing of them."""
        self.tracker.follow(days)
        self.tracker.unsave()
        self.restarted = True

    def restore(
        self, pieces: dict[str, bytes], days: Sequence[Day], same_contacts: bool, moved: bool
    ) -> bool:
        """Carry on from its pieces, which may have `moved`. Returns whether to sweep the window again."""
        self.learner = stored = unpack(pieces["learner"], Learner)
        self.calibrator = unpack(pieces["calibrator"], Calibrator)
        if stored.model.is_of(self.options.definition):
            self.watch = unpack(pieces["watch"], Watch)
            self.transmission = unpack(pieces["transmission"], Transmission)
        self.tracker = Tracker(len(stored.model.course.stages))
        self.tracker.restore(pieces, days, same_contacts)
        if moved:
            self.tracker.unsave()
        self.use(stored.for_options(self.options))
        return self.learner is not stored
