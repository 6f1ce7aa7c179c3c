"""Many care homes through Kafka, with a preset, places and plans."""

import signal
import time
from collections.abc import Iterator

from benchmarks.speed.figures import Figure
from benchmarks.speed.load import encode
from benchmarks.speed.worker import Worker, committed, create_topics, gateway
from streamgchmm.model.simulate.home import HomeScenario, homes
from streamgchmm.stream.wire.events import Close
from streamgchmm.study.simulate_home import home_events

_SHARDS = 4


def two_cores(brokers: str, count: int = 200, days: int = 30) -> Iterator[Figure]:
    # They take turns, so that a slow spell of the machine hits both alike.
    turns = [[_season(brokers, count, days, cores, turn) for cores in (1, 2)] for turn in range(3)]
    (alone, _), (shared, peak) = map(min, zip(*turns, strict=True))
    what = f"`run`, {count} homes, {days} days"
    yield Figure(f"{what}, two cores", count / shared, "closes/s", count / alone, "one core", None, 1.6)
    yield Figure(f"{what}: memory", peak, "GB")


def by_number(brokers: str, count: int = 1000, days: int = 10) -> Iterator[Figure]:
    few, many = (_season(brokers, each, days) for each in (count // 10, count))
    what, against = f"`run`, {count:,} homes, {days} days", f"{count // 10} homes"
    yield Figure(f"{what}: a day", many[0], "s", few[0], against, 12)
    yield Figure(f"{what}: memory", many[1], "GB", few[1], against, 12)


def _season(brokers: str, count: int, days: int, cores: int = 2, turn: int = 0) -> tuple[float, float]:
    """Seconds a day to work off a backlog, and peak gigabytes. One home in five has an outbreak."""
    prefix, flags = f"homes-{count}-{cores}-{turn}", {"partitions": _SHARDS, "disease": "influenza"}
    create_topics(brokers, prefix, _SHARDS)
    made = list(homes(HomeScenario(days=days, outbreak_day=days // 3), count, count // 5))
    with gateway(brokers, f"{prefix}.events") as send:
        for today in zip(*made, strict=True):
            for home, day in zip(made, today, strict=True):
                close = Close(community=home.community, day=day.date)
                send(home.community, encode([*home_events(home, day), close]))
    with Worker(brokers, prefix, cores, **flags) as worker:
        worker.ready()
        began = time.perf_counter()
        worker.closed(count * days)
        taken = time.perf_counter() - began
        worker.stop(signal.SIGTERM)
    assert worker.messages().count("shards assigned") == 1
    for output in ("summary", "plan"):
        assert sum(1 for _ in committed(brokers, f"{prefix}.{output}", dict)) == count * days
    return taken / days, worker.peak_bytes / 1e9
