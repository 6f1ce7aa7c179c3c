"""Records on their way to the loop, with the marks that will show them to have been read.

A file's name and size say little: exports are renamed, sorted again and overwritten. So a position is
kept by content. A run of records has a mark, a hash chained over all of them, and a checkpoint holds the
marks of what it has taken in. Of a run that is given later, the longest marked beginning is skipped.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import blake2b

from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.outputs import Origin, Rejected
from streamgchmm.tables.open.records import Item

Marks = Mapping[bytes, bool]  # True if a longer run, with the same beginning, is marked as well
_RECORDS = 4096
_BYTES = 4 * 2**20


def next_mark(mark: bytes, value: bytes) -> bytes:
    return blake2b(mark + value, digest_size=16).digest()


def apply_marks(known: dict[bytes, bool], changes: Mapping[bytes, bool | None]) -> None:
    for mark, more in changes.items():
        if more is None:
            known.pop(mark, None)
        else:
            known[mark] = more


@dataclass
class Parcel:
    delivery: Delivery = field(default_factory=Delivery)
    marks: dict[bytes, bool | None] = field(default_factory=dict)  # None: one that a later mark replaces
    ledger: bytes | None = None  # of corrections, to store with these records
    repeats: int = 0  # events that were skipped because they had been read before
    day: int = 0  # how far its input has come, where several are followed at once
    _count: int = 0
    _size: int = 0
    _records: list[PlainRecord] = field(default_factory=list)

    def add(self, origin: Origin, item: Item) -> None:
        self._count += 1
        self._size += len(item.value)
        if item.refused:
            self.delivery.rejected.append(Rejected.at(origin, item.line, *item.refused, item.value))
            return
        batches = self.delivery.batches
        if not batches or batches[-1].origin is not origin:
            self._records = []
            batches.append(Batch(origin, self._records))
        self._records.append(PlainRecord(item.value, item.line))

    @property
    def full(self) -> bool:
        return self._count >= _RECORDS or self._size >= _BYTES

    def __bool__(self) -> bool:
        delivery = self.delivery
        return bool(
            self._count or delivery.batches or self.repeats or self.ledger or delivery.rejected_before
        )
