"""Makes `forget` reach everything in the journal.

An erasure has two halves. With the `forget` event, all else that names the person is deleted. That event
itself must stay until the engine has acted on it, which waits while an earlier day is open, and until then
each new record is screened. Then it goes too, and only a salted hash of the id is left.
"""

from collections.abc import Iterator
from datetime import date
from itertools import compress
from typing import Any

import msgspec
from msgspec.structs import replace

from streamgchmm.stream.intake.forgotten import Forgotten
from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.events import ContactBatch, Event, Forget, Person
from streamgchmm.stream.wire.outputs import record_key
from streamgchmm.transport.files.corrections import ledger_without
from streamgchmm.transport.journal.database import Database

_EMPTY_MAP = msgspec.msgpack.encode({})
_LISTS_OF_IDS = ("people", "unenrolled")  # in a plan; its other lists hold entries with a `person`


class Erasure:
    """Call its methods inside a transaction, but for `bars` and `finish`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._decoded: tuple[bytes, dict[str, Forgotten]] = (b"", {})

    def bars(self, community: str, person: str, day: date = date.max) -> bool:
        forgotten = self._forgotten().get(community)
        return forgotten is not None and forgotten.bars(person, day.toordinal())

    def admitted(self, day: date, event: Event) -> Event | None:
        """What is left of an arriving event without the forgotten. A later `person` event brings one back."""
        community = str(event.community)
        if community not in self._forgotten() or isinstance(event, Forget):
            return event
        if isinstance(event, Person):
            changed = self._forgotten(to_change=True)
            if changed[community].enrol(str(event.person), day.toordinal()):
                self._database.keep("forgotten", msgspec.msgpack.encode(changed))
        return _without(event, {name for name in people_in(event) if self.bars(community, name, day)})

    def begin(self, day: date, forget: Forget) -> tuple[date, Forget]:
        """Delete all that names the person. Returns the event to store, dated no earlier than any of that."""
        database, community, person = self._database, str(forget.community), str(forget.person)
        for number, when, body in database.rows(
            "SELECT number, day, body FROM events WHERE community = ? AND (person = ? OR person IS NULL)",
            *(community, person),
        ):
            event = msgspec.json.decode(body, type=Event)
            if (left := _without(event, {person})) is event:
                continue
            day = max(day, date.fromisoformat(when))
            if left is None:
                database.rows("DELETE FROM events WHERE number = ?", number)
            else:
                body = msgspec.json.encode(left).decode()
                database.rows("UPDATE events SET body = ? WHERE number = ?", body, number)
        for table in ("names", "planned"):
            database.rows(f"DELETE FROM {table} WHERE community = ? AND person = ?", community, person)
        database.keep("uploads", ledger_without(database.kept("uploads") or _EMPTY_MAP, community, person))
        changed = self._forgotten(to_change=True)
        changed.setdefault(community, Forgotten()).add(person, day.toordinal())
        database.keep("forgotten", msgspec.msgpack.encode(changed))
        self._erase_records(community, person, after=0)
        return day, replace(forget, day=day, time=None)

    def screen_records(self, after: int) -> None:
        """Take those who are being erased out of the records after this number."""
        for _, community, _, person in self._unfinished():
            if self.bars(community, person):
                self._erase_records(community, person, after)

    def finish(self) -> None:
        """Delete each `forget` that the engine has acted on, and leave no trace in the file's free space."""
        if done := [(number,) for number, *whose in self._unfinished() if self._is_done(number, *whose)]:
            # Once before, so that a crash cannot skip it, and once after, for the event itself.
            self._database.rewrite()
            with self._database.transaction():
                self._database.each("DELETE FROM events WHERE number = ?", done)
            self._database.rewrite()

    def _unfinished(self) -> list[tuple[int, str, str, str]]:
        return self._database.rows("SELECT number, community, day, person FROM events WHERE type = 'forget'")

    def _is_done(self, number: int, community: str, day: str, person: str) -> bool:
        """Whether the checkpoint has lost the id. A short id may be there by chance, until its day closes."""
        database, key = self._database, record_key(community)
        if number > (database.kept("position") or 0):
            return False
        latest = "SELECT body FROM outputs WHERE name = 'summary' AND key = ? ORDER BY number DESC LIMIT 1"
        if (summary := database.one(latest, key)) and msgspec.json.decode(summary)["day"] >= day:
            return True
        held = "SELECT 1 FROM checkpoint WHERE instr(key, ?) = 1 AND instr(piece, ?)"
        return not database.one(held, f"{key.decode()}/", msgspec.msgpack.encode(person))

    def _erase_records(self, community: str, person: str, after: int) -> None:
        database, days = self._database, set()
        for number, name, body in self._records(record_key(community, person), after):
            database.rows("DELETE FROM outputs WHERE number = ?", number)
            if name == "risk" and (risk := msgspec.json.decode(body))["final"]:
                days.add(risk["day"])
        for number, name, body in self._records(record_key(community), after):
            record = msgspec.json.decode(body)
            kept = _without_entries(record, person) if name in ("plan", "live") else record
            if name == "summary" and record["day"] in days:  # or readers would wait for the missing record
                kept = record | {"people": record["people"] - 1}
            if kept != record:
                database.rows(
                    "UPDATE outputs SET body = ? WHERE number = ?", msgspec.json.encode(kept), number
                )

    def _records(self, key: bytes, after: int) -> Iterator[tuple[int, str, bytes]]:
        yield from self._database.rows(
            "SELECT number, name, body FROM outputs WHERE number > ? AND key = ?", after, key
        )

    def _forgotten(self, to_change: bool = False) -> dict[str, Forgotten]:
        """Always as stored, so that a transaction that fails leaves nothing behind in memory."""
        stored = self._database.kept("forgotten") or _EMPTY_MAP
        if to_change:
            return msgspec.msgpack.decode(stored, type=dict[str, Forgotten])
        if stored != self._decoded[0]:
            self._decoded = stored, self._forgotten(to_change=True)
        return self._decoded[1]


def _without(event: Event, people: set[str]) -> Event | None:
    """The event itself if it names none of them. Of a batch of contacts, the other pairs are kept."""
    if not people & people_in(event):
        return event
    if not isinstance(event, ContactBatch):
        return None
    kept = [str(a) not in people and str(b) not in people for a, b in zip(event.a, event.b, strict=True)]
    columns = {column: getattr(event, column) for column in ("a", "b", "minutes", "time")}
    rest = {column: list(compress(items, kept)) for column, items in columns.items() if type(items) is list}
    return replace(event, **rest) if any(kept) else None


def _without_entries(value: Any, person: str, field: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _without_entries(item, person, name) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    if field in _LISTS_OF_IDS:
        return [item for item in value if item != person]
    others = [item for item in value if not (isinstance(item, dict) and item.get("person") == person)]
    return [_without_entries(item, person) for item in others]
