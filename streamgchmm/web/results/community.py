"""One community's latest results.

Records come forwards as they are published, and backwards (`older`) while the recent past is read.
The outputs do not arrive in step, so a day is shown only once its summary and its risks are all in.
"""

import heapq
import time
from collections import Counter
from datetime import date, timedelta
from typing import Literal, NamedTuple, get_args

from msgspec import structs

from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Entry, Plan
from streamgchmm.web.results.learned import Learned
from streamgchmm.web.results.person import Person
from streamgchmm.web.results.source import Replaced

Action = Literal["isolate", "test", "separate", "release"]
ACTIONS: tuple[Action, ...] = get_args(Action)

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
        self.changes = 0
        self._plans: dict[date, Plan] = {}
        self._arrived: Counter[date] = Counter()
        self._earliest_plan = self._earliest_summary = date.max
        self._waiting_since: float | None = None
        self._ranked: list[Risk] | None = None
        self._longest: list[Person] | None = None

    @property
    def summary(self) -> Summary:
        return self.summaries[self.day]

    @property
    def plan(self) -> Plan | None:
        """The newest that is not ahead of the day shown."""
        return self._plans.get(max((day for day in self._plans if day <= self.day), default=date.min))

    def plan_before(self, plan: Plan) -> Plan | None:
        return self._plans.get(plan.day - timedelta(1))

    def latest(self, person: str) -> Risk | None:
        known, early = self.people.get(person), self.provisional.get(person)
        return known.final if known and not (early and early.day > known.final.day) else early

    def knows(self, person: str) -> bool:
        return self.latest(person) is not None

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
        self._plans[plan.day] = plan
        for day in sorted(day for day in self._plans if day <= self.day)[:-2]:
            del self._plans[day]
        for action in ACTIONS:
            for entry in getattr(plan, action):
                if not (older and entry.person in self.listings):
                    self.listings[entry.person] = Listing(plan.day, entry)
        self.changes += 1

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
            if day > self.day and not (older and self._has_newer(name, day)):
                self.provisional[name] = record
            return False
        self._longest = None
        self._arrived[day] += 1
        person = self.people.get(name)
        if person is None:
            if day >= self.day:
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
        self.summaries = {d: summary for d, summary in self.summaries.items() if (day - d).days < span.curve}
        self._arrived = Counter({d: n for d, n in self._arrived.items() if (day - d).days < span.person})
        superseded = sorted(d for d in self._plans if d <= day)[:-2]
        self._plans = {d: self._of_those_present(p) for d, p in self._plans.items() if d not in superseded}
        self._ranked = self._longest = None
        self.changes += 1

    def _of_those_present(self, plan: Plan) -> Plan:
        if plan.day >= self.day:
            return plan
        lists = {action: [e for e in getattr(plan, action) if e.person in self.people] for action in ACTIONS}
        return structs.replace(plan, **lists)


def rank(record: Risk) -> tuple[float, str]:
    return -record.risk, record.person
