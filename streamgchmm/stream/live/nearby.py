"""A large community's provisional risks, from the people near each new piece of evidence.

A close of a large community takes too long to run for each event. Instead, a copy of its window takes in
the open inboxes, by the window's own code. Messages are then passed afresh over the people whose records
changed, those whom they met or shared a place with, and those whom those met. The outer ring is there only
to get the inner one right.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgchmm.inference.calibration.features import Profiles
from streamgchmm.inference.messages.coupling import smooth_together
from streamgchmm.inference.messages.evidence import Weigher
from streamgchmm.model.history import (
    NO_PLACES,
    NOBODY,
    Contacts,
    Covariates,
    Day,
    Flags,
    History,
    Indices,
    Places,
    Rates,
    Tests,
)
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.unclosed import Unclosed, closes
from streamgchmm.stream.live.provisional import Figures
from streamgchmm.stream.publish.assessment import Assessor
from streamgchmm.stream.publish.risks import DayRisks, day_risks
from streamgchmm.stream.window.day_log import DayLog

# These bound the work of one update, for which the next delivery waits.
_DAYS = 10  # before the newest, over which messages are passed; most infections are over within it
_CONTACT_DAYS = 3  # before a piece of evidence: the contacts from whom it could have been caught
_PEOPLE_PER_UPDATE = 100  # with new evidence
_MOST_MATES = 200  # of a larger place, only this many at the highest risk are taken
_SWEEPS = 12
_OF_A_TEST = 1.0  # the size of a result's news, which no diary entry reaches


class _News(NamedTuple):
    """A change in someone's records that has not been passed on yet."""

    size: float  # roughly how far it moves their own risk
    day: int  # the earliest that changed


class Nearby:
    """Good until the community next changes."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self.window = community.window.copy()
        self._taken: dict[int, object] = {}  # by day, the version of the inbox that the window has taken in
        self._news: dict[int, _News] = {}  # by row
        self._rates: tuple[object, list[Rates]] | None = None

    @property
    def has_news(self) -> bool:
        return bool(self._news)

    def take_in(self, unclosed: Unclosed, figures: Figures | None) -> None:
        """Bring the window up to date. With `figures`, note whose new evidence could move a risk."""
        window, before = self.window, dict(self.window.logs)
        window.complete_through = unclosed.complete_through
        # An inbox that has grown is taken in again whole, since repeats do no harm.
        changed = [inbox for inbox in unclosed.observed() if self._taken.get(inbox.day) != inbox.version]
        for day, inboxes in closes(self._community.closed, changed, window.options.window):
            if inboxes or day not in window.logs:
                window.add_tests(window.extend(max([day, *window.logs]), inboxes)[1])
        for inbox in changed:
            if figures is not None and inbox.day not in self._taken:
                # What these took back may have been passed on before a restart, and has left no other trace.
                names = [inbox.names[retraction.person] for retraction in inbox.retracts]
                self._news |= dict.fromkeys(window.roster.find(names).tolist(), _News(_OF_A_TEST, inbox.day))
            self._taken[inbox.day] = inbox.version
        for date, log in list(window.logs.items())[-_DAYS - 1 :]:
            if figures is not None and log is not before.get(date):
                empty = DayLog.empty(date, 0, ())
                self._note_news(before.get(date, empty).shaped(len(log.present), log.symptoms), log, figures)

    def risks(self, figures: Figures, erased: Sequence[str]) -> DayRisks:
        """The records that the biggest of the news has earned."""
        window, people = (
            self.window,
            heapq.nlargest(_PEOPLE_PER_UPDATE, self._news, key=self._news.__getitem__),
        )
        if self._news[people[0]].size == _OF_A_TEST:  # results go alone, so that they go quickly
            people = [row for row in people if self._news[row].size == _OF_A_TEST]
        since = min(self._news.pop(row).day for row in people) - _CONTACT_DAYS
        last = max(window.logs)
        days = [window.day(date) for date in window.logs if date >= last - _DAYS]
        concerned = np.zeros(len(window.roster.names), np.bool_)
        concerned[people] = True
        concerned = self._with_contacts(concerned, days, since)
        rows = np.flatnonzero(self._with_contacts(concerned, days, since)).astype(np.int32)

        concerned &= days[-1].present
        concerned[[window.roster.rows[name] for name in erased if name in window.roster.rows]] = False
        risks = self._assess(days, rows, np.flatnonzero(concerned[rows]))
        chosen = np.flatnonzero(concerned).astype(np.int32)
        return figures.moved(risks, chosen, first_risk(self._all_rates()), window.options.min_change)

    def _note_news(self, old: DayLog, new: DayLog, figures: Figures) -> None:
        """Every change of a test is news. Most diary entries hardly move even the person who made them."""
        tested = {swab.person for swab in set(old.tests).symmetric_difference(new.tests)}
        cells = np.flatnonzero(old.reports != new.reports)
        rows = np.unique(cells // max(len(new.symptoms), 1)).astype(np.int32)
        names, rates = self.window.roster.names, self._all_rates()
        risk = figures.of([names[row] for row in rows.tolist()], rows, first_risk(rates))
        odds = np.nan_to_num(risk, nan=first_risk(rates))
        odds /= 1 - odds
        ratio = np.mean(
            [
                _likelihood_ratio(new.reports[rows], own) / _likelihood_ratio(old.reports[rows], own)
                for own in rates[:-1] or rates
            ],
            axis=0,
        )
        after = odds * ratio
        moves = abs(after / (1 + after) - odds / (1 + odds))
        large = moves >= self.window.options.min_change / 2  # half, since this is only a rough estimate
        sizes = dict(zip(rows[large].tolist(), moves[large].tolist(), strict=True))
        for row, size in (sizes | dict.fromkeys(sorted(tested), _OF_A_TEST)).items():
            known = self._news.get(row, _News(size, new.date))
            self._news[row] = _News(max(size, known.size), min(new.date, known.day))

    def _with_contacts(self, people: Flags, days: list[Day], since: int) -> Flags:
        found = people.copy()
        for day in days:
            if day.date >= since:
                a, b = day.contacts.a, day.contacts.b
                found[b[people.take(a)]] = found[a[people.take(b)]] = True
                for mates in self._mates(day.places, people):
                    found[mates] = True
        return found

    def _mates(self, places: Places, people: Flags) -> Iterator[Indices]:
        newest = [disease.beliefs[-1].risk for disease in self._community.diseases if disease.beliefs]
        risk = np.sum(newest, axis=0) if newest else np.zeros(0)
        for end in np.unique(np.searchsorted(places.first, np.flatnonzero(people[places.member]), "right")):
            members = places.member[places.first[end - 1] : places.first[end]]
            if len(members) > _MOST_MATES:
                members = members[members < len(risk)]
                members = members[np.argsort(-risk[members], kind="stable")[:_MOST_MATES]]
            yield members

    def _all_rates(self) -> list[Rates]:
        window = self.window
        shape = len(window.roster.names), window.symptoms
        if self._rates is None or self._rates[0] != shape:
            self._rates = shape, [chain.rates(window) for chain in self._community.diseases.chains]
        return self._rates[1]

    def _assess(self, days: list[Day], rows: Indices, chosen: np.ndarray) -> DayRisks:
        """Pass messages among these people alone, from what was believed of them before the first day."""
        chains, roster = self._community.diseases.chains, self.window.roster
        rates = [_rates_among(own, rows) for own in self._all_rates()]
        priors = [np.zeros((len(own.course.stages), len(rows)), np.float32) for own in rates]
        for chain, prior in zip(chains, priors, strict=True):
            if (first := chain.tracker.beliefs.get(days[0].date)) is not None:
                known = rows[rows < len(first.risk)]
                prior[:, : len(known)] = first.forward[:, known]
        place = np.full(len(roster.names), -1, np.int32)
        place[rows] = np.arange(len(rows))
        covariates = Covariates(roster.covariates.names, roster.covariates.values[rows])
        part = [_day_among(day, rows, place) for day in days]
        history = History(part, self.window.symptoms, covariates, None, roster.staff[rows])
        smoothed = smooth_together(history, rates, priors, sweeps=_SWEEPS)
        like = None
        if any(chain.calibrator.active for chain in chains):  # covariates are scaled over the whole community
            everyone = Profiles.of(self.window.history(), -1, np.zeros(len(place)))
            like = everyone._replace(scaled=everyone.scaled[rows])
        found = [
            Assessor(view, beliefs.days, own, chain.calibrator, like).day()
            for (view, beliefs), own, chain in zip(smoothed, rates, chains, strict=True)
        ]
        return day_risks(self._community.name, [roster.names[row] for row in rows.tolist()], found, chosen)


def first_risk(rates: Sequence[Rates]) -> float:
    """The risk of someone of whom nothing is known, from each chain's rates."""
    return sum(float(own.course.infectious @ own.chain().first) for own in rates[:-1] or rates)


