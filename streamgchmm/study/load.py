"""A whole history as arrays, taken in by the same day rules as the daemon's."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from streamgchmm.model.history import Day, History
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.days import Intake, Job
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.window.day_log import DayLog
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.outputs import Rejected


class Study(NamedTuple):
    community: str
    people: list[str]  # by row; "" for someone who was forgotten, and so is never present
    history: History


class Loaded(NamedTuple):
    studies: dict[str, Study]
    rejected: list[Rejected]


def load(deliveries: Iterable[Delivery], options: Callable[[str], Options]) -> Loaded:
    """Someone who was forgotten is missing from all days, and covariates are the latest."""
    router = Router(options)
    windows = whole_windows(deliveries, router)
    return Loaded({name: study_of(name, window) for name, window in windows.items()}, router.rejected)


def whole_windows(
    deliveries: Iterable[Delivery], router: Router, also: Callable[[Intake, Job], None] = lambda *_: None
) -> dict[str, Window]:
    """For each community, by name, a window that has let no day go. `also` is shown each job."""
    windows: dict[str, Window] = {}

    def take(delivery: Delivery) -> None:
        router.take(delivery, time.time())
        router.forwards.clear()  # the events of communities that the router was not asked for
        while router.touched:
            intake = router.intakes[router.touched.pop()]
            while intake.jobs:
                if intake.community not in windows:
                    windows[intake.community] = Window(intake.options)
                window, job = windows[intake.community], intake.jobs[0]
                for name in job.erase:
                    window.erase(name)
                if job.day is not None:
                    window.add_tests(window.extend(job.day, intake.inboxes(job))[1])
                also(intake, job)
                intake.job_done()

    for delivery in deliveries:
        take(delivery)
    take(Delivery(ended=True, close_at_end=True))
    return {name: windows[name] for name in sorted(windows) if windows[name].logs}


def study_of(community: str, window: Window) -> Study:
    names = window.roster.names
    window.read_silence()
    days: list[Day] = []
    for date in window.logs:
        if days and date - 1 not in window.logs:
            days.append(DayLog.empty(date - 1, len(names), window.symptoms).observed(window.options))
        days.append(window.observed(date))
    return Study(
        community, names, History(days, window.symptoms, window.roster.covariates, staff=window.roster.staff)
    )
