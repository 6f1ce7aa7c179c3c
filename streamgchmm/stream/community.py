"""One community's window and model, moved on a day at a time.

A close adopts the refit begun at the last one, takes in the sealed inboxes, and sweeps the last
days. Its records depend on nothing but the options and the inboxes so far.
"""

import logging
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.inference.missing import contacts as missing_contacts
from streamgchmm.model.history import History
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.stream.diseases import Diseases
from streamgchmm.stream.intake.inbox import Inbox, Swab
from streamgchmm.stream.publish.assessment import EARLIER_DAYS
from streamgchmm.stream.publish.planner import Planner
from streamgchmm.stream.publish.plans import list_lengths
from streamgchmm.stream.publish.risks import DayRisks, day_risks, summarise
from streamgchmm.stream.refitting import Lesson, Refit, Refitted, generator, refit
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.state.migrations import migrate
from streamgchmm.stream.window.silence import Silence
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.outputs import DayReport
from streamgchmm.stream.wire.plan import Plan

_MANY_LAPSED = 3, 0.1  # people, and share of those present
_HUGE = 300_000  # people, with whom the model hardly moves from one refit to the next

log = logging.getLogger(__name__)


class Closed(NamedTuple):
    risks: DayRisks
    report: DayReport
    refit: Refitted | None  # the one that took effect at this close
    model: dict[str, Any] | None  # its record
    plan: Plan


class _Progress(Struct):
    contact_settings: tuple[str, float, float]
    closed: int = 0  # the newest day
    days_closed: int = 0
    slid: bool = False  # whether days before the window's first have left a prior
    refit_due: bool = False
    report: DayReport | None = None  # of the last close, so that its metrics outlive a restart
    rework: bool = False  # whether the next close must go over the whole window


