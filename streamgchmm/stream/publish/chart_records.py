"""Turns a person's chart into their `chart` record."""

from datetime import date
from functools import lru_cache

from streamgchmm.chart import facts
from streamgchmm.guidance.rules import Rules
from streamgchmm.stream.wire.chart import (
    Chart,
    ChartedAbsence,
    ChartedNote,
    ChartedOrder,
    ChartedSymptoms,
    ChartedTest,
)


def chart_record(community: str, person: str, chart: facts.Chart, rules: Rules) -> Chart:
    """`rules` name the disease of a result that names none."""
    record = Chart(community, person)
    for ordinal, symptoms, notes in chart:
        if notes is facts.NO_NOTES:  # nearly every day of a large community's charts
            record.symptoms.append(_unsigned(ordinal, symptoms))
            continue
        day, by = date.fromordinal(ordinal), dict(notes.by).get
        if symptoms:
            record.symptoms.append(ChartedSymptoms(day, list(symptoms), by("symptoms")))
        for withdrawn, tests in ((True, notes.withdrawn), (False, notes.tests)):
            record.tests += [
                ChartedTest(day, t.kind, t.positive, rules.disease_of(t) or None, withdrawn, by("test"))
                for t in tests
            ]
        if notes.order is not None:
            record.orders.append(ChartedOrder(day, last_day(notes.order), by("isolate")))
        if notes.away is not None:
            until, where = notes.away
            record.absences.append(ChartedAbsence(day, last_day(until), where or None, by("away")))
        if notes.cleared is not None:
            record.cleared.append(ChartedNote(day, notes.cleared or None, by("clear")))
        if notes.left is not None:
            record.left = ChartedNote(day, notes.left or None, by("leave"))
    return record


@lru_cache(maxsize=4096)
def _unsigned(day: int, symptoms: tuple[str, ...]) -> ChartedSymptoms:
    return ChartedSymptoms(date.fromordinal(day), list(symptoms))


def last_day(until: int) -> date | None:
    return None if until >= facts.NO_END else date.fromordinal(until)
