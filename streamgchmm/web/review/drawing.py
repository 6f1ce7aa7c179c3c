"""Where everything goes in the two drawings. Positions are percentages, so that they fit any width."""

from collections import Counter
from datetime import date, timedelta
from typing import NamedTuple

from streamgchmm.review.cases import Case
from streamgchmm.review.line_list import Line, Span, absences_of, days_apart
from streamgchmm.review.reconstruction import Reconstruction, is_probable
from streamgchmm.review.records import Person, Records

LIKELY_LINK, DRAWN_LINK = 0.5, 0.25  # from which a link is a solid line, and a dashed one
MOST_ROWS = 200  # beyond which the links cannot be followed by eye
_MOST_TICKS = 5  # whose dates fit side by side on a phone


class Axis:
    """Days from left to right."""

    def __init__(self, first: date, last: date) -> None:
        self.first, self.last, self.days = first, last, (last - first).days + 1

    def at(self, day: date, part: float = 0.5) -> str:
        """So far into that day."""
        return f"{100 * min(max((day - self.first).days + part, 0), self.days) / self.days:.2f}%"

    def width(self, first: date, last: date | None) -> str:
        """Of as much of these days as is shown."""
        days = (min(last or self.last, self.last) - max(first, self.first)).days + 1
        return f"{100 * days / self.days:.2f}%"

    def ticks(self) -> list[date]:
        """Mondays, or on a short axis any days, that leave room for their dates."""
        step = -(-self.days // _MOST_TICKS)
        if step > 3:
            step = -(-step // 7) * 7
        start = -self.first.weekday() % 7 if step > 3 else step // 2
        return [self.first + timedelta(days) for days in range(start, self.days, step)]


class Bar(NamedTuple):
    day: date
    confirmed: int
    suspected: int


class Curve(NamedTuple):
    """Onsets by day, in one panel for those who are not staff and one for staff."""

    axis: Axis
    top: int
    panels: dict[bool, list[Bar]]  # by whether they are staff


def curve(lines: list[Line], roles: list[bool], records: Records) -> Curve:
    counts = Counter((line.person.staff, line.day, line.case.confirmed) for line in lines)
    days = sorted({line.day for line in lines})
    panels = {
        staff: [Bar(day, counts[staff, day, True], counts[staff, day, False]) for day in days]
        for staff in roles
    }
    most = max(bar.confirmed + bar.suspected for bars in panels.values() for bar in bars)
    # Empty days on each side show that the curve starts and ends there. An even top has a whole half.
    margin = timedelta(max(2, (10 - (days[-1] - days[0]).days) // 2))
    axis = Axis(max(days[0] - margin, records.begins), max(min(days[-1] + margin, records.ends), days[-1]))
    return Curve(axis, max(most + most % 2, 4), panels)


class Row(NamedTuple):
    """One case, with their recorded facts on the days shown."""

    number: int  # from the top, the wings' headings included
    case: Case
    person: Person
    line: Line | None
    symptoms: list[date]
    results: dict[date, bool]  # of the tests that speak of this disease
    ordered: list[Span]
    held: list[Span]
    away: list[Span]
    died: date | None


class Link(NamedTuple):
    source: Row
    day: date
    target: Row
    reaches: date
    probability: float


class Timeline:
    """A row for each probable case, by wing, and an arrow from each one's likeliest source."""

    def __init__(self, found: Reconstruction, records: Records) -> None:
        probable = [case for case in found.cases if is_probable(case)]
        self.left_off = max(len(probable) - MOST_ROWS, 0)
        self.axis = Axis(found.first, min(found.last + timedelta(2), records.ends))
        by_group: dict[str, list[Case]] = {}
        for case in probable[:MOST_ROWS]:
            line = found.lines.get(case.person)
            day = line.day if line else case.caught.median if case.caught else found.first
            group = records.places_around(case.person, day.toordinal()).get(records.group_kind, "")
            by_group.setdefault(group, []).append(case)

        self.groups: dict[str, list[Row]] = {}  # the first to have a case comes first
        self.height = 0  # in rows
        for group, cases in by_group.items():
            self.groups[group] = [
                self._row(number, case, found, records) for number, case in enumerate(cases, self.height + 1)
            ]
            self.height += 1 + len(cases)
        self.rows = {row.case.person: row for rows in self.groups.values() for row in rows}
        self.links = list(filter(None, map(self._link, self.rows.values())))

    def y(self, row: Row, part: float = 0.5) -> str:
        """So far down that row."""
        return self.tall(row.number + part)

    def tall(self, rows: float) -> str:
        return f"{100 * rows / self.height:.3f}%"

    def _row(self, number: int, case: Case, found: Reconstruction, records: Records) -> Row:
        person, first, last = records.person(case.person), self.axis.first, self.axis.last
        chart, results = person.chart, dict[date, bool]()
        for test in chart.tests:
            speaks = not records.rules.followed or test.disease in (None, found.disease)
            if speaks and test.positive is not None and not test.withdrawn and first <= test.day <= last:
                results[test.day] = test.positive or results.get(test.day, False)
        return Row(
            number,
            case,
            person,
            found.lines.get(case.person),
            [entry.day for entry in chart.symptoms if first <= entry.day <= last],
            results,
            [span for span in days_apart(person, True) if span.meets(first, last)],
            [span for span in days_apart(person, False) if span.meets(first, last)],
            [span for span in absences_of(person) if span.meets(first, last)],
            person.died if person.died and first <= person.died <= last else None,
        )

    def _link(self, row: Row) -> Link | None:
        source, infectious = next(iter(row.case.sources), None), row.case.infectious
        if not (source and source.day and source.person in self.rows and source.probability >= DRAWN_LINK):
            return None
        reaches = max(infectious.first if infectious else self.axis.last, source.day)
        return Link(self.rows[str(source.person)], source.day, row, reaches, source.probability)
