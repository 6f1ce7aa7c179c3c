"""Runs message passing over several days until the risks settle."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

from streamgchmm.inference import messages
from streamgchmm.inference.beliefs import Beliefs, evidence, odds_of
from streamgchmm.inference.messages import Workspace
from streamgchmm.model.history import History, Rates

# A sweep that moves the mean person-day's risk by less than this has converged.
CONVERGED = 1e-4
# As still as float32 messages can get.
EXACT = 2e-8

_PEOPLE_TO_SHARE = 20_000
_CHANGE_UNIT = 2.0**-30

Result = TypeVar("Result")


class Smoothed(NamedTuple):
    beliefs: list[Beliefs]
    residual: float  # mean change in a person-day's risk over the last sweep

    @property
    def converged(self) -> bool:
        return self.residual < CONVERGED


def smooth(
    history: History,
    rates: Rates,
    start: Sequence[Beliefs] | None = None,
    *,
    sweeps: int = 60,
    tolerance: float = EXACT,
) -> Smoothed:
    """Every day's beliefs given the whole history. `start` warm-starts them, and is overwritten."""
    found = [evidence(day, rates) for day in history.days]
    if start is None:
        days = [Beliefs.blank(day.contacts, ratio) for day, ratio in zip(history.days, found, strict=True)]
    else:
        days = [day._replace(evidence=ratio) for day, ratio in zip(start, found, strict=True)]
    days[0].forward[:] = odds_of(rates.initial if history.prior is None else history.prior.astype(float))
    return Smoothed(days, settle(days, rates, sweeps, tolerance))


def settle(
    days: Sequence[Beliefs], rates: Rates, sweeps: int, tolerance: float, helpers: Executor | None = None
) -> float:
    """Update the days in place, given the first one's `forward`, and return the residual.

    A large community shares its work with `helpers`, with the same result as without.
    """
    people = len(days[0].forward)
    work = Workspace.of(rates, lanes=1 if people < _PEOPLE_TO_SHARE else 2)
    person_days = max(people * (len(days) - 1), 1)
    enough = tolerance * person_days / _CHANGE_UNIT
    if helpers is not None and len(work.products) > 1:
        change = _SharedSweeps(work, helpers).until(days, sweeps, enough)
    else:
        listed = messages.new_list(days[0])
        for day in days[1:]:
            messages.append(listed, day)
        change = messages.sweep_until(listed, work, sweeps, enough)
    return change * _CHANGE_UNIT / person_days


class _SharedSweeps:
    """The schedule of `messages.sweep_until`, with each step split between two threads."""

    def __init__(self, work: Workspace, helpers: Executor) -> None:
        self._work, self._helpers = work, helpers
        people = len(work.odds)
        self._halves = [(0, people // 2), (people // 2, people)]

    def until(self, days: Sequence[Beliefs], most: int, enough: float) -> int:
        change = 0
        self._forward(days)
        for _ in range(most):
            change = self._backward(days)
            self._forward(days)
            if change <= enough:
                break
        return change

    def _forward(self, days: Sequence[Beliefs]) -> None:
        work = self._work
        following = [day.forward for day in days[1:]] + [days[0].forward[:0]]
        for day, forward in zip(days, following, strict=True):
            self._both(partial(messages.prepare_forward, day, work), self._halves)
            self._both(partial(messages.expose, day, work), [(0,), (1,)])
            self._both(partial(messages.finish_forward, day, forward, work), self._halves)

    def _backward(self, days: Sequence[Beliefs]) -> int:
        work, change = self._work, 0
        for following, day in pairwise(reversed(days)):
            self._both(partial(messages.prepare_backward, day, following, work), self._halves)
            self._both(partial(messages.blame, day, work), [(0,), (1,)])
            change += sum(self._both(partial(messages.finish_backward, day, work), self._halves))
        return change

    def _both(self, step: Callable[..., Result], parts: Sequence[tuple[int, ...]]) -> tuple[Result, Result]:
        other = self._helpers.submit(step, *parts[1])
        mine = step(*parts[0])
        # If every helper is busy elsewhere, doing the other half here beats waiting.
        return mine, step(*parts[1]) if other.cancel() else other.result()
