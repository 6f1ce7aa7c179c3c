"""Files an accepted event in its day's inbox, keeping to the limits and leaving out the forgotten."""

from collections.abc import Mapping

from msgspec.structs import replace

from streamgchmm.stream.checkpoint import Changes, pack, unpack
from streamgchmm.stream.events import (
    Close,
    Contact,
    ContactBatch,
    Event,
    Forget,
    Id,
    Leave,
    Offline,
    Person,
    Result,
    Symptoms,
)
from streamgchmm.stream.forgotten import Forgotten
from streamgchmm.stream.inbox import Inbox
from streamgchmm.stream.vocabulary import Vocabulary


class Filing:
    def __init__(self) -> None:
        self._vocabulary = Vocabulary()
        self._forgotten = Forgotten()
        self._changed: dict[str, object] = {}

    @property
    def screens(self) -> bool:
        """Whether anyone has been forgotten, so that no event may go straight into an inbox."""
        return bool(self._forgotten.entries)

    def file(self, event: Event, inbox: Inbox, floor: int) -> None:
        """Raises Refusal."""
        if isinstance(event, Contact):
            if not (self._bars(event.a, inbox) or self._bars(event.b, inbox)):
                inbox.add_contact(event)
        elif isinstance(event, ContactBatch):
            inbox.add_batch(self._screened(event, inbox) if self.screens else event)
        elif isinstance(event, Forget):
            inbox.forgets.append((inbox.people[event.person],))
        elif not isinstance(event, Close):
            if self.screens and type(event) is Person and self._forgotten.enrol(str(event.person), inbox.day):
                self._changed["forgotten"] = self._forgotten
            if not self._bars(event.person, inbox):
                self._file_personal(event, inbox, floor)

    def forget(self, name: str, day: int, inboxes: Mapping[int, Inbox]) -> bool:
        """Drop the person from open inboxes. Returns False if this repeats an earlier request."""
        is_new = self._forgotten.add(name, day)
        self._changed["forgotten"] = self._forgotten
        for _, inbox in sorted(inboxes.items()):
            number = inbox.people.get(name)
            if number is None:
                continue
            if any(person == number for person, _ in inbox.enrolled):
                self._forgotten.enrol(name, inbox.day)
            if inbox.day <= day or self._forgotten.bars(name, inbox.day):
                again = inbox.day > day and (number,) in inbox.forgets
                inbox.drop(name)
                if again:
                    inbox.forgets.append((inbox.people[name],))
        return is_new

    def _file_personal(
        self, event: Symptoms | Result | Person | Offline | Leave, inbox: Inbox, floor: int
    ) -> None:
        if isinstance(event, Symptoms):
            if not inbox.add_report(event):
                names = [name for name, value in event.symptoms.items() if value is not None]
                self._vocabulary.admit_symptoms(names, inbox.day, floor)
                self._changed["vocabulary"] = self._vocabulary
                for name in names:
                    inbox.add_symptom(name)
                inbox.add_report(event)
        elif isinstance(event, Result):
            inbox.tests.append(
                (inbox.people[event.person], (event.kind or "default").lower(), event.positive)
            )
        elif isinstance(event, Person):
            if event.covariates and self._vocabulary.admit_covariates(event.covariates):
                self._changed["vocabulary"] = self._vocabulary
            inbox.enrolled.append((inbox.people[event.person], event.covariates or {}))
        else:
            (inbox.offline if isinstance(event, Offline) else inbox.leaves).append(
                (inbox.people[event.person],)
            )

    def _bars(self, person: Id, inbox: Inbox) -> bool:
        # Someone already in the inbox has been screened, unless a second `forget` put them there.
        if not self.screens or (person in inbox.people and not inbox.forgets):
            return False
        return self._forgotten.bars(str(person), inbox.day)

    def _screened(self, batch: ContactBatch, inbox: Inbox) -> ContactBatch:
        barred = {person for person in {*batch.a, *batch.b} if self._bars(person, inbox)}
        if not barred:
            return batch
        kept = [row for row, pair in enumerate(zip(batch.a, batch.b, strict=True)) if barred.isdisjoint(pair)]
        columns = {name: getattr(batch, name) for name in ("a", "b", "minutes", "time")}
        return replace(
            batch, **{name: [items[row] for row in kept] for name, items in columns.items() if items}
        )

    def changes(self) -> Changes:
        changed, self._changed = self._changed, {}
        return {key: pack(value) for key, value in changed.items()}

    def restore(self, pieces: Mapping[str, bytes]) -> None:
        if "vocabulary" in pieces:
            self._vocabulary = unpack(pieces["vocabulary"], Vocabulary)
        if "forgotten" in pieces:
            self._forgotten = unpack(pieces["forgotten"], Forgotten)
