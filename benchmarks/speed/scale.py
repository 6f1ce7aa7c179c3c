"""`streamgchmm run` on the real broker: one huge community, and starting up."""

import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from benchmarks.speed.figures import Figure, best_of
from benchmarks.speed.load import packed_day, standard
from benchmarks.speed.processes import ROOT, checked_out
from benchmarks.speed.worker import Worker, committed, create_topics, gateway
from streamgchmm.study.simulate import Gateway

_RELEASE = "48753a3"
_DAYS_KEPT = 3  # of risks, around the kill; a month of a million people's would fill 9 GB


class _Season(NamedTuple):
    day: float  # seconds to read, close and publish one, refits included
    processor: float  # the same in processor time
    memory: float  # gigabytes at the peak
    written: float  # megabytes of checkpoint a day
    restore: float  # seconds


def one_community(brokers: str, people: int, days: int) -> Iterator[Figure]:
    _send(brokers, people, days)
    _send(brokers, 300, 3, "warm")
    with checked_out(_RELEASE) as code:
        for number, each in enumerate((ROOT, code)):  # to compile the kernels
            _season(brokers, f"warm{number}", 300, 3, each, source="warm")
        released = _season(brokers, "released", people, days, code)
    generic, preset = (
        _season(brokers, name, people, days, disease=name) for name in ("generic", "influenza")
    )
    what, against = f"`run`, {people:,} people, {days} days", f"commit {_RELEASE}"
    yield Figure(f"{what}: a day", generic.day, "s", released.day, against, 1)
    yield Figure(f"{what}: a day", generic.processor, "CPU s", released.processor, against, 1)
    yield Figure(f"{what}: memory", generic.memory, "GB", released.memory, against, 1)
    yield Figure(f"{what}: checkpoint a day", generic.written, "MB", released.written, against)
    yield Figure(f"{what}: restore", generic.restore, "s", released.restore, against)
    yield Figure(f"{what}, influenza: a day", preset.processor, "CPU s", generic.processor, "`generic`")
    yield Figure(f"{what}, influenza: memory", preset.memory, "GB", generic.memory, "`generic`", 2)


def _send(brokers: str, people: int, days: int, source: str = "load") -> None:
    events = Gateway(standard(people, days))
    create_topics(brokers, source)
    with gateway(brokers, f"{source}.events", **{"compression.type": "lz4"}) as send:
        for day in events.simulation:
            for value in packed_day(events, day):
                send(events.community, value)


def _season(
    brokers: str, prefix: str, people: int, days: int, code: Path = ROOT, source: str = "load", **flags: str
) -> _Season:
    """A worker that is killed a day before the end, and its replacement."""
    flags["topics"], killed_on = f"{source}.events", days - 1
    admin, risks = AdminClient({"bootstrap.servers": brokers}), f"{prefix}.risk"
    with Worker(brokers, prefix, 2, code, **flags) as first:
        first.ready()
        began, used = time.perf_counter(), first.metric("process_cpu_seconds_total")
        for day in range(_DAYS_KEPT + 1, killed_on):
            first.closed(day)
            _finish(admin.delete_records([TopicPartition(risks, 0, people * (day - _DAYS_KEPT))]))
        first.closed(killed_on)
        per_day = (time.perf_counter() - began) / killed_on
        used = (first.metric("process_cpu_seconds_total") - used) / killed_on
        written = first.metric("checkpoint_written_bytes_total") / killed_on
    with Worker(brokers, prefix, 2, code, **flags) as second:
        second.ready()
        restore = second.metric("restore_duration_seconds_sum")
        second.until(lambda: len(list(committed(brokers, f"{prefix}.summary", dict))) >= days, 2)
        second.stop(signal.SIGTERM)

    for worker in (first, second):
        assert worker.messages().count("shards assigned") == worker.messages().count("shard restored") == 1
    published = Counter(r.day for r in committed(brokers, risks, _Dated) if r.final)
    assert list(published.values())[-_DAYS_KEPT:] == [people] * _DAYS_KEPT
    _finish(admin.delete_topics([risks, f"{prefix}.state"]))
    return _Season(per_day, used, max(first.peak_bytes, second.peak_bytes) / 1e9, written / 1e6, restore)


def _finish(requests: Mapping[Any, Future]) -> None:
    for request in requests.values():
        request.result()


def start_up(brokers: str) -> Iterator[Figure]:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True)

    with Worker(brokers, "start") as worker:
        worker.ready()
        worker.stop(signal.SIGTERM)
    with Worker(brokers, "start") as worker:
        ready = worker.ready()
        worker.stop(signal.SIGTERM)
    helped, bare, imported = best_of(
        lambda: python("-m", "streamgchmm", "--help"),
        lambda: python("-c", "pass"),
        lambda: python("-c", "import numba"),
    )
    yield Figure("`streamgchmm --help`", helped, "s", bare, "bare Python")
    yield Figure("`streamgchmm run` until ready", ready, "s", imported, "`import numba`")


class _Dated(msgspec.Struct):
    day: str
    final: bool
