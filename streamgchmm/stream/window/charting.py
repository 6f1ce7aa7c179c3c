"""Writes the facts in an inbox into people's charts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamgchmm.chart.charts import Charts, Page
from streamgchmm.chart.facts import NO_NOTES, Notes, Test
from streamgchmm.model.spellings import distinct_symptoms, usual_test
from streamgchmm.stream.intake.inbox import Inbox, Retraction

# What a `retract` of each kind puts back in a day's notes.
_UNDONE: dict[str, dict[str, Any]] = {
    "away": {"away": None},
    "clear": {"cleared": None, "after_clearance": ()},
    "isolate": {"order": None},
    "leave": {"left": None},
}


def charted(charts: Charts, inboxes: Iterable[Inbox], today: int) -> Charts:
    """The charts with these inboxes' facts. `today` is the next day to close, which takes late ones in."""
    for inbox in inboxes:
        page = charts.page(inbox.day)
        notes = _notes(page.notes, inbox, max(inbox.day, today))
        new = Page(_symptoms(page.symptoms, inbox), notes, page.checked or bool(inbox.checked))
        if new != page:
            charts = charts.with_page(inbox.day, new)
    return charts


def _symptoms(known: dict[str, tuple[str, ...]], inbox: Inbox) -> dict[str, tuple[str, ...]]:
    taken_back = {inbox.names[each.person] for each in inbox.retracts if each.what == "symptoms"}
    if taken_back:
        known = {person: had for person, had in known.items() if person not in taken_back}
    reports = inbox.report_rows()
    reports = reports[reports[:, 2] != 0]
    if not len(reports):
        return known
    # A day's symptoms are the bits of one number, and few such numbers occur, so each is spelt out once.
    present = np.zeros(len(inbox.names), np.uint64)
    np.bitwise_or.at(present, reports[:, 0], reports[:, 2])
    people = np.flatnonzero(present)
    numbers = present[people].tolist()
    spelt = {
        number: distinct_symptoms(
            sorted(name for bit, name in enumerate(inbox.symptoms) if number >> bit & 1)
        )
        for number in set(numbers)
    }
    new = dict(
        zip(map(inbox.names.__getitem__, people.tolist()), map(spelt.__getitem__, numbers), strict=True)
    )
    for person in known.keys() & new.keys():
        new[person] = distinct_symptoms([*known[person], *new[person]])
    return known | new


def _notes(known: dict[str, Notes], inbox: Inbox, received: int) -> dict[str, Notes]:
    changed: dict[int, Notes] = {}

    def current(person: int) -> Notes:
        return changed.get(person) or known.get(inbox.names[person], NO_NOTES)

    def note(person: int, **facts: Any) -> None:
        changed[person] = replace(current(person), **facts)

    def swab(person: int, *details: Any) -> None:
        earlier = known.get(inbox.names[person], NO_NOTES).tests
        # A corrected export takes a day's results back and sends the right ones again, which are no news.
        test = next((test for test in earlier if test[:3] == details), Test._make((*details, received)))
        changed[person] = _with_test(current(person), test)

    # A retraction has already removed what came before it in this inbox, so it acts on the earlier notes.
    for retraction in inbox.retracts:
        changed[retraction.person] = _retracted(current(retraction.person), retraction)
    for person, kind, positive, disease in inbox.withdrawn:
        note(person, withdrawn=_once(*current(person).withdrawn, Test(kind, positive, disease, received)))
    for person, kind, disease in sorted(inbox.awaited):
        swab(person, kind, None, disease)
    for person, kind, positive, disease in sorted(inbox.tests):
        swab(person, kind, positive, disease)
    for person, until in inbox.isolations:
        note(person, order=until)
    for person, until, where in inbox.absences:
        note(person, away=(until, where))
    for person, reason in inbox.clears:
        note(person, cleared=reason, after_clearance=())
    for person, what, day in inbox.after_clear:
        note(person, after_clearance=tuple(sorted({*current(person).after_clearance, (what, day)})))
    for person, reason in inbox.leaves:
        note(person, left=reason or current(person).left or "")
    for person, what, by in inbox.signed:
        note(person, by=tuple(sorted((dict(current(person).by) | {what: by}).items())))
    return _merged(known, {inbox.names[person]: notes for person, notes in changed.items()})


def _merged(known: dict[str, Notes], changed: Mapping[str, Notes]) -> dict[str, Notes]:
    if not changed:
        return known
    return {person: notes for person, notes in {**known, **changed}.items() if notes != NO_NOTES}


def _retracted(notes: Notes, retraction: Retraction) -> Notes:
    if retraction.what != "test":
        by = tuple(signed for signed in notes.by if signed[0] != retraction.what)
        return replace(notes, by=by, **_UNDONE.get(retraction.what, {}))
    gone = [test for test in notes.tests if retraction.disease in ("", test.disease)]
    return replace(
        notes,
        tests=tuple(test for test in notes.tests if test not in gone),
        withdrawn=_once(*notes.withdrawn, *(test for test in gone if test.positive is not None)),
    )


def _with_test(notes: Notes, new: Test) -> Notes:
    tests = _once(*notes.tests, new)
    results = [test for test in tests if test.positive is not None]
    return replace(
        notes,
        tests=tuple(t for t in tests if t.positive is not None or not any(_settles(r, t) for r in results)),
        withdrawn=tuple(test for test in notes.withdrawn if test[:3] != new[:3]),
    )


def _settles(result: Test, awaited: Test) -> bool:
    """A rapid test does not settle the PCR that was sent off with it, nor one disease's result another's."""
    kinds = {usual_test(result.kind), usual_test(awaited.kind)} - {None}
    return len(kinds) < 2 and len({result.disease, awaited.disease} - {""}) < 2


def _once(*tests: Test) -> tuple[Test, ...]:
    """Without repeats, each as it was first received."""
    first: dict[object, Test] = {}
    for test in tests:
        first.setdefault(test[:3], test)
    return tuple(first.values())
