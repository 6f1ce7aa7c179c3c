"""What following four diseases costs beside one, and one beside the last release: whole runs of `replay`."""

import os
import subprocess
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msgspec

from benchmarks.speed.figures import Figure
from benchmarks.speed.load import standard
from benchmarks.speed.processes import ROOT, checked_out, peak_bytes, start
from streamgchmm.model.simulate.home import HomeScenario, homes
from streamgchmm.stream.wire.events import Event, Result
from streamgchmm.study.simulate import Gateway
from streamgchmm.study.simulate_home import home_events

_RELEASE = "a693155"


class _Cost(NamedTuple):
    seconds: float  # of processor time
    gigabytes: float  # at the peak


def costs(count: int = 200, people: int = 100_000, days: int = 30) -> Iterator[Figure]:
    with TemporaryDirectory() as scratch, checked_out(_RELEASE) as released:
        runs = [
            (ROOT, "winter"),
            *((code, name) for code in (ROOT, released) for name in ("influenza", "generic")),
        ]
        loads = {
            f"{count} homes": _written(Path(scratch, "homes.jsonl"), _homes(count, days)),
            f"{people:,} people": _written(Path(scratch, "large.jsonl"), Gateway(standard(people, days))),
        }
        for warm in (_homes(1, 9), Gateway(standard(300, 9))):  # to compile the kernels
            events = _written(Path(scratch, "warm.jsonl"), warm)
            for run in runs:
                _replay(events, *run)
        for load, events in loads.items():
            winter, influenza, generic, old_influenza, old_generic = (_replay(events, *run) for run in runs)
            for name, cost, baseline, against, most in (
                ("winter", winter, influenza, "`influenza`", (3, None)),
                ("influenza", influenza, old_influenza, f"commit {_RELEASE}", (1.15, 1.15)),
                ("generic", generic, old_generic, f"commit {_RELEASE}", (1.15, 1.15)),
            ):
                what = f"`replay`, {load}, {days} days, `{name}`"
                yield Figure(what, cost.seconds, "CPU s", baseline.seconds, against, most[0])
                yield Figure(f"{what}: memory", cost.gigabytes, "GB", baseline.gigabytes, against, most[1])


def _homes(count: int, days: int) -> Iterator[Event]:
    """One home in five has an outbreak of influenza, and its results say so."""
    made = list(homes(HomeScenario(days=days, outbreak_day=days // 3), count, count // 5))
    for today in zip(*made, strict=True):
        for home, day in zip(made, today, strict=True):
            for event in home_events(home, day):
                yield (
                    msgspec.structs.replace(event, disease="influenza")
                    if isinstance(event, Result)
                    else event
                )


def _written(path: Path, events: Iterable[Event]) -> Path:
    with path.open("wb") as file:
        file.writelines(msgspec.json.encode(event) + b"\n" for event in events)
    return path


def _replay(events: Path, code: Path, disease: str) -> _Cost:
    with TemporaryDirectory() as out:
        arguments = ["replay", events, "--out", out, "--disease", disease]
        process, peak = start(arguments, 1, code, stderr=subprocess.DEVNULL), 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, peak_bytes(process.pid))
            time.sleep(0.5)
    _, process.returncode, used = ended
    assert process.returncode == 0
    return _Cost(used.ru_utime + used.ru_stime, peak / 1e9)
