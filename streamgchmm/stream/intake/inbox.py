"""One day's events for one community, kept as columns until a close takes them in.

An inbox mostly grows, so its checkpoint is a run of segments, and a commit writes just the new rows.
People are numbered in order of arrival here; the close renumbers them in a canonical order.
"""

import copy
from array import array
from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamgchmm.model.history import Indices, Reports
from streamgchmm.model.spellings import symptom_columns, usual_symptom
from streamgchmm.stream.intake.numbering import BARRED, Numbering
from streamgchmm.stream.intake.packed_ids import PackedIds
from streamgchmm.stream.state.checkpoint import Changes, pack
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import PackedBatch, Refusal
from streamgchmm.stream.wire.events import Contact, ContactBatch, Retractable, Symptoms

UNSTATED = -1  # in the start or length of a timed contact, and the minutes of a stay

CovariateValues = dict[str, bool | float | str | None]
Stayed = tuple[int, str, str, float]  # person, kind of place or "", its name, minutes

_SEGMENT_ITEMS = 2**16  # segments are merged up to about this size, so that frequent commits leave few
_NUMBERS = {"pairs": "i", "timed": "i", "reports": "Q"}
# The columns whose rows are tuples that begin with a person.
_NOTES = (
    *("tests", "awaited", "withdrawn", "enrolled", "offline", "leaves", "forgets", "placed", "stays"),
    *("isolations", "absences", "clears", "after_clear", "retracts", "signed"),
)
_RETRACTED = {
    "symptoms": ("reports",),
    "contacts": ("pairs", "timed"),
    "stay": ("stays",),
    "away": ("absences",),
    "clear": ("clears", "after_clear"),
    "isolate": ("isolations",),
    "leave": ("leaves",),
}
_COLUMNS = ("names", "symptoms", "checked", *_NUMBERS, *_NOTES)


class Swab(NamedTuple):
    """A test that has its result."""

    person: int
    kind: str
    positive: bool
    disease: str = ""  # its usual name; "" if the result names none


class Leaving(NamedTuple):
    person: int
    reason: str = ""


class Retraction(NamedTuple):
    person: int
    what: Retractable
    disease: str = ""  # with `test`: the one whose results are taken back, or "" for all

    def covers(self, person: int, disease: str) -> bool:
        """Whether it takes back this person's test for this disease."""
        return self.what == "test" and person == self.person and self.disease in ("", disease)


class Segment(Struct):
    """The rows that one or more commits added. The fields are those of `Inbox`."""

    day: int
    names: list[str]
    symptoms: list[str]
    pairs: np.ndarray
    timed: np.ndarray
    reports: np.ndarray
    tests: list[Swab]
    enrolled: list[tuple[int, CovariateValues]]
    offline: list[tuple[int]]
    leaves: list[Leaving]
    forgets: list[tuple[int]]
    placed: list[tuple[int, dict[str, str], bool | None]] = []
    stays: list[Stayed] = []
    isolations: list[tuple[int, int]] = []
    retracts: list[Retraction] = []
    awaited: list[tuple[int, str, str]] = []
    withdrawn: list[Swab] = []
    absences: list[tuple[int, int, str]] = []
    clears: list[tuple[int, str]] = []
    after_clear: list[tuple[int, str, int]] = []
    signed: list[tuple[int, str, str]] = []
    checked: list[str] = []


