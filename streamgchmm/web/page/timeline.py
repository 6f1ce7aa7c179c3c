"""One person's recorded facts, day by day, in words."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from streamgchmm.model.disease_names import disease_title
from streamgchmm.stream.wire.chart import (
    Chart,
    ChartedAbsence,
    ChartedNote,
    ChartedOrder,
    ChartedSymptoms,
    ChartedTest,
)
from streamgchmm.stream.wire.plan import Exposure, Why
from streamgchmm.web.page.wording import capitalised, day, place_name, spaced

_RESULTS = {True: "positive", False: "negative"}
_MARKS = {True: "+", False: "\N{MINUS SIGN}", None: "?"}


class Fact(NamedTuple):
    day: date
    mark: str  # drawn over the chart of their risk, unless it is empty
    text: str
    by: str | None = None
    withdrawn: bool = False


def facts(chart: Chart) -> list[Fact]:
    """Newest first."""
    return sorted(_recorded(chart), key=lambda fact: fact.day, reverse=True)


def caught(exposure: Exposure) -> str:
    """The model's guess, which is kept apart from the facts."""
    place = f"in {place_name(exposure.kind or '', exposure.place or '')}"
    source = {"place": place, "contacts": "from a contact", "outside": "outside"}[exposure.source]
    return f"They most likely caught it {source}, around {day(exposure.day)}."


def chart_from(why: Why) -> Chart:
    """As much of a chart as a plan's entry holds, for results that come without charts."""
    symptoms = [ChartedSymptoms(entry.day, entry.symptoms) for entry in why.symptoms]
    tests = [ChartedTest(test.day, test.kind, test.positive, test.disease) for test in why.tests]
    return Chart("", "", symptoms, tests)


def result(test: ChartedTest) -> str:
    """As in "positive COVID-19 PCR test"."""
    kind = "" if test.kind == "default" else test.kind.upper() if len(test.kind) <= 3 else spaced(test.kind)
    outcome = "" if test.positive is None else _RESULTS[test.positive]
    return " ".join(filter(None, [outcome, disease_title(test.disease or ""), kind, "test"]))


def cleared(note: ChartedNote) -> str:
    return "Cleared by a clinician" + (f": {note.reason.rstrip('.')}" if note.reason else "")


def _recorded(chart: Chart) -> Iterator[Fact]:
    if left := chart.left:
        text = "Died" if left.reason == "died" else "Left" + (f": {left.reason}" if left.reason else "")
        yield Fact(left.day, "", text, left.by)
    for note in chart.cleared:
        yield Fact(note.day, "", cleared(note), note.by)
    for entry in chart.symptoms:
        if entry.symptoms:
            yield Fact(entry.day, "S", "Symptoms: " + ", ".join(map(spaced, entry.symptoms)), entry.by)
    for test in chart.tests:
        text = f"{result(test)}: swabbed, result awaited" if test.positive is None else result(test)
        if test.withdrawn:
            yield Fact(test.day, "", f"Withdrawn: {result(test)}", test.by, withdrawn=True)
        else:
            yield Fact(test.day, _MARKS[test.positive], capitalised(text), test.by)
    for order in chart.orders:
        yield Fact(
            order.day, "", _spell(order, "Ordered to keep apart", "The order to keep apart ended"), order.by
        )
    for absence in chart.absences:
        where = f" ({absence.where})" if absence.where else ""
        yield Fact(absence.day, "", _spell(absence, f"Away{where}", "Back"), absence.by)


def _spell(spell: ChartedOrder | ChartedAbsence, begins: str, ends: str) -> str:
    """An entry whose last day is before its own date only ends an earlier one."""
    if spell.until is None:
        return f"{begins}, with no end date"
    return ends if spell.until < spell.day else f"{begins} until end of {day(spell.until)}"
