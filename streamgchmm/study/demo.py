"""A simulated care home's tables, replayed by the daemon, with the truth kept aside to score it."""

import asyncio
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.model.disease import GENERIC, WINTER
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.service.daemon import serve
from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.study.scores import Scores, score
from streamgchmm.study.simulate_home import TABLES, write_homes
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.results import read_records
from streamgchmm.transport.files.transport import FileTransport

COMMUNITY = "Oaks"
_DAYS, _OUTBREAK_DAY, _DAYS_BETWEEN = 20, 14, 2
_WINTER = "influenza,norovirus,covid,rsv"  # in the order that they would come
_ARRIVALS = 2


class Closed(NamedTuple):
    """A day as the daemon published it, beside what was written down and the truth."""

    summary: Summary
    positives: int
    infectious: int
    arrived: list[str]  # the diseases whose first cases turned infectious that day


class Demo:
    """The home's records end yesterday, so that the last plan is for this morning."""

    def __init__(self, folder: Path, setup: Setup) -> None:
        self._setup, options = setup, setup(COMMUNITY)[0]
        comes = {GENERIC: "influenza", WINTER: _WINTER}.get(options.disease.lower(), options.disease)
        scenario = HomeScenario(
            days=_DAYS,
            start=datetime.now(ZoneInfo(options.timezone)).date() - timedelta(_DAYS),
            disease=comes,
            outbreak_day=_OUTBREAK_DAY,
            days_between=_DAYS_BETWEEN,
            arrivals=_ARRIVALS,
            result_days=1,
            first_cases=4,  # enough that it seldom dies out by itself
            tested_if_ill=0.6,
        )
        self.home = Home(scenario, COMMUNITY, options.seed)
        self._days = list(self.home)
        self.tables, self.results = [folder / name for name in TABLES], folder / "results"
        write_homes(folder, [self.home])

    def run(self) -> list[Closed]:
        """The daemon sees only the tables."""
        with FileTransport(
            self.tables, InputOptions(), lambda name: self._setup(name)[0], self.results
        ) as files:
            # With a `stop` of our own, Ctrl-C interrupts the demo rather than ending it early.
            if asyncio.run(serve(files, self._setup, stop=asyncio.Event(), provisional=False)).failed:
                raise StreamGCHMMError("the simulated community failed; the log above has the cause")
            files.outputs.publish()
        summaries = read_records(self.results / "summary.jsonl", Summary)
        arrivals = [(self.home.arrival(k), disease.name) for k, disease in enumerate(self.home.diseases)]
        return [
            Closed(
                summary,
                len({swab.person for swab in day.swabs if swab.positive and t + swab.days < _DAYS}),
                int(day.infectious.sum()),
                [name for when, name in arrivals if when == t],
            )
            for t, (summary, day) in enumerate(zip(summaries, self._days, strict=True))
        ]

    def scores(self) -> tuple[Scores, Scores]:
        """After `run`, over all person-days: the daemon's, and those of counting the ticks on the sheet."""
        risks = {
            (each.day, each.person): each.risk for each in read_records(self.results / "risk.jsonl", Risk)
        }
        truth = np.array([day.infectious for day in self._days])
        ours = [[risks[day.date, person] for person in self.home.people] for day in self._days]
        return score(truth, ours), score(truth, [day.sheet.mean(axis=1) for day in self._days])
