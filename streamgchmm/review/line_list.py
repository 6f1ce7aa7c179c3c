"""One line for each recorded case. Nothing here comes from the model."""

from datetime import date, timedelta
from typing import NamedTuple

from streamgchmm.chart.facts import LULL
from streamgchmm.guidance.standing import OPEN_ORDER, ORDER, Case
from streamgchmm.review.records import Person, Records
from streamgchmm.stream.intake.inbox import CovariateValues
from streamgchmm.stream.wire.chart import (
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
    def died(self) -> date | None:
        return self.person.died

    @property
    def died_soon(self) -> bool:
        return self.died is not None and (self.died - self.day).days <= OUTCOME_DAYS


def every_line(records: Records) -> list[Line]:
    """By onset."""
    ill = (records.person(person) for person, standing in records.rulings.standings.items() if standing.cases)
    lines = (line for person in ill for line in _lines_of(records, person))
    return sorted(lines, key=lambda line: (line.day, line.person.id, line.case.disease))


def _lines_of(records: Records, person: Person) -> list[Line]:
    chart, lines = person.chart, []
    ordered, held, away = days_apart(person, True), days_apart(person, False), absences_of(person)
    cases = person.standing.cases
    for number, case in enumerate(cases):
        # An illness that was ruled out, and then suspected again or confirmed after all, has one line.
        if case.ruled_out and any(other.onset == case.onset for other in cases[number + 1 :]):
            continue
        first = date.fromordinal(case.onset)
        later = [date.fromordinal(other.onset) for other in cases if other.onset > case.known]
        before_next = min(later, default=date.max) - timedelta(1)
        last = min(_end_of_illness(person, case, held), before_next)
        start = min(first, date.fromordinal(case.known))  # someone who is found by a swab may fall ill later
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


def absences_of(person: Person) -> list[Span]:
    """Each `away` replaces the one before from its own day on, which is how a site ends or extends one."""
    spans: list[Span] = []
    for absence in person.chart.absences:
        span, eve = Span(absence.day, absence.until, absence.where or ""), absence.day - timedelta(1)
        is_an_end = span.last is not None and span.last <= eve
        if spans and (before := spans[-1]).meets(eve, absence.day):
            if is_an_end or span.where in ("", before.where):
                spans[-1] = before._replace(last=eve if is_an_end else span.last)
                continue
            spans[-1] = before._replace(last=eve)
        if not is_an_end:
            spans.append(span)
    return _while_here(spans, person)


def days_apart(person: Person, ordered: bool) -> list[Span]:
    """By the site's own orders or else by the guidance, as the lists have them with every result in."""
    spans: list[Span] = []
    for hold in sorted(person.standing.holds, key=lambda hold: hold.first):
        if (hold.rule in (ORDER, OPEN_ORDER)) == ordered and hold.first <= hold.until:
            first = date.fromordinal(hold.first)
            last = None if hold.open_ended and not hold.ended else date.fromordinal(hold.until)
            if spans and spans[-1].meets(first - timedelta(1), first):
                first, before, _ = spans.pop()
                last = last and before and max(last, before)
            spans.append(Span(first, last))
    return _while_here(spans, person)


def _while_here(spans: list[Span], person: Person) -> list[Span]:
    """Nothing runs on after someone has died or left for good."""
    if person.departure is None:
        return spans
    end = date.fromordinal(person.departure.day)
    return [span._replace(last=min(span.last or end, end)) for span in spans if span.first <= end]
