"""The model's account of each outbreak, laid beside the report's cases."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from streamgchmm.chart.facts import LULL
from streamgchmm.guidance.rules import RESPIRATORY_ILLNESS, STOMACH_ILLNESS
from streamgchmm.model.disease import GENERIC
from streamgchmm.model.disease_names import is_stomach_disease
from streamgchmm.review.cases import Case, Epidemics, cases_in
from streamgchmm.review.line_list import Line
from streamgchmm.review.report import Report
from streamgchmm.review.spread import Spread, spread_in

PROBABLE = 0.5  # that someone had it, from which they are drawn without a positive test


class Reconstruction(NamedTuple):
    disease: str
    first: date  # on which a probable case may have caught it
    last: date  # on which one was infectious
    cases: list[Case]  # earliest first
    lines: dict[str, Line]  # by person: the recorded illness that goes with their infection
    spread: Spread


def is_probable(case: Case) -> bool:
    return case.confirmed or (case.infected or 0) >= PROBABLE


def confirms(line: Line, disease: str) -> bool:
    """`generic` stands for any infection."""
    return line.case.confirmed and disease in (GENERIC, line.case.disease)


def cases_between(
    epidemics: Epidemics, report: Report, first: date, last: date
) -> tuple[list[Case], dict[str, Line]]:
    """The cases of these dates and, by person, the recorded illness that goes with each."""
    disease, lines = epidemics.disease, [line for line in reversed(report.lines) if first <= line.day <= last]
    confirmed = {line.person.id: line for line in lines if confirms(line, disease)}
    cases = cases_in(epidemics, first, last, {person: line.day for person, line in confirmed.items()})

    # An illness that no test has named goes with an infection only if the two fall together.
    infectious = {case.person: case.infectious for case in cases}
    alike = STOMACH_ILLNESS if is_stomach_disease(disease) else RESPIRATORY_ILLNESS
    matched = {
        line.person.id: line
        for line in lines
        if (disease == GENERIC or line.case.disease in ("", alike))
        and (days := infectious.get(line.person.id))
        and days.first - timedelta(LULL) <= line.day <= days.last
    } | confirmed
    for case in cases:
        case.onset = matched[case.person].onset if case.person in matched else None
    return cases, matched


def reconstructions(epidemics: Epidemics, report: Report) -> Iterator[Reconstruction]:
    """One for each outbreak of the disease. Cases between outbreaks go with the next, or with the last."""
    ends = sorted(section.over_on for section in report.sections if section.disease == epidemics.disease)[:-1]
    for start, stop in zip([report.first, *ends], [*ends, report.last + timedelta(1)], strict=True):
        cases, lines = cases_between(epidemics, report, start, stop - timedelta(1))
        days = [day for case in filter(is_probable, cases) for day in _days_of(case, lines.get(case.person))]
        if days:
            first, last = min(days), max(days)
            recorded = [person for person, line in lines.items() if not line.case.ruled_out]
            spread = spread_in(epidemics, max(first, start), min(last, stop - timedelta(1)), recorded)
            yield Reconstruction(epidemics.disease, first, last, cases, lines, spread)


def _days_of(case: Case, line: Line | None) -> list[date]:
    days = [case.caught and case.caught.low, case.infectious and case.infectious.last, line and line.day]
    return [day for day in days if isinstance(day, date)]
