"""Getting events in and records out."""

import asyncio
import time
from collections.abc import Iterator

import msgpack
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.speed.figures import Figure, best_of
from benchmarks.speed.load import encode, inboxes, single_events, standard
from benchmarks.speed.worker import create_topics, gateway
from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.service.daemon import serve
from streamgchmm.service.metrics import Monitor
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.wire.delivery import Batch, Commit, Delivery, PlainRecord
from streamgchmm.stream.wire.events import ContactBatch
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.study.simulate import Gateway
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.transport import KafkaTransport

_PEOPLE = 100_000
_ROUNDS = 3


def batches() -> Iterator[Figure]:
    simulation = standard(_PEOPLE, 2)
    events = [event for event in Gateway(simulation) if isinstance(event, ContactBatch)]
    records = [PlainRecord(encode(event), offset) for offset, event in enumerate(events)]
    delivery, contacts = Delivery([Batch(Origin(file="bench"), records)]), sum(len(e.a) for e in events)

    def unpack() -> None:
        for record in records:
            msgpack.unpackb(record.value)

    ours, bare = best_of(lambda: Router(lambda _: Options()).take(delivery, time.time()), unpack)
    rates = contacts / ours / 1e6, contacts / bare / 1e6
    yield Figure(
        "Ingest of `contacts` batches", rates[0], "million contacts/s", rates[1], "`unpackb`", None, 0.33
    )


def singles(brokers: str) -> Iterator[Figure]:
    simulation = standard(_PEOPLE, 3)
    source = Gateway(simulation)
    values = [encode(event) for day in list(simulation)[1:] for event in single_events(source, day)]
    create_topics(brokers, "singles")
    with gateway(brokers, "singles.events") as send:
        for value in values:
            send(source.community, value)
    ours = bare = 0.0
    for turn in range(_ROUNDS):
        settings = KafkaSettings(brokers=brokers, prefix=f"singles{turn}", topics="singles.events")
        ours = max(ours, asyncio.run(_ingest(settings, len(values))))
        bare = max(bare, asyncio.run(_count(brokers, len(values))))
    yield Figure(
        "Ingest of single events from the broker", ours, "records/s", bare, "bare consumer", None, 0.5
    )


def publishing(brokers: str) -> Iterator[Figure]:
    community = Community("bench", Options(refit_every=0))
    risks = [community.close(inbox.day, [inbox]).risks for inbox in inboxes(_PEOPLE, 8)][-1]
    made = [record for out in risks.outputs("msgpack") for record in zip(out.keys, out.values, strict=True)]

    async def measure() -> tuple[float, float]:
        transport = KafkaTransport(KafkaSettings(brokers=brokers, prefix="publishing"))
        await transport.start()
        shard = await anext(transport.shards())
        await shard.restore()
        ours, bare = [], []
        async with AIOKafkaProducer(bootstrap_servers=brokers) as producer:
            for _ in range(_ROUNDS):
                began = time.perf_counter()
                await shard.commit(Commit(risks.outputs("msgpack"), {}))
                ours.append(time.perf_counter() - began)
                began = time.perf_counter()
                for key, value in made:
                    await producer.send("publishing.risk", value, key)
                await producer.flush()
                bare.append(time.perf_counter() - began)
        await shard.release()
        await transport.stop()
        return _PEOPLE / min(ours), _PEOPLE / min(bare)

    ours, bare = asyncio.run(measure())
    yield Figure("Encoding and publishing risk records", ours, "records/s", bare, "bare producer", None, 0.7)


async def _ingest(settings: KafkaSettings, records: int) -> float:
    """The daemon's rate, checkpoints included, from when its shard is restored."""
    stop, times = asyncio.Event(), []

    class Counting(Monitor):
        count = 0

        def restored(self, shard: int, seconds: float) -> None:
            times.append(time.perf_counter())

        def events(self, count_by_type: dict[str, int]) -> None:
            super().events(count_by_type)
            self.count += sum(count_by_type.values())
            if self.count >= records and not stop.is_set():
                times.append(time.perf_counter())
                stop.set()

    await serve(
        KafkaTransport(settings),
        Setup(lambda _: Options()),
        monitor=Counting(),
        stop=stop,
        provisional=False,
    )
    return records / (times[1] - times[0])


async def _count(brokers: str, records: int) -> float:
    async with AIOKafkaConsumer(bootstrap_servers=brokers, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition("singles.events", 0)])
        count, began = 0, 0.0
        while count < records:
            for batch in (await consumer.getmany(timeout_ms=100)).values():
                began = began or time.perf_counter()
                for _ in batch:
                    count += 1
        return records / (time.perf_counter() - began)
