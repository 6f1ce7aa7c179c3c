"""Counts the diary entries that other illnesses may explain, which the sampler's kernels do not see.

A disease's symptom rates are those of someone who has nothing else. So such an entry counts towards them only
as far as no other illness was showing.
"""

from typing import NamedTuple

import numpy as np

from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.inference.sampling.paths import Stages
from streamgchmm.model.course import Course
from streamgchmm.model.history import Floats, History, Indices


class SharedEntries(NamedTuple):
    person: Indices  # [entry]
    day: Indices  # [entry] rising
    alone: Floats  # [stage, entry] as in `Others`
    # [entry, column] What it adds to a look's counts: `Counts.symptoms` and then `Counts.entries`, flattened.
    counted: Floats

    @classmethod
    def of(cls, history: History) -> "SharedEntries | None":
        days = {t: day for t, day in enumerate(history.days) if len(day.others.people)}
        if not days:
            return None
        person = np.concatenate([day.others.people for day in days.values()])
        reports = np.concatenate([day.reports[day.others.people] for day in days.values()])
        on_sheet = np.concatenate([day.on_sheet()[day.others.people] for day in days.values()])
        cell = 2 * (reports < 0).all(axis=1) + history.is_staff()[person]
        return cls(
            person,
            np.repeat(np.array(list(days), np.int32), [len(day.others.people) for day in days.values()]),
            np.hstack([day.others.alone for day in days.values()]),
            np.hstack([reports == 1, reports == 0, np.eye(4)[cell] * on_sheet[:, None]], dtype=np.float32),
        )

    def add_to(self, counts: Counts, course: Course, stages: Stages, start: int, stop: int) -> None:
        """Count those of the days from `start` up to `stop`, under one sample's `stages[person, day]`."""
        entries = np.arange(*self.day.searchsorted([start, stop]))
        stage = stages[self.person[entries], self.day[entries]]
        weights = np.zeros((course.looks, len(self.person)), np.float32)
        weights[course.look[stage], entries] = self.alone[stage, entries]
        sums = weights @ self.counted
        counts.symptoms[:] += sums[:, :-4].reshape(course.looks, 2, -1).swapaxes(0, 1)
        counts.entries[:] += sums[:, -4:].T.reshape(2, 2, -1)