def _likelihood_ratio(reports: np.ndarray, rates: Rates) -> np.ndarray:
    """[entry] Roughly how much likelier it is from someone infectious than from someone susceptible."""
    day = Day(0, np.ones(len(reports), np.bool_), reports, Tests.none(), Contacts.between(), NOBODY)
    evidence = Weigher(rates, np.zeros(0, np.bool_))(day).astype(np.float64)
    return np.asarray(evidence[rates.course.infectious].mean(axis=0) / evidence[0])


def _rates_among(rates: Rates, rows: Indices) -> Rates:
    silent = rates.silent[rows] if len(rates.silent) else rates.silent
    return rates._replace(
        recovery=rates.recovery[rows], outside=rates.outside[rows], contact=rates.contact[rows], silent=silent
    )


def _day_among(day: Day, rows: Indices, place: Indices) -> Day:
    """The day of these people alone. `place` has each one's position among them, and -1 for the others."""

    def renumbered(people: Indices) -> Indices:
        return place[people[place[people] >= 0]]

    inside = place >= 0
    pairs = np.flatnonzero(inside.take(day.contacts.a)).astype(np.int32)
    contacts = day.contacts.take(pairs[inside[day.contacts.b[pairs]]])
    tests = day.tests.take(inside[day.tests.person])
    return day._replace(
        present=day.present[rows],
        reports=day.reports[rows],
        tests=tests._replace(person=place[tests.person]),
        contacts=contacts._replace(a=place[contacts.a], b=place[contacts.b]),
        offline=renumbered(day.offline),
        places=day.places.among(place) if len(day.places.member) else NO_PLACES,
        isolated=renumbered(day.isolated),
        away=renumbered(day.away),
        unwatched=renumbered(day.unwatched),
    )
