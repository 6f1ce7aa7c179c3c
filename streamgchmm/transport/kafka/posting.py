"""Writes a page's entries to the input topic, each as one record, which is stored whole or not at all."""

import asyncio
import time
from collections.abc import Sequence

import msgspec

from streamgchmm.errors import InputError
from streamgchmm.stream.wire.events import Event
from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.writer import WriteFailed, Writer


class TooLarge(InputError):
    """The events do not fit in one record of the topic."""


class Poster:
    """It connects when it must, and again after a failure. Its methods raise BrokerError."""

    PATIENCE_SECONDS = 10  # someone is waiting with a phone in their hand

    def __init__(self, settings: KafkaSettings) -> None:
        self.topic = settings.inputs[0]
        self.writable: bool | None = None  # None until a broker has been asked
        self._settings = settings
        self._cluster: Cluster | None = None
        self._writer: Writer | None = None
        self._connecting = asyncio.Lock()

    async def ask_for_rights(self) -> None:
        cluster = await self._connected()
        with cluster.impatient():
            layouts = await cluster.persist(lambda: cluster.layouts([self.topic], rights=True))
        # Brokers before Kafka 2.8 do not say, and then a write finds out.
        self.writable = self.topic in layouts and layouts[self.topic].writable is not False

    async def post(self, events: Sequence[Event], deadline: float) -> None:
        """Returns once the brokers have them. They are all of one community. Raises TooLarge."""
        key, value = str(events[0].community).encode(), msgspec.msgpack.encode(events)
        try:
            async with asyncio.timeout(deadline - time.monotonic()):
                if self._writer is None:
                    self._writer = Writer(await self._connected(), [self.topic])
                    await self._writer.start()
                if len(key) + len(value) > (room := self._writer.room(self.topic)):
                    raise TooLarge(
                        f"the topic takes {room:,} bytes at a time; send fewer events in a request"
                    )
                async with self._writer.attempt():
                    await self._writer.write(self.topic, [(key, value)])
                    await self._writer.flush()
        except (WriteFailed, BrokerError, TimeoutError) as failure:
            await self._drop_writer()
            cause = str(failure) or "it did not answer in time"
            raise BrokerError(f"Kafka did not confirm it ({cause}); try again, which does no harm") from None

    async def close(self) -> None:
        await self._drop_writer()
        if self._cluster:
            await self._cluster.close()

    async def _connected(self) -> Cluster:
        async with self._connecting:
            if self._cluster is None:
                self._cluster = await Cluster(self._settings).__aenter__()
            return self._cluster

    async def _drop_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            await writer.close()
