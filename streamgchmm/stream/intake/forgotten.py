"""Remembers who was forgotten without keeping their id."""

import os
from collections.abc import Iterable
from itertools import chain, islice

from msgspec import Struct, field

from streamgchmm.stream.wire.live import ForgottenPeople, salted_hash

_MOST_PUBLISHED = 1000  # the latest; as many as leave room for a full plan in the same record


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

    def published(self, waiting: Iterable[str]) -> ForgottenPeople | None:
        """Those who have not returned, with the people whose `forget` has yet to act."""
        gone = (key for key, entry in reversed(self.entries.items()) if entry.returned is None)
        hashes = {key.hex() for key in islice(chain(map(self._hash, waiting), gone), _MOST_PUBLISHED)}
        return ForgottenPeople(self.salt.hex(), hashes) if hashes else None

    def _hash(self, name: str) -> bytes:
        return salted_hash(name, self.salt)
