"""The topics: creating the missing ones, and which partition a key belongs to."""

from contextlib import suppress

from aiokafka import errors
from aiokafka.partitioner import murmur2

from streamgchmm.errors import StateError
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.outputs import KEYED
from streamgchmm.transport.kafka.cluster import Cluster, NewTopic
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.hazards import DAY_MS
from streamgchmm.transport.kafka.settings import OPTIONAL, OUTPUTS

_OPEN_DAYS = 2
# The page reads up to 90 days of summaries and models. Outputs that name people are kept no longer than
# the input is, which is enough for a person's curve.
_HISTORY_DAYS = 90
# Replaced records go soon, so that a reader starts quickly and a forgotten person is gone within a day.
_COMPACTED: dict[str, object] = {
    "cleanup.policy": "compact",
    "segment.bytes": 2**26,
    "segment.ms": 600_000,
    "min.cleanable.dirty.ratio": 0.2,
    "max.compaction.lag.ms": DAY_MS // 2,
    "delete.retention.ms": DAY_MS,
}


def partition_of(key: bytes, partitions: int) -> int:
    """Where Kafka's Java client would put the key."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions if partitions > 1 else 0


async def prepare_inputs(cluster: Cluster, window: int) -> None:
    """Create the missing input topics, as wide as those that exist, to hold a window of that many days."""
    # Retention goes by timestamps, so a gateway's slow clock would have its events deleted at once.
    config = _events(window) | {"message.timestamp.type": "LogAppendTime"}
    await _create(cluster, dict.fromkeys(cluster.settings.inputs, NewTopic(_widest_input(cluster), config)))


async def prepare_all(cluster: Cluster, window: int) -> None:
    """Create every missing topic."""
    settings = cluster.settings
    await prepare_inputs(cluster, window)
    state, reroute = map(settings.topic, ("state", "reroute"))
    await _check_state_is_there(cluster)
    shards = len(cluster.partitions(state)) or _widest_input(cluster)
    topics = {
        settings.topic(name): NewTopic(shards if name in ("risk", "chart") else 1, _output(name, window))
        for name in OUTPUTS
    }
    topics |= {state: NewTopic(shards, _COMPACTED), reroute: NewTopic(shards, _events(window))}
    optional = {topic: topics.pop(topic) for topic in map(settings.topic, OPTIONAL)}
    await _create(cluster, topics)
    # A topic that this user may not see has a layout whether or not it exists.
    known = await cluster.persist(lambda: cluster.layouts(optional))
    for topic in sorted(optional.keys() - known.keys()):
        with suppress(BrokerError):  # the user has no right to create it, which the watch will report
            await _create(cluster, {topic: optional[topic]})
    cluster.watch([*settings.inputs, *topics])


async def _check_state_is_there(cluster: Cluster) -> None:
    """The group's offsets would tell too, but they expire. Deleting both internal topics is deliberate."""
    state, reroute, summary = map(cluster.settings.topic, ("state", "reroute", "summary"))
    if cluster.partitions(reroute) and not cluster.partitions(state):
        ends = await cluster.persist(lambda: cluster.end_offsets(cluster.partitions(summary)))
        if any(ends.values()):
            raise StateError(
                f"the state is lost: {state} was deleted; "
                "restore that topic, or start afresh under a new --prefix"
            )


def _output(name: str, window: int) -> dict[str, object]:
    if name in KEYED:
        return _COMPACTED
    days = max(window + _OPEN_DAYS, _HISTORY_DAYS if name in ("summary", "model") else 0)
    return {"cleanup.policy": "delete", "retention.ms": days * DAY_MS}


def _events(window: int) -> dict[str, object]:
    return {
        "cleanup.policy": "delete",
        "retention.ms": (window + _OPEN_DAYS) * DAY_MS,
        # Room for the largest event, even one that grew when it was encoded again to be forwarded.
        "max.message.bytes": 2 * limits.RECORD_BYTES,
    }


def _widest_input(cluster: Cluster) -> int:
    return max(len(cluster.partitions(topic)) for topic in cluster.settings.inputs) or (
        cluster.settings.partitions
    )


async def _create(cluster: Cluster, topics: dict[str, NewTopic]) -> None:
    async def attempt() -> None:
        if missing := {name: topic for name, topic in topics.items() if not cluster.partitions(name)}:
            await cluster.create(missing)
            await cluster.refresh()
        for name in topics:
            if not cluster.partitions(name):
                raise errors.UnknownTopicOrPartitionError(name)
        await cluster.end_offsets(cluster.partitions(*topics))  # every leader is ready

    await cluster.persist(attempt)
