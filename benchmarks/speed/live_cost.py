"""What live plans and charts add to the cost of working off a backlog."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

from benchmarks.speed.figures import Figure
from benchmarks.speed.load import encode, packed_day, standard
from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.home import HomeScenario, homes
from streamgchmm.service.daemon import serve
from streamgchmm.stream import engine
from streamgchmm.stream.live.schedule import Schedule
from streamgchmm.study.simulate import Gateway
from streamgchmm.study.simulate_home import home_events
from streamgchmm.transport.memory import MemoryTransport

_DAYS = 30
# All that is done for the sake of live plans and charts, between closes and within them.
_LIVE_WORK = (
    (Schedule, "run"),
    (engine.Engine, "live_round"),
    (engine, "emptied"),
    (engine, "forecast_by_row"),
)


def backlog(count: int = 10, people: int = 20_000) -> Iterator[Figure]:
    made = list(homes(HomeScenario(days=_DAYS, outbreak_day=_DAYS // 3), count, count // 5))
    days = (zip(made, today, strict=True) for today in zip(*made, strict=True))
    small = [encode(list(home_events(home, day))) for today in days for home, day in today]
    source = Gateway(standard(people, _DAYS))
    large = [value for day in source.simulation for value in packed_day(source, day)]
    _processor_time(small[: 3 * count], "influenza")  # to load the kernels
    for what, records, disease in (
        (f"{count} homes", small, "influenza"),
        (f"{people:,} people", large, "generic"),
    ):
        whole, live = _processor_time(records, disease)
        yield Figure(
            f"A backlog of {what}, {_DAYS} days", whole, "CPU s", whole - live, "less live plans", 1.1
        )


def _processor_time(records: list[bytes], disease: str) -> tuple[float, float]:
    """Of the whole run, and of the part that went into live plans."""
    spent: list[float] = []

    def timed(work: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            began = time.thread_time()
            try:
                return work(*arguments)
            finally:
                spent.append(time.thread_time() - began)

        return run

    transport, began = MemoryTransport(records, lambda _: None, "msgpack"), time.process_time()
    with ExitStack() as patches:
        for owner, name in _LIVE_WORK:
            patches.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        asyncio.run(serve(transport, Setup(lambda _: Options(disease=disease)), threads=1))
    return time.process_time() - began, sum(spent)
