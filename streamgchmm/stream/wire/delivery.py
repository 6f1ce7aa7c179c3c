"""What a transport hands in, and what it is given to commit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamgchmm.stream.wire.outputs import Origin, Output, Rejected


class Record(Protocol):
    """One encoded event or list of events. aiokafka's own records fit, so none is copied."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def offset(self) -> int: ...  # in a file, the line
    @property
    def timestamp(self) -> int | None: ...  # Kafka's, in milliseconds; None in a file


class PlainRecord(NamedTuple):
    value: bytes | None
    offset: int
    timestamp: int | None = None
    key: bytes | None = None


class Batch(NamedTuple):
    """Records in arrival order. A forwarded record keeps its first origin, offset, timestamp and key."""

    origin: Origin
    records: Sequence[Record]


@dataclass
class Delivery:
    """All that one read brought."""

    batches: list[Batch] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)  # what the transport could not make a record of
    # For every partition of every input topic, the shard's own or not: an epoch time such that all that
    # was written there before it, for this shard, has now been delivered. 0 until that is proved.
    # A followed file has one entry. With no entries, the clock closes no day.
    complete_until: Mapping[Origin, float] = field(default_factory=dict)
    lag: int = 0  # records known to be waiting for this shard
    ended: bool = False  # no more input will come
    close_at_end: bool = False  # with `ended`: close every open day
    communities: int = 0  # found so far in files that are read whole before any record is delivered
    # Rows of files that an earlier run has rejected, and that have not been corrected since.
    rejected_before: list[Rejected] = field(default_factory=list)


class Forward(NamedTuple):
    """An event that arrived on a partition that does not own its community."""

    community: str
    origin: Origin
    record: PlainRecord


@dataclass
class Commit:
    """Written all or nothing, together with the position after every delivery so far."""

    outputs: Iterable[Output]  # encoded as it is iterated, once
    state: Mapping[str, bytes | None]  # pieces of the checkpoint to replace, or with None to delete
    forwards: Sequence[Forward] = ()
