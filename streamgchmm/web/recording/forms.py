"""What each form records: a nurse's answers, as events."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any, NamedTuple

from starlette.datastructures import QueryParams

from streamgchmm.stream.wire import limits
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
from streamgchmm.tables.read.places import place_key
from streamgchmm.transport.journal.entries import Entry, Line, Name
from streamgchmm.transport.journal.undoing import undoing
from streamgchmm.web.page.wording import day as day_in_words
from streamgchmm.web.recording.recorder import Recorder

# Those that the presets and the guidance go by, the most telling first.
SYMPTOMS = (
    *("fever", "cough", "sore_throat", "runny_nose", "breathlessness", "wheeze", "aches", "headache"),
    *("fatigue", "loss_of_smell", "vomiting", "diarrhoea", "nausea", "stomach_pain"),
)
KINDS_OF_TEST = {"pcr": "PCR", "rapid": "Rapid test"}


class Unusable(Exception):
    """What to put right in a form, as a sentence for whoever filled it in."""


class Answers:
    """A form as it was sent. Raises Unusable."""

    def __init__(self, fields: QueryParams, recorder: Recorder, author: str) -> None:
        self._fields, self.recorder = fields, recorder
        self.community = fields.get("community", "")
        self.author = author
        self.person = fields.get("person") or self.text("id") or ""  # as it is, since an id may hold spaces
        if len(self.person) > limits.NAME_LENGTH:
            raise Unusable("That id is too long.")
        today, floor = recorder.today(self.community), recorder.floor(self.community)
        self.day = self._date("day") or today
        if self.day > today:
            raise Unusable(
                f"{day_in_words(self.day, True)} has not come yet. Choose today or an earlier day."
            )
        if self.day < (floor := floor or today - timedelta(recorder.options(self.community).window)):
            raise Unusable(f"That is too long ago. The earliest day is {day_in_words(floor, True)}.")

    @property
    def signed(self) -> dict[str, Any]:
        """The fields that every event of this entry has."""
        return {"community": self.community, "day": self.day, "by": self.author or None}

    @property
    def about(self) -> dict[str, Any]:
        if not self.person:
            raise Unusable("Give an id.")
        return self.signed | {"person": self.person}

    def all(self, field: str) -> list[str]:
        texts = [" ".join(text.split()) for text in self._fields.getlist(field)]
        if any(len(text) > limits.NAME_LENGTH for text in texts):
            raise Unusable(f"Shorten that to {limits.NAME_LENGTH} characters.")
        return list(dict.fromkeys(filter(None, texts)))

    def text(self, field: str) -> str | None:
        """The last that was filled in, so that what is typed beats what is ticked above it."""
        return next(reversed(self.all(field)), None)

    def needed(self, field: str, otherwise: str) -> str:
        if text := self.text(field):
            return text
        raise Unusable(otherwise)

    def _date(self, field: str) -> date | None:
        try:
            return date.fromisoformat(text) if (text := self.text(field)) else None
        except ValueError:
            raise Unusable("That is not a date. Write it as 2026-01-05.") from None

    def until(self) -> date | None:
        if (until := self._date("until")) and until < self.day:
            raise Unusable("The last day is before the first. Correct one of them.")
        return until

    def places(self) -> dict[str, Any]:
        """Spelled as before, so that whoever moves to "b 2" shares a room with whoever is in B2."""
        known = self.recorder.journal.places()
        typed = {kind: name for kind in ("wing", "room") if (name := self.text(kind))}
        places = {
            kind: known.get(place_key(self.community, kind, name), name) for kind, name in typed.items()
        }
        if "room" in places and (wing := self.recorder.journal.wing_of(self.community, places["room"])):
            room, given = places["room"], places.setdefault("wing", wing)
            if given != wing:  # the model knows a room by its name alone
                raise Unusable(
                    f"Room {room} is in {wing}. Correct the wing, "
                    f"or if this is another room, write “{given} {room}”."
                )
        return places

    def entry(self, *events: Event) -> Entry:
        return Entry("form", self.author, [Line(self.day, event) for event in events])


def _symptoms(answers: Answers) -> Entry:
    """The nurse has seen the whole list, so a symptom that is not ticked is absent."""
    present = answers.all("symptom")
    if bool(present) == bool(answers.text("none")):
        raise Unusable("Tick the symptoms that they have, or else “No symptoms”.")
    if not set(present) <= set(SYMPTOMS):
        raise Unusable("Tick only symptoms from the list.")
    return answers.entry(Symptoms(**answers.about, symptoms={name: name in present for name in SYMPTOMS}))


def _swab(answers: Answers) -> Entry:
    return answers.entry(Result(**answers.about, positive=None, kind=answers.text("kind")))


def _result(answers: Answers) -> Entry:
    if (result := answers.text("result")) not in ("positive", "negative"):
        raise Unusable("Choose Positive or Negative.")
    fields: dict[str, Any] = answers.about | {"positive": result == "positive", "kind": answers.text("kind")}
    return answers.entry(*(Result(**fields, disease=name or None) for name in answers.all("disease") or [""]))


def _isolate(answers: Answers) -> Entry:
    return answers.entry(Isolate(**answers.about, until=answers.until()))


def _clear(answers: Answers) -> Entry:
    return answers.entry(Clear(**answers.about, reason=answers.needed("reason", "Give the reason.")))


def _move(answers: Answers) -> Entry:
    if not (places := answers.places()):
        raise Unusable("Give the new room, or the new wing.")
    return answers.entry(Person(**answers.about, places=places))


def _away(answers: Answers) -> Entry:
    return answers.entry(Away(**answers.about, until=answers.until(), where=answers.text("where")))


def _back(answers: Answers) -> Entry:
    return answers.entry(Away(**answers.about, until=answers.day - timedelta(1)))


def _leave(answers: Answers) -> Entry:
    return answers.entry(Leave(**answers.about, reason=answers.needed("reason", "Say why they left.")))


def _admit(answers: Answers) -> Entry:
    journal, community, person = answers.recorder.journal, answers.community, answers.about["person"]
    if journal.erasure.bars(community, person):
        raise Unusable("That id belonged to someone whose records were erased. Give another.")
    history = journal.about(community, person, "person", "leave")
    if answers.text("id") and any(isinstance(each.event, Person) for each in history):
        raise Unusable("That id is taken. Give another, or find that person and record it on their page.")
    role = answers.text("role")
    admission = Person(
        **answers.about,
        covariates={"role": role} if role else None,
        places=answers.places() or None,
        lasting=True,
    )
    # A departure overrides an admission of the same day or earlier, so it has to be taken back first.
    departures = [each for each in history if isinstance(each.event, Leave) and each.day >= answers.day]
    return Entry(
        "form",
        answers.author,
        [*undoing(journal, departures, answers.author).lines, Line(answers.day, admission)],
        [Name(community, person, answers.text("name") or "", role or "")],
    )


def _checked(answers: Answers) -> Entry:
    return answers.entry(Checked(**answers.signed))


class Form(NamedTuple):
    button: str
    when: str  # the label of its day
    entry: Callable[[Answers], Entry]


FORMS = {
    "symptoms": Form("Symptoms", "Seen on", _symptoms),
    "swab": Form("Swab taken", "Taken on", _swab),
    "result": Form("Result", "Swab taken on", _result),
    "isolate": Form("Isolated", "From", _isolate),
    "clear": Form("Cleared", "From", _clear),
    "move": Form("Room move", "Moved on", _move),
    "away": Form("Away", "From", _away),
    "back": Form("Back", "Back on", _back),
    "leave": Form("Left or died", "On", _leave),
    "admit": Form("Admit", "Admitted on", _admit),
    "checked": Form("Round done", "For", _checked),
}
