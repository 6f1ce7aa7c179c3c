"""From sending a positive result to reading what it changed, beside a bare transactional echo.

The echo copies the same stream of events to another topic, through the same broker, and does nothing else.
"""

import asyncio
import logging
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, timedelta

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.speed.figures import Figure
from benchmarks.speed.load import encode, packed_day, single_events
from benchmarks.speed.worker import Worker, gateway
from streamgchmm.model.options import Options
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.model.simulate.home import Home, HomeScenario, homes
from streamgchmm.stream.wire.events import Close, Event, Result, Symptoms
from streamgchmm.study.simulate import Gateway
from streamgchmm.study.simulate_home import home_events

Case = tuple[str, str]  # community and person
Reading = Callable[[dict], Iterable[Case]]  # the cases that a record answers

_DAYS = 12  # closed beforehand; no refit is due at the last
_WARM_UP = 3  # seconds of events that are not timed


def one_home(brokers: str, positives: int = 40) -> Iterator[Figure]:
    """A home of 100 under `winter`, with a positive for another resident every second."""
    home = Home(HomeScenario(days=_DAYS, start=_days_ago(_DAYS), outbreak_day=_DAYS + 1), "home")
    events: list[Event] = [_positive("home", person) for person in home.people[: _WARM_UP + positives]]
    with Worker(brokers, "home", disease="winter") as worker:
        _close_days(worker, brokers, "home", [home])
        (ours,) = asyncio.run(_round_trips(brokers, "home", events, 1, {"live": _isolated}))
    yield from _figures("Positive to live plan, a home of 100", ours, _echo(brokers, "home", events, 1), 1000)


def large(brokers: str, people: int = 100_000, rate: int = 1000, seconds: int = 30) -> Iterator[Figure]:
    """One community's day as single events, of which one in 250 is a positive for someone who is well."""
    scenario = Scenario(people=people, days=_DAYS + 1, start=_days_ago(_DAYS))
    simulation = Simulation(scenario, Options(contact_model="threshold"))
    source, days = Gateway(simulation), list(simulation)
    events = single_events(source, days[-1])[: rate * (_WARM_UP + seconds)]
    well = np.flatnonzero(~np.any([day.infectious for day in days], axis=0))
    for place, row in zip(range(0, len(events), 250), well, strict=False):
        events[place] = _positive(source.community, source.people[row])

    with Worker(brokers, "large") as worker:
        worker.ready()
        with gateway(brokers, "large.events") as send:
            for day in days[:-1]:
                for value in packed_day(source, day):
                    send(source.community, value)
        _wait_until_at_rest(worker, _DAYS)
        live, risks = asyncio.run(
            _round_trips(brokers, "large", events, rate, {"live": _isolated, "risk": _raised})
        )
    bare = _echo(brokers, "large", events, rate)
    yield from _figures(f"Positive to live plan, {people:,} people", live, bare, 5000)
    yield from _figures(f"Positive to provisional risk, {people:,} people", risks, bare)


def many_homes(brokers: str, count: int = 1000, rate: int = 20, seconds: int = 120) -> Iterator[Figure]:
    """Homes under `winter` take turns to send a diary entry, or one time in five a positive."""
    days, rng = 2, np.random.default_rng(0)
    made = list(homes(HomeScenario(days=days, start=_days_ago(days)), count, 0))
    events: list[Event] = []
    for number in range(rate * (_WARM_UP + seconds)):
        home = made[rng.integers(count)]
        person = home.people[rng.integers(len(home.people))]
        entry = Symptoms(community=home.community, day=_days_ago(0), person=person, symptoms={"cough": True})
        events.append(entry if number % 5 else _positive(home.community, person))
    with Worker(brokers, "homes", disease="winter", **{"refit-every": 0}) as worker:
        _close_days(worker, brokers, "homes", made)
        (times,) = asyncio.run(_round_trips(brokers, "homes", events, rate, {"live": _isolated}))
        lag, waiting = worker.metric("lag_records"), worker.metric("live_waiting_communities")
    first, _, last = (1000 * np.percentile(third, 95) for third in np.array_split(times, 3))
    what = f"{count:,} homes, {rate} events a second"
    yield Figure(
        f"{what}: positive to live plan, p95 in the last third", last, "ms", first, "first third", 1.5
    )
    yield Figure(f"{what}: lag at the end", lag, "records")
    yield Figure(f"{what}: waiting for the model's part at the end", waiting, "homes")


def _days_ago(days: int) -> date:
    return datetime.now(UTC).date() - timedelta(days)


def _positive(community: str, person: str) -> Result:
    return Result(community=community, day=_days_ago(0), person=person, positive=True, disease="influenza")


