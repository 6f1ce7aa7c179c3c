"""Stores entries, and says which of their events still stand.

An event is never changed. A mistake is taken back by a later `retract`, which covers all of one kind of fact
for a person and day, and whatever should survive it is then stated again.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from functools import partial
from typing import Literal, NamedTuple

import msgspec

from streamgchmm.model.disease_names import usual_disease
from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.events import Close, Event, Forget, Result, Retract, Retractable
from streamgchmm.tables.context import PlaceKey
from streamgchmm.tables.read.places import place_key
from streamgchmm.transport.journal.database import Database
from streamgchmm.transport.journal.erasure import Erasure

Way = Literal["form", "api", "upload", "undo", "clock"]

# By an event's type, the `what` of the `retract` that takes it back.
RETRACTED_AS: dict[str, Retractable] = {
    "symptoms": "symptoms",
    "test": "test",
    "contact": "contacts",
    "contacts": "contacts",
    "stay": "stay",
    "away": "away",
    "clear": "clear",
    "isolate": "isolate",
    "leave": "leave",
}
decode_event = msgspec.json.Decoder(Event).decode


class KeyReused(Exception):
    """An idempotency key came again with another request."""


class Line(NamedTuple):
    """An event to store, with the day that it falls on."""

    day: date
    event: Event
    repeats: int | None = None  # the number of the event that it states again


class Name(NamedTuple):
    """How someone is shown. It is no part of any event."""

    community: str
    person: str
    name: str
    role: str


class Entry(NamedTuple):
    """What is stored together, or not at all."""

    way: Way
    author: str
    lines: Sequence[Line]
    names: Sequence[Name] = ()
    withdraws: Sequence[int] = ()  # events that it takes back by other means than a `retract`
    planned: Sequence[Line] = ()  # shifts of later days, and each `retract` that cancels some
    key: bytes | None = None  # a hash of the idempotency key, and one of the request that came with it
    request: bytes | None = None


class Stored(NamedTuple):
    """An event as it was first stored, with the entries that stored it and took it back."""

    number: int
    entry: int
    day: date
    event: Event
    at: float
    way: Way
    author: str
    withdrawn_at: float | None
    withdrawn_way: Way | None
    withdrawn_author: str | None

    @property
    def stands(self) -> bool:
        return self.withdrawn_at is None

    def again(self) -> Line:
        return Line(self.day, self.event, self.number)


class Calendar(NamedTuple):
    """How far a community's events have come."""

    first: date
    newest: date
    closed: date | None

    def floor(self, window: int) -> date:
        """The oldest day that the engine is sure to take still."""
        return self.newest - timedelta(window - (self.closed == self.newest))


def type_of(event: Event) -> str:
    return str(event.__struct_config__.tag)


def person_of(event: Event) -> str | None:
    return str(event.person) if hasattr(event, "person") else None


def body_of(event: Event) -> str:
    return msgspec.json.encode(event).decode()


