"""One shard on Kafka: fenced, restored, read and committed.

The shard's number is in its transactional id, so starting its writer shuts out every earlier owner,
however that one was frozen or cut off. Only then is the state read. After any doubt about a commit
the shard is lost, and whoever gains it next learns from the state topic what really happened.
"""

import asyncio
import time
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from functools import lru_cache

from aiokafka import OffsetAndMetadata, TopicPartition, errors

from streamgchmm.errors import StateError, StreamGCHMMError
from streamgchmm.stream.wire.delivery import Commit, Delivery
from streamgchmm.stream.wire.outputs import KEYED, Origin
from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import describe
from streamgchmm.transport.kafka.inputs import Inputs, completed
from streamgchmm.transport.kafka.reader import wait_for_event
from streamgchmm.transport.kafka.reroute import parcels
from streamgchmm.transport.kafka.state import Position, StateLog
from streamgchmm.transport.kafka.survey import Surveyor
from streamgchmm.transport.kafka.topics import partition_of
from streamgchmm.transport.kafka.watch import TopicWatch
from streamgchmm.transport.kafka.writer import OutputRefused, WriteFailed, Writer
from streamgchmm.transport.protocol import ShardLost

_UPKEEP_SECONDS = 0.5
_KEEP_ALIVE_SECONDS = 3600  # Kafka forgets an idle transactional id, and offsets, after a week


@lru_cache(maxsize=2**17)
def shard_of(community: str, shards: int) -> int:
    return partition_of(community.encode(), shards)


