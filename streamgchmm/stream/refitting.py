"""A refit that starts at one close and takes effect at the next, however long it takes."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from hashlib import blake2b
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.inference.messages.coupling import coupled
from streamgchmm.model.history import History, Rates
from streamgchmm.model.options import Options

_PERSON_DAYS = 8_000_000
# Among several chains, one is minor if it has had fewer infections in the window than this, or than this
# share of the commonest one's. It then has little new to learn from, and is refitted seldom.
_FEW_INFECTIONS, _MINOR_SHARE = 4.0, 0.25

log = logging.getLogger(__name__)

Outcome = Literal["converged", "unconverged", "failed"]


class Lesson(NamedTuple):
    """One chain's model, and what it believes of the window under that model."""

    learner: Learner
    options: Options
    rates: Rates
    beliefs: list[Beliefs]


class Refitted(NamedTuple):
    learners: list[Learner] | None  # one for each chain; None if it failed, and the old models stay
    seconds: float

    @property
    def outcome(self) -> Outcome:
        if self.learners is None:
            return "failed"
        return "converged" if all(learner.converged for learner in self.learners) else "unconverged"


def generator(seed: int, community: str, day: int, purpose: str) -> np.random.Generator:
    """The same draws in every process and after every restart."""
    digest = blake2b(f"{purpose}/{community}".encode(), digest_size=8).digest()
    return np.random.default_rng([seed, day, int.from_bytes(digest, "little")])


def refit(lessons: Sequence[Lesson], history: History, slid: bool, community: str) -> list[Learner]:
    """Learn each chain from the window. `slid` says that days before its first have left a prior."""
    options = lessons[0].options
    # In a huge community a shorter window is data enough. The days before it are carried as usual.
    days = min(options.window, max(_PERSON_DAYS // max(history.people, 1), options.refit_every + 2))
    rng = generator(options.seed, community, history.days[-1].date, "refit")
    slid, history = slid or len(history.days) > days, history._replace(days=history.days[-days:])
    beliefs = [lesson.beliefs[-days:] for lesson in lessons]
    views = coupled(history, [lesson.rates for lesson in lessons], beliefs)
    infections = [sum(float(day.caught.sum()) for day in own) for own in beliefs]
    most, learners = max(infections), [lesson.learner for lesson in lessons]
    leaving = (
        history.days[-1].date + options.refit_every - days + 1
    )  # the last day out of the next one's view
    # The commonest goes first, so that those who sit this one out can have its rates for the well.
    order = sorted(range(len(lessons)), key=lambda k: -infections[k])
    for k in order:
        own = replace(lessons[k].options, window=days)
        if infections[k] < min(max(_FEW_INFECTIONS, _MINOR_SHARE * most), most):
            if leaving < max(learners[k].carried_until + 1, history.days[0].date):  # no day will go uncounted
                model = learners[k].model.with_background_of(learners[order[0]].model)
                learners[k] = replace(learners[k], model=model)
                continue
            own = replace(own, refit_every=max(days - options.refit_every, options.refit_every))
        view = views[k]._replace(prior=beliefs[k][0].forward if slid else None)
        learners[k] = learners[k].refit(view, beliefs[k], own, rng)
    return learners


class Refit:
    def __init__(self, work: Callable[[], list[Learner]]) -> None:
        self._work = work
        self._future: Future[Refitted] | None = None

    def __getstate__(self) -> tuple[Callable[[], list[Learner]], Refitted | None]:
        """A copy keeps the result, if there is one, and otherwise has not begun."""
        return self._work, self.result() if self.done else None

    def __setstate__(self, state: tuple[Callable[[], list[Learner]], Refitted | None]) -> None:
        self._work, result = state
        self._future = None if result is None else _finished(result)

    @property
    def done(self) -> bool:
        return self._future is not None and self._future.done() and not self._future.cancelled()

    def start(self, executor: Executor) -> None:
        self._future = self._future or executor.submit(self._run)

    def cancel(self) -> bool:
        """Returns whether it had not begun."""
        return self._future is None or self._future.cancel()

    def result(self) -> Refitted:
        """Waits for it, or runs it here if it has not begun."""
        if self._future is None or self.cancel():
            self._future = _finished(self._run())
        return self._future.result()

    def _run(self) -> Refitted:
        began = time.perf_counter()
        try:
            learners = self._work()
        except Exception:  # MemoryError too: the model in force is a good answer to any of them
            log.exception("refit failed")
            learners = None
        return Refitted(learners, time.perf_counter() - began)


def _finished(result: Refitted) -> Future[Refitted]:
    future = Future[Refitted]()
    future.set_result(result)
    return future
