"""All that the input topics still hold, read once from start to end, with no group and no commit."""

import asyncio
import heapq
import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack
from itertools import groupby, islice
from operator import itemgetter

from aiokafka import TopicPartition, errors

from streamgchmm.stream.wire.delivery import Batch, Delivery, Record
from streamgchmm.stream.wire.outputs import Origin, Rejected
from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.reader import PartitionReader, Taken, wait_for_event
from streamgchmm.transport.kafka.settings import KafkaSettings

_RECORDS_AT_ONCE = 2000


class Retained:
    """Deliveries in the order in which their records reached Kafka.

    Iterating runs an event loop of its own, so do it outside any other. It raises BrokerError.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.trimmed = False  # whether Kafka has deleted earlier records; known once reading has begun
        self._settings = settings
        self._arrived = asyncio.Event()
        self._rejected: list[Rejected] = []
        # As in a delivery: until a partition has been read to its end, it may hold more of any day.
        self._complete_until: dict[Origin, float] = {}

    def __iter__(self) -> Iterator[Delivery]:
        stack = AsyncExitStack()
        with asyncio.Runner() as runner:
            try:
                cluster = runner.run(self._connect(stack))
                with cluster.impatient():
                    ends = runner.run(self._open(cluster, stack))
                    self._complete_until = {reader.origin: 0.0 for reader in ends}
                    yield from self._merged([self._records(runner, *each) for each in ends.items()])
            finally:
                runner.run(stack.aclose())

    async def _connect(self, stack: AsyncExitStack) -> Cluster:
        return await stack.enter_async_context(Cluster(self._settings))

    async def _open(self, cluster: Cluster, stack: AsyncExitStack) -> dict[PartitionReader, int]:
        """A reader for each partition, with the offset at which it ends now."""
        for topic in self._settings.inputs:
            if not cluster.partitions(topic):
                raise BrokerError(
                    f"there is no topic {topic}, or no right to read it; check --prefix and --topics"
                )
        partitions: list[TopicPartition] = cluster.partitions(*self._settings.inputs)
        first = await cluster.persist(lambda: cluster.first_offsets(partitions))
        ends = await cluster.persist(lambda: cluster.end_offsets(partitions, stable=True))
        self.trimmed = any(first.values())
        readers = {}
        for partition in partitions:
            reader = PartitionReader(cluster, partition, first[partition], self._arrived, skip_gaps=True)
            stack.callback(reader.close)
            readers[reader] = ends[partition]
        return readers

    def _records(
        self, runner: asyncio.Runner, reader: PartitionReader, end: int
    ) -> Iterator[tuple[Origin, Record]]:
        while reader.offset < end:
            records, rejected = runner.run(self._take(reader))
            self._rejected += rejected
            yield from ((reader.origin, record) for record in records)
        self._complete_until[reader.origin] = math.inf

    async def _take(self, reader: PartitionReader) -> Taken:
        deadline = time.monotonic() + self._settings.broker_timeout
        while not reader.ready:
            if time.monotonic() > deadline:
                raise errors.KafkaTimeoutError(f"{reader.partition.topic} stopped short of its end")
            self._arrived.clear()
            await wait_for_event(self._arrived, 0.5)
        return reader.take()

    def _merged(self, partitions: list[Iterator[tuple[Origin, Record]]]) -> Iterator[Delivery]:
        merged = heapq.merge(*partitions, key=lambda pair: pair[1].timestamp or 0)
        while (some := list(islice(merged, _RECORDS_AT_ONCE))) or self._rejected:
            runs = groupby(some, key=itemgetter(0))
            batches = [Batch(origin, [record for _, record in run]) for origin, run in runs]
            rejected, self._rejected = self._rejected, []
            yield Delivery(batches, rejected, dict(self._complete_until))
