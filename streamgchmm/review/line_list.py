"""One line for each recorded case. Nothing here comes from the model."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from streamgchmm.chart.facts import LULL
from streamgchmm.guidance.standing import OPEN_ORDER, ORDER, Case
from streamgchmm.review.records import Person, Records
from streamgchmm.stream.intake.inbox import CovariateValues
from streamgchmm.stream.publish.rulings import Departure
from streamgchmm.stream.wire.chart import (
    ChartedAbsence,
    ChartedNote,
    ChartedOrder,
    ChartedSymptoms,
    ChartedTest,
)

# A stay in hospital or a death this soon after onset is reported with the case, whatever its cause. Assumed.
OUTCOME_DAYS = 28
_HOSPITAL_WORDS = ("hospital", "a&e", "emergency", "icu", "infirmary")


class Span(NamedTuple):
    first: date
    last: date | None  # None if it has no end yet
    where: str = ""  # of an absence

    def meets(self, first: date, last: date) -> bool:
        return self.first <= last and first <= (self.last or date.max)


class Line(NamedTuple):
    person: Person
    case: Case
    places: dict[str, str]  # by kind, when they fell ill
    group: str  # of those, their wing or the like, or ""
    vaccination: CovariateValues
    symptoms: list[ChartedSymptoms]
    tests: list[ChartedTest]
    ordered: list[Span]  # apart by the site's own orders
    held: list[Span]  # due to be apart by the guidance
    away: list[Span]

    @property
    def day(self) -> date:
        """The onset or, for someone without symptoms, the day of the positive swab."""
        return date.fromordinal(self.case.onset)

    @property
    def onset(self) -> date | None:
        return self.day if self.case.symptomatic else None

    @property
    def status(self) -> str:
        return "confirmed" if self.case.confirmed else "ruled out" if self.case.ruled_out else "suspected"

    @property
    def hospital(self) -> list[Span]:
        return [span for span in self.away if any(word in span.where.lower() for word in _HOSPITAL_WORDS)]

    @property
    def left(self) -> ChartedNote | None:
        """A departure from before this illness was followed by a return, and is left out."""
        left = self.person.chart.left
        return left if left and (left.day >= self.day or is_death(left)) else None

    @property
    def died(self) -> date | None:
        return self.left.day if self.left and is_death(self.left) else None

    @property
    def died_soon(self) -> bool:
        return self.died is not None and (self.died - self.day).days <= OUTCOME_DAYS


def is_death(left: ChartedNote) -> bool:
    return Departure(left.day.toordinal(), left.reason or "").died


def lines_of(records: Records, person: Person) -> list[Line]:
    chart, lines = person.chart, []
    ordered, held, away = spans_of(chart.orders), held_spans(person), spans_of(chart.absences)
    for case in person.standing.cases:
        first = date.fromordinal(case.onset)
        later = [date.fromordinal(other.onset) for other in person.standing.cases if other.onset > case.known]
        before_next = min(later, default=date.max) - timedelta(1)
        last = min(_end_of_illness(person, case, held), before_next)
        # Someone who was found by a swab may fall ill some days after it.
        start = min(first, date.fromordinal(case.known))
        outcome = min(first + timedelta(OUTCOME_DAYS), before_next)
        lines.append(
            Line(
                person,
                case,
                places := records.places_around(person.id, case.onset),
                places.get(records.group_kind, ""),
                records.vaccination(person.id, case.onset),
                [entry for entry in chart.symptoms if first <= entry.day <= last],
                [test for test in chart.tests if start <= test.day <= last],
                [span for span in ordered if span.meets(start, last)],
                [span for span in held if span.meets(start, last)],
                [span for span in away if span.meets(start, outcome)],
            )
        )
    return lines


def _end_of_illness(person: Person, case: Case, held: list[Span]) -> date:
    """The day on which a lull after the symptoms and the days apart is over."""
    lull, last = timedelta(LULL + 1), date.fromordinal(max(case.onset, case.known))
    last = max([last, *(span.last or last for span in held if span.meets(last, last))])
    for entry in person.chart.symptoms:
        if last < entry.day <= last + lull:
            last = entry.day
    return last + lull


def spans_of(entries: Iterable[ChartedOrder] | Iterable[ChartedAbsence]) -> list[Span]:
    """Each entry replaces the one before from its own day on, which is how a site ends or extends one."""
    spans: list[Span] = []
    for entry in entries:
        span = Span(entry.day, entry.until, getattr(entry, "where", None) or "")
        if spans and (before := spans[-1]).meets(eve := entry.day - timedelta(1), entry.day):
            if span.where in ("", before.where) or (span.last or date.max) <= eve:
                spans[-1] = before._replace(last=span.last and max(span.last, eve))
                continue
            spans[-1] = before._replace(last=eve)
        if span.first <= (span.last or date.max):
            spans.append(span)
    return spans


def held_spans(person: Person) -> list[Span]:
    """The days on which a rule of the guidance held them, as the daily lists had it with every result in."""
    spans: list[Span] = []
    holds = (hold for hold in person.standing.holds if hold.rule not in (ORDER, OPEN_ORDER))
    for first, last in sorted((hold.first, hold.until) for hold in holds if hold.first <= hold.until):
        span = Span(date.fromordinal(first), date.fromordinal(last))
        if spans and (end := spans[-1].last) and first <= end.toordinal() + 1:
            span = Span(spans.pop().first, max(end, date.fromordinal(last)))
        spans.append(span)
    return spans
