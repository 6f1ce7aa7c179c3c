"""One community's whole review: the report, and then the model's reconstruction."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamgchmm.inference.learning.methods import Progress
from streamgchmm.model.parameters import Model
from streamgchmm.review.cases import Case
from streamgchmm.review.epidemics import sampled_epidemics
from streamgchmm.review.preparing import study_for_the_model
from streamgchmm.review.reconstruction import Reconstruction, cases_between, confirms, reconstructions
from streamgchmm.review.records import Records
from streamgchmm.review.report import Report, report_on

UNNAMED = "unknown"  # in place of the disease of a positive result that may be for any of several


class Wanted(NamedTuple):
    """Which dates to review, and whether to leave the model out."""

    first: date | None = None
    last: date | None = None
    facts_only: bool = False


class Review(NamedTuple):
    records: Records
    wanted: Wanted
    report: Report
    cases: list[Case]
    reconstructions: list[Reconstruction]
    traced: list[str]  # the diseases that the model followed
    made: datetime
    trimmed: bool  # whether earlier records have been deleted


def review(
    records: Records, wanted: Wanted, given: Sequence[Model], progress: Progress, trimmed: bool = False
) -> Review:
    """`given` are the models to start from, if any."""
    options, cases, found, traced = records.window.options, list[Case](), list[Reconstruction](), list[str]()
    made = datetime.now(ZoneInfo(options.timezone))
    progress("counting the cases", 0, 1)
    report = report_on(records, wanted.first, wanted.last)
    if not wanted.facts_only and report.first <= report.last:
        for epidemics in sampled_epidemics(study_for_the_model(records), options, given, progress):
            traced.append(epidemics.disease)
            cases += cases_between(epidemics, report, report.first, report.last)[0]
            found += reconstructions(epidemics, report)
    found.sort(key=lambda each: each.first)
    return Review(
        records, wanted, report, cases + _untraced(records, report, traced), found, traced, made, trimmed
    )


def _untraced(records: Records, report: Report, traced: list[str]) -> list[Case]:
    """Those who were confirmed to have a disease of which the model can say nothing."""
    cases: dict[tuple[str, str], Case] = {}
    for line in report.lines:
        if line.case.confirmed and not any(confirms(line, disease) for disease in traced):
            person, disease = line.person.id, line.case.disease or UNNAMED
            case = Case(
                community=records.community,
                person=person,
                disease=disease,
                infected=None,
                confirmed=True,
                onset=line.onset,
            )
            cases.setdefault((person, disease), case)
    return list(cases.values())
