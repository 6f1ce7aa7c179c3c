"""The course of a disease: the stages that a person moves through, one move a night.

Only a susceptible person's move depends on anyone else: they are `caught`, or they escape. A diary
sees only a stage's `look`, and a test only its phase. On a day in a stage a person *sheds* with
probability `sheds`, and contacts and places see only that yes or no.

    the paper's   susceptible -> ill -> susceptible
    a preset's    susceptible -> latent -> presymptomatic -> ill -> recovering -> immune -> susceptible
                                        -> silent ------------------------------^

Another illness can come and go beside `susceptible` and beside `immune`. A phase is repeated as
several stages, so that its length need not be geometric.
"""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.model.disease import Disease, OtherIllness

Phase = Literal[
    "susceptible", "latent", "presymptomatic", "ill", "silent", "lingering", "recovering", "immune"
]
INFECTIOUS_PHASES = ("presymptomatic", "ill", "silent", "lingering")

LOOKS = ("well", "infectious", "recovering", "other_illness")
WELL, ILL, RECOVERING, OTHER = range(4)

# What a move says of the night's exposure.
UNEXPOSED, ESCAPED, CAUGHT = range(3)
# The rows of a person's own chances, of which a move takes one.
_PERSONAL = (None, ("recovery", True), ("recovery", False), ("silent", True), ("silent", False))

# The chance that a convalescent person is infectious, chosen on the input half of the Hong Kong swabs.
STILL_INFECTIOUS = 0.15

# Studies enrol people as they fall ill, so the share of newcomers' illnesses that are acute is learned too.
AT_FIRST = "acute_at_first"

# An illness can end after any of its stages. The more do, the more its length varies; at 1 it is geometric.
CUT_SHORT, _USUALLY_CUT_SHORT = "cut_short", 0.2

_GENERIC_RECOVERY = 0.2
_MOST_REPEATS, _REPEATS_PER_DAY = 3, 0.6

Outcomes = tuple[tuple[str, bool], ...]  # the named chances that came up, or did not


class Stage(NamedTuple):
    phase: Phase
    look: int = WELL
    sheds: float = 0.0


class Way(NamedTuple):
    """A way into a stage. Its probability is `share` times that of each outcome."""

    target: int
    given: Outcomes = ()
    share: float = 1.0


class Chain(NamedTuple):
    """A course as the kernels take it. A move's probability is `chance`, times two of the person's rows."""

    source: NDArray[np.intp]  # [move]
    target: NDArray[np.intp]  # [move] in rising order
    chance: NDArray[np.float32]  # [move] the part that is the same for everyone
    personal: NDArray[np.intp]  # [move] a row of `personal_rows`
    exposure: NDArray[np.intp]  # [move] UNEXPOSED, ESCAPED or CAUGHT
    sheds: NDArray[np.float32]  # [stage]
    infectious: NDArray[np.bool_]  # [stage]
    infected: NDArray[np.bool_]  # [stage] from latent to recovering
    first: NDArray[np.float32]  # [stage] where people are on their first day


