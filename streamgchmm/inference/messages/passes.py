"""The compiled loop that passes messages back and forth over the days.

A night has three steps: everyone's own chain, their contacts and places, and the totals. Each step is cut
into one or two lanes, so that threads can share a large day. A lane multiplies into its own row, and rows are
combined in order: the thread count changes no result.
"""

from typing import NamedTuple

import numpy as np
from numba.typed import List

from streamgchmm.compiled import kernel, subroutine
from streamgchmm.inference.messages.beliefs import EXTREME, UNKNOWN_PRESSURE, Settled
from streamgchmm.inference.messages.chain import (
    BLOCK,
    Scratch,
    believe,
    bounded,
    step_backward,
    step_forward,
)
from streamgchmm.inference.messages.contacts import ContactRates, back_along, forward_along, recount_hub
from streamgchmm.inference.messages.lockstep import Counters, claim, finish, new_counters, wait
from streamgchmm.inference.messages.places import PlaceMessages, back_through, forward_through
from streamgchmm.model.course import Chain
from streamgchmm.model.history import Contacts, Doubles, Floats, Rates

Night = tuple[Settled, Contacts, PlaceMessages, ContactRates]


class Workspace(NamedTuple):
    """The rates, and scratch space for one night."""

    chain: Chain
    personal: Floats
    outside: Floats
    gain: Floats  # [person]
    products: Doubles  # [lane, person]
    counters: Counters

    @classmethod
    def of(cls, rates: Rates, lanes: int) -> "Workspace":
        outside = np.ascontiguousarray(rates.outside, np.float32)
        return cls(
            rates.chain(),
            rates.personal(),
            outside,
            np.empty_like(outside),
            np.ones((lanes, len(outside))),
            new_counters(lanes),
        )


@subroutine
def _collect(products: Doubles, start: int, stop: int) -> None:
    """Combine the lanes' products in the first row. The caller sets that row back to 1."""
    total = products[0, start:stop]
    for lane in range(1, len(products)):
        row = products[lane, start:stop]
        for n in range(stop - start):
            total[n] *= row[n]
            row[n] = 1.0


@subroutine
def _set_pressure(pressure: Floats, escapes: Doubles, outside: Floats, damped: bool) -> None:
    for n in range(len(pressure)):
        escape = escapes[n] * (1.0 - outside[n])
        odds = np.float32(bounded((1.0 - escape) / max(escape, 1 / EXTREME)))
        pressure[n] = np.sqrt(odds * pressure[n]) if damped and pressure[n] != UNKNOWN_PRESSURE else odds
        escapes[n] = 1.0


@subroutine
def _set_spread(spread: Floats, products: Doubles, pairs: Contacts, messages: Floats, start: int) -> None:
    overflowed = 0
    for n in range(len(products)):
        overflowed += not ((products[n] > 1e-300) & (products[n] < 1e300))
    for n in range(len(products) if overflowed else 0):
        if not 1e-300 < products[n] < 1e300:
            products[n] = recount_hub(pairs, messages, start + n)
    for n in range(len(products)):
        spread[n], products[n] = bounded(products[n]), 1.0


@subroutine
def _between_people(night: Night, work: Workspace, scratch: Scratch, backward: bool, lane: int) -> None:
    (day, pairs, places, contact), lanes, row = night, len(work.products), work.products[lane]
    begin, end = len(pairs.a) * lane // lanes, len(pairs.a) * (lane + 1) // lanes
    first, past = len(places.hazard) * lane // lanes, len(places.hazard) * (lane + 1) // lanes
    if backward:
        back_along(pairs, day.messages, contact, day.shedding, work.gain, row, scratch.pairs, begin, end)
        back_through(places, day.shedding, work.gain, row, first, past)
    else:
        forward_along(pairs, day.messages, contact, day.shedding, row, scratch.pairs, begin, end)
        forward_through(places, day.shedding, row, first, past)


@kernel
def sweep_until(
    nights: List, work: Workspace, scratch: Scratch, changes: Counters, enough: float, thread: int
) -> int:
    """Sweeps back and forward until one changes little enough, and returns that change.

    `changes[sweep, lane]` starts at zero, and its length limits the sweeps. The first only warms up: going
    back, it takes the messages between people as they are. If it is the only one, it does not go back.
    Threads share the job by making the same call, each with its own `scratch` and `thread`.
    """
    chain, personal, outside, gain, products, counters = work
    people, lanes, last, steps_taken, change = len(outside), len(products), len(nights) - 1, 0, 0
    for sweep in range(len(changes)):
        for position in range(-last if len(changes) > 1 else 0, last + 1):
            backward = position < 0
            t = -1 - position if backward else position
            night, following = nights[t], nights[min(t + 1, last)][0]
            day = night[0]
            # Undamped, a whole wing swings between infected and spared. Two stages soon forget, and do not.
            damped = len(chain.sheds) > 2 or len(night[2].member) > 0
            steps = 1 if backward and sweep == 0 else 3
            for turn in range(steps * lanes):
                # A thread tries its own lane first, since those people are in its cache.
                step, lane = turn // lanes, (thread + turn) % lanes
                if not claim(counters, steps_taken + step, lane):
                    continue
                start, stop = people * lane // lanes, people * (lane + 1) // lanes
                if step == 1:
                    _between_people(night, work, scratch, backward, lane)
                for begin in range(start, start if step == 1 else stop, BLOCK):
                    end = min(begin + BLOCK, stop)
                    if step == 0 and backward:
                        step_backward(day, following, chain, personal, scratch, gain[begin:end], begin, end)
                    elif step == 0:
                        changes[sweep, lane] += believe(day, chain, scratch, begin, end)
                    else:
                        _collect(products, begin, end)
                        totals = products[0, begin:end]
                        if backward:
                            _set_spread(day.spread[begin:end], totals, night[1], day.messages, begin)
                        else:
                            _set_pressure(day.pressure[begin:end], totals, outside[begin:end], damped)
                            if t < last:
                                step_forward(day, following.forward, chain, personal, scratch, begin, end)
                finish(counters)
            steps_taken += steps
        wait(counters, steps_taken)
        change = changes[sweep, 0] + changes[sweep, lanes - 1] * (lanes > 1)
        if sweep and change <= enough:
            break
    return change


# numba's own Python-side list methods compile anew in every process; these two are cached.
@kernel
def new_list(night: Night) -> List:
    nights = List()
    nights.append(night)
    return nights


@kernel
def append(nights: List, night: Night) -> None:
    nights.append(night)
