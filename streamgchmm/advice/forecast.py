"""The next seven days, by simulating each person on from the beliefs over last week's contacts and places.

Each run draws its own multiplier on transmission, and its own level of the infections that nobody has seen.
Chances are small, so they are not drawn one by one: an exponential `clock` runs down by each hazard
in turn, and only the one that takes it below zero comes true.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streamgchmm.advice.situation import WEEK, Mixing, Situation
from streamgchmm.compiled import kernel, subroutine
from streamgchmm.model import priors
from streamgchmm.model.course import ESCAPED, Course
from streamgchmm.model.history import ISOLATED_SHARE, Doubles, Flags, Floats

# In a large community chance averages out, and a few runs cover the doubt that is left.
_FEWEST_RUNS, _MOST_RUNS, _PERSON_RUNS = 12, 100, 400_000
# Message passing gives each person's own chance, but unseen infections come together. This is the standard
# deviation of the log of their common level.
_UNSEEN_LOG_SD = 0.5
_LASTING_IMMUNITY = 60  # days
# In place of a stage: susceptible again; not infected, with immunity still to be drawn; immune for good.
_OPEN, _UNDRAWN, _SPARED = 253, 254, 255


class _Runs(NamedTuple):
    stage: NDArray[np.uint8]  # [person, run]
    cases: NDArray[np.uint8]  # [person, case] the runs in which they are followed
    filled: NDArray[np.uint8]  # [person] how many cases they have
    spread: Doubles  # [run] tonight's multiplier on transmission
    susceptible: Doubles  # [person] P(susceptible | not followed)


class _Moves(NamedTuple):
    """The chain by source. Stage 0 stands for the moment of infection."""

    start: NDArray[np.intp]  # [stage + 1]
    target: NDArray[np.intp]  # [move] 0 for susceptible, or _SPARED
    chance: Floats  # [move]
    personal: NDArray[np.intp]  # [move]
    rows: Floats  # [row, person]
    sheds: Floats  # [stage]
    infectious: Flags  # [stage]


def forecast_runs(now: Situation, log_sd: float, rng: np.random.Generator) -> NDArray[np.int64]:
    """[day, run] The number infectious, from tomorrow on.

    `log_sd` is the standard deviation of the log of tonight's multiplier on transmission.
    """
    multipliers = multipliers_ahead(now.rates.multiplier(now.date), log_sd, run_count(now.people), rng)
    return simulate(now, multipliers, _UNSEEN_LOG_SD, rng)


def intervals(runs: NDArray[np.int64]) -> Doubles:
    """[day, (median, low, high)] The middle run, and the bounds of 90% of them."""
    counts = np.sort(runs)
    place = np.array([0.5, 0.05, 0.95]) * counts.shape[1] - 0.5
    below = place.astype(np.intp)
    return (counts[:, below] + (counts[:, below + 1] - counts[:, below]) * (place - below)).round()


def run_count(people: int) -> int:
    return min(max(_PERSON_RUNS // max(people, 1), _FEWEST_RUNS), _MOST_RUNS)


def multipliers_ahead(tonight: float, log_sd: float, runs: int, rng: np.random.Generator) -> Doubles:
    """[night, run] Paths of the multiplier on transmission, as the model says it moves.

    `tonight` is its mean on the first night, and `log_sd` the standard deviation of its log.
    """
    scores, kept = _normal_scores(runs)[0], priors.MULTIPLIER_PERSISTENCE
    step = priors.MULTIPLIER_LOG_SD * math.sqrt(1 - kept**2)
    departures = [math.log(tonight) - log_sd**2 / 2 - priors.MULTIPLIER_LOG_MEAN + log_sd * scores]
    for _ in range(WEEK - 1):
        departures.append(kept * departures[-1] + step * rng.permutation(scores))
    return np.exp(np.add(departures, priors.MULTIPLIER_LOG_MEAN))


def simulate(
    now: Situation, multipliers: Doubles, unseen_log_sd: float, rng: np.random.Generator
) -> NDArray[np.int64]:
    """[day, run] The number infectious, from tomorrow on, under `multipliers[night, run]`."""
    people, chain, count = now.people, now.chain, multipliers.shape[1]
    followed, order, start, target = _layout(now.course)
    moves = _Moves(
        start, target, chain.chance[order], chain.personal[order], now.personal, chain.sheds,
        now.course.infectious,
    )  # fmt: skip
    infected = np.minimum(now.today[followed].sum(axis=0), 1 - 1e-9)
    unseen = _normal_scores(count)[1]
    runs = _Runs(
        np.full((people, count), _UNDRAWN, np.uint8),
        np.empty((people, count), np.uint8),
        np.zeros(people, np.uint8),
        np.empty(count),
        now.susceptible / (1 - infected),
    )
    _begin(runs, now.today, followed, infected, np.exp(unseen_log_sd * unseen), rng)

    infectious, usual = np.zeros((WEEK, count), np.int64), np.where(now.isolated, ISOLATED_SHARE, 1.0)
    for ahead in range(WEEK):
        # The same day of last week, but with those who have since been isolated kept apart.
        like = -1 - (-ahead % min(WEEK, len(now.days)))
        freedom = usual.copy()
        freedom[now.days[like].isolated] = 1
        freedom[now.days[-1].away] = 0
        runs.spread[:] = multipliers[ahead]
        _night(
            runs, moves, now.mixing[like], freedom, now.rates.outside * now.present, infectious[ahead], rng
        )
    return infectious


@cache
def _normal_scores(count: int) -> tuple[Doubles, Doubles]:
    """Two even spreads over the normal distribution, all but uncorrelated."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return scores, scores[np.argsort((np.arange(count) * 0.618034 + 0.5) % 1).argsort()]


