"""The output topics as a source. It reads committed records only, and joins no consumer group."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import TypeVar
from urllib.parse import unquote

import msgspec
from aiokafka import TopicPartition, errors

from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.decoding import Refusal
from streamgchmm.stream.wire.delivery import Record
from streamgchmm.stream.wire.outputs import KEYED, OutputName
from streamgchmm.transport.kafka.batches import Corrupt, split, unpack
from streamgchmm.transport.kafka.cluster import FETCH_BYTES, Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.web.results.source import FOLLOWED, Replaced, Source

T = TypeVar("T")

log = logging.getLogger(__name__)

_OLDEST_MS = 90 * 86_400_000  # before a partition's newest record; of the daily outputs, no more is read
_SURVEY_SECONDS = 2  # between looks for new topics and partitions
_PASSING_SECONDS = 5  # for which a failure is taken for a change of leader


class _Topics:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._refused: set[OutputName] = set()
        self._partitions = self._survey()
        self._surveyed = time.monotonic()
        self._starts: dict[TopicPartition, int] = {}
        self._positions: dict[TopicPartition, int] = {}

    async def open(self) -> None:
        self._starts = await self._ends()
        self._positions = dict(self._starts)

    async def older(self, name: OutputName) -> AsyncGenerator[list[bytes], None]:
        firsts = await self._ask(lambda: self._cluster.first_offsets(self._partitions[name]))
        readers = [self._backwards(name, partition, first) for partition, first in firsts.items()]
        with self._if_allowed(name):
            while readers:  # in turns, since a day's risks are spread over the partitions
                reader = readers.pop(0)
                if (values := await anext(reader, None)) is not None:
                    readers.append(reader)
                    yield values

    async def newer(self) -> AsyncIterator[tuple[OutputName, list[bytes]]]:
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            await self._ask(self._cluster.refresh)
            self._surveyed = time.monotonic()
        if self._survey() != self._partitions:
            raise Replaced
        ends = await self._ends()
        for name in FOLLOWED:
            with self._if_allowed(name):
                for partition in [] if name in self._refused else self._partitions[name]:
                    if ends[partition] < self._positions[partition]:
                        raise Replaced
                    while (start := self._positions[partition]) < ends[partition]:
                        records, self._positions[partition] = await self._fetch(partition, start)
                        yield name, [_value(name, record) for record in records]

    @contextmanager
    def _if_allowed(self, name: OutputName) -> Iterator[None]:
        """The rights to read `live` and `chart` are given apart, and the page can do without either."""
        try:
            yield
        except errors.TopicAuthorizationFailedError:
            if name not in KEYED:
                raise
            log.warning("no right to read an output, so it is not shown", extra={"output": name})
            self._refused.add(name)

    async def _backwards(
        self, name: OutputName, partition: TopicPartition, first: int
    ) -> AsyncIterator[list[bytes]]:
        """Kafka reads only forwards, so each step begins further back, by about one fetch's worth."""
        end, step, newest = self._starts[partition], 16, 0
        while end > first:
            start = position = max(first, end - step)
            records: list[Record] = []
            while position < end:
                more, position = await self._fetch(partition, position)
                records += (record for record in more if record.offset < end)
            values = [_value(name, record) for record in reversed(records)]
            yield values
            if records and name not in KEYED:
                newest = newest or records[-1].timestamp or 0
                if newest - (records[0].timestamp or 0) > _OLDEST_MS:
                    return
            size = sum(map(len, values))
            end, step = start, max(1, min(8 * step, step * 2 * FETCH_BYTES // max(size, 1)))

    async def _fetch(self, partition: TopicPartition, offset: int) -> tuple[list[Record], int]:
        """Some records from the offset on, and the offset after them."""
        records: list[Record] = []
        end = offset
        for batch in split(await self._ask(lambda: self._cluster.fetch(partition, offset))):
            end = max(end, batch.end)
            # Whatever cannot be unpacked was not written by the daemon.
            with suppress(Refusal, Corrupt, errors.CorruptRecordException, UnicodeDecodeError):
                if batch.data:
                    records += (record for record in unpack(batch.data)[0] if record.offset >= offset)
        if end == offset:
            raise Replaced  # the records that its end promised are not there
        return records, end

    async def _ends(self) -> dict[TopicPartition, int]:
        everywhere = [partition for partitions in self._partitions.values() for partition in partitions]
        return await self._ask(lambda: self._cluster.end_offsets(everywhere, stable=True))

    def _survey(self) -> dict[OutputName, list[TopicPartition]]:
        return {name: self._cluster.partitions(self._cluster.settings.topic(name)) for name in FOLLOWED}

    async def _ask(self, ask: Callable[[], Awaitable[T]]) -> T:
        try:
            return await ask()
        except errors.OffsetOutOfRangeError:
            raise Replaced from None
        except errors.TopicAuthorizationFailedError:
            raise
        except errors.KafkaError as failure:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PASSING_SECONDS):
                    return await self._cluster.persist(ask)
            raise failure


def _value(name: OutputName, record: Record) -> bytes:
    """A chart's tombstone becomes an empty chart, which hides the earlier ones until they are compacted."""
    if name == "chart" and not record.value and record.key:
        community, _, person = record.key.decode(errors="replace").partition("/")
        return msgspec.json.encode(Chart(unquote(community), unquote(person)))
    return record.value or b""


@asynccontextmanager
async def open_topics(settings: KafkaSettings) -> AsyncIterator[Source]:
    async with Cluster(settings) as cluster:
        with cluster.impatient():
            if not cluster.partitions(topic := settings.topic("summary")):
                raise BrokerError(f"there is no topic {topic}; start `streamgchmm run`, or check --prefix")
            topics = _Topics(cluster)
            await topics.open()
            yield topics
