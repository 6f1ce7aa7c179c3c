"""The `live` record: the plan as it stands now, and what a reader needs in order to trust it."""

from datetime import date, datetime
from hashlib import blake2b

from msgspec import Struct, field

from streamgchmm.stream.wire.outputs import Reason, Summary
from streamgchmm.stream.wire.plan import Plan


class Recorded(Struct):
    """How much has arrived for one day, late events included. The counts are those of a summary."""

    day: date
    reports: int
    contacts: int
    stays: int
    checked: bool


class Rejection(Struct, kw_only=True, omit_defaults=True):
    """An event or row that was not used: its `rejected` record without the original, and when it came."""

    reason: Reason
    detail: str
    at: datetime
    person: str | None = None  # whom the event is about, if that can be told
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None


class ForgottenPeople(Struct):
    """Who was lately forgotten, without their ids, so that a reader can drop the records that it holds.

    Each hash is the 16-byte BLAKE2b of an id in UTF-8, keyed with `salt`. Both are in hexadecimal.
    """

    salt: str
    hashes: set[str]


class Live(Plan, kw_only=True):
    """The plan as it stands at `as_of`, with everything that has arrived. The last one is current.

    A running worker repeats it well before `expires`, which is null from a replay that has ended.
    """

    as_of: datetime
    expires: datetime | None = None
    summary: Summary | None = None  # of the latest day that the model has taken in, open or closed
    recorded: list[Recorded] = field(default_factory=list)  # for the last days, oldest first
    rejected: list[Rejection] = field(default_factory=list)  # the latest, newest first
    rejected_count: int = 0  # with those that `rejected` has no room for
    forgotten: ForgottenPeople | None = None

    def has_forgotten(self, person: str) -> bool:
        if self.forgotten is None:
            return False
        return salted_hash(person, bytes.fromhex(self.forgotten.salt)).hex() in self.forgotten.hashes


def salted_hash(person: str, salt: bytes) -> bytes:
    return blake2b(person.encode(), key=salt, digest_size=16).digest()
