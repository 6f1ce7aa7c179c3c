"""Provisional records: what a new report or test does to risk, before the day closes.

Messages are passed afresh over the person, those they met or shared a place with, and whom those met,
starting from the beliefs of ten days ago. The outer ring is there only to get the inner one right.
Nothing here writes to the community, so final records cannot depend on it.
"""

import logging
from itertools import islice

import numpy as np

from streamgchmm.inference.calibration.features import Profiles
from streamgchmm.inference.messages.beliefs import Settled
from streamgchmm.inference.messages.evidence import Weigher
from streamgchmm.inference.messages.sweeps import CONVERGED, smooth
from streamgchmm.model.history import (
    NOBODY,
    UNREPORTED,
    Contacts,
    Covariates,
    Day,
    Doubles,
    Floats,
    Indices,
    Rates,
    Tests,
)
from streamgchmm.model.spellings import distinct_symptoms
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.days import Intake
from streamgchmm.stream.publish.assessment import Assessor
from streamgchmm.stream.publish.neighbourhood import Indexes, OpenDay, Surroundings
from streamgchmm.stream.publish.risks import DayRisks, day_risks

_DAYS = 10  # before today, over which messages are passed
_CONTACT_DAYS = 3  # before a piece of evidence, whose contacts it may concern
_PEOPLE_PER_CALL = 16  # with new evidence; bounds how long the next delivery waits
_SWEEPS = 12

log = logging.getLogger(__name__)


class _Standing:
    """What was last published for each person, and the rates in force, as of one close."""

    def __init__(self, community: Community, around: Surroundings) -> None:
        history, calibrator, rates = (
            around.history,
            community.diseases[0].calibrator,
            community.diseases[0].rates(community.window),
        )
        self.rates, self.like = rates, None
        self.stages: Doubles = np.zeros(
            (len(rates.course.stages), 0)
        )  # [stage, person] on the first open day
        if history.days:
            day, beliefs = history.days[-1], community.diseases[0].beliefs[-1]
            evidence = Weigher(rates, history.staff)(day)
            newest = Settled(*beliefs, evidence, np.ones_like(evidence), beliefs.risk[:0], day.present)
            found = Assessor(history, [newest], rates, calibrator).day()
            self.stages = np.where(day.present, found.tomorrow, rates.chain().first[:, None])
            self.like = Profiles.of(history, -1, found.risks[-1]) if calibrator.active else None
        self.risk: Doubles = rates.course.infectious @ self.stages
        self._learner = community.diseases[0].learner
        self._typical: dict[tuple[str, ...], Rates] = {}

    def typical(self, symptoms: tuple[str, ...]) -> Rates:
        """The rates of one person of whom nothing is known."""
        if symptoms not in self._typical:
            nobody = self._learner.without(np.zeros(1, np.int32))
            self._typical[symptoms] = nobody.rates(symptoms, Covariates((), np.zeros((1, 0), np.float32)))
        return self._typical[symptoms]

    def rates_of(self, rows: Indices, symptoms: tuple[str, ...]) -> Rates:
        typical, known = self.typical(symptoms), rows[rows < len(self.rates.recovery)]

        def own(mine: Floats, usual: Floats) -> Floats:
            return (
                np.concatenate([mine[known], usual.repeat(len(rows) - len(known))]) if len(usual) else usual
            )

        return typical._replace(
            recovery=own(self.rates.recovery, typical.recovery),
            outside=own(self.rates.outside, typical.outside),
            contact=own(self.rates.contact, typical.contact),
            silent=own(self.rates.silent, typical.silent),
        )

    def make_room(self, people: int) -> None:
        if people > len(self.risk):
            first = self.rates.chain().first
            self.risk = np.concatenate([self.risk, np.full(people, self.rates.course.infectious @ first)])
            self.stages = np.hstack([self.stages, first[:, None].repeat(people, axis=1)])


