"""Decides what an upload adds to the journal.

Exports are cumulative, so most of a file has been uploaded before. Only what is new is stored. A row that was
edited or deleted comes as a `retract`, from the same code as under `replay --state`. That takes back a
person's whole day, so what was entered by hand for it is stated again.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, Literal, NamedTuple

from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.events import Close, ContactBatch, Event, Forget, Leave, Person, Retract
from streamgchmm.transport.journal.entries import Journal, Line, Stored, body_of, person_of

# The day given to a roster's rows that have none, until they are dated here.
UNDATED = date(1900, 1, 1)

Fate = Literal["new", "known", "taken back", "too old", "future", "forgotten", "left"]


class Arrival(NamedTuple):
    day: date
    event: Event
    is_correction: bool  # made by comparing the file with an earlier edition, and not in the file itself


class Import:
    """`lines` are what to store, and `fates` count what became of the events."""

    def __init__(
        self,
        journal: Journal,
        arrivals: Iterable[Arrival],
        days: Callable[[str], tuple[date | None, date]],
    ) -> None:
        """`days` gives a community's oldest day that can be recorded, unless it is new, and today."""
        self._journal = journal
        self.lines: list[Line] = []
        self.fates: Counter[Fate] = Counter()
        by_community: defaultdict[str, list[Arrival]] = defaultdict(list)
        for arrival in arrivals:
            by_community[str(arrival.event.community)].append(arrival)
        for community, own in by_community.items():
            self._add_community(community, own, *days(community))

    def _add_community(
        self, community: str, arrivals: list[Arrival], floor: date | None, today: date
    ) -> None:
        first = min((each.day for each in arrivals if each.day > UNDATED), default=today)
        uploaded = self._journal.stored(
            "community = ? AND day >= ? AND own.way = 'upload'", community, str(first)
        )
        known = {body_of(each.event): each for each in uploaded}
        # Those that a correction took back count again if they return. What someone undid stays undone.
        lapsed = {each.number for each in uploaded if each.withdrawn_way == "upload"}
        taken_back: set[int] = set()
        corrections: set[str] = set()
        standing_facts: defaultdict[str, list[Person | Leave]] = defaultdict(list)
        lines: list[Line] = []
        for day, event, is_correction in arrivals:
            earlier = known.get(body := body_of(event))
            is_old = day == UNDATED or bool(floor and day < floor and not isinstance(event, Forget))
            if self._names_forgotten(community, day, event):
                self.fates["forgotten"] += 1
            elif is_correction and isinstance(event, Retract) and (is_old or day > today):
                continue
            elif earlier and earlier.number in lapsed and not is_old:
                self.fates["known" if earlier.number in taken_back else "new"] += 1
                lapsed.remove(earlier.number)
                lines.append(earlier.again())
            elif (earlier and not (is_correction and isinstance(event, Retract))) or body in corrections:
                self.fates["known"] += not is_correction
            elif is_old and isinstance(event, Person | Leave):
                standing_facts[str(event.person)].append(event)
            elif is_old or day > today:
                self.fates["too old" if is_old else "future"] += not isinstance(event, Close)
            else:
                lines.append(Line(day, event))
                if is_correction:
                    corrections.add(body)  # the file's own copy of it follows
                if isinstance(event, Retract):
                    covered = self._journal.covered_by(event, day)
                    lines += [each.again() for each in covered if each.way != "upload"]
                    taken_back |= (own := {each.number for each in covered if each.way == "upload"})
                    lapsed |= own
                self.fates["new"] += not (is_correction and isinstance(event, Retract))
        self.fates["taken back"] += len(taken_back & lapsed)
        # A new community's people are there from its first day. Later, a roster speaks of today.
        start = today if floor else min(first, today)
        dated = [line for line in lines if isinstance(line.event, Person | Leave)]
        earliest = {person_of(line.event): line.day for line in reversed(dated)}
        for person, facts in standing_facts.items():
            self._add_standing(community, person, facts, min(start, earliest.get(person, start)))
        self.lines += lines

    def _names_forgotten(self, community: str, day: date, event: Event) -> bool:
        """An old export must not bring back someone who was forgotten. The journal trims a batch itself."""
        if isinstance(event, ContactBatch | Forget):
            return False
        when = date.max if day == UNDATED else day
        return any(self._journal.erasure.bars(community, person, when) for person in people_in(event))

    def _add_standing(self, community: str, person: str, facts: list[Person | Leave], day: date) -> None:
        """Where someone's undated or old rows leave them, if the last roster said otherwise.

        Only the changes are sent, so that an unchanged row does not undo a move that was entered by hand.
        """
        history = self._journal.about(community, person, "person", "leave")
        has_left = _has_left(history)
        if isinstance(last := facts[-1], Leave):
            is_news = bool(history) and not has_left
            self.fates["new" if is_news else "known"] += 1
            if is_news:
                self.lines.append(
                    Line(day, Leave(community=community, day=day, person=person, reason=last.reason))
                )
            return
        before, now = _merged(each.event for each in history if each.from_roster), _merged(facts)
        changes = {
            field: {name: value for name, value in now[field].items() if before[field].get(name) != value}
            for field in now
        }
        if any(each.from_roster for each in history) and not any(changes.values()):
            self.fates["known"] += 1
        elif has_left:
            self.fates["left"] += 1
        else:
            self.fates["new"] += 1
            covariates, places = changes["covariates"] or None, changes["places"] or None
            event = Person(
                community=community,
                day=day,
                person=person,
                covariates=covariates,
                places=places,
                lasting=last.lasting,
            )
            self.lines.append(Line(day, event, from_roster=True))


def _has_left(history: list[Stored]) -> bool:
    """Within a day, a departure overrides an enrolment."""
    last = max(history, key=lambda each: (each.day, isinstance(each.event, Leave)), default=None)
    return last is not None and isinstance(last.event, Leave)


def _merged(events: Iterable[Event]) -> dict[str, dict[str, Any]]:
    merged: dict[str, dict[str, Any]] = {"covariates": {}, "places": {}}
    for event in events:
        for field, values in merged.items():
            values.update(getattr(event, field, None) or {})
    return merged
