"""Writes records in full batches, and learns the fate of each before it commits.

aiokafka commits a transaction even if the broker refused a record in it, and retries without end
when the broker is away. So every batch's answer is checked, and every wait has a deadline.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaProducer, OffsetAndMetadata, TopicPartition, errors
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import DefaultRecordBatch

from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError, close_quietly, describe, raise_if_lasting
from streamgchmm.transport.kafka.metadata import forbid_creation
from streamgchmm.transport.kafka.settings import OPTIONAL
from streamgchmm.transport.kafka.topics import partition_of

_BATCH_BYTES = 1_000_000  # under Kafka's usual limit
_FRAMING_BYTES = 128
_TRANSACTION_MS = 600_000  # a worker that takes over ends the transaction at once
_COORDINATORS = "; check the brokers, and the in-sync replicas of __transaction_state and __consumer_offsets"
# The outputs that are compressed. Of Kafka's codecs, only zstd brings risk records under a third of their
# size, and it is also the quickest at it.
_BULKY = ("risk", "live", "chart")
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)


class WriteFailed(Exception):
    """What was written may or may not stand. The writer is spent, but a new one may succeed."""


class OutputRefused(WriteFailed):
    """This user may not write some optional topics, which a new writer can do without."""

    def __init__(self, message: str, topics: list[str]) -> None:
        super().__init__(message)
        self.topics = topics


class Writer:
    """Use its methods inside `attempt` or `transaction`, which raise WriteFailed or BrokerError."""

    def __init__(self, cluster: Cluster, topics: list[str], transactional_id: str | None = None) -> None:
        self._cluster = cluster
        self._topics = topics
        self._transactional = transactional_id is not None
        self._producer = AIOKafkaProducer(
            **cluster.client_options,
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=_TRANSACTION_MS,
            retry_backoff_ms=20,
        )
        forbid_creation(self._producer.client)
        self._abortable = False
        self._limits: dict[str, int] = {}
        self._filling: dict[str, dict[int, BatchBuilder]] = {topic: {} for topic in topics}
        self._unanswered: deque[tuple[str, asyncio.Future[Any]]] = deque()

    async def start(self) -> None:
        """With a transactional id, this ends any earlier holder's transaction and shuts it out."""
        async with self.attempt():
            self._limits = await self._read_limits()
            await self._in_time(self._producer.start())
            await self._in_time(self._producer.client.set_topics(self._topics))

    async def close(self) -> None:
        sender = self._producer._sender.sender_task
        try:
            if self._abortable and not sender.done():
                await close_quietly(self._producer.abort_transaction())  # or readers wait for it to expire
        finally:
            self._unanswered.clear()
            await close_quietly(self._producer.stop())
            while sender and sender.cancel():  # it outlives one cancellation while a broker is away
                await asyncio.sleep(0)
            await self._producer.client.close()

    def room(self, topic: str) -> int:
        """The most bytes of key and value that one record should have."""
        return self._batch_bytes(topic) - _FRAMING_BYTES

    @asynccontextmanager
    async def attempt(self) -> AsyncIterator[None]:
        try:
            yield
        except (errors.KafkaError, TimeoutError, AssertionError) as error:  # aiokafka asserts its state
            topic, cause = self._first_refusal() or ("", error)
            if isinstance(cause, errors.TopicAuthorizationFailedError):
                optional = (
                    name for name in map(self._cluster.settings.topic, OPTIONAL) if name in self._topics
                )
                if refused := [name for name in optional if name in f"{topic} {cause}"]:
                    raise OutputRefused(describe(cause), refused) from None
            raise_if_lasting(cause)
            if isinstance(cause, _TOO_LARGE) and not await self._limits_changed():
                raise BrokerError(
                    f"Kafka refused a record as too large for {topic}; raise that topic's max.message.bytes"
                ) from None
            # aiokafka retries in silence while a coordinator cannot write its own topic.
            hint = _COORDINATORS if self._transactional and isinstance(cause, TimeoutError) else ""
            raise WriteFailed(describe(cause) + hint) from None

    @asynccontextmanager
    async def transaction(
        self, offsets: dict[TopicPartition, OffsetAndMetadata], confirm: Callable[[], Awaitable[None]]
    ) -> AsyncIterator[None]:
        """Commit what the block writes, with the consumer group's offsets, unless `confirm` raises."""
        producer = self._producer
        async with self.attempt():
            await self._begin()
            yield
            await self._send_filling()
            await self._in_time(producer.send_offsets_to_transaction(offsets, self._cluster.settings.prefix))
            await self.flush()
            await confirm()  # only now, since a record still on its way could reach a topic made later
            self._abortable = False
            await self._in_time(producer.commit_transaction())

    async def confirm_not_fenced(self, partition: TopicPartition) -> None:
        """Raise WriteFailed if a rival has taken the transactional id. Commits nothing."""
        async with self.attempt():
            await self._begin()
            await self.write(partition.topic, [(b"probe", None)], partition.partition)
            await self.flush()

    async def write(
        self,
        topic: str,
        records: Iterable[tuple[bytes, bytes | memoryview | None]],
        number: int | None = None,
    ) -> None:
        """Queue keys and values for the partition with that number, or else for each key's own."""
        filling = self._filling[topic]
        partitions = len(self._producer.client.cluster.partitions_for_topic(topic) or ())
        is_bulky = topic in map(self._cluster.settings.topic, _BULKY)
        codec = DefaultRecordBatch.CODEC_ZSTD if is_bulky else DefaultRecordBatch.CODEC_NONE
        now = int(1000 * time.time())
        for key, value in records:
            target = partition_of(key, partitions) if number is None else number
            batch = filling.get(target)
            if batch is None or batch.append(timestamp=now, key=key, value=value) is None:
                if batch is not None:
                    await self._send(topic, target, batch)
                batch = BatchBuilder(self._batch_bytes(topic), codec, is_transactional=self._transactional)
                batch.append(timestamp=now, key=key, value=value)  # a first record always fits
                filling[target] = batch

    async def flush(self) -> None:
        """Wait until the brokers have accepted everything written so far."""
        await self._send_filling()
        while self._unanswered:
            await self._in_time(asyncio.shield(self._unanswered[0][1]))
            self._unanswered.popleft()

    async def _begin(self) -> None:
        await self._producer.begin_transaction()
        self._abortable = True

    async def _send_filling(self) -> None:
        for topic, filling in self._filling.items():
            while filling:
                await self._send(topic, *filling.popitem())

    async def _send(self, topic: str, number: int, batch: BatchBuilder) -> None:
        """Waits while the partition has a batch queued, which bounds the memory in use."""
        answer = await self._producer.send_batch(batch, topic, partition=number)
        answer.add_done_callback(lambda done: done.cancelled() or done.exception())
        self._unanswered.append((topic, answer))
        while self._unanswered and self._unanswered[0][1].done():
            self._unanswered[0][1].result()
            self._unanswered.popleft()

    def _first_refusal(self) -> tuple[str, BaseException] | None:
        """Later failures only follow from it."""
        for topic, answer in self._unanswered:
            if answer.done() and not answer.cancelled() and (refusal := answer.exception()):
                return topic, refusal
        return None

    async def _in_time(self, step: Awaitable[object]) -> None:
        async with asyncio.timeout(self._cluster.settings.broker_timeout):
            await step

    def _batch_bytes(self, topic: str) -> int:
        return min(_BATCH_BYTES, self._limits.get(topic, _BATCH_BYTES))

    async def _read_limits(self) -> dict[str, int]:
        cluster = self._cluster
        configs = await cluster.persist(lambda: cluster.configs(self._topics, ["max.message.bytes"]))
        return {topic: int(limit) for topic, config in configs.items() for limit in config.values()}

    async def _limits_changed(self) -> bool:
        try:
            return await self._read_limits() != self._limits
        except errors.KafkaError:
            return True  # a new writer will find out