class Inbox:
    def __init__(self, number: int, day: int, midnight: float) -> None:
        self.number = number
        self.day = day
        self.revision = 0  # counts the times that rows were removed
        self.heard = 0.0  # when the latest event came
        self.people = Numbering()
        self.names = self.people.names
        self.symptoms: list[str] = []
        self.pairs = array("i")  # a, b
        self.timed = array("i")  # a, b, start and length in milliseconds
        self.reports = array("Q")  # person, then bit masks of the symptoms reported and of those present
        self.tests: list[Swab] = []
        self.awaited: list[tuple[int, str, str]] = []  # person, kind of test, disease or ""
        self.withdrawn: list[Swab] = []  # results that came to this inbox and were then taken back
        self.enrolled: list[tuple[int, CovariateValues]] = []
        self.offline: list[tuple[int]] = []
        self.leaves: list[Leaving] = []
        self.forgets: list[tuple[int]] = []
        self.placed: list[tuple[int, dict[str, str], bool | None]] = []  # person, places by kind, lasting
        self.stays: list[Stayed] = []
        self.isolations: list[tuple[int, int]] = []  # person, their last day apart
        self.absences: list[tuple[int, int, str]] = []  # person, their last day away, where or ""
        self.clears: list[tuple[int, str]] = []  # person, the reason or ""
        self.after_clear: list[tuple[int, str, int]] = []  # person, type of event, its day
        self.retracts: list[Retraction] = []  # of what earlier inboxes brought
        self.signed: list[tuple[int, str, str]] = []  # person, type of event, who recorded it
        self.checked: list[str] = []  # who did the round, or ""
        self._midnight = midnight
        self._packed: PackedIds | None = None
        self._bits: dict[str, int] = {}
        self._marks = [(0,) * len(_COLUMNS)]  # the columns' lengths before each stored segment, and after all
        self._segments_stored = 0

    @property
    def size(self) -> int:
        """Numbers held, as a measure of memory."""
        return len(self.pairs) + len(self.timed) + 2 * len(self.reports) + 16 * len(self.names)

    @property
    def version(self) -> tuple[int, ...]:
        """Changes whenever its rows do."""
        return self.number, self.day, self.revision, *self._lengths()

    def screen(self, bars: Callable[[str], bool]) -> None:
        """From now on, drop the rows that name someone new whom `bars` refuses."""
        self.people.bars, self._packed = bars, None

    def seal(self) -> None:
        """No more will be added, so the tables for looking people up can go."""
        self.people.clear()
        self._packed = None

    def add_contact(self, contact: Contact) -> None:
        """Its `time`, if any, is in epoch seconds."""
        people = self.people
        a, b = people[contact.a], people[contact.b]
        if a == BARRED or b == BARRED:
            return
        if a == b:
            raise Refusal("invalid", "`a` and `b` are the same person; a contact needs two")
        if contact.minutes is None:
            self.pairs.fromlist([a, b])
        else:
            start = round((contact.time - self._midnight) * 1000) if type(contact.time) is float else UNSTATED
            self.timed.fromlist([a, b, start, round(contact.minutes * 60_000)])

    def add_batch(self, batch: ContactBatch) -> None:
        a, b = self.people.numbers(batch.a), self.people.numbers(batch.b)
        alone = (a == b) & (a != BARRED)
        self._add_rows(a, b, batch.minutes, batch.time)
        if alone.any():
            detail = f"`a` and `b` are the same person at item {alone.argmax()}; a contact needs two"
            raise Refusal("invalid", f"{detail}. The other contacts were used")

    def add_packed(self, batch: PackedBatch) -> bool:
        """Returns False, having added no row, if anything is amiss: `add_batch` will say what."""
        ids, self._packed = self._packed or PackedIds(self.people), None
        if (a := ids.numbers(memoryview(batch.a))) is None or (b := ids.numbers(memoryview(batch.b))) is None:
            return False
        self._packed = ids
        lengths = {len(a), len(b), len(a if batch.minutes is None else batch.minutes)}
        if len(lengths) > 1 or ((a == b) & (a != BARRED)).any():
            return False
        self._add_rows(a, b, batch.minutes, None)
        return True

    def _add_rows(self, a: Indices, b: Indices, minutes: list[float | None] | None, times: object) -> None:
        rows = np.empty((len(a), 2 if minutes is None else 4), np.int32)
        rows[:, 0], rows[:, 1] = a, b
        if minutes is not None:
            rows[:, 2] = np.rint((np.array(times) - self._midnight) * 1000) if times else UNSTATED
            rows[:, 3] = np.nan_to_num(np.rint(np.array(minutes, float) * 60_000), nan=UNSTATED)
        kept = (a != b) & (a != BARRED) & (b != BARRED)
        (self.pairs if minutes is None else self.timed).frombytes(
            (rows if kept.all() else rows[kept]).tobytes()
        )

    def add_report(self, report: Symptoms) -> bool:
        """Returns False, having added nothing, if a symptom must be given to `add_symptom` first."""
        bits, reported, present = self._bits, 0, 0
        try:
            for name, value in report.symptoms.items():
                if value is not None:
                    reported |= bits[name]
                    if value:
                        present |= bits[name]
        except KeyError:
            return False
        if (person := self.people[report.person]) != BARRED:
            self.reports.fromlist([person, reported, present])
            if present and self.clears:
                self.note_if_cleared(person, "symptoms", self.day)
            if report.by is not None:
                self.signed.append((person, "symptoms", report.by))
        return True

    def add_clear(self, person: int, reason: str) -> None:
        if any(note[0] == person for note in self.after_clear):
            self._remove_rows(person, ["after_clear"])
            self._rewrite()
        self.clears.append((person, reason))

    def note_if_cleared(self, person: int | None, what: str, day: int) -> None:
        """Evidence that arrives after a `clear` is new, even if it is dated on or before that day."""
        if person is not None and any(note[0] == person for note in self.clears):
            self.after_clear.append((person, what, day))

    def knows(self, symptom: str) -> bool:
        return symptom in self._bits

    def make_room_for(self, name: str, is_familiar: Callable[[str], bool]) -> None:
        """Admit a familiar symptom on a day whose names may have run out, in an unfamiliar one's place."""
        usual = usual_symptom(name)
        if same := [other for other in self.symptoms if usual_symptom(other) == usual]:
            self._bits[name] = self._bits[same[0]]
        elif len(self.symptoms) < limits.SYMPTOMS:
            self.add_symptom(name)
        elif unfamiliar := [other for other in self.symptoms if not is_familiar(other)]:
            self._bits[name] = bit = self._bits.pop(unfamiliar[-1])
            self.symptoms[self.symptoms.index(unfamiliar[-1])] = name
            self.report_rows()[:, 1:] &= ~np.uint64(bit)
            self._rewrite()

    def add_symptom(self, name: str) -> None:
        if name not in self._bits:
            self._bits[name] = 1 << len(self.symptoms)
            self.symptoms.append(name)

    # These views pin their arrays: let go of them before the next event is added.
    def pair_rows(self) -> Indices:
        return np.frombuffer(self.pairs, np.int32).reshape(-1, 2)

    def timed_rows(self) -> Indices:
        return np.frombuffer(self.timed, np.int32).reshape(-1, 4)

    def report_rows(self) -> NDArray[np.uint64]:
        return np.frombuffer(self.reports, np.uint64).reshape(-1, 3)

    def mentioned(self) -> NDArray[np.intp]:
        """The numbers of the people whom some row names."""
        named = np.zeros(len(self.names), np.bool_)
        named[self.pair_rows()] = named[self.timed_rows()[:, :2]] = named[self.report_rows()[:, 0]] = True
        named[[note[0] for column in _NOTES for note in getattr(self, column)]] = True
        return np.flatnonzero(named)

    def enter_reports(
        self, rows: NDArray[np.uint64], people: Indices, reports: Reports, symptoms: Sequence[str]
    ) -> None:
        """Write some report rows, which are about `people`, into a table. True wins."""
        for bit, k in symptom_columns(self.symptoms, symptoms):
            answered, had = (rows[:, 1:] & np.uint64(1 << bit)).T != 0
            if len(chosen := people[answered]):
                column = reports[:, k]
                column[chosen] = np.maximum(column[chosen], 0)
                column[people[had]] = 1

    def drop(self, name: str) -> None:
        """Remove the name and every row that holds it."""
        number, self._packed = self.people.remove(name), None
        if number is not None:
            self._remove_rows(number, (*_NUMBERS, *_NOTES))
            self._rewrite()

    def without(self, names: Set[str]) -> "Inbox":
        """A copy to read, with no row that holds any of these names; or this inbox, if it has none."""
        if not (held := names & self.people.keys()):
            return self
        other = copy.copy(self)
        other.people, other._marks = Numbering(), self._marks.copy()
        other.people.update(self.people)
        other.names = other.people.names = self.names.copy()
        for name in held:
            other.drop(name)
        return other

    def retract(self, retraction: Retraction) -> None:
        """Remove such rows from here, and note that the close must remove them from the day's log."""
        before = self._lengths()
        if retraction.what == "test":
            self.withdrawn += [swab for swab in self.tests if retraction.covers(swab.person, swab.disease)]
            self.tests = [swab for swab in self.tests if not retraction.covers(swab.person, swab.disease)]
            self.awaited = [swab for swab in self.awaited if not retraction.covers(swab[0], swab[2])]
        else:
            self._remove_rows(retraction.person, _RETRACTED[retraction.what])
        if self._lengths() != before:
            self._rewrite()
        self.retracts.append(retraction)

    def _remove_rows(self, person: int, columns: Iterable[str]) -> None:
        ids: dict[str, np.ndarray] = {
            "pairs": self.pair_rows(),
            "timed": self.timed_rows()[:, :2],
            "reports": self.report_rows()[:, :1],
        }
        for column in columns:
            if column in ids:
                if len(named := np.nonzero(ids[column] == person)[0]):
                    rows = np.asarray(getattr(self, column)).reshape(len(ids[column]), -1)
                    setattr(self, column, array(_NUMBERS[column], np.delete(rows, named, axis=0).tobytes()))
            else:
                setattr(self, column, [note for note in getattr(self, column) if note[0] != person])

    def _rewrite(self) -> None:
        del self._marks[1:]
        self.revision += 1

    def changes(self) -> Changes:
        """The segments to store and to delete since the last call."""
        marks, now = self._marks, self._lengths()
        if now == marks[-1] and len(marks) > 1:
            return {}
        while len(marks) > 1 and (last := sum(marks[-1]) - sum(marks[-2])) < _SEGMENT_ITEMS:
            if last > sum(now) - sum(marks[-1]):
                break
            marks.pop()
        added: dict[str, Any] = {
            column: getattr(self, column)[start:] for column, start in zip(_COLUMNS, marks[-1], strict=True)
        }
        added.update((column, np.asarray(added[column])) for column in _NUMBERS)
        segment = Segment(self.day, **added)
        changes = self.removal(len(marks)) | {self._key(len(marks) - 1): pack(segment)}
        self._segments_stored = len(marks)
        marks.append(now)
        return changes

    def removal(self, first: int = 0) -> Changes:
        return {self._key(segment): None for segment in range(first, self._segments_stored)}

    def restore(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            self.people.update((name, n) for n, name in enumerate(segment.names, len(self.names)) if name)
            self.names += segment.names
            for name in segment.symptoms:
                self.add_symptom(name)
            for column, code in _NUMBERS.items():
                getattr(self, column).frombytes(getattr(segment, column).astype(code).tobytes())
            for column in ("checked", *_NOTES):
                getattr(self, column).extend(getattr(segment, column))
            self._marks.append(self._lengths())
            self._segments_stored += 1

    def _lengths(self) -> tuple[int, ...]:
        return tuple(len(getattr(self, column)) for column in _COLUMNS)

    def _key(self, segment: int) -> str:
        return f"inbox/{self.number}/{segment}"
