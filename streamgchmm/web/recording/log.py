"""Who recorded what about a person, and when, in words."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamgchmm.model.disease_names import disease_title, usual_disease
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire.events import (
    Away,
    Checked,
    Clear,
    Event,
    Isolate,
    Leave,
    Person,
    Result,
    Symptoms,
)
from streamgchmm.transport.journal.entries import Stored, type_of
from streamgchmm.transport.journal.undoing import can_undo
from streamgchmm.web.page.roster import whereabouts
from streamgchmm.web.page.wording import day, spaced
from streamgchmm.web.recording.forms import KINDS_OF_TEST
from streamgchmm.web.recording.recorder import Recorder

MOST_LINES = 100
_LOGGED = "type IN ('symptoms', 'test', 'isolate', 'clear', 'away', 'leave', 'person')"
_SOURCES = {"upload": "from an upload", "api": "through the API"}


class Logged(NamedTuple):
    day: date
    what: str
    recorded: str  # by whom, how and when
    withdrawn: str  # likewise, if it was taken back
    undo: str  # the numbers of its events, if it can be undone


def log_of(recorder: Recorder, community: str, person: str) -> list[Logged]:
    """The latest to be recorded first. An undo shows as the withdrawal of what it took back."""
    ways = "own.way != 'undo'" if recorder.keeps_everything else "own.way = 'form'"
    condition = f"community = ? AND person = ? AND {_LOGGED} AND {ways}"
    stored = recorder.journal.stored(condition, community, person, newest=2 * MOST_LINES)
    zone, lines = ZoneInfo(recorder.options(community).timezone), []
    for _, group in groupby(stored, key=_line_of):
        first, *_ = events = list(group)
        recorded = _signature(first.event.by or first.author, first.way, first.at, zone)
        if first.event.by and first.author not in ("", first.event.by):
            recorded += f", with the token of {first.author}"
        withdrawn = first.withdrawn_at and _signature(
            first.withdrawn_author or "", first.withdrawn_way or "", first.withdrawn_at, zone
        )
        undo = numbers_to_undo(events, recorder)
        lines.append(Logged(first.day, in_words(events), recorded, withdrawn or "", undo))
    return lines[::-1][:MOST_LINES]


def numbers_to_undo(events: Sequence[Stored], recorder: Recorder) -> str:
    floor = recorder.floor(str(events[0].event.community)) or date.min
    able = all(each.day >= floor and can_undo(each, recorder.journal) for each in events)
    return ",".join(str(each.number) for each in events) if able else ""


def in_words(events: Iterable[Stored]) -> str:
    return "; ".join(_event_in_words(each.event, each.day, each.way == "form") for each in events)


def _line_of(stored: Stored) -> object:
    """A form's results for several diseases are one line. Each row of a file is its own."""
    return (stored.entry, type_of(stored.event), stored.stands) if stored.way == "form" else stored.number


def _signature(author: str, way: str, at: float, zone: ZoneInfo) -> str:
    moment = datetime.fromtimestamp(at, zone)
    parts = (f"by {author}" * bool(author), _SOURCES.get(way), f"on {day(moment)} at {moment:%H:%M}")
    return " ".join(filter(None, parts))


def _event_in_words(event: Event, on: date, by_form: bool) -> str:
    match event:
        case Symptoms():
            present = ", ".join(spaced(name) for name, has in event.symptoms.items() if has)
            return present[:1].upper() + present[1:] if present else "No symptoms"
        case Result():
            kind = event.kind and f" ({KINDS_OF_TEST.get(usual_test(event.kind) or '', event.kind)})"
            disease = event.disease and f" for {disease_title(usual_disease(event.disease))}"
            result = {None: "Swab taken", True: "Positive", False: "Negative"}[event.positive]
            return result + (disease or "") + (kind or "")
        case Isolate():
            return (
                "Isolation ended" if event.until and event.until < on else "Isolated" + _through(event.until)
            )
        case Away():
            where = f" ({event.where})" if event.where else ""
            return "Back" if event.until and event.until < on else f"Away{where}{_through(event.until)}"
        case Clear():
            return f"Cleared: {event.reason}" if event.reason else "Cleared"
        case Leave():
            return "Died" if event.reason == "died" else f"Left: {event.reason}" if event.reason else "Left"
        case Person():
            where = whereabouts(event.places or {})
            if not by_form:
                return f"On the roster: {where}" if where else "On the roster"
            return ("Admitted" if event.lasting else "Moved") + f" to {where}" * bool(where)
        case Checked():
            return "Round done, and nobody else is ill"
    return type_of(event).capitalize()


def _through(until: date | None) -> str:
    return f" through {day(until)}" if until else ""
