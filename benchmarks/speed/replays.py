"""Whole runs of `streamgchmm replay`, from start to exit."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from benchmarks.speed.figures import Figure, best_of, seconds
from benchmarks.speed.load import standard
from benchmarks.speed.processes import start
from streamgchmm.stream.wire.events import ContactBatch, Event, Person
from streamgchmm.study.simulate import Gateway

_DAYS = 30


def small_communities(count: int = 200, people: int = 90) -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        many = _written(scratch, "many", _communities(count, people))
        one = _written(scratch, "one", _communities(1, count * people))
        _replay(_written(scratch, "warm", _communities(2, people)))
        runs = list(product((many, one), (1, 2)))
        alone, shared, large_alone, large_shared = best_of(
            *(partial(_replay, *run) for run in runs), rounds=3
        )
        assert _records(many, 1) == _records(many, 2) and _records(one, 1) == _records(one, 2)
        what = f"`replay`, {count} communities of {people}"
        yield Figure(f"{what}, one core", alone, "s", large_alone, f"one of {count * people:,}", 2)
        yield Figure(f"{what}, two cores", shared, "s", large_shared, f"one of {count * people:,}", 2)
        closes = count * _DAYS
        yield Figure(f"{what}, two cores", closes / shared, "closes/s", closes / alone, "one core", None, 1.6)


def large_place(people: int = 20_000) -> Iterator[Figure]:
    """With no contacts, whose cost would hide that of the place."""
    events = [event for event in Gateway(standard(people, _DAYS)) if not isinstance(event, ContactBatch)]
    placed = (
        msgspec.structs.replace(event, places={"site": "all"}) if isinstance(event, Person) else event
        for event in events
    )
    with TemporaryDirectory() as scratch:
        _replay(_written(scratch, "warm", _communities(2, 90)))
        within, without = _replay(_written(scratch, "in", placed)), _replay(_written(scratch, "out", events))
    yield Figure(f"`replay`, one place of {people:,}", within, "s", without, "no place", 3)


def _communities(count: int, people: int) -> Iterator[Event]:
    for seed in range(count):
        yield from Gateway(standard(people, _DAYS, seed), f"community{seed}")


def _written(folder: str, name: str, events: Iterable[Event]) -> Path:
    with (path := Path(folder, f"{name}.jsonl")).open("wb") as file:
        file.writelines(msgspec.json.encode(event) + b"\n" for event in events)
    return path


def _replay(events: Path, cores: int = 2) -> float:
    process = start(["replay", events, "--out", _out(events, cores)], cores)
    taken = seconds(process.wait)
    assert process.returncode == 0
    return taken


def _out(events: Path, cores: int) -> Path:
    return events.with_suffix(f".{cores}")


def _records(events: Path, cores: int) -> list[int]:
    """Communities interleave as they please."""
    files = _out(events, cores).glob("*.jsonl")
    return sorted(hash(line) for file in files for line in file.read_bytes().splitlines())
