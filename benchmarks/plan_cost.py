"""What its plan adds to a close.

    python -m benchmarks.plan_cost

A close is timed whole, with its checkpoint and its encoded records but without refits. The plan's part
is timed within the same close, so that a slow spell of the machine hits both alike.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from unittest.mock import patch

import msgspec
import typer

from benchmarks.speed.figures import HEADER, Figure
from benchmarks.speed.load import inboxes
from streamgchmm.model.options import Options
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.stream import community
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.events import Close
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.study.simulate_home import home_events

WARM_UP = 14  # days, after which a plan reads as many as it ever will


def home_inboxes(people: int, days: int) -> Iterator[Inbox]:
    """A home with an outbreak from its first week on."""
    scenario = HomeScenario(people=people, days=days, outbreak_day=5, first_cases=5, outside=0.001)
    home, router = Home(scenario), Router(lambda _: Options())
    for day in home:
        events = [*home_events(home, day), Close(community=home.community, day=day.date)]
        records = [PlainRecord(msgspec.msgpack.encode(event), line) for line, event in enumerate(events)]
        router.take(Delivery([Batch(Origin(file="home"), records)]), time.time())
        intake = router.intake(home.community)
        yield from intake.inboxes(intake.jobs[0])
        intake.job_done()


RUNS = (
    ("with badges", inboxes, "generic"),
    ("with badges", inboxes, "covid"),
    ("in places", home_inboxes, "influenza"),
    ("in places", home_inboxes, "covid"),
)


def cost(what: str, days: Iterable[Inbox], options: Options) -> Figure:
    site, closes, advice = community.Community("bench", options), [], []

    def timed(step: Callable[..., object]) -> Callable[..., object]:
        def run(*arguments: object) -> object:
            began, result = time.process_time(), step(*arguments)
            advice[-1] += time.process_time() - began
            return result

        return run

    with ExitStack() as patches:
        steps = (
            (site.diseases, "look_out"),
            *((site.planner, name) for name in ("take_in", "plan", "changes")),
        )
        for owner, name in steps:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        for inbox in days:
            if site.refit is not None:
                site.refit.result()
            advice.append(0.0)
            began = time.process_time()
            closed = site.close(inbox.day, [inbox])
            site.changes(), list(closed.risks.outputs("msgpack"))
            closes.append(time.process_time() - began)
    whole, part = (
        1000 * sum(islice(times, WARM_UP, None)) / (len(times) - WARM_UP) for times in (closes, advice)
    )
    return Figure(f"A close with its plan, {what}", whole, "ms", whole - part, "without", 1.5)


def main(large: int = 100_000) -> None:
    """Print the mean processor time of a close, with and without."""
    print(HEADER)
    for people, days, refit_every in ((100, 42, 7), (large, WARM_UP + 2, 0)):
        for records, source, disease in RUNS:
            options = Options(disease=disease, refit_every=refit_every)
            print(cost(f"{people:,} {records}, {disease}", source(people, days), options).row(), flush=True)


if __name__ == "__main__":
    typer.run(main)