@cache
def _layout(course: Course) -> tuple[NDArray[np.intp], ...]:
    """The stages to follow people through; and the order, starts and targets of `_Moves`."""
    lasting = course.disease is not None and course.disease.days.immune > _LASTING_IMMUNITY
    susceptible = course.among("susceptible")
    spared = course.among("recovering", "immune") & lasting
    order = np.flatnonzero(course.exposure != ESCAPED)
    order = order[np.argsort(course.source[order], kind="stable")]
    becomes = np.where(spared, _SPARED, np.arange(len(spared)) * ~susceptible)
    start = course.source[order].searchsorted(np.arange(len(spared) + 1))
    return np.flatnonzero(~susceptible & ~spared), order, start, becomes[course.target[order]]


@subroutine
def _wait(rng: np.random.Generator) -> float:
    return -math.log(1 - rng.random())


@kernel
def _begin(
    runs: _Runs,
    today: Doubles,
    followed: NDArray[np.intp],
    infected: Doubles,
    level: Doubles,
    rng: np.random.Generator,
) -> None:
    """Draw who is in which stage today. A run's `level` moves the doubtful, and hardly the sure."""
    clock, total = _wait(rng), 0.0
    for run in range(len(level)):
        total += level[run]
    for n in range(len(infected)):
        hazard = -math.log(1 - infected[n])
        if clock > hazard * total:
            clock -= hazard * total
            continue
        for run in range(len(level)):
            clock -= hazard * level[run]
            if clock < 0:
                clock, luck = _wait(rng), rng.random() * infected[n]
                for stage in followed:
                    runs.stage[n, run] = stage
                    luck -= today[stage, n]
                    if luck < 0:
                        break
                runs.cases[n, runs.filled[n]] = run
                runs.filled[n] += 1


@kernel
def _night(
    runs: _Runs,
    moves: _Moves,
    met: Mixing,
    freedom: Doubles,
    outside: Floats,
    infectious: NDArray[np.int64],
    rng: np.random.Generator,
) -> None:
    """Move every run on by a day, and count its infectious."""
    stage, cases, spread, sheds = runs.stage, runs.cases, runs.spread, moves.sheds
    people, width = stage.shape
    before, load = runs.filled.copy(), np.zeros(people, np.float32)
    for n in range(people):
        for case in range(before[n]):
            load[n] += sheds[stage[n, cases[n, case]]] * spread[cases[n, case]] * freedom[n]

    def expose(n: int, run: int) -> None:
        if stage[n, run] == _UNDRAWN and rng.random() >= runs.susceptible[n]:
            stage[n, run] = _SPARED
        elif stage[n, run] == _UNDRAWN or stage[n, run] == _OPEN:
            stage[n, run] = 0
            cases[n, runs.filled[n]] = run
            runs.filled[n] += 1

    clock = _wait(rng)
    for pair in range(len(met.a)):
        dose = met.dose[pair] if len(met.dose) else 1.0
        for i, j in ((met.a[pair], met.b[pair]), (met.b[pair], met.a[pair])):
            hazard = dose * met.contact[i if met.by_sender else j] * freedom[j]
            if clock > hazard * load[i]:
                clock -= hazard * load[i]
                continue
            for case in range(before[i]):
                run = cases[i, case]
                clock -= hazard * sheds[stage[i, run]] * spread[run] * freedom[i]
                if clock < 0:
                    clock = _wait(rng)
                    expose(j, run)

    for place in range(len(met.hazard)):
        first, others = met.first[place], met.first[place + 1] - met.first[place] - 1
        most = 0.0
        for seat in range(first, first + others + 1):
            most = max(most, met.share[seat])
        for seat in range(first, first + others + 1):
            i = met.member[seat]
            # Aim at the others as if each had the largest share, and let some of it miss.
            hazard = met.hazard[place] * met.share[seat] * most * others * freedom[i]
            for case in range(before[i]):
                run = cases[i, case]
                clock -= hazard * sheds[stage[i, run]] * spread[run]
                while clock < 0:
                    clock += _wait(rng)
                    other = first + int(rng.random() * others)
                    other += other >= seat
                    if rng.random() * most < met.share[other] * freedom[met.member[other]]:
                        expose(met.member[other], run)

    for n in range(people):
        clock -= outside[n] * width
        while clock < 0:
            clock += _wait(rng)
            expose(n, int(rng.random() * width))
        kept = 0
        for case in range(runs.filled[n]):
            run, luck = cases[n, case], rng.random()
            target = 0
            for move in range(moves.start[stage[n, run]], moves.start[stage[n, run] + 1]):
                target = moves.target[move]
                luck -= moves.chance[move] * moves.rows[moves.personal[move], n]
                if luck < 0:
                    break
            stage[n, run] = target if target else _OPEN
            if target and target != _SPARED:
                infectious[run] += moves.infectious[target]
                cases[n, kept] = run
                kept += 1
        runs.filled[n] = kept
