"""A Gibbs sampler of the exact posterior of everyone's stages."""

from collections.abc import Sequence

import numpy as np

from streamgchmm.inference.messages.evidence import answer_chances, entry_chances
from streamgchmm.inference.one_person import Path
from streamgchmm.inference.sampling import counting, infectiousness, layout, paths
from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.inference.sampling.paths import ABSENT, Stages, State, Terms
from streamgchmm.inference.sampling.shared_entries import SharedEntries
from streamgchmm.model import priors
from streamgchmm.model.course import UNEXPOSED, Course
from streamgchmm.model.history import Doubles, Flags, Floats, History, Rates


class Sampler:
    """One Markov chain over a history's stages. `risk[day][person]`, if known, gives it a warm start."""

    def __init__(
        self, history: History, course: Course, rng: np.random.Generator, risk: Sequence[Floats] | None = None
    ) -> None:
        self.course, self.rng, self._kinds = course, rng, history.place_kinds()
        self._data = (
            layout.observations(history, course),
            layout.neighbours(history),
            layout.memberships(history),
        )
        self._shared = SharedEntries.of(history)
        self._move_between = np.full((len(course.look),) * 2, -1, np.int32)
        self._move_between[course.source, course.target] = range(len(course.source))
        self._rates: Rates | None = None
        stages = np.empty((history.people, len(history.days)), np.int8)
        level = rng.random(history.people, np.float32)  # one for all days keeps illnesses in one piece
        ill = int(course.among("ill").argmax())
        for t, day in enumerate(history.days):
            stages[:, t] = np.where(day.present, 0 if risk is None else ill * (risk[t] > level), ABSENT)
        self.start_from(stages)

    @property
    def stages(self) -> Stages:
        """[person, day] ABSENT where not present."""
        return self._state.stages

    @property
    def shedding(self) -> Doubles:
        """[person, day] Their infectiousness on the days when they shed, and else 0."""
        return self._state.sheds * self._state.infectiousness[:, None]

    def infectious(self) -> Flags:
        """[person, day]"""
        return np.append(self.course.infectious, False)[self.stages]

    def start_from(self, stages: Stages) -> None:
        """Paths that the course rules out will do, since the next sweep replaces them."""
        self._state = self._state_of(stages)

    def sweep(self, rates: Rates, times: int = 1, *, likeliest: bool = False) -> None:
        """Redraw everyone's path, or with `likeliest` give each their best one given the others'."""
        if rates is not self._rates:
            self._rates, self._terms = rates, self._terms_of(rates)
            self._path = Path.blank(self._terms.chain, self.stages.shape[1])
        for _ in range(times):
            paths.sweep(*self._data, self._terms, self._state, self._path, likeliest, self.rng)

    def vary_infectiousness(self, dispersion: float) -> None:
        """Redraw how infectious each person is, after a sweep. `count` takes everyone to be alike."""
        infectiousness.redraw(*self._data[1:], self._terms, self._state, dispersion, self.rng)

    def count(self, start: int = 0, stop: int | None = None, stages: Stages | None = None) -> Counts:
        """Draw the sources under the last sweep's rates, and count what happened on and into those days."""
        people, days, symptoms = self._data[0].reports.shape
        counts, state = Counts.zeros(self.course, people, symptoms, len(self._kinds)), self._state
        if stages is not None:
            state, (_, met, places) = self._state_of(stages), self._data
            if len(places.first):
                paths.draw_all_hits(met, places, self._terms, state, self.rng)
        stop = days if stop is None else stop
        counting.count(*self._data, self._terms, state, start, stop, counts, self.rng)
        if self._shared is not None:
            self._shared.add_to(counts, self.course, state.stages, start, stop)
        return counts

    def _state_of(self, stages: Stages) -> State:
        course, places = self.course, self._data[2]
        night_between = np.full((len(course.look) + 1,) * 2, UNEXPOSED, np.int8)  # the last is ABSENT
        night_between[course.source, course.target] = course.exposure
        nights = np.full_like(stages, UNEXPOSED)
        for t in range(stages.shape[1] - 1):
            nights[:, t] = night_between[stages[:, t], stages[:, t + 1]]
        return State(
            stages,
            np.append(course.sheds >= 0.5, False)[stages],
            nights,
            np.zeros(len(places.place), np.int32),
            np.empty(stages.shape, np.float32),
            np.empty((len(places.kind), 3)),
            np.ones(len(stages)),
        )

    def _terms_of(self, rates: Rates) -> Terms:
        places = self._data[2]
        return Terms(
            rates.chain(),
            self._move_between,
            self.course.look,
            rates.personal(),
            -np.log1p(-rates.outside),
            -np.log1p(-rates.contact),
            bool(rates.by_sender),
            priors.place_rates(self.course, rates.places, self._kinds)[places.kind] / places.others,
            answer_chances(rates),
            entry_chances(rates),
        )


def sampled_risk(history: History, rates: Rates, sweeps: int, rng: np.random.Generator) -> Doubles:
    """[day, person] The share of `sweeps` samples in which each was infectious, after a tenth as burn-in."""
    sampler = Sampler(history, rates.course, rng)
    sampler.sweep(rates, sweeps // 10)
    total = np.zeros(sampler.stages.shape)
    for _ in range(sweeps):
        sampler.sweep(rates)
        total += sampler.infectious()
    return total.T / sweeps
