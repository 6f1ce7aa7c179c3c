"""The entry that takes back earlier events, and nothing else."""

from collections.abc import Iterable, Sequence
from datetime import date

from streamgchmm.stream.wire.events import Id, Leave, Person, Result, Retract
from streamgchmm.transport.journal.entries import (
    RETRACTED_AS,
    Entry,
    Journal,
    Line,
    Stored,
    type_of,
)

MISTAKEN_ADMISSION = "admitted by mistake"


def can_undo(stored: Stored, journal: Journal) -> bool:
    """Of `person` events only a form's are known to be one move or one admission."""
    event = stored.event
    if not stored.stands or stored.way == "undo":
        return False
    if isinstance(event, Person):
        known = journal.about(str(event.community), str(event.person), "person")
        return stored.way == "form" and bool(event.lasting or known[0].number != stored.number)
    return RETRACTED_AS.get(type_of(event)) not in (None, "contacts")


def undoing(journal: Journal, wrong: Sequence[Stored], author: str) -> Entry:
    numbers, by = [each.number for each in wrong], author or None
    lines = [_reversal(journal, each, each.event, by) for each in wrong if isinstance(each.event, Person)]
    retracts: list[Retract] = []
    for each in wrong:
        if not isinstance(each.event, Person) and (retract := _retract(each, by)) not in retracts:
            retracts.append(retract)
    for retract in retracts:
        assert retract.day
        lines.append(Line(retract.day, retract))
        lines += [
            each.again() for each in journal.covered_by(retract, retract.day) if each.number not in numbers
        ]
    return Entry("undo", author, lines, withdraws=numbers)


def places_on(enrolments: Iterable[Stored], day: date = date.max) -> dict[str, Id]:
    """Someone's standing places, from their `person` events in the order in which those take effect."""
    places: dict[str, Id | None] = {}
    for each in enrolments:
        if isinstance(each.event, Person) and each.day <= day:
            places |= {kind.lower(): name for kind, name in (each.event.places or {}).items()}
    return {kind: name for kind, name in places.items() if name is not None}


def _retract(stored: Stored, by: str | None) -> Retract:
    event = stored.event
    return Retract(
        community=event.community,
        day=stored.day,
        person=getattr(event, "person", ""),
        what=RETRACTED_AS[type_of(event)],
        disease=event.disease if isinstance(event, Result) else None,
        by=by,
    )


def _reversal(journal: Journal, stored: Stored, event: Person, by: str | None) -> Line:
    """No `retract` covers a `person` event. An admission is ended, and a move is moved back."""
    community, person, day = event.community, event.person, stored.day
    if event.lasting:
        return Line(day, Leave(community=community, day=day, person=person, reason=MISTAKEN_ADMISSION, by=by))
    others = [each for each in journal.about(str(community), str(person), "person") if each != stored]
    before = places_on(others, day) or places_on(others)
    places = {kind: before.get(kind) for kind in event.places or ()}
    return Line(day, Person(community=community, day=day, person=person, places=places, by=by))
