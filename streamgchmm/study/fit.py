"""One community's whole history at once: its parameters, and everything that hindsight tells."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamgchmm.errors import InputError
from streamgchmm.inference.calibration.calibrator import Calibrator
from streamgchmm.inference.learning.methods import Progress, learn
from streamgchmm.inference.messages.best_path import most_likely_path
from streamgchmm.inference.messages.coupling import chance_of_any, smooth_together
from streamgchmm.inference.missing import symptoms
from streamgchmm.inference.missing.contacts import fill_in
from streamgchmm.model.chains import chains_of
from streamgchmm.model.history import Day, Doubles
from streamgchmm.model.options import Method, Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.record import joined_record, model_of, to_record
from streamgchmm.stream.publish.assessment import Assessor
from streamgchmm.stream.publish.risks import DayRisks, day_risks, summarise
from streamgchmm.stream.refitting import generator
from streamgchmm.stream.wire.outputs import Summary
from streamgchmm.study.load import Loaded, Study
from streamgchmm.study.together import own_views

_TOLERANCE = 1e-7  # in the mean risk, below what records show


class Diary(NamedTuple):
    """One day's symptoms as the model sees them, before any calibration."""

    day: Day
    imputed: Doubles  # [person, symptom] the report where there is one, and else its probability
    tomorrow: Doubles  # [person, symptom] from no later report


class Fitted:
    """Fits on construction. Arrays are by the study's rows and days."""

    def __init__(
        self, study: Study, options: Options, given: Sequence[Model], method: Method, progress: Progress
    ) -> None:
        last = study.history.days[-1].date
        rng = generator(options.seed, study.community, last, "fit")
        progress("missing contacts", 0, 1)
        history = fill_in(study.history, options, rng)
        chains = chains_of(options)
        views = [history]
        if len(chains) > 1:
            views = [view.history for view in own_views(history, options, given, rng, progress)]
        starts = [model_of(chain, given) for chain in chains]
        learned = [
            learn(own, chain, method, start, rng, progress)
            for own, chain, start in zip(views, chains, starts, strict=True)
        ]
        progress("risks", 0, 1)
        self._rates, followed = [each.rates for each in learned], max(len(chains) - 1, 1)
        self._smoothed = smooth_together(history, self._rates, tolerance=_TOLERANCE)
        self._assessors, records, self.calibrated = [], [], False
        for (own, smoothed), start, each in zip(self._smoothed, starts, learned, strict=True):
            course = each.rates.course
            calibrator = Calibrator.start(start.calibration if start and start.course is course else None)
            if options.refit_every:
                calibrator = calibrator.with_hindsight(own, smoothed.days, course)
            self._assessors.append(Assessor(own, smoothed.days, each.rates, calibrator))
            model = structs.replace(each.model, calibration=calibrator.saved())
            records.append(to_record(model, study.community, date.fromordinal(last), each.converged))
            self.calibrated |= calibrator.active

        self.study, self.record = study, joined_record(records)
        # By disease.
        self.rates = {each.model.disease_name: each.rates for each in learned[:followed]}
        self.each_risk = {
            name: [assessor.risk(t) for t in range(len(history.days))]
            for name, assessor in zip(self.rates, self._assessors, strict=False)
        }
        self.risks = [
            chance_of_any(risks, day.others)
            for day, *risks in zip(self._smoothed[0][0].days, *self.each_risk.values(), strict=True)
        ]
        pairs = zip(self._smoothed, self.rates.values(), strict=False)
        self.states = np.max([most_likely_path(own, rates) for (own, _), rates in pairs], axis=0)
        settled = all(smoothed.converged for _, smoothed in self._smoothed)
        self.converged = settled and all(each.converged for each in learned)
        self._history, self._high_risk = history, options.high_risk

        # The rows of those ever present, and the days less the empty one that stands for a long gap.
        self.rows = np.flatnonzero(np.any([day.present for day in history.days], axis=0))
        self.steps = [
            t
            for t, day in enumerate(history.days)
            if t == 0 or day.present.any() or day.date == history.days[t - 1].date + 1
        ]

    def closed_days(self) -> Iterator[tuple[DayRisks, Summary]]:
        study, days = self.study, self._history.days
        for t in self.steps:
            risks = day_risks(study.community, study.people, [each.day(t) for each in self._assessors])
            risks = risks._replace(state=self.states[t, days[t].present])
            yield risks, summarise(risks, study.history.days[t], self._high_risk, self.converged)

    def diaries(self) -> Iterator[Diary]:
        history, steps = self._history, set(self.steps)
        for t, tomorrow in enumerate(symptoms.next_day_symptoms(history, self._rates)):
            if t in steps:
                day = history.days[t]
                beliefs = [smoothed.days[t] for _, smoothed in self._smoothed]
                yield Diary(day, symptoms.imputed(day, beliefs, self._rates), tomorrow)


def usable(loaded: Loaded) -> Loaded:
    """Without the communities in which nobody was ever present. Raises InputError if none is left."""
    studies = {
        community: study
        for community, study in loaded.studies.items()
        if any(day.present.any() for day in study.history.days)
    }
    if not studies:
        causes = (f"{first.file}, line {first.line}: {first.detail}" for first in loaded.rejected)
        raise InputError(f"nothing usable in the input: {next(causes, 'it holds no events about anyone')}")
    return loaded._replace(studies=studies)