class Course:
    """Stages, and the moves between them. Stage 0 is susceptible and well.

    `chances` are the nightly chances that everyone shares, before any learning. Two more are each
    person's own: `recovery`, of moving on from an ill stage, and `silent`, of showing no symptoms.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        ways: Mapping[int, Sequence[Way]],
        chances: Mapping[str, float],
        disease: Disease | None = None,
    ) -> None:
        moves = [(source, way) for source in ways for way in ways[source] if way.share > 0]
        moves.sort(key=lambda move: move[1].target)
        self.stages, self.chances, self.disease = tuple(stages), dict(chances), disease
        self._among: dict[tuple[str, ...], NDArray[np.bool_]] = {}
        self._positivity: dict[bool, NDArray[np.float64]] = {}
        self.look = np.array([stage.look for stage in stages])
        self.looks = int(self.look.max()) + 1
        self.sheds = np.array([stage.sheds for stage in stages], np.float32)
        self.infectious = self.among(*INFECTIOUS_PHASES).copy()
        self.infected = ~self.among("susceptible", "immune")
        self.source = np.array([source for source, _ in moves])
        self.target = np.array([way.target for _, way in moves])
        given = [dict(way.given) for _, way in moves]
        self.exposure = np.array(
            [ESCAPED + each["caught"] if "caught" in each else UNEXPOSED for each in given]
        )
        self.personal = np.array(
            [next((_PERSONAL.index(o) for o in way.given if o in _PERSONAL), 0) for _, way in moves]
        )
        # [outcome, chance, move] whether the move is a success, or a failure, of each shared chance
        self.outcomes = np.array(
            [[[each.get(name) is outcome for each in given] for name in chances] for outcome in (True, False)]
        ).reshape(2, len(chances), len(moves))
        self._share = np.array([way.share for _, way in moves])
        self.branches = bool(self.among("silent").any())
        # The typical person's own chances, before any learning.
        self.recovery = min(self.ill_stages({}) / disease.days.ill, 0.95) if disease else _GENERIC_RECOVERY
        self.silent = disease.without_symptoms.share if disease else 0.0

    def __reduce__(self) -> tuple[object, ...]:
        """Equal courses are one object, in another process too."""
        if self.disease is not None:
            return course_of, (self.disease,)
        return generic_course, ("recovering" in self.chances, "other_onset" in self.chances)

    def among(self, *phases: str) -> NDArray[np.bool_]:
        """[stage] Whether it is of one of these phases."""
        if phases not in self._among:
            self._among[phases] = np.array([stage.phase in phases for stage in self.stages])
            self._among[phases].flags.writeable = False
        return self._among[phases]

    def repeats(self, phase: str) -> int:
        return int(self.among(phase).sum())

    def ill_stages(self, chances: Mapping[str, float]) -> float:
        """How many an illness goes through on average. Each lasts 1 / `recovery` days."""
        going_on = 1 - chances.get(CUT_SHORT, _USUALLY_CUT_SHORT)
        return sum(going_on**k for k in range(self.repeats("ill")))

    def chain(self, chances: Mapping[str, float], initial: float, recovery: float, silent: float) -> Chain:
        """With these shared chances. A share `initial` of newcomers is infected, at typical rates."""
        values = np.array([chances.get(name, usual) for name, usual in self.chances.items()])[:, None]
        chance = self._share * (values ** self.outcomes[0] * (1 - values) ** self.outcomes[1]).prod(axis=0)
        chain = Chain(
            self.source,
            self.target,
            chance.astype(np.float32),
            self.personal,
            self.exposure,
            self.sheds,
            self.infectious,
            self.infected,
            self.sheds,
        )
        days = self.days_ahead(chain, recovery, silent).T @ transitions(chain, recovery, silent, 1.0)[0]
        if AT_FIRST in self.chances:
            acute, share = self.among("ill"), chances.get(AT_FIRST, self.chances[AT_FIRST])
            days = days * np.where(acute, share / days[acute].sum(), (1 - share) / days[~acute].sum())
        first = days * initial / days.sum()
        rest = 1 - first.sum()
        if "other_onset" in self.chances:
            onset, end = (chances.get(name, self.chances[name]) for name in ("other_onset", "other_end"))
            first[(self.look == OTHER) & self.among("susceptible")] = rest * onset / (onset + end)
        first[0] = 1 - first.sum()
        return chain._replace(first=first.astype(np.float32))

    def trials(self, moves: NDArray[np.float64], firsts: NDArray[np.float64]) -> NDArray[np.float64]:
        """[outcome, shared chance] From the counts of each move, and of each stage on a first day."""
        trials, acute = self.outcomes @ moves, self.among("ill")
        if AT_FIRST in self.chances:
            trials[:, list(self.chances).index(AT_FIRST)] = acute @ firsts, (self.infected & ~acute) @ firsts
        return trials

    def usual_chain(self, chances: Mapping[str, float], initial: float) -> Chain:
        """The chain whose newcomers are spread over the stages as typical people would be."""
        return _usual_chain(self, tuple(chances.items()), initial)

    def days_ahead(self, chain: Chain, recovery: float, silent: float) -> NDArray[np.float64]:
        """[stage now, stage] Expected days in each stage of the present infection, today included."""
        infected = self.infected
        within = transitions(chain, recovery, silent, 0.0) * infected * infected[:, None]
        return np.linalg.inv(np.eye(len(infected)) - within) * infected

    def positivity(self, rapid: bool) -> NDArray[np.float64]:
        """[stage] How far a test there is like one of an infectious person, from 0 to 1."""
        if rapid not in self._positivity:
            like = self._positivity[rapid] = self.infectious.astype(np.float64)
            if self.disease is not None:
                outside = self.disease.tests.rapid if rapid else self.disease.tests.pcr
                like += outside.latent * self.among("latent") + outside.recovering * self.among("recovering")
            like.flags.writeable = False
        return self._positivity[rapid]


@lru_cache(maxsize=4096)
def _usual_chain(course: Course, chances: tuple[tuple[str, float], ...], initial: float) -> Chain:
    return course.chain(dict(chances), initial, course.recovery, course.silent)


def personal_rows(recovery: NDArray[np.floating], silent: NDArray[np.floating]) -> NDArray[np.float32]:
    """[row, person] What `Chain.personal` picks from. `silent` is empty if there is no such branch."""
    rows = [np.ones_like(recovery), recovery, 1 - recovery, *((silent, 1 - silent) if len(silent) else ())]
    return np.array(rows, np.float32)


def transitions(chain: Chain, recovery: float, silent: float, caught: float) -> NDArray[np.float64]:
    """[stage today, stage tomorrow] One person's transition matrix."""
    personal = np.array([1, recovery, 1 - recovery, silent, 1 - silent])[chain.personal]
    matrix = np.zeros((len(chain.sheds), len(chain.sheds)))
    matrix[chain.source, chain.target] = (
        chain.chance * personal * np.array([1, 1 - caught, caught])[chain.exposure]
    )
    return matrix


