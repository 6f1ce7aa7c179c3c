"""`streamgchmm run` in its own process, and a gateway to feed it."""

import asyncio
import json
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.speed.processes import ROOT, peak_bytes, start
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.transport import KafkaTransport
from tests.support.monitoring import free_address, get


class Worker:
    def __init__(self, brokers: str, prefix: str, cores: int = 2, code: Path = ROOT, **given: object) -> None:
        self._address, self._log = free_address(), tempfile.TemporaryFile("a+")  # noqa: SIM115
        flags = {"brokers": brokers, "prefix": prefix, "partitions": 1, "listen": self._address} | given
        self.peak_bytes = 0
        self._began = time.perf_counter()
        self._process = start(
            ["run", *(f"--{k}={v}" for k, v in flags.items())], cores, code, stderr=self._log
        )

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)

    def ready(self) -> float:
        """Waits, and returns the seconds since the start."""
        self.until(
            lambda: get(self._address, "/readyz")[0] == 200 and self.metric("restores_total") > 0, 0.02
        )
        return time.perf_counter() - self._began

    def metric(self, name: str) -> float:
        """Summed over its labels."""
        families = text_string_to_metric_families(get(self._address, "/metrics")[1])
        return sum(s.value for family in families for s in family.samples if s.name == f"streamgchmm_{name}")

    def closed(self, days: int) -> None:
        self.until(lambda: self.metric("close_duration_seconds_count") >= days, 0.5)

    def until(self, condition: Callable[[], bool], pause: float) -> None:
        deadline = time.monotonic() + 2 * 3600
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the worker ended or stalled: {self.messages()[-5:]}")
            time.sleep(pause)

    def messages(self) -> list[str]:
        self._log.seek(0)
        return [json.loads(line)["message"] if line.startswith("{") else line for line in self._log]

    def stop(self, how: signal.Signals) -> None:
        if self._process.returncode is None:
            self.peak_bytes = peak_bytes(self._process.pid)
            self._process.send_signal(how)
            self._process.wait()


@contextmanager
def gateway(brokers: str, topic: str, **settings: object) -> Iterator[Callable[[str, bytes], None]]:
    """Yields `send(community, value)`; all is delivered when the block ends."""
    producer = Producer({"bootstrap.servers": brokers, "partitioner": "murmur2_random", **settings})

    def send(community: str, value: bytes) -> None:
        while True:
            try:
                return producer.produce(topic, value, community)
            except BufferError:
                producer.poll(0.05)

    yield send
    if producer.flush(300):
        raise RuntimeError("the broker did not take every event")


def create_topics(brokers: str, prefix: str, partitions: int = 1) -> None:
    async def create() -> None:
        transport = KafkaTransport(KafkaSettings(brokers=brokers, prefix=prefix, partitions=partitions))
        await transport.start()
        await transport.stop()

    asyncio.run(create())


def committed(brokers: str, topic: str, kind: type) -> Iterator:
    settings = {"group.id": "bench", "enable.partition.eof": True, "fetch.queue.backoff.ms": 10}
    consumer = Consumer({"bootstrap.servers": brokers, **settings})
    unread = set(consumer.list_topics(topic).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unread])
    decode = msgspec.msgpack.Decoder(kind).decode
    try:
        while unread:
            for message in consumer.consume(10_000, 0.2):
                if message.error() is None:
                    yield decode(message.value())
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
    finally:
        consumer.close()