class Provisional:
    def __init__(self, community: Community) -> None:
        self._community = community
        self._indexes: Indexes = {}
        self._state: tuple[Surroundings, _Standing] | None = None
        self._news: dict[int, int] = {}  # by person, the earliest day of evidence not yet passed on
        self._noted = 0
        self._failed = False

    def has_news(self, intake: Intake) -> bool:
        wanted = self._community.options.min_change < 1 and not self._failed
        return wanted and bool(self._news or _evidence(intake) != self._noted)

    def reset(self) -> None:
        """The community has changed, so all evidence that is still open is news again."""
        self._state, self._news, self._noted, self._failed = None, {}, 0, False

    def update(self, intake: Intake) -> DayRisks | None:
        """The records that new evidence has earned. The community must be at rest."""
        try:
            return self._update(intake)
        except Exception:  # these records are a courtesy, and must not take the final ones down with them
            log.exception("provisional records failed", extra={"community": intake.community})
            self._failed = True
            return None

    def _update(self, intake: Intake) -> DayRisks | None:
        community, least = self._community, self._community.options.min_change
        self._noted = _evidence(intake)
        if self._state is None:
            around = Surroundings(community, self._indexes)
            self._state = around, _Standing(community, around)
        around, standing = self._state
        today = max(intake.newest, intake.closed + 1)
        first = max(today - _DAYS, min([*intake.open, *community.window.logs]))
        around.follow(intake.open, first)
        standing.make_room(around.people)
        named = sorted(name for inbox in intake.open.values() for name in inbox.symptoms)
        symptoms = distinct_symptoms([*around.history.symptoms, *named])
        for day in around.open.values():
            self._note_news(day, standing, symptoms)
        if not self._news:
            return None

        people = list(islice(self._news, _PEOPLE_PER_CALL))
        since = min(self._news.pop(row) for row in people) - _CONTACT_DAYS
        concerned = around.with_contacts(np.array(people, np.int32), since)
        rows = around.with_contacts(concerned, since)
        rates = standing.rates_of(rows, symptoms)
        history = around.cut(rows, first, today, symptoms, len(rates.course.stages))
        smoothed = smooth(history, rates, sweeps=_SWEEPS, tolerance=CONVERGED)
        like = None if standing.like is None else _part_of(standing.like, rows)
        assessor = Assessor(history, smoothed.days, rates, community.diseases[0].calibrator, like)
        risk = assessor.risk(-1)
        chosen = np.searchsorted(rows, concerned)
        chosen = chosen[
            history.days[-1].present[chosen] & (abs(risk[chosen] - standing.risk[concerned]) >= least)
        ]
        names = around.names(rows)
        if going := _going(intake, today):
            chosen = chosen[[names[place] not in going for place in chosen]]
        if not len(chosen):
            return None
        found = assessor.day()
        standing.risk[rows[chosen]], standing.stages[:, rows[chosen]] = risk[chosen], found.stages[:, chosen]
        return day_risks(community.name, names, found, chosen)._replace(final=False)

    def _note_news(self, day: OpenDay, standing: _Standing, symptoms: tuple[str, ...]) -> None:
        """Every test is news. Most reports are not: they hardly move even the person who made them."""
        inbox = day.inbox
        entries = inbox.report_rows()[day.reports_seen :]
        news = day.rows[[swab.person for swab in inbox.tests[day.tests_seen :]]].tolist()
        day.reports_seen, day.tests_seen = day.reports_seen + len(entries), len(inbox.tests)
        if len(entries):
            reports = np.full((len(entries), len(symptoms)), UNREPORTED, np.int8)
            each = np.arange(len(entries), dtype=np.int32)
            inbox.enter_reports(entries, each, reports, symptoms)
            alone = Day(inbox.day, each >= 0, reports, Tests.none(), Contacts.between(), NOBODY)
            rows = day.rows[entries[:, 0]]
            typical = standing.typical(symptoms)
            weight = standing.stages[:, rows] * Weigher(typical, np.zeros(0, np.bool_))(alone)
            after = typical.course.infectious @ weight / weight.sum(axis=0)
            news += rows[abs(after - standing.risk[rows]) >= self._community.options.min_change / 2].tolist()
        for row in news:
            self._news[row] = min(inbox.day, self._news.get(row, inbox.day))


def _evidence(intake: Intake) -> int:
    """Grows with every report and test, until the next close."""
    return sum(len(inbox.reports) + len(inbox.tests) for inbox in intake.open.values())


def _part_of(everyone: Profiles, rows: Indices) -> Profiles:
    """Covariates are scaled over the whole community, which a few people cannot stand in for."""
    known = rows[rows < len(everyone.scaled)]
    return everyone._replace(scaled=np.pad(everyone.scaled[known], ((0, len(rows) - len(known)), (0, 0))))


def _going(intake: Intake, today: int) -> set[str]:
    """Those who left on an earlier day that is still open, or asked to be forgotten."""
    return {
        inbox.names[person]
        for inbox in intake.open.values()
        for person, *_ in (*inbox.forgets, *(inbox.leaves if inbox.day < today else ()))
    }
