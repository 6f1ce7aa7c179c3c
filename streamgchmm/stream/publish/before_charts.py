"""Makes charts, and the memory of the last plan, from a checkpoint of version 1 or 2, which had neither.

The window has the symptoms, tests and orders of its own days. Version 2 also has a `followed` piece, with
whom the last plan listed and three dates for each that may be older than the window.
"""

from collections.abc import Mapping
from itertools import compress

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.chart.charts import Charts, Page
from streamgchmm.chart.facts import LULL, NO_NOTES, Notes, Test
from streamgchmm.guidance.rules import Rules
from streamgchmm.model.options import Options
from streamgchmm.stream.publish.lists import Listed
from streamgchmm.stream.state.checkpoint import unpack
from streamgchmm.stream.window.window import Window


class _Case(Struct):
    """Days are ordinals, and 0 is never."""

    state: str  # isolate, separate, displaced or released
    since: int
    positive: int = 0  # their latest positive swab
    onset: int = 0
    unwell: int = 0  # their last day with symptoms


class _Followed(Struct):
    cases: dict[str, _Case] = {}


def charts_and_lists(
    followed: bytes | None, window: Window, rules: Rules
) -> tuple[Charts, dict[str, Listed]]:
    cases = unpack(followed, _Followed).cases if followed else {}
    disease = rules.disease_of(Test("default", True, "", 0))
    listed = {
        person: Listed("isolate", case.since, disease, _site_minimum(case, rules.options))
        if case.state == "isolate"
        else Listed("separate", case.since, "", _site_minimum(case, rules.options))
        for person, case in cases.items()
        if case.state != "released"
    }
    return _charts(window, cases), listed


def _charts(window: Window, cases: Mapping[str, _Case]) -> Charts:
    names, notes = window.roster.names, dict[int, dict[str, Notes]]()

    def add_test(day: int, person: str, test: Test) -> None:
        known = notes.setdefault(day, {}).get(person, NO_NOTES)
        notes[day][person] = replace(known, tests=(*known.tests, test))

    for day, log in window.logs.items():
        for row, kind, positive, disease in log.tests:
            add_test(day, names[row], Test(kind, positive, disease, day))
    for person, case in cases.items():
        if case.positive and case.positive not in window.logs:
            add_test(case.positive, person, Test("default", True, "", case.positive))
    for row, orders in window.roster.whereabouts.isolations.items():
        for day, until in orders:
            known = notes.setdefault(day, {}).get(names[row], NO_NOTES)
            notes[day][names[row]] = replace(known, order=until)

    symptoms = {
        day: {
            names[row]: tuple(compress(log.symptoms, log.reports[row] == 1))
            for row in np.flatnonzero((log.reports == 1).any(axis=1)).tolist()
        }
        for day, log in window.logs.items()
    }
    return Charts({day: Page(symptoms.get(day, {}), notes.get(day, {})) for day in {*symptoms, *notes}})


def _site_minimum(case: _Case, options: Options) -> int:
    """The last day apart by the site's settings. Without symptoms, the swab stands for the onset."""
    well_before_the_swab = case.unwell < case.positive - LULL
    minimums = (
        (case.positive if well_before_the_swab else case.onset, options.days_after_onset),
        (case.positive, options.days_after_positive),
        (case.unwell, options.days_symptom_free),
    )
    return max(day + days if day and days else 0 for day, days in minimums)
