"""With --state, takes back the rows that were edited or deleted in a cumulative export.

The state keeps a ledger of each export's rows. A file is a new edition of the export with which it shares
rows, whatever its name. `retract` takes back all of a person's day, so what still holds is then sent again.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from hashlib import blake2b
from typing import Any

import msgspec
from msgspec import Struct

from streamgchmm.stream.wire.events import (
    Checked,
    Close,
    Contact,
    ContactBatch,
    Event,
    Forget,
    Result,
    Retract,
    Stay,
    Symptoms,
)
from streamgchmm.tables.check.census import counted, named_in
from streamgchmm.tables.check.ids import bare
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.exports import FEW, Row, Said, compare, hashes

log = logging.getLogger(__name__)

MOST_EVENTS = 200_000  # of one export
_MOST_WITHDRAWN = 10_000
_WHAT: dict[type, str] = {
    Symptoms: "symptoms",
    Result: "test",
    Contact: "contacts",
    ContactBatch: "contacts",
    Stay: "stay",
}

Naming = Callable[[str, str], str]  # a community and an id, to the id that the run uses
Subject = tuple[str, str, int, str]  # community, what, day and person


class Ledger(Struct):
    exports: list[list[Row]] = []
    withdrawn: list[bytes] = []  # rows that were taken back, and must be sent again if they return
    forgotten: list[bytes] = []
    unlisted: dict[str, int] = {}  # by `what`, the last day of events that a `retract` would lose


@dataclass
class _Edition:
    part: Part
    file: bytes
    rows: list[Row] = field(default_factory=list)
    events: int = 0
    latest: tuple[int, str] = (0, "")  # line and row
    last_days: dict[str, int] = field(default_factory=dict)


class Corrections:
    def __init__(self, stored: bytes | None, reader: Reader) -> None:
        self._ledger = msgspec.msgpack.decode(stored, type=Ledger) if stored else Ledger()
        self._reader = reader
        self._editions: list[_Edition] = []
        self._withdrawn = set(self._ledger.withdrawn)
        self._returned: list[tuple[Part, Item]] = []  # which their marks would skip

    def note(self, part: Part, item: Item, day: int, event: Event) -> None:
        if not self._editions or self._editions[-1].part is not part:
            self._editions.append(_Edition(part, _hash(part.origin.file)))
        edition, what, community = self._editions[-1], _WHAT.get(type(event)), str(event.community)
        if isinstance(event, Forget):
            self._ledger.forgotten += {_hash(community, bare(str(event.person)))} - {*self._ledger.forgotten}
        if isinstance(event, ContactBatch):
            self._unlist("contacts", day)
        elif what:
            edition.last_days[what] = max(day, edition.last_days.get(what, 0))
        if isinstance(event, ContactBatch | Checked | Close | Forget | Retract):
            return
        edition.events += 1
        if edition.events > MOST_EVENTS:
            edition.rows.clear()
            return
        people = tuple(sorted(map(str, named_in(event))))
        if not (part.table and (item.line, item.row) == edition.latest):
            when = 0 if part.kind in ("line list", "people") else day
            subject = _hash(community, type(event).__name__, when, people)
            text = _hash(item.row.encode(errors="replace") or item.value, community)
            edition.rows.append(Row(text, b"", subject, edition.file, day, day, []))
        row, edition.latest = edition.rows[-1], (item.line, item.row)
        row.meaning = _hash(row.meaning, item.value)
        if row.text in self._withdrawn or row.meaning in self._withdrawn:
            self._returned.append((part, item))
        row.first, row.last = min(row.first, day), max(row.last, day)
        if what and day:
            row.said.append(Said(community, what, day, people, item.value))

    def settle(self, naming: Naming) -> tuple[list[tuple[Part, Item]], bytes]:
        """What must be sent before the files' own events, and the ledger to store with it."""
        ledger = self._ledger
        for edition in self._editions:
            for what, day in edition.last_days.items() if edition.events > MOST_EVENTS else ():
                self._unlist(what, day)
                if edition.part.kind != "contacts" and edition.part.table:
                    name = edition.part.origin.file
                    log.warning("%s is too long for corrections to be noticed; export fewer days", name)
        editions = [edition for edition in self._editions if edition.rows]
        present = hashes([row for edition in editions for row in edition.rows])
        corrected = self._replace_exports(editions, present)
        ledger.withdrawn = [each for each in ledger.withdrawn if each not in present]
        ledger.withdrawn += sorted(hashes([row for _, rows in corrected for row in rows]))
        del ledger.withdrawn[:-_MOST_WITHDRAWN]
        self._prune([*ledger.exports, *(rows for _, rows in corrected)])
        ledger.exports = [
            rows for rows in ledger.exports if any(row.said or row.text in present for row in rows)
        ]
        subjects = {
            subject: part for part, rows in corrected for subject in self._subjects(part, rows, naming)
        }
        items = [(part, _retraction(*subject)) for subject, part in subjects.items()]
        for said in (
            (said for rows in ledger.exports for row in rows for said in row.said) if subjects else ()
        ):
            own = ((*said[:3], naming(said.community, person)) for person in said.people)
            if part := next(filter(None, map(subjects.get, own)), None):
                items.append((part, Item(0, said.value)))
        return items + self._returned, msgspec.msgpack.encode(ledger)

    def _replace_exports(self, editions: list[_Edition], present: set[bytes]) -> list[tuple[Part, list[Row]]]:
        """Put the new editions in the ledger, each with the old rows that still stand."""
        edition_of = {each: index for index, edition in enumerate(editions) for each in hashes(edition.rows)}
        successors = [edition.rows for edition in editions]
        others, corrected = [], []
        for old in self._ledger.exports:
            shared = Counter(edition_of.get(row.text, edition_of.get(row.meaning, -1)) for row in old)
            del shared[-1]
            if not shared:
                if part := self._rewriting(old, editions):
                    corrected.append((part, old))
                else:
                    others.append(old)
                continue
            ((index, _),) = shared.most_common(1)
            part, new = editions[index].part, editions[index].rows
            if successors[index] is new and hashes(old) == hashes(new):
                successors[index] = old
                continue
            changes = compare(old, new, present, torn=part.ending not in (b"", b"\n", b"\r"))
            successors[index] = [*changes.before, *successors[index], *changes.after]
            others.append(changes.doubted)
            corrected.append((part, changes.corrected))
            first = min(row.first for row in new)
            if standing := sum(row.last >= first for row in (*changes.before, *changes.after)):
                log.warning(
                    "%s lacks %s that it began or ended with, and nothing is taken back for that; "
                    "rows deleted there are taken back once new ones follow them",
                    part.origin.file,
                    counted(standing, "row"),
                )
            if changes.doubted:
                log.warning(
                    "%s lacks %s of an earlier export, too many to be taken back as corrections; "
                    "if they were wrong, replay with an empty --state and --out",
                    part.origin.file,
                    counted(len(changes.doubted), "row"),
                )
        self._ledger.exports = [*others, *successors]
        return corrected

    def _rewriting(self, old: list[Row], editions: list[_Edition]) -> Part | None:
        """The table of the same name in which every row was edited. A long one may be the evening's round."""
        for edition in editions:
            if edition.part.table and edition.file == old[0].file and any(row.said for row in old):
                if not {row.subject for row in old} <= {row.subject for row in edition.rows}:
                    continue
                if len(old) <= FEW:
                    return edition.part
                log.warning(
                    "%s has other answers for all of its earlier rows, and both count; "
                    "if those were wrong, replay with an empty --state and --out",
                    edition.part.origin.file,
                )
        return None

    def _subjects(self, part: Part, rows: list[Row], naming: Naming) -> Iterator[Subject]:
        """Whose days to take back. Says how many rows that is."""
        unlisted, name = self._ledger.unlisted, part.origin.file
        able = [row for row in rows if row.said and all(s.day > unlisted.get(s.what, 0) for s in row.said)]
        if able:
            taken = counted(len(able), "edited or deleted row")
            self._reader.tell(f"{name}: took back {taken}, with effect from the next day that closes")
        if part.kind == "people":  # an edited row is a `person` event like any other
            listed = {row.subject for edition in self._editions for row in edition.rows}
            if gone := sum(row.subject not in listed for row in rows):
                who = counted(gone, "person", "people")
                log.warning("%s no longer lists %s, who stay enrolled; give a date of discharge", name, who)
        elif beyond := len(rows) - len(able):
            log.warning(
                "%s: %s cannot be taken back, being outside the window or beyond `retract`; "
                "if it matters, replay with an empty --state and --out",
                name,
                counted(beyond, "edited or deleted row"),
            )
        for said in (said for row in able for said in row.said):
            yield *said[:3], naming(said.community, said.people[0])

    def _prune(self, exports: list[list[Row]]) -> None:
        """Of the forgotten, and of days outside the window, only hashes are kept."""
        context, forgotten = self._reader.context, set(self._ledger.forgotten)

        @cache
        def floor(community: str) -> int:
            span = context.span(community)
            last = min(span[1], context.today(community)).toordinal() if span else 0
            return last - context.options(community).window

        def is_kept(said: Said) -> bool:
            named = (_hash(said.community, bare(person)) for person in said.people)
            return said.day > floor(said.community) and not (forgotten and forgotten.intersection(named))

        for row in (row for rows in exports for row in rows if row.said):
            row.said = list(filter(is_kept, row.said))

    def _unlist(self, what: str, day: int) -> None:
        self._ledger.unlisted[what] = max(day, self._ledger.unlisted.get(what, 0))


def _retraction(community: str, what: Any, day: int, person: str) -> Item:
    event = Retract(community=community, day=date.fromordinal(day), person=person, what=what)
    return Item(0, msgspec.json.encode(event))


def _hash(*parts: object) -> bytes:
    return blake2b(msgspec.msgpack.encode(parts), digest_size=8).digest()
