"""Runs message passing over several days until the risks settle."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from streamgchmm.inference.messages import lockstep, passes
from streamgchmm.inference.messages.beliefs import Beliefs, Settled
from streamgchmm.inference.messages.chain import LEAST, Scratch
from streamgchmm.inference.messages.contacts import ContactRates
from streamgchmm.inference.messages.evidence import Weigher
from streamgchmm.inference.messages.places import PlaceMessages
from streamgchmm.model.history import History, Rates

# A sweep that moves the mean person-day's risk by less than this has converged.
CONVERGED = 1e-4
# As still as float32 messages can get.
EXACT = 2e-8

_PEOPLE_TO_SHARE = 20_000
_CHANGE_UNIT = 2.0**-30


class Smoothed(NamedTuple):
    days: list[Settled]
    residual: float  # mean change in a person-day's risk over the last sweep

    @property
    def converged(self) -> bool:
        return self.residual < CONVERGED


def smooth(
    history: History,
    rates: Rates,
    start: Sequence[Beliefs | Settled] | None = None,
    *,
    sweeps: int = 60,
    tolerance: float = EXACT,
    helpers: Executor | None = None,
) -> Smoothed:
    """Every day's beliefs given the whole history; with no `sweeps`, given only the days up to it.

    `start` warm-starts them, and is updated in place. A large community shares its work with `helpers`,
    with the same result as without.
    """
    people, chain, weigh = history.people, rates.chain(), Weigher(rates, history.staff)
    if start is None:
        start = [Beliefs.blank(len(chain.first), people, len(day.contacts.a)) for day in history.days]
    days = []
    for day, beliefs in zip(history.days, start, strict=True):
        backward, shedding = np.ones_like(beliefs.forward), np.empty(people, np.float32)
        days.append(
            Settled._make((*beliefs[: len(Beliefs._fields)], weigh(day), backward, shedding, day.present))
        )
    prior = chain.first[:, None]
    if history.prior is not None:
        prior = np.where(history.prior.any(axis=0), history.prior, prior)
    days[0].forward[:] = np.maximum(prior, LEAST)
    days[-1].caught[:] = 0

    contact, multipliers = ContactRates.of(rates), [rates.multiplier(day.date) for day in history.days]
    nights = [
        (settled, day.contacts, PlaceMessages.blank(day.places, rates, multiplier), contact.times(multiplier))
        for settled, day, multiplier in zip(days, history.days, multipliers, strict=True)
    ]
    listed = passes.new_list(nights[0])
    for night in nights[1:]:
        passes.append(listed, night)
    work = passes.Workspace.of(rates, lanes=1 if people < _PEOPLE_TO_SHARE else 2)
    person_days = max(people * max(len(days) - 1, 1), 1)
    enough = tolerance * person_days / _CHANGE_UNIT
    changes = np.zeros((sweeps + 1, len(work.products)), np.int64)

    def run(thread: int) -> int:
        try:
            return passes.sweep_until(listed, work, Scratch.blank(len(chain.first)), changes, enough, thread)
        except BaseException:
            lockstep.abandon(work.counters)
            raise

    other = helpers.submit(run, 1) if helpers is not None and len(work.products) > 1 else None
    change = run(0)
    if other is not None and not other.cancel():
        other.result()
    return Smoothed(days, change * _CHANGE_UNIT / person_days)
