"""An output topic's committed records, as they come."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator

from aiokafka import TopicPartition, errors

from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.reader import PartitionReader, wait_for_event
from streamgchmm.transport.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_OPEN_TRANSACTION_SECONDS = 2  # time for one that is just committing; one whose worker died is not awaited


async def follow(
    settings: KafkaSettings, name: str, *, from_start: bool, to_end: bool
) -> AsyncGenerator[list[bytes], None]:
    """Lists of values. With `to_end`, stop at the end that the topic has now."""
    topic = settings.topic(name)
    async with Cluster(settings) as cluster:
        with cluster.impatient():
            if not cluster.partitions(topic):
                if to_end:
                    raise BrokerError(
                        f"there is no topic {topic}; start `streamgchmm run`, or check --prefix"
                    )
                log.warning("waiting for the topic to be created", extra={"topic": topic})
                from_start = True
            while not (partitions := cluster.partitions(topic)):
                await cluster.back_off()
            cluster.watch([topic])
            first = await cluster.persist(lambda: cluster.first_offsets(partitions))
            stable = await cluster.persist(lambda: cluster.end_offsets(partitions, stable=True))
            ends = await cluster.persist(lambda: cluster.end_offsets(partitions))

            arrived, starts = asyncio.Event(), first if from_start else stable
            readers: dict[TopicPartition, PartitionReader] = {}
            heard = time.monotonic()

            def reached(offsets: dict[TopicPartition, int]) -> bool:
                return all(readers[partition].offset >= offset for partition, offset in offsets.items())

            try:
                while True:
                    for partition in set(cluster.partitions(topic)) - readers.keys():
                        start = starts.get(partition, 0)
                        readers[partition] = PartitionReader(
                            cluster, partition, start, arrived, skip_gaps=True
                        )
                    arrived.clear()
                    ready = [readers[partition] for partition in sorted(readers) if readers[partition].ready]
                    for reader in ready:
                        yield [record.value or b"" for record in reader.take().records]
                        heard = time.monotonic()
                    quiet = time.monotonic() - heard
                    if to_end and (reached(ends) or (reached(stable) and quiet > _OPEN_TRANSACTION_SECONDS)):
                        return
                    if to_end and quiet > settings.broker_timeout + _OPEN_TRANSACTION_SECONDS:
                        raise errors.KafkaTimeoutError(f"{topic} stopped short of its end")
                    await (asyncio.sleep(0) if ready else wait_for_event(arrived, 0.5))
            finally:
                for reader in readers.values():
                    reader.close()
