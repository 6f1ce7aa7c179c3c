"""Decides what an upload adds to the journal.

Exports are cumulative, so most of a file has been uploaded before, and only what is new is stored. A row that
was edited or deleted comes as a `retract`, from the same code as under `replay --state`. That takes back a
person's whole day, so what was entered by hand for it is stated again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.events import Close, ContactBatch, Event, Forget, Leave, Person, Retract, Stay
from streamgchmm.transport.journal.entries import Journal, Line, body_of

# The day given to a roster's rows that have none, until they are dated here.
UNDATED = date(1900, 1, 1)
_DESCRIBING = ("covariates", "places")

Fate = Literal["new", "known", "taken back", "too old", "planned", "future", "forgotten", "left"]


class Arrival(NamedTuple):
    day: date
    event: Event
    is_correction: bool  # made by comparing the file with an earlier edition, and not in the file itself


class Import:
    """For one community. `lines` are what to store, and `fates` count what became of the events."""

    def __init__(
        self, journal: Journal, community: str, arrivals: Sequence[Arrival], floor: date, today: date
    ) -> None:
        """Days from `floor` through `today` can be recorded."""
        self._journal, self._community, self._floor, self._today = journal, community, floor, today
        self.fates: Counter[Fate] = Counter()
        self.planned: list[Line] = []  # as in an `Entry`
        allowed = [each for each in arrivals if not self._names_forgotten(each)]
        self.fates["forgotten"] = len(arrivals) - len(allowed)
        # A new community's people are there from its first day. Later, a roster speaks of today.
        is_new = community not in journal.calendars()
        self._start = min([today, *(each.day for each in allowed if is_new and each.day >= floor)])

        comings: defaultdict[str, list[Arrival]] = defaultdict(list)
        for each in allowed:
            if isinstance(each.event, Person | Leave) and not each.is_correction:
                comings[str(each.event.person)].append(each)
        enrolments = [line for person, own in comings.items() for line in self._enrolments(person, own)]
        corrections, facts = self._facts([each for each in allowed if not isinstance(each.event, Person)])
        self.lines = corrections + sorted(enrolments + facts, key=lambda line: line.day)

    def _names_forgotten(self, arrival: Arrival) -> bool:
        """An old export must not bring back someone who was forgotten. The journal trims a batch itself."""
        if isinstance(arrival.event, ContactBatch | Forget):
            return False
        day = date.max if arrival.day == UNDATED or isinstance(arrival.event, Person) else arrival.day
        return any(
            self._journal.erasure.bars(self._community, name, day) for name in people_in(arrival.event)
        )

    def _facts(self, arrivals: list[Arrival]) -> tuple[list[Line], list[Line]]:
        """The corrections with all that must follow them, and then the files' own new events."""
        first = min((each.day for each in arrivals), default=self._today)
        condition = "community = ? AND day >= ? AND own.way = 'upload'"
        uploaded = self._journal.stored(condition, self._community, str(first))
        known = {body_of(each.event): each for each in uploaded}
        # Those that a correction took back count again if they return. What someone undid stays undone.
        lapsed = {each.number for each in uploaded if each.withdrawn_way == "upload"}
        taken_back: set[int] = set()
        corrections: list[Line] = []
        by_hand: list[Line] = []  # last of the corrections, since of a day's two orders the later stands
        facts: list[Line] = []
        news: set[str] = set()  # that came with the corrections, and so before the file's own copy
        for day, event, is_correction in arrivals:
            body, is_old = body_of(event), day < self._floor and not isinstance(event, Forget)
            # A correction's `retract` is never a repeat: the same day may be corrected twice.
            is_ours = is_correction and isinstance(event, Retract)
            earlier, lines = None if is_ours else known.get(body), corrections if is_correction else facts
            fate: Fate = "new"
            if body in news:
                pass
            elif earlier and earlier.number in lapsed and not is_old:
                fate = "known" if earlier.number in taken_back else "new"
                lapsed.remove(earlier.number)
                lines.append(earlier.again())
            elif earlier:
                fate = "known"
            elif is_old:
                fate = "too old"
            elif day > self._today:
                is_shift = isinstance(event, Stay) or (isinstance(event, Retract) and event.what == "stay")
                fate = "planned" if is_shift else "future"
                self.planned += [Line(day, event)] * is_shift
            else:
                lines.append(Line(day, event))
                covered = self._journal.covered_by(event, day) if isinstance(event, Retract) else []
                (by_hand if is_ours else facts).extend(
                    each.again() for each in covered if each.way != "upload"
                )
                taken_back.update(own := [each.number for each in covered if each.way == "upload"])
                lapsed.update(own)
            if is_correction and fate == "new" and not is_ours:
                news.add(body)
            # `_enrolments` counts an old departure.
            if not (is_correction or isinstance(event, Close) or (is_old and isinstance(event, Leave))):
                self.fates[fate] += 1
        self.fates["taken back"] = len(taken_back & lapsed)
        return corrections + by_hand, facts

    def _enrolments(self, person: str, arrivals: list[Arrival]) -> list[Line]:
        """Only what differs from earlier uploads, so that an old row does not undo a move entered by hand."""
        history = self._journal.about(self._community, person, "person", "leave")
        uploaded = [Line(each.day, each.event) for each in history if each.way == "upload"]
        by_hand = [Line(each.day, each.event) for each in history if each.way != "upload"]
        old = [each for each in arrivals if each.day < self._floor]
        recent = [each for each in arrivals if each.day >= self._floor]
        start, lines = min([self._start, *(each.day for each in recent)]), []
        if old and isinstance(departure := old[-1].event, Leave):
            is_news = bool(history) and not recent and not _has_left(uploaded + by_hand, date.max)
            lines += [Line(start, replace(departure, day=start, time=None))] * is_news
            self.fates["new" if is_news else "known"] += 1
        elif old and not any(isinstance(line.event, Person) for line in uploaded):
            recent.insert(0, Arrival(start, _merged(each.event for each in old), False))
        elif old:  # a row that has changed since the last edition comes with a recent date
            self.fates["known"] += 1
        for day, group in groupby(recent, key=lambda each: each.day):
            events = [each.event for each in group]
            if any(isinstance(event, Person) for event in events):
                lines += self._change(day, _merged(events), uploaded, by_hand)
            uploaded += [Line(day, event) for event in events]
        return lines

    def _change(self, day: date, event: Person, uploaded: list[Line], by_hand: list[Line]) -> list[Line]:
        earlier = sorted((line for line in uploaded if line.day <= day), key=lambda line: line.day)
        enrolments = [line.event for line in earlier if isinstance(line.event, Person)]
        before = _merged(enrolments) if enrolments else None
        changes: dict[str, Any] = {
            field: dict((getattr(event, field) or {}).items() - (getattr(before, field, None) or {}).items())
            for field in _DESCRIBING
        }
        if before and not any(changes.values()) and not _has_left(earlier, day):
            self.fates["known"] += 1
        elif day > self._today:
            self.fates["future"] += 1
        elif _has_left(by_hand, day):
            self.fates["left"] += 1
        else:
            self.fates["new"] += 1
            changed = {field: dict(sorted(values.items())) or None for field, values in changes.items()}
            return [Line(day, replace(event, day=day, time=None, **changed))]
        return []


def _has_left(history: list[Line], day: date) -> bool:
    """Whether it would take an enrolment to be there on that day. Within a day, a departure overrides one."""
    before = [
        line for line in history if line.day < day or (line.day == day and isinstance(line.event, Person))
    ]
    last = max(before, key=lambda line: (line.day, isinstance(line.event, Leave)), default=None)
    return last is not None and isinstance(last.event, Leave)


def _merged(events: Iterable[Event]) -> Person:
    """One `person` event that says all that those among the events do."""
    enrolments = [event for event in events if isinstance(event, Person)]
    merged: dict[str, Any] = {
        field: {name: value for event in enrolments for name, value in (getattr(event, field) or {}).items()}
        for field in _DESCRIBING
    }
    return replace(enrolments[-1], **merged)