class Builder:
    """Lays a course out backwards: each phase is told where it leads, and returns its ways in."""

    def __init__(self) -> None:
        self.stages = [Stage("susceptible")]
        self.start = [Way(0)]
        self._ways: dict[int, list[Way]] = {}
        self._chances: dict[str, float] = {}

    def phase(self, stages: Sequence[Stage], days: float, then: list[Way], chance: str = "") -> list[Way]:
        """A phase of under a day is one that only some go through."""
        if days <= 0:
            return then
        chance, ways = chance or stages[0].phase, then
        for stage in reversed(stages):
            here = self._add(stage)
            if stage.phase == "ill" and ways is not then:
                self._chances[CUT_SHORT] = _USUALLY_CUT_SHORT
                ways = [*_given(CUT_SHORT, True, then), *_given(CUT_SHORT, False, ways)]
            if days > len(stages):
                ways = [*_given(chance, True, ways), Way(here, ((chance, False),))]
            self._ways[here], ways = ways, [Way(here)]
        if days > len(stages) and chance != "recovery":
            self._chances[chance] = len(stages) / days
        return ways if days >= 1 else _either(days, ways, then)

    def immunity(self, days: float, other: OtherIllness | None) -> list[Way]:
        if days <= 1:
            return self.phase([Stage("immune")], days, self.start)
        self._chances["immune"] = 1 / days
        here = self._add(Stage("immune"))
        self._leave(here, "immune", self.start, other)
        return [Way(here)]

    def course(
        self, infection: list[Way], other: OtherIllness | None, disease: Disease | None = None
    ) -> Course:
        self._leave(0, "caught", infection, other)
        return Course(self.stages, self._ways, self._chances, disease)

    def _leave(self, well: int, chance: str, then: list[Way], other: OtherIllness | None) -> None:
        """The moves of a healthy stage, and of another illness beside it."""
        staying = {well: [Way(well)]}
        if other is not None and other.per_day > 0:
            self._chances |= {"other_onset": other.per_day, "other_end": min(1 / other.days, 0.95)}
            unwell = self._add(self.stages[well]._replace(look=OTHER))
            staying = {
                well: [Way(unwell, (("other_onset", True),)), Way(well, (("other_onset", False),))],
                unwell: [Way(well, (("other_end", True),)), Way(unwell, (("other_end", False),))],
            }
        for stage, ways in staying.items():
            self._ways[stage] = [*_given(chance, True, then), *_given(chance, False, ways)]

    def _add(self, stage: Stage) -> int:
        self.stages.append(stage)
        return len(self.stages) - 1

    def convalescence(self, days: float) -> list[Way]:
        """Mild days, each of them infectious or not afresh."""
        lingering, recovering = (
            self._add(Stage("lingering", RECOVERING, 1)),
            self._add(Stage("recovering", RECOVERING)),
        )
        mild = _either(STILL_INFECTIOUS, [Way(lingering)], [Way(recovering)])
        self._chances |= {"recovering": 1 / days, AT_FIRST: 0.5}
        for stage in (lingering, recovering):
            self._ways[stage] = [*_given("recovering", True, self.start), *_given("recovering", False, mild)]
        return mild


