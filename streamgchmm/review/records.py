"""All that was recorded in one community, read by the same rules as the daily lists."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamgchmm.chart.charts import Charts
from streamgchmm.guidance.outbreaks import Place
from streamgchmm.guidance.rules import Rules
from streamgchmm.guidance.standing import Standing
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.dating import day_of
from streamgchmm.stream.intake.days import Intake, Job
from streamgchmm.stream.intake.inbox import CovariateValues
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.publish.chart_records import chart_record
from streamgchmm.stream.publish.people import People
from streamgchmm.stream.publish.rulings import Departure, Rulings
from streamgchmm.stream.window.charting import charted
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.outputs import Rejected
from streamgchmm.study.load import whole_windows

_VACCINATION = re.compile(r"vacc|immuni[sz]|booster|\bjab|_jab|impf|vacun", re.IGNORECASE)
# The kinds of place that cases are grouped by, the most usual first. Failing these, it is the largest kind.
_WINGS = ("wing", "ward", "unit", "floor", "corridor", "house", "building", "block", "class")
_MOST_GROUPS = 30  # more are rooms or households, by which a table of attack rates would be too long to read

Described = list[tuple[int, CovariateValues]]  # each `person` event's day, with its role and vaccination


class Person(NamedTuple):
    id: str
    staff: bool
    role: str  # as the roster words it, or ""
    chart: Chart
    standing: Standing
    departure: Departure | None  # if they have died or left, and not come back

    @property
    def died(self) -> date | None:
        return date.fromordinal(self.departure.day) if self.departure and self.departure.died else None


class Records:
    """Someone who was forgotten is missing from every day."""

    def __init__(
        self, community: str, window: Window, charts: Charts, described: dict[str, Described]
    ) -> None:
        self.community, self.window, self.rules = community, window, Rules(window.options)
        self._charts, self._described, self._people = charts, described, People(window)
        first, last = min(window.logs), max(window.logs)
        # A rota may run into tomorrow, of which nothing else is known yet.
        last = max(min(last, day_of(time.time(), ZoneInfo(window.options.timezone))), first)
        self.begins, self.ends = date.fromordinal(first), date.fromordinal(last)
        self.rulings = Rulings(charts, self._people, self.rules, last, last + 1, (), {})

    def person(self, person: str) -> Person:
        roles = (values.get("role") for _, values in reversed(self._described.get(person, [])))
        departure = self.rulings.departed.get(person)
        return Person(
            person,
            self._people.is_staff(person),
            next((role for role in roles if isinstance(role, str)), ""),
            chart_record(self.community, person, self._charts.of(person), self.rules),
            self.rulings.of(person),
            departure if departure and departure.day else None,
        )

    @cached_property
    def usual_role(self) -> str:
        """The commonest among those who are not staff, such as "resident", or ""."""
        roles = Counter(
            role.lower()
            for person, described in self._described.items()
            if not self._people.is_staff(person) and isinstance(role := described[0][1].get("role"), str)
        )
        return max(sorted(roles), key=roles.__getitem__, default="")

    @cached_property
    def has_vaccination(self) -> bool:
        return any(
            values.keys() - {"role"} for described in self._described.values() for _, values in described
        )

    def vaccination(self, person: str, day: int) -> CovariateValues:
        """As the roster had it on that day or, if it first said so later, as it said then."""
        known: CovariateValues = {}
        for since, values in self._described.get(person, ()):
            known = known | values if since <= day else values | known
        return {name: value for name, value in sorted(known.items()) if name != "role" and value is not None}

    @cached_property
    def group_kind(self) -> str:
        """The kind of place that stands for a wing here, or "" if there is none."""
        names: dict[str, set[str]] = {}
        for day in self.window.logs:
            places = self.window.observed(day).places
            for kind, name in zip(places.kinds, places.names, strict=True):
                names.setdefault(kind, set()).add(name)
        others = sorted((len(names[kind]), kind) for kind in names if 1 < len(names[kind]) <= _MOST_GROUPS)
        usual = (kind for kind in _WINGS if kind in names)
        return next(usual, next((kind for _, kind in others if kind not in ("room", "bed")), ""))

    def places_around(self, person: str, day: int) -> dict[str, str]:
        """By kind: where they were on that day or, if they were off or away, when they were last here."""
        days = (*range(day, self.begins.toordinal() - 1, -1), *range(day + 1, self.ends.toordinal() + 1))
        return dict(next(filter(None, (self._places_on(person, each) for each in days)), []))

    def here_between(self, first: date, last: date) -> Iterator[tuple[str, bool, str]]:
        """Everyone who belonged here and was not away on at least one of these days.

        With each come whether they are staff, and the wing on which they spent most of those days.
        """
        window, roster = self.window, self.window.roster
        days = [day for day in window.logs if first.toordinal() <= day <= last.toordinal()]
        here, departed = np.zeros(len(roster.names), np.bool_), self.rulings.departed
        for day in days:
            present = window.logs[day].present.copy()
            present[window.observed(day).away] = False
            # A departure that was recorded late left them present on the days that had closed by then.
            present[[roster.rows[who] for who, left in departed.items() if 0 < left.day < day]] = False
            here |= present
        for row in np.flatnonzero(here).tolist():
            person = roster.names[row]
            # Of two wings with as many days, the later counts.
            spent = (dict(self._places_on(person, day)).get(self.group_kind) for day in reversed(days))
            wings = Counter(filter(None, spent if self.group_kind else ()))
            yield person, bool(roster.staff[row]), max(wings, key=wings.__getitem__, default="")

    def _places_on(self, person: str, day: int) -> list[Place]:
        """Ordered so that in a dict their own place of each kind stands, and not one that they visited."""
        return self._people.places_on(person, day)[::-1] if day in self.window.logs else []


class Enrolments(NamedTuple):
    """Who is in which community, so that a name is never given to another's id."""

    communities: list[Records]

    def is_elsewhere(self, person: str, community: str) -> bool:
        return any(
            person in each.window.roster.rows for each in self.communities if each.community != community
        )


def read_records(
    deliveries: Iterable[Delivery], options: Callable[[str], Options], only: str | None = None
) -> tuple[list[Records], list[Rejected]]:
    """Those of every community, or of `only` one, and what could not be used."""
    charts: dict[str, Charts] = {}
    described: dict[str, dict[str, Described]] = {}

    def note(intake: Intake, job: Job) -> None:
        own, known = charts.get(intake.community, Charts()), described.setdefault(intake.community, {})
        for person in job.erase:
            own = own.without(person)
            known.pop(person, None)
        inboxes = intake.inboxes(job)
        charts[intake.community] = own if job.day is None else charted(own, inboxes, job.day)
        for inbox in inboxes:
            for number, covariates in inbox.enrolled:
                if wanted := _role_and_vaccination(covariates):
                    known.setdefault(inbox.names[number], []).append((inbox.day, wanted))

    router = Router(options, lambda community: only in (None, community))
    windows = whole_windows(deliveries, router, note)
    found = [
        Records(name, window, charts[name], described[name])
        for name, window in windows.items()
        if any(log.present.any() for log in window.logs.values())
    ]
    return found, router.rejected


def _role_and_vaccination(covariates: CovariateValues) -> CovariateValues:
    return {
        name.lower(): value
        for name, value in covariates.items()
        if name.lower() == "role" or _VACCINATION.search(name)
    }