class KafkaShard:
    def __init__(
        self,
        cluster: Cluster,
        surveyor: Surveyor,
        watch: TopicWatch,
        number: int,
        shards: int,
        released: Callable[["KafkaShard"], None],
    ) -> None:
        settings = cluster.settings
        self.number = number
        self.lost = False
        self.cause: str | None = None  # of its failure, if it was not just revoked
        self._shards = shards
        self._cluster = cluster
        self._surveyor = surveyor
        self._watch = watch
        self._topics: dict[str, str] = {}  # their ids when it was restored
        self._state_start = 0
        self._released = released
        self._reroute = TopicPartition(settings.topic("reroute"), number)
        self._state = StateLog(TopicPartition(settings.topic("state"), number))
        self._writer: Writer | None = None
        self._inputs: Inputs | None = None
        self._tasks: list[asyncio.Task[object]] = []
        self._error: StreamGCHMMError | None = None
        self._writing = asyncio.Lock()
        self._owed: Position | None = (
            None  # set while delivered input awaits a commit: the position before it
        )
        self._written: dict[TopicPartition, OffsetAndMetadata] = {}
        self._written_at = 0.0

    @property
    def restored(self) -> bool:
        return bool(self._written_at)

    def owns(self, community: str) -> bool:
        return shard_of(community, self._shards) == self.number

    def revoke(self) -> None:
        self._fail()
        if self._inputs is None:
            for restoring in self._tasks:
                restoring.cancel()

    async def restore(self) -> dict[str, bytes]:
        self._check()
        restoring = asyncio.create_task(self._restore())  # a task, so that a revocation can end it
        self._tasks.append(restoring)
        await asyncio.wait([restoring])
        self._tasks.remove(restoring)
        if restoring.cancelled():
            self._check()
        pieces = restoring.result()
        self._tasks.append(asyncio.create_task(self._keep_up()))
        return pieces

    async def read(self, timeout: float, paused: Set[Origin]) -> Delivery:
        inputs = self._inputs
        assert inputs, "restore comes first"
        deadline = time.monotonic() + timeout
        await asyncio.sleep(0)  # in a backlog nothing else would let the heartbeats run
        while True:
            self._check()
            before = self._owed or inputs.position
            with self._losing_on_doubt():  # some partitions may have moved past records never delivered
                delivery = inputs.take(self._surveyor.latest, paused)
            if delivery.batches or delivery.rejected:
                self._owed = before
                return delivery
            if time.monotonic() >= deadline:
                return delivery
            await asyncio.sleep(0)
            await wait_for_event(inputs.arrived, deadline - time.monotonic())

    async def commit(self, commit: Commit) -> None:
        assert self._inputs, "restore comes first"
        self._owed = None
        await self._write(commit, self._inputs.position)

    async def release(self) -> None:
        self._fail()
        try:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            if self._inputs:
                self._inputs.close()
            if self._writer:
                await self._writer.close()
        finally:
            self._released(self)

    async def _restore(self) -> dict[str, bytes]:
        """(1) Fence, (2) read the state, (3) commit the position, which fails if we were fenced in turn."""
        cluster, settings = self._cluster, self._cluster.settings
        with self._losing_on_doubt():
            if hindrance := await cluster.persist(lambda: self._watch.hindrance(self.number)):
                raise WriteFailed(hindrance)
            self._topics, self._state_start = self._watch.ids, self._watch.state_starts.get(self.number, 0)
            written = [topic for topic in self._topics if topic not in settings.inputs]
            self._writer = Writer(cluster, written, f"{settings.prefix}.shard-{self.number}")
            await self._writer.start()

            used = self._reroute in await cluster.persist(lambda: cluster.committed([self._reroute]))
            try:
                pieces, stored = await self._state.read(cluster, used)
            except StateError:
                await self._writer.confirm_not_fenced(self._state.partition)  # a rival may be half way
                raise
            if stored and stored.shards != self._shards:
                raise StateError(
                    f"the state in {self._state.partition.topic} is for {stored.shards} shards, but that "
                    f"topic now has {self._shards} partitions; start afresh under a new --prefix"
                )

            if stored and not stored.ids.items() <= self._topics.items():
                await cluster.persist(self._surveyor.survey)  # the last may be of a topic that is gone
            survey = self._surveyor.latest
            position = await completed(cluster, self.number, self._shards, stored, survey, self._topics)
            self._inputs = Inputs(cluster, self.number, position, survey)
        await self._write(Commit((), {}), position)
        return pieces

    async def _write(self, commit: Commit, position: Position) -> None:
        """One transaction: (1) outputs, (2) state and position, (3) forwards, (4) the group's offsets."""
        writer, topic = self._writer, self._cluster.settings.topic
        assert writer and self._inputs
        offsets = self._inputs.group_offsets(position)
        with self._losing_on_doubt():
            async with self._writing:
                self._check()
                async with writer.transaction(offsets, self._confirm_topics):
                    for name, keys, values in commit.outputs:
                        if topic(name) in self._topics:  # all are, unless this user lacks the right
                            sent = [value or None for value in values] if name in KEYED else values
                            await writer.write(topic(name), zip(keys, sent, strict=True))
                        await asyncio.sleep(0)

                    records = self._state.records(commit.state, position, writer.room(topic("state")))
                    await writer.write(topic("state"), records, self.number)

                    # Last, because an open transaction holds up the shards that these are for.
                    room = writer.room(topic("reroute"))
                    for number, parcel in parcels(commit.forwards, lambda c: shard_of(c, self._shards), room):
                        await writer.write(topic("reroute"), [(b"", parcel)], number)
        self._written, self._written_at = offsets, time.monotonic()

    async def _keep_up(self) -> None:
        """Commit what the loop knows nothing of: progress over transaction markers, and pauses."""
        assert self._inputs
        try:
            while True:
                await asyncio.sleep(_UPKEEP_SECONDS)
                with self._losing_on_doubt():
                    self._check_topics()
                position = self._owed or self._inputs.position
                idle = time.monotonic() - self._written_at > _KEEP_ALIVE_SECONDS
                if not self._writing.locked() and (
                    idle or self._inputs.group_offsets(position) != self._written
                ):
                    await self._write(Commit((), {}), position)
        except (ShardLost, StreamGCHMMError):
            return  # the next read or commit raises it

    async def _confirm_topics(self) -> None:
        """Offsets in a topic that was made anew, or changes to state that is gone, must not stand."""
        await self._cluster.persist(self._watch.look)
        self._check_topics()

    def _check_topics(self) -> None:
        if changed := self._watch.ids.items() ^ self._topics.items():
            raise WriteFailed(f"the topic {min(changed)[0]} has gone, or is new")
        if self._watch.state_starts.get(self.number, 0) > self._state_start:
            raise WriteFailed(f"records were deleted from {self._state.partition.topic}")

    @contextmanager
    def _losing_on_doubt(self) -> Iterator[None]:
        try:
            yield
        except (WriteFailed, errors.KafkaError) as error:
            for topic in error.topics if isinstance(error, OutputRefused) else ():
                self._watch.go_without(topic)
            if not self.lost:
                self.cause = str(error) if isinstance(error, WriteFailed) else describe(error)
            self._fail()
            raise ShardLost(failed=bool(self.cause)) from None
        except StreamGCHMMError as error:
            self._fail(error)
            raise
        except BaseException:
            self._fail()
            raise

    def _fail(self, error: StreamGCHMMError | None = None) -> None:
        self.lost, self._error = True, self._error or error
        if self._inputs:
            self._inputs.arrived.set()

    def _check(self) -> None:
        if self.lost:  # a new ShardLost, as a stored traceback would pin the shard's state
            raise self._error or ShardLost(failed=bool(self.cause))
