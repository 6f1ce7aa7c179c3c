"""Dates for what a table states without a date, such as a room or "In hospital".

Such a fact is dated by the newest day of the records when it is first seen. With --state, that day is
remembered, so that tonight's edition of the table does not move it. Only hashes and days are kept.
"""

from datetime import date, timedelta
from hashlib import blake2b

import msgspec

Spell = tuple[date, date | None]  # its first and last day
_MOST_SPELLS = 8  # of one person; older ones have left the window


class Memory(msgspec.Struct):
    since: dict[bytes, tuple[bytes, date | None]] = {}  # by subject: its value, and the day that it changed
    spells: dict[bytes, list[Spell]] = {}
    newest: dict[bytes, date] = {}  # by community

    def changed_on(
        self, subject: object, value: object, today: date | None, at_first: date | None
    ) -> date | None:
        """The day since which the subject has had this value; `at_first` if it has had no other."""
        key, digest = hashed(subject), hashed(value)
        before, day = self.since.get(key, (digest, at_first))
        self.since[key] = digest, day if before == digest else today
        return self.since[key][1]

    def spells_of(self, subject: object, holds: bool, today: date) -> list[Spell]:
        """The times during which something held, given whether it holds today."""
        key = hashed(subject)
        spells = self.spells.pop(key, [])
        is_open = bool(spells) and spells[-1][1] is None
        if holds and not is_open:
            spells = [*spells[-_MOST_SPELLS:], (today, None)]
        elif is_open and not holds:
            start, _ = spells.pop()
            spells += [(start, today - timedelta(days=1))] * (start < today)
        if spells:
            self.spells[key] = spells
        return spells


def hashed(*parts: object) -> bytes:
    return blake2b(msgspec.msgpack.encode(parts, enc_hook=str), digest_size=8).digest()