def generic_course(convalescence: bool = False, other_illness: bool = False) -> Course:
    """The paper's two stages, and the two additions that data can call for. Equal courses are one object."""
    return _generic(convalescence, other_illness)


@cache
def _generic(convalescence: bool, other_illness: bool) -> Course:
    build = Builder()
    after = build.convalescence(days=1 / 0.15) if convalescence else build.start
    ill = build.phase([Stage("ill", ILL, 1)], np.inf, after, "recovery")
    return build.course(ill, OtherIllness() if other_illness else None)


_COURSES: dict[str, Course] = {}


def course_of(disease: Disease) -> Course:
    key = repr(disease)  # its table of symptoms cannot be hashed
    if key not in _COURSES:
        _COURSES[key] = _built(disease)
    return _COURSES[key]


def with_latent_days(disease: Disease, chances: Sequence[float]) -> Course:
    """Its course with a stage for each latent day, where `chances[k]` is that of having k such days."""
    return _built(disease, chances)


def _built(disease: Disease, latent_days: Sequence[float] = ()) -> Course:
    days, silent, late = disease.days, disease.without_symptoms, disease.spread.late_infectiousness
    build = Builder()

    def fading(phase: Phase, look: int, mean_days: float, most: float) -> list[Stage]:
        count = _repeats(mean_days)
        return [Stage(phase, look, most * level) for level in np.linspace(1, late if count > 1 else 1, count)]

    immune = build.immunity(days.immune, disease.other_illness)
    recovering = build.phase([Stage("recovering", RECOVERING)], days.recovering, immune)
    ill = build.phase(fading("ill", ILL, days.ill, 1), np.inf, recovering, "recovery")
    infectious = build.phase([Stage("presymptomatic", WELL, 1)], days.presymptomatic, ill)
    if silent.share > 0:
        unseen = build.phase(
            fading("silent", WELL, silent.days, silent.infectiousness), silent.days, immune, "silent_end"
        )
        infectious = [*_given("silent", True, unseen), *_given("silent", False, infectious)]
    if latent_days:
        infection: list[Way] = []
        for count, chance in enumerate(latent_days):
            infectious = build.phase([Stage("latent")], min(count, 1), infectious)
            infection += [way._replace(share=way.share * chance) for way in infectious]
        return build.course(infection, disease.other_illness, disease)
    # Infection is at some time of its day, so half a day of latency has passed by the first night.
    latent = max(days.latent - 0.5, 0)
    infection = build.phase([Stage("latent")] * min(_repeats(latent), 2), latent, infectious)
    return build.course(infection, disease.other_illness, disease)


def _repeats(days: float) -> int:
    return int(np.clip(round(days * _REPEATS_PER_DAY + 0.01), 1, _MOST_REPEATS))


def _given(chance: str, outcome: bool, ways: Sequence[Way]) -> list[Way]:
    return [way._replace(given=((chance, outcome), *way.given)) for way in ways]


def _either(share: float, some: Sequence[Way], others: Sequence[Way]) -> list[Way]:
    shares = ((share, some), (1 - share, others))
    return [way._replace(share=way.share * part) for part, ways in shares for way in ways]
