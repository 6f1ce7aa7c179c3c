"""Remembers who was forgotten without keeping their id."""

import os

from msgspec import Struct, field

from streamgchmm.stream.wire.live import salted_hash


class _Entry(Struct):
    day: int
    returned: int | None = None  # the day of the first later `person` event


class Forgotten(Struct):
    salt: bytes = field(default_factory=lambda: os.urandom(16))
    entries: dict[bytes, _Entry] = field(default_factory=dict)

    def add(self, name: str, day: int) -> bool:
        """Returns False for a repeat of an earlier request."""
        key = self._hash(name)
        if key in self.entries and self.entries[key].day >= day:
            return False
        self.entries[key] = _Entry(day)
        return True

    def enrol(self, name: str, day: int) -> bool:
        """Note a `person` event. Returns whether it let someone back in."""
        entry = self.entries.get(self._hash(name))
        if entry is None or day <= entry.day or (entry.returned is not None and entry.returned <= day):
            return False
        entry.returned = day
        return True

    def bars(self, name: str, day: int) -> bool:
        """Whether an event of that day which names them is to be dropped."""
        entry = self.entries.get(self._hash(name))
        return entry is not None and (entry.returned is None or day < entry.returned)

    def precedes(self, name: str, day: int) -> bool:
        """Whether a `person` event of that day would be late enough to let them back in."""
        entry = self.entries.get(self._hash(name))
        return entry is None or entry.day < day

    def _hash(self, name: str) -> bytes:
        return salted_hash(name, self.salt)
