"""One community's latest results.

Records come forwards as they are published, and backwards (`older`) while the recent past is read.
The outputs do not arrive in step, so a day is shown only once its summary and its risks are all in.
The live plan and the charts stand apart from the days: the last record of each is current.
"""

import heapq
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import NamedTuple

from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Entry, Plan
from streamgchmm.web.results import plans
from streamgchmm.web.results.learned import Learned
from streamgchmm.web.results.person import Person
from streamgchmm.web.results.source import Replaced

_PATIENCE_SECONDS = 60  # for the risks of a day whose summary has come


class Span(NamedTuple):
    """How many days are kept."""

    person: int
    curve: int


class Listing(NamedTuple):
    """The last time that someone was on a list."""

    day: date  # of the plan
    entry: Entry


class Community:
    def __init__(self, name: str, span: Span) -> None:
        self.name, self.span = name, span
        self.day = date.min  # the closed day that is shown
        self.summaries: dict[date, Summary] = {}
        self.people: dict[str, Person] = {}
        self.provisional: dict[str, Risk] = {}
        self.listings: dict[str, Listing] = {}
        self.learned: Learned | None = None
        self.live: Live | None = None
        self.charts: dict[str, Chart] = {}
        self.changes = 0
        self._first_live: Live | None = None  # the earliest that was read of those for the same day
        self._in_live: set[str] = set()  # everyone whom the live plan names
        self._plans: dict[date, Plan] = {}
        self._arrived: Counter[date] = Counter()
        self._earliest_plan = self._earliest_summary = date.max
        self._waiting_since: float | None = None
        self._ranked: list[Risk] | None = None
        self._longest: list[Person] | None = None

    @property
    def summary(self) -> Summary | None:
        """None until a day has closed."""
        return self.summaries.get(self.day)

    @property
    def plan(self) -> Plan | None:
        """The newest final plan that is not ahead of the day shown."""
        return self._plans.get(max((day for day in self._plans if day <= self.day), default=date.min))

    @property
    def current(self) -> Plan | None:
        """The live plan, unless nothing keeps it up and a final one is for a later day."""
        live, final = self.live, self.plan
        if live is None or final is None:
            return live or final
        is_kept_up = live.expires is not None and live.expires > datetime.now(UTC)
        return final if final.for_day > live.for_day and not is_kept_up else live

    def first_plan_for(self, day: date) -> Plan | None:
        """That morning's plan: the final one, or the first live one while the day before is still open."""
        candidates = (*self._plans.values(), self._first_live)
        return next((plan for plan in candidates if plan and plan.for_day == day), None)

    def plan_before(self, day: date) -> Plan | None:
        """The last final plan for an earlier day."""
        earlier = (plan for plan in self._plans.values() if plan.for_day < day)
        return max(earlier, key=lambda plan: plan.for_day, default=None)

    def latest(self, person: str) -> Risk | None:
        known, early = self.people.get(person), self.provisional.get(person)
        return known.final if known and not (early and early.day > known.final.day) else early

    def knows(self, person: str) -> bool:
        if person in self.people or person in self.provisional or person in self._in_live:
            return True
        return person in self.charts and _last_day(self.charts[person]) > date.min  # else it is empty

    def unranked(self) -> list[str]:
        """Those who have no risk record, such as someone who came today or who has died."""
        others = (person for person in {*self.charts, *self._in_live} if self.latest(person) is None)
        return sorted(filter(self.knows, others))

    def has_forgotten(self, person: str) -> bool:
        return self.live is not None and self.live.has_forgotten(person)

    def history(self, name: str) -> dict[date, float]:
        """Their final risks by day. None is from before an absence, in which they may have been forgotten."""
        person = self.people.get(name)
        risks: dict[date, float] = {}
        for day, risk in person.days() if person else ():
            if risk is not None:
                risks[day] = risk
            elif day in self.summaries:
                risks.clear()
        return risks

    def ranked(self) -> list[Risk]:
        """Everyone's latest record, in the order of `rank`."""
        if self._ranked is None:
            self._ranked = sorted(filter(None, map(self.latest, self.people | self.provisional)), key=rank)
        return self._ranked

    def longest_at_risk(self) -> list[Person]:
        if self._longest is None:
            self._longest = heapq.nlargest(100, self.people.values(), key=lambda person: sum(person.risks))
        return self._longest

    def add_summary(self, summary: Summary, older: bool) -> None:
        day = summary.day
        if older:
            if not self.summaries:
                self.day = day
            if day < self._earliest_summary and (self.day - day).days < self.span.curve:
                self.summaries[day], self._earliest_summary = summary, day
        elif day <= max(self.summaries, default=date.min):
            raise Replaced  # the daemon has begun again
        else:
            self.summaries[day] = summary
            self._waiting_since = self._waiting_since or time.monotonic()

    def add_plan(self, plan: Plan, older: bool) -> None:
        if older and plan.day >= self._earliest_plan:
            return
        self._earliest_plan = min(self._earliest_plan, plan.day)
        self._plans[plan.day] = plan = plans.without(plan, self.has_forgotten)
        for day in sorted(day for day in self._plans if day <= self.day)[:-2]:
            del self._plans[day]
        for entry in plans.entries(plan):
            if not (older and entry.person in self.listings):
                self.listings[entry.person] = Listing(plan.day, entry)
        self.changes += 1

    def add_live(self, live: Live, older: bool) -> None:
        last = self.live
        if older and last:
            if live.for_day == last.for_day:
                self._first_live = plans.without(live, self.has_forgotten)
            return
        self.live = live
        if not last or last.for_day != live.for_day:
            self._first_live = live
        if live.forgotten and live.forgotten != (last and last.forgotten):
            self._drop(live.has_forgotten)
        self._in_live = plans.people(self.live)
        self.changes += 1

    def add_chart(self, chart: Chart, older: bool) -> None:
        if not (older and chart.person in self.charts) and not self.has_forgotten(chart.person):
            self.charts[chart.person] = chart
            self.changes += 1

    def _drop(self, is_gone: Callable[[str], bool]) -> None:
        """Take these people out of everything that is held, without waiting for a close."""
        for by_person in (self.people, self.provisional, self.listings, self.charts):
            for person in list(filter(is_gone, by_person)):
                del by_person[person]
        self._plans = {day: plans.without(plan, is_gone) for day, plan in self._plans.items()}
        self.live, self._first_live = (
            live and plans.without(live, is_gone) for live in (self.live, self._first_live)
        )
        self._ranked = self._longest = None

    def add_model(self, learned: Learned, older: bool) -> None:
        if not (older and self.learned):
            self.learned = learned
            self.changes += 1

    def add_risk(self, record: Risk, older: bool) -> bool:
        """Returns whether it was a final record of a day that the person had none for."""
        name, day = record.person, record.day
        self.changes += 1
        self._ranked = None
        if not record.final:
            if day > self.day and not (older and self._has_newer(name, day)) and not self.has_forgotten(name):
                self.provisional[name] = record
            return False
        self._longest = None
        self._arrived[day] += 1
        person = self.people.get(name)
        if person is None:
            if day >= self.day and not self.has_forgotten(name):
                self.people[name] = Person.of(record)
            else:  # they have left, or been forgotten
                self.provisional.pop(name, None)
        elif older or day <= person.final.day:
            return person.add_earlier(record, self.span.person)
        else:
            person.add_later(record, self.span.person)
        return True

    def _has_newer(self, name: str, day: date) -> bool:
        """Of a provisional record read backwards. It may be from before the daemon began again."""
        person = self.people.get(name)
        closed_since = person and (len(person.risks) > 1 or (day - person.final.day).days > 1)
        return name in self.provisional or bool(closed_since)

    def lacks_risks(self, days: int) -> bool:
        """Whether some of the last `days` days are still to be found. Partitions are read back unevenly."""
        recent = (summary for day, summary in self.summaries.items() if 0 <= (self.day - day).days < days)
        return any(self._arrived[summary.day] < summary.people for summary in recent)

    @property
    def missing_risks(self) -> int:
        """How many of the risk records of the day shown have not been read."""
        return max(0, self.summary.people - self._arrived[self.day]) if self.summary else 0

    def lacks_plans(self, days: int) -> bool:
        return (self.day - self._earliest_plan).days < days - 1

    def settle(self) -> None:
        """Move on to the newest day that has all its risks."""
        if self._waiting_since is None:
            return
        overdue = time.monotonic() - self._waiting_since > _PATIENCE_SECONDS
        ahead = [summary for day, summary in self.summaries.items() if day > self.day]
        if whole := [
            summary.day for summary in ahead if overdue or self._arrived[summary.day] >= summary.people
        ]:
            self._waiting_since = None if len(whole) == len(ahead) else time.monotonic()
            self.show(max(whole))

    def show(self, day: date) -> None:
        """Show this day, and drop what is too old and whoever is not in its records."""
        self.day, span = day, self.span
        for name in [name for name, person in self.people.items() if person.final.day < day]:
            del self.people[name]
            self.provisional.pop(name, None)
        self.provisional = {name: record for name, record in self.provisional.items() if record.day > day}
        self.listings = {
            name: listing
            for name, listing in self.listings.items()
            if listing.day >= day or (name in self.people and (day - listing.day).days < span.person)
        }
        self.charts = {
            name: chart
            for name, chart in self.charts.items()
            if name in self.people or (day - _last_day(chart)).days < span.curve
        }
        self.summaries = {d: summary for d, summary in self.summaries.items() if (day - d).days < span.curve}
        self._arrived = Counter({d: n for d, n in self._arrived.items() if (day - d).days < span.person})
        superseded = sorted(d for d in self._plans if d <= day)[:-2]
        self._plans = {d: self._of_those_present(p) for d, p in self._plans.items() if d not in superseded}
        self._ranked = self._longest = None
        self.changes += 1

    def _of_those_present(self, plan: Plan) -> Plan:
        """Someone with a chart has left or died. Anyone else who is missing may have been forgotten."""
        return plan if plan.day >= self.day else plans.without(plan, lambda person: not self.knows(person))


def _last_day(chart: Chart) -> date:
    facts = (*chart.symptoms, *chart.tests, *chart.orders, *chart.absences, *chart.cleared, chart.left)
    return max((fact.day for fact in facts if fact), default=date.min)


def rank(record: Risk) -> tuple[float, str]:
    return -record.risk, record.person