class Community:
    """Its `close` is the whole of a day's work: the window, the messages, the records and the next refit."""

    def __init__(self, name: str, options: Options, given: Sequence[Model] = ()) -> None:
        self.name = name
        self.options = options
        self.window = Window(options)
        self.diseases = Diseases(name, options, given)
        self.window.silence = Silence.given(given[0].sheet) if given else Silence()
        self.refit: Refit | None = None  # start it on a thread, or the next close will run it
        self._progress = _Progress((options.contact_model, options.min_minutes, options.reference_minutes))
        self.planner = Planner(name, options)

    @property
    def closed(self) -> int:
        """The newest closed day, or 0."""
        return self._progress.closed

    @property
    def report(self) -> DayReport | None:
        return self._progress.report

    def history(self) -> History:
        return self.window.history()

    def close(
        self,
        today: int,
        inboxes: Sequence[Inbox],
        helpers: Executor | None = None,
        for_day: int | None = None,
    ) -> Closed:
        """The plan is for the next day, unless a live plan wants it `for_day`."""
        refitted, refit_day = self._adopt_refit(), self.closed
        renewed = refitted is not None and refitted.learners is not None
        began, window, progress = time.perf_counter(), self.window, self._progress
        changed, tests = self._take_in(today, inboxes)

        first = min(today - (self._run_up() if renewed else 0), *changed, *tests, today) - EARLIER_DAYS
        model = self.diseases.record(refit_day) if renewed else None
        settled = self.diseases.settle(window, first, tests, progress.slid, helpers)

        risks = day_risks(self.name, window.roster.names, settled.assessments)
        summary = summarise(risks, window.observed(today), self.options.high_risk, settled.converged)
        rng = generator(self.options.seed, self.name, today, "forecast")
        nows, view, reports = self.diseases.look_out(window, settled, summary, rng)
        self.planner.take_in(today, inboxes)
        plan = self.planner.plan(window, nows, risks.risk, view, for_day or today + 1)
        summary.stays, summary.checked = len(window.logs[today].stays), window.logs[today].checked

        self._move_on(today)
        report = progress.report = DayReport(
            summary,
            time.perf_counter() - began,
            settled.residual,
            next(iter(reports.values())).rates,
            _mean([each.brier for each in reports.values()]),
            _mean([each.calibration_error for each in reports.values()]),
            plan.reproduction,
            plan.forecast[-1].infectious,
            max((place.outbreak for place in plan.places), default=0.0),
            list_lengths(plan),
            contradicted=any(each.contradicted for each in reports.values()),
            unlisted="well" if window.silence.sheet else "unknown",
            diseases=reports,
        )
        return Closed(risks, report, refitted, model, plan)

    def erase(self, name: str) -> None:
        """Remove a person. A refit that has seen them starts again."""
        self.planner.erase(name)
        if (row := self.window.erase(name)) is not None:
            for disease in self.diseases.chains:
                disease.erase(row, self.history().days)
            self._progress.rework = True
            self._plan_refit()

    def rewind(self, today: int) -> None:
        """Take back the days that a fast clock closed: those after today, and the empty ones before them."""
        progress = self._progress
        progress.days_closed = max(progress.days_closed - self.window.drop_after(today), 0)
        for disease in self.diseases.chains:
            disease.tracker.follow(self.history().days)
            disease.watch = replace(disease.watch, alarm=False)
        progress.closed = max(self.window.logs, default=0)
        progress.report, progress.refit_due, progress.rework = None, False, True
        self.planner.rewind(today)
        self._plan_refit()

    def _adopt_refit(self) -> Refitted | None:
        """Wait for the refit, if there is one. None if it had nothing to learn from."""
        if self.refit is None:
            return None
        refitted, self.refit = self.refit.result(), None
        if refitted.learners is None:
            return refitted
        renewed = self.diseases.adopt(refitted.learners)
        self._progress.rework |= any(chain.restarted for chain in self.diseases.chains)
        return refitted if renewed else None

    def _take_in(self, today: int, inboxes: Sequence[Inbox]) -> tuple[set[int], Mapping[int, list[Swab]]]:
        """Returns the dates to sweep again and, by date, the tests that the window is still to be given."""
        window, progress, about = self.window, self._progress, {"community": self.name}
        changed, tests = window.extend(today, inboxes)
        unfounded = window.dismiss_unfounded(inboxes, tests)
        if progress.closed < today - 1:
            self._drop_before(today)
            progress.slid = False
        for row, disease in product(unfounded, self.diseases.chains):
            disease.erase(row, self.history().days)
        lapsed = window.lapsed(today)
        if lapsed >= _MANY_LAPSED[0] and lapsed >= _MANY_LAPSED[1] * window.logs[today - 1].present.sum():
            log.warning(
                "many people are no longer followed, since no event has named them for a whole window; "
                "to keep them, give a roster or `lasting: true`",
                extra=about | {"people": lapsed},
            )
        if progress.rework:
            changed = set(window.logs)
        self._estimate_missing_contacts(changed.intersection(window.logs))
        changed |= window.read_silence(tests)
        sheet = window.silence.sheet
        # Every disease must be told, so this is a list: `any` would stop a generator at the first change.
        switched = [disease.read_silence_as(sheet) for disease in self.diseases.chains]
        if any(switched):
            meaning = "someone with no entry is taken to be well" if sheet else "having no entry says nothing"
            log.info(f"--unlisted is {self.options.unlisted}: {meaning}", extra=about)
            changed = set(window.logs)
        return changed.intersection(window.logs), {day: tests[day] for day in tests if day in window.logs}

    def _estimate_missing_contacts(self, changed: set[int]) -> None:
        window, dates = self.window, list(self.window.logs)
        for day in sorted(changed):
            if window.logs[day].offline:
                rng = generator(self.options.seed, self.name, day, "contacts")
                days = [window.observed(other) for other in dates]
                window.set_likely(day, missing_contacts.estimate(days, dates.index(day), self.options, rng))

    def _run_up(self) -> int:
        """How much further back a new model starts, so that the published days have forgotten the old one."""
        return EARLIER_DAYS if len(self.window.roster.names) < _HUGE else 1

    def _move_on(self, today: int) -> None:
        progress, first = self._progress, today - self.options.window + 1
        progress.slid |= next(iter(self.window.logs)) < first
        self._drop_before(first)
        progress.days_closed += 1
        progress.closed, progress.rework, progress.refit_due = today, False, False
        for disease in self.diseases.chains:
            disease.tracker.rest_before(today + 1 - EARLIER_DAYS - self._run_up())
            began_afresh = disease.restarted and disease.learner.carried is None
            progress.refit_due |= began_afresh or disease.learner.due(progress.days_closed, self.options)
            disease.restarted = False
        self._plan_refit()

    def _drop_before(self, first: int) -> None:
        freed = self.window.drop_before(first)
        for disease in self.diseases.chains:
            disease.tracker.drop_before(first)
            if len(freed):
                disease.learner = disease.learner.without(freed)

    def _plan_refit(self) -> None:
        if self.refit is not None:
            self.refit.cancel()
        if not self._progress.refit_due or not self.options.refit_every:
            self.refit = None
            return
        chains = self.diseases.chains
        lessons = [
            Lesson(each.learner, each.options, each.rates(self.window), each.beliefs) for each in chains
        ]
        self.refit = Refit(partial(refit, lessons, self.history(), self._progress.slid, self.name))

    def changes(self) -> Changes:
        """The checkpoint pieces that changed since the last call."""
        changes = self.window.changes() | self.diseases.changes() | {"progress": pack(self._progress)}
        return changes | self.planner.changes()

    def restore(self, pieces: dict[str, bytes]) -> None:
        """Carry on from a checkpoint, under whatever the options now are."""
        if "progress" not in pieces:
            return
        settings, moved = self._progress.contact_settings, migrate(pieces)
        self._progress = progress = unpack(pieces["progress"], _Progress)
        self.window.restore(pieces)
        self.planner.restore(pieces, self.window)
        same_contacts = settings == progress.contact_settings
        progress.rework |= self.diseases.restore(pieces, self.window, same_contacts, moved)
        progress.rework |= not same_contacts
        progress.contact_settings = settings
        self._plan_refit()


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
