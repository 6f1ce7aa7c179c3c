"""Files an accepted event in its day's inbox, keeping to the limits and leaving out the forgotten."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from functools import partial

from msgspec.structs import replace

from streamgchmm.model.disease import is_familiar_symptom
from streamgchmm.model.disease_names import usual_disease
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.forgotten import Forgotten
from streamgchmm.stream.intake.inbox import UNSTATED, Inbox, Leaving, Retraction, Swab
from streamgchmm.stream.intake.numbering import BARRED
from streamgchmm.stream.intake.vocabulary import Vocabulary
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import Refusal
from streamgchmm.stream.wire.events import (
    Away,
    Checked,
    Clear,
    Close,
    Contact,
    ContactBatch,
    Event,
    Forget,
    Isolate,
    Leave,
    Offline,
    Person,
    Result,
    Retract,
    Stay,
    Symptoms,
)

_TOO_MANY_KINDS = (
    f"over {limits.PLACE_KINDS_A_DAY} kinds of place on one day, or {limits.PLACE_KINDS} in one window; "
    "use kinds such as room and wing"
)


class Filing:
    def __init__(self, options: Options) -> None:
        self._is_familiar = partial(is_familiar_symptom, setting=options.disease)
        self._vocabulary = Vocabulary()
        self.forgotten = Forgotten()
        self._changed: dict[str, object] = {}

    def screen(self, inboxes: Iterable[Inbox]) -> None:
        """Have the inboxes turn the forgotten away."""
        for inbox in inboxes if self.forgotten.entries else ():
            inbox.screen(partial(self.forgotten.bars, day=inbox.day))

    def file(self, event: Event, inbox: Inbox, inboxes: Mapping[int, Inbox], floor: int) -> None:
        """`inboxes` are all the open ones, by day. Raises Refusal."""
        if isinstance(event, Contact):
            inbox.add_contact(event)
        elif isinstance(event, ContactBatch):
            inbox.add_batch(event)
        elif isinstance(event, Checked):
            inbox.checked.append(event.by or "")
        elif not isinstance(event, Close):
            name = str(event.person)
            if type(event) is Person and self.forgotten.entries and self.forgotten.enrol(name, inbox.day):
                self._note_forgotten(inboxes)
            if (person := inbox.people[name]) != BARRED:
                self._file_personal(event, person, inbox, floor)
                if isinstance(event, Isolate) or (isinstance(event, Result) and event.positive):
                    for later in (each for each in inboxes.values() if each.clears and each.day >= inbox.day):
                        later.note_if_cleared(
                            later.people.get(name), str(event.__struct_config__.tag), inbox.day
                        )
                if event.by is not None and isinstance(event, Result | Isolate | Away | Clear | Leave):
                    inbox.signed.append((person, str(event.__struct_config__.tag), event.by))
            elif type(event) is Forget:  # nothing is left to erase, but a return must now be later still
                self.forgotten.add(name, inbox.day)
                self._note_forgotten(inboxes)

    def forget(self, name: str, day: int, inboxes: Mapping[int, Inbox]) -> bool:
        """Drop the person from open inboxes. Returns False if this repeats an earlier request."""
        is_new = self.forgotten.add(name, day)
        for _, inbox in sorted(inboxes.items()):
            number = inbox.people.get(name)
            if any(person == number for person, _ in inbox.enrolled):
                self.forgotten.enrol(name, inbox.day)
            if inbox.day <= day or self.forgotten.bars(name, inbox.day):
                if (number,) in inbox.forgets:
                    self.forgotten.add(name, inbox.day)
                inbox.drop(name)
        self._note_forgotten(inboxes)
        return is_new

    def _note_forgotten(self, inboxes: Mapping[int, Inbox]) -> None:
        self._changed["forgotten"] = self.forgotten
        self.screen(inboxes.values())

    def _file_personal(self, event: Event, person: int, inbox: Inbox, floor: int) -> None:
        if isinstance(event, Symptoms):
            if not inbox.add_report(event):
                self._file_new_symptoms(event, inbox)
        elif isinstance(event, Result):
            kind, disease = (event.kind or "default").lower(), usual_disease(event.disease or "")
            if event.positive is None:
                inbox.awaited.append((person, kind, disease))
            else:
                inbox.tests.append(Swab(person, kind, event.positive, disease))
        elif isinstance(event, Person):
            places = {
                kind.lower(): "" if name is None else str(name) for kind, name in (event.places or {}).items()
            }
            if event.covariates and self._vocabulary.admit_covariates(event.covariates):
                self._changed["vocabulary"] = self._vocabulary
            inbox.enrolled.append((person, event.covariates or {}))
            unknown = self._without_room(places, inbox.day, floor)
            places = {kind: name for kind, name in places.items() if kind not in unknown}
            if places or event.lasting is not None:
                inbox.placed.append((person, places, event.lasting))
            if unknown:
                raise Refusal("limit", f"{_TOO_MANY_KINDS}. The rest of the event was used")
        elif isinstance(event, Stay):
            kind = (event.kind or "").lower()
            if self._without_room([kind], inbox.day, floor):
                raise Refusal("limit", _TOO_MANY_KINDS)
            minutes = UNSTATED if event.minutes is None else event.minutes
            inbox.stays.append((person, kind, str(event.place), minutes))
        elif isinstance(event, Isolate):
            inbox.isolations.append((person, (event.until or date.max).toordinal()))
        elif isinstance(event, Retract):
            inbox.retract(Retraction(person, event.what, usual_disease(event.disease or "")))
        elif isinstance(event, Away):
            inbox.absences.append((person, (event.until or date.max).toordinal(), event.where or ""))
        elif isinstance(event, Clear):
            inbox.add_clear(person, event.reason or "")
        elif isinstance(event, Leave):
            inbox.leaves.append(Leaving(person, event.reason or ""))
        elif isinstance(event, Offline):
            inbox.offline.append((person,))
        else:
            inbox.forgets.append((person,))

    def _file_new_symptoms(self, event: Symptoms, inbox: Inbox) -> None:
        """If the day has no room for all its new names, the familiar symptoms are still taken."""
        new = [name for name, value in event.symptoms.items() if value is not None and not inbox.knows(name)]
        fits = len(inbox.symptoms) + len(new) <= limits.SYMPTOMS
        for name in new:
            if fits:
                inbox.add_symptom(name)
            elif self._is_familiar(name):
                inbox.make_room_for(name, self._is_familiar)
        usable = {name: value for name, value in event.symptoms.items() if inbox.knows(name)}
        if fits or usable:
            inbox.add_report(replace(event, symptoms=usable))
        if not all(map(inbox.knows, new)):
            detail = f"over {limits.SYMPTOMS} names in `symptoms` on one day; use fewer"
            raise Refusal("limit", detail + ". The event's other symptoms were used" * bool(usable))

    def _without_room(self, kinds: Collection[str], day: int, floor: int) -> set[str]:
        """Admit these kinds of place, and return those that are past the limit."""
        before = self._vocabulary.kinds_of_place
        refused = self._vocabulary.admit_place_kinds(kinds, day, floor)
        if self._vocabulary.kinds_of_place is not before:
            self._changed["vocabulary"] = self._vocabulary
        return refused

    def changes(self) -> Changes:
        changed, self._changed = self._changed, {}
        return {key: pack(value) for key, value in changed.items()}

    def restore(self, pieces: Mapping[str, bytes]) -> None:
        if "vocabulary" in pieces:
            self._vocabulary = unpack(pieces["vocabulary"], Vocabulary)
        if "forgotten" in pieces:
            self.forgotten = unpack(pieces["forgotten"], Forgotten)