class Journal:
    """Any thread may use it. Every method raises StorageError when the disk fails."""

    def __init__(self, database: Database) -> None:
        self.database, self.erasure = database, Erasure(database)
        self.listeners: list[Callable[[Entry], None]] = []  # called once an entry is durable, on its thread

    def add(self, entry: Entry, at: float | None = None) -> int:
        """Store it durably and return its number, or that of the entry that had its key. Raises KeyReused."""
        with self.database.transaction():
            if earlier := self.entry_with(entry.key, entry.request):
                return earlier
            number = self.database.insert(
                "INSERT INTO entries (at, way, author, key, request) VALUES (?, ?, ?, ?, ?)",
                *(at or time.time(), entry.way, entry.author, entry.key, entry.request),
            )
            self._add_lines(number, entry.lines)
            self._withdraw(entry.withdraws, number)
            for day, event, _ in entry.planned:
                whose = str(event.community), str(day), person_of(event)
                if isinstance(event, Retract):
                    self.database.rows(
                        "DELETE FROM planned WHERE (community, day, person) = (?, ?, ?)", *whose
                    )
                else:
                    self.database.rows(
                        "REPLACE INTO planned VALUES (?, ?, ?, ?, ?)", body_of(event), *whose, entry.author
                    )
            self.database.each(
                "INSERT INTO names VALUES (?, ?, ?, ?) ON CONFLICT (community, person) DO UPDATE SET "
                "name = coalesce(nullif(excluded.name, ''), name), "
                "role = coalesce(nullif(excluded.role, ''), role)",
                [name for name in entry.names if not self.erasure.bars(name.community, name.person)],
            )
            for listener in self.listeners:
                self.database.after_commit(partial(listener, entry))
        return number

    def entry_with(self, key: bytes | None, request: bytes | None) -> int | None:
        """The entry that was stored under this idempotency key. Raises KeyReused."""
        for number, asked in self.database.rows("SELECT number, request FROM entries WHERE key = ?", key):
            if asked != request:
                raise KeyReused
            return int(number)
        return None

    def stored(self, condition: str, *values: object, newest: int | None = None) -> list[Stored]:
        """The events that meet an SQL condition, or the newest few of them, in arrival order."""
        rows = self.database.rows(
            "SELECT events.number, entry, day, body, own.at, own.way, own.author, "
            "later.at, later.way, later.author FROM events JOIN entries own ON own.number = entry "
            "LEFT JOIN entries later ON later.number = withdrawn_by "
            f"WHERE repeats IS NULL AND {condition} ORDER BY +events.number DESC LIMIT ?",
            *(*values, newest or -1),
        )
        return [
            Stored(number, entry, date.fromisoformat(day), decode_event(body), *rest)
            for number, entry, day, body, *rest in reversed(rows)
        ]

    def about(self, community: str, person: str, *types: str) -> list[Stored]:
        """The standing events of these types, in the order in which they take effect."""
        marks = ", ".join("?" * len(types))
        found = self.stored(f"community = ? AND person = ? AND type IN ({marks})", community, person, *types)
        return sorted((each for each in found if each.stands), key=lambda each: each.day)

    def covered_by(self, retract: Retract, day: date) -> list[Stored]:
        """The standing events that it would take back."""
        community, person = str(retract.community), str(retract.person)
        whose = "(person = ? OR type IN ('contact', 'contacts'))"
        return [
            each
            for each in self.stored(f"community = ? AND day = ? AND {whose}", community, str(day), person)
            if each.stands and covers(retract, each.event)
        ]

    def calendars(self) -> dict[str, Calendar]:
        return {
            name: Calendar(
                date.fromisoformat(first), date.fromisoformat(newest), closed and date.fromisoformat(closed)
            )
            for name, first, newest, closed in self.database.rows("SELECT * FROM communities")
        }

    def enrolled(self) -> list[tuple[str, str]]:
        """The community and id of everyone who was ever enrolled."""
        return self.database.rows(
            "SELECT DISTINCT community, person FROM events INDEXED BY enrolments WHERE type = 'person'"
        )

    def places(self) -> dict[PlaceKey, str]:
        """The standing places that anyone has had, each as it was first spelled."""
        rows = self.database.rows(
            "SELECT community, lower(place.key), CAST(place.value AS TEXT) "
            "FROM events INDEXED BY enrolments, json_each(body, '$.places') place "
            "WHERE events.type = 'person' AND withdrawn_by IS NULL AND place.value NOT NULL ORDER BY day DESC"
        )
        return {place_key(*row): row[2] for row in rows}

    def wing_of(self, community: str, room: str) -> str | None:
        """That of the last person who was given both this room and a wing."""
        return self.database.one(
            "SELECT CAST(json_extract(body, '$.places.wing') AS TEXT) AS wing "
            "FROM events INDEXED BY enrolments WHERE type = 'person' AND community = ? "
            "AND CAST(json_extract(body, '$.places.room') AS TEXT) = ? "
            "AND wing NOT NULL AND withdrawn_by IS NULL ORDER BY day DESC, number DESC LIMIT 1",
            *(community, room),
        )

    def names(self) -> list[Name]:
        return [Name(*row) for row in self.database.rows("SELECT * FROM names")]

    def _add_lines(self, entry: int, lines: Iterable[Line]) -> None:
        days: dict[str, set[date]] = {}
        closed: dict[str, date] = {}
        for day, whole, repeats in lines:
            if isinstance(whole, Forget):
                day, whole = self.erasure.begin(day, whole)
            if (event := self.erasure.admitted(day, whole)) is None:
                continue
            community = str(event.community)
            if isinstance(event, Retract):
                self._withdraw([each.number for each in self.covered_by(event, day)], entry)
            elif isinstance(event, Close):
                closed[community] = max(day, closed.get(community, day))
            if repeats:
                self._withdraw([repeats], None)
            self.database.insert(
                "INSERT INTO events (entry, community, day, type, person, body, repeats) "
                "VALUES (?, ?, ?, ?, ?, ?, ?)",
                *(entry, community, str(day), type_of(event), person_of(event), body_of(event), repeats),
            )
            days.setdefault(community, set()).add(day)
        self.database.each(
            "INSERT INTO communities VALUES (?1, ?2, ?3, nullif(?4, '')) ON CONFLICT (name) DO UPDATE SET "
            "first_day = min(first_day, ?2), newest_day = max(newest_day, ?3), "
            "closed_day = nullif(max(coalesce(closed_day, ''), ?4), '')",
            [(name, str(min(own)), str(max(own)), str(closed.get(name, ""))) for name, own in days.items()],
        )

    def _withdraw(self, events: Sequence[int], entry: int | None) -> None:
        self.database.each(
            "UPDATE events SET withdrawn_by = ? WHERE number = ?", [(entry, n) for n in events]
        )


def covers(retract: Retract, event: Event) -> bool:
    """Whether the `retract` takes back this event of the same community and day."""
    if RETRACTED_AS.get(type_of(event)) != retract.what or str(retract.person) not in people_in(event):
        return False
    if isinstance(event, Result) and retract.disease:
        return usual_disease(event.disease or "") == usual_disease(retract.disease)
    return True
