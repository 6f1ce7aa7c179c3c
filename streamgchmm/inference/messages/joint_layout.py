"""Lays several courses side by side, as the tables that `joint` walks through.

A chain's stages fall into a few *states*, which are all that the other chains need to tell apart: clear,
infectious but looking well, ill, and recovering. A *combination* gives each chain one state.
"""

from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.model.course import WELL, Course
from streamgchmm.model.history import Doubles, Flags

# Combinations in which more chains are not clear are left out, so that the work grows with the square of the
# number of diseases and not exponentially. A third illness is still found, from its own chain's evidence.
MOST_AT_ONCE = 2

Numbers = NDArray[np.intp]


class Layout(NamedTuple):
    """Several courses side by side. Stages, states and moves are numbered through all the chains."""

    first_stage: Numbers  # [chain + 1]
    first_state: Numbers  # [chain + 1] a chain's first state is its clear one
    state: Numbers  # [stage]
    sheds: Doubles  # [stage]
    infectious: Flags  # [state] whether it counts as infectious with a followed disease
    look: Numbers  # [state]
    states: Numbers  # [combination, chain]
    first_move: Numbers  # [chain + 1]
    moves: Numbers  # [move, (source stage, target stage, exposure, change)]
    changes: Numbers  # [change, (state tonight, state tomorrow)] the number after the last means no change
    first_step: Numbers  # [chain + 1]
    steps: Numbers  # [step, (combination tonight, combination tomorrow, change)] as one chain moves


@lru_cache(maxsize=64)
def layout_of(courses: tuple[Course, ...]) -> Layout:
    """The last course is that of colds, which nobody counts as infectious."""
    kinds = [list(zip(course.look.tolist(), course.infectious.tolist(), strict=True)) for course in courses]
    distinct = [(chain, kind) for chain, own in enumerate(kinds) for kind in sorted(set(own))]
    state = [distinct.index((chain, kind)) for chain, own in enumerate(kinds) for kind in own]
    clear = [distinct.index((chain, (WELL, False))) for chain in range(len(courses))]
    first_stage, first_state = np.cumsum([0, *map(len, kinds)]), [*clear, len(distinct)]

    numbered: dict[tuple[int, ...], int] = {}
    for count in range(MOST_AT_ONCE + 1):
        for chains in combinations(range(len(courses)), count):
            for chosen in product(*(range(first_state[c] + 1, first_state[c + 1]) for c in chains)):
                own = dict(zip(chains, chosen, strict=True))
                numbered[tuple(own.get(c, clear[c]) for c in range(len(courses)))] = len(numbered)

    moves = [
        (source + first, target + first, exposure)
        for course, first in zip(courses, first_stage.tolist(), strict=False)
        for source, target, exposure in zip(course.source, course.target, course.exposure, strict=True)
    ]
    changes = sorted({(state[source], state[target]) for source, target, _ in moves})
    steps: list[list[tuple[int, int, int]]] = [[] for _ in courses]
    for chain, (tonight, number) in product(range(len(courses)), numbered.items()):
        if (*tonight[:chain], clear[chain] + 1, *tonight[chain + 1 :]) not in numbered:
            steps[chain].append((number, number, len(changes)))  # there is no room for another illness
            continue
        for change, (before, after) in enumerate(changes):
            if before == tonight[chain]:
                tomorrow = (*tonight[:chain], after, *tonight[chain + 1 :])
                steps[chain].append((number, numbered[tomorrow], change))
    return Layout(
        first_stage,
        np.array(first_state),
        np.array(state),
        np.concatenate([course.sheds for course in courses], dtype=np.float64),
        np.array([infectious and chain < len(courses) - 1 for chain, (_, infectious) in distinct]),
        np.array([look for _, (look, _) in distinct]),
        np.array(list(numbered)),
        np.cumsum([0, *(len(course.source) for course in courses)]),
        np.array([(*move, changes.index((state[move[0]], state[move[1]]))) for move in moves]),
        np.array(changes),
        np.cumsum([0, *map(len, steps)]),
        np.array([step for own in steps for step in own]),
    )