def _close_days(worker: Worker, brokers: str, prefix: str, made: list[Home]) -> None:
    worker.ready()
    with gateway(brokers, f"{prefix}.events") as send:
        for today in zip(*made, strict=True):
            for home, day in zip(made, today, strict=True):
                close = Close(community=home.community, day=day.date)
                send(home.community, encode([*home_events(home, day), close]))
    _wait_until_at_rest(worker, len(made) * made[0].scenario.days)


def _wait_until_at_rest(worker: Worker, closes: int) -> None:
    worker.closed(closes)
    time.sleep(5)
    worker.until(lambda: not worker.metric("live_waiting_communities"), 0.5)


def _figures(
    what: str, ours: list[float], bare: list[float], most_added: int | None = None
) -> Iterator[Figure]:
    for name, share in (("median", 50), ("p95", 95)):
        found, baseline = (1000 * np.percentile(times, share) for times in (ours, bare))
        target = round(1 + most_added / baseline, 1) if most_added and share == 95 else None
        yield Figure(f"{what}, {name}", found, "ms", baseline, "bare echo", target)


def _isolated(live: dict) -> Iterator[Case]:
    yield from ((live["community"], entry["person"]) for entry in live["isolate"])
    for held in live["also_held"]:
        yield from ((live["community"], person) for person in held["people"] if held["on"] == "isolate")


def _raised(risk: dict) -> list[Case]:
    return [(risk["community"], risk["person"])] if risk["risk"] > 0.02 else []


def _echoed(event: dict) -> list[Case]:
    return [(event["community"], event["person"])] if event["type"] == "test" else []


async def _round_trips(
    brokers: str, prefix: str, events: list[Event], rate: int, readings: dict[str, Reading]
) -> list[list[float]]:
    """For each output that is read, the seconds until each positive was answered, in the order of sending."""
    sent: dict[Case, float] = {}
    answered: dict[str, dict[Case, float]] = {f"{prefix}.{name}": {} for name in readings}
    consumer = AIOKafkaConsumer(bootstrap_servers=brokers, isolation_level="read_committed")

    async def listen() -> None:
        while True:
            for partition, batch in (await consumer.getmany(timeout_ms=1000)).items():
                now, read = time.perf_counter(), readings[partition.topic.rpartition(".")[2]]
                for record in batch:
                    for case in read(msgspec.msgpack.decode(record.value)):
                        if case in sent:
                            answered[partition.topic].setdefault(case, now)

    async with consumer, AIOKafkaProducer(bootstrap_servers=brokers) as producer:
        consumer.assign([TopicPartition(topic, 0) for topic in answered])
        listening, began = asyncio.create_task(listen()), time.perf_counter()
        for place, event in enumerate(events):
            if (wait := began + place / rate - time.perf_counter()) > 0:
                await asyncio.sleep(wait)
            if place >= _WARM_UP * rate and isinstance(event, Result):
                sent.setdefault((str(event.community), str(event.person)), time.perf_counter())
            await producer.send(f"{prefix}.events", encode(event), str(event.community).encode())
        await asyncio.sleep(15)
        listening.cancel()
    for topic, times in answered.items():
        # A lone positive leaves the risk low for someone whose diary says that they are well.
        assert len(times) >= len(sent) * (0.9 if topic.endswith("risk") else 1), f"{topic} missed some"
    return [[times[case] - at for case, at in sent.items() if case in times] for times in answered.values()]


def _echo(brokers: str, prefix: str, events: list[Event], rate: int) -> list[float]:
    echo = multiprocessing.get_context("spawn").Process(target=_run_echo, args=(brokers, prefix))
    echo.start()
    try:
        time.sleep(10)  # for it to start
        return asyncio.run(_round_trips(brokers, prefix, events, rate, {"summary": _echoed}))[0]
    finally:
        echo.kill()


def _run_echo(brokers: str, prefix: str) -> None:
    async def echo() -> None:
        partition = TopicPartition(f"{prefix}.events", 0)
        consumer = AIOKafkaConsumer(bootstrap_servers=brokers, isolation_level="read_committed")
        producer = AIOKafkaProducer(bootstrap_servers=brokers, transactional_id="echo", retry_backoff_ms=2)
        async with consumer, producer:
            consumer.assign([partition])
            while True:
                for batch in (await consumer.getmany(timeout_ms=1000)).values():
                    async with producer.transaction():
                        for record in batch:
                            await producer.send(f"{prefix}.summary", record.value, record.key)
                        await producer.send_offsets_to_transaction({partition: batch[-1].offset + 1}, "echo")

    # A transaction that follows hard on the last is told to retry. The short back-off makes that cheap.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    asyncio.run(echo())
