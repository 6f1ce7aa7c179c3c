"""Messages through one day's places, linear in their members.

A place stands for a contact between every two members. Most members hardly tell the others anything,
so their terms are summed once, and each member's own is taken out again. That is wrong for a member who
surely fell ill with few likely sources: what they told a source must not come back as exposure. So the
few who tell the most, and everyone in a small place, have a slot with a message for each pair.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgchmm.compiled import subroutine
from streamgchmm.inference.messages.contacts import escaping, retold
from streamgchmm.model.dose import chance_from
from streamgchmm.model.history import Doubles, Floats, Indices, Places, Rates

_SLOTS = 8
_WORTH_A_SLOT = 0.03  # in the log of what a member tells each other one
_TO_DISPLACE = 2.0  # times the weakest slot's, so that slots settle


class PlaceMessages(NamedTuple):
    first: Indices  # as in `Places`
    member: Indices
    share: Floats
    hazard: Floats  # [place] between two members who were there all day
    slots: Indices  # [place, slot] a membership, or -1; filled from the left
    told: Floats  # [membership, slot] the message from each slot; last, that from all other members
    terms: Doubles  # [membership] scratch

    @classmethod
    def blank(cls, places: Places, rates: Rates, multiplier: float) -> "PlaceMessages":
        if not len(places.member):
            return _NONE
        slots = np.add.outer(places.first[:-1], np.arange(_SLOTS)).astype(np.int32)
        slots[(slots >= places.first[1:, None]) | (np.diff(places.first) > _SLOTS)[:, None]] = -1
        told = np.ones((len(places.member), _SLOTS + 1), np.float32)
        return cls(
            places.first,
            places.member,
            places.share,
            rates.place_hazards(places) * np.float32(multiplier),
            slots,
            told,
            np.empty(len(told)),
        )


_NONE = PlaceMessages(
    np.zeros(1, np.int32),
    np.zeros(0, np.int32),
    np.zeros(0, np.float32),
    np.zeros(0, np.float32),
    np.zeros((0, _SLOTS), np.int32),
    np.zeros((0, _SLOTS + 1), np.float32),
    np.zeros(0),
)


@subroutine
def _chance(hazard: np.float32, shares: np.float32, whole_day: np.float32) -> np.float32:
    return whole_day if shares == 1 else chance_from(hazard * shares)


@subroutine
def _filled(slots: Indices, place: int) -> int:
    count = 0
    while count < _SLOTS and slots[place, count] >= 0:
        count += 1
    return count


@subroutine
def forward_through(places: PlaceMessages, odds: Floats, escape: Doubles, start: int, stop: int) -> None:
    """Multiply into `escape` each person's chance of escaping these of their places."""
    first, member, share, hazards, slots, told, terms = places
    for place in range(start, stop):
        begin, end, hazard, filled = first[place], first[place + 1], hazards[place], _filled(slots, place)
        whole_day = chance_from(hazard)
        if filled < end - begin:
            total = 0.0
            for j in range(begin, end):
                terms[j] = math.log(
                    escaping(_chance(hazard, share[j], whole_day), odds[member[j]], np.float32(1))
                )
                total += terms[j]
            for slot in range(filled):
                terms[slots[place, slot]] = total  # which leaves them nothing of the sum
            for i in range(begin, end):
                escape[member[i]] *= math.exp(share[i] * min(total - terms[i], 0.0))
        for slot in range(filled):
            i, product = slots[place, slot], 1.0
            for j in range(begin, end):
                if j != i:
                    chance = _chance(hazard, share[i] * share[j], whole_day)
                    product *= escaping(chance, odds[member[j]], told[j, slot])
            escape[member[i]] *= product


@subroutine
def _fill_slots(places: PlaceMessages, place: int) -> int:
    """Give slots to those whose `terms` are largest. Returns how many are filled."""
    first, slots, told, terms = places.first, places.slots, places.told, places.terms
    filled = _filled(slots, place)
    for i in range(first[place], first[place + 1]):
        if abs(terms[i]) < _WORTH_A_SLOT:
            continue
        weakest, has_one = 0, False
        for slot in range(filled):
            has_one |= slots[place, slot] == i
            if abs(terms[slots[place, slot]]) < abs(terms[slots[place, weakest]]):
                weakest = slot
        if has_one or (filled == _SLOTS and abs(terms[i]) < _TO_DISPLACE * abs(terms[slots[place, weakest]])):
            continue
        if filled < _SLOTS:
            weakest, filled = filled, filled + 1
        slots[place, weakest] = i
        for j in range(first[place], first[place + 1]):
            told[j, weakest] = 1
    return filled


@subroutine
def back_through(
    places: PlaceMessages, odds: Floats, gain: Floats, spread: Doubles, start: int, stop: int
) -> None:
    """Update these places' messages from the following day, and multiply them into `spread`."""
    first, member, share, hazards, slots, told, terms = places
    for place in range(start, stop):
        begin, end, hazard, filled = first[place], first[place + 1], hazards[place], _filled(slots, place)
        whole_day = chance_from(hazard)
        if filled < end - begin:
            for i in range(begin, end):
                own = np.float64(gain[member[i]])
                terms[i] = math.log1p(_chance(hazard, share[i], whole_day) * (1 - own) / own)
            filled = _fill_slots(places, place)
            for slot in range(filled):
                terms[slots[place, slot]] = 0
            total = 0.0
            for i in range(begin, end):
                total += terms[i]
            for j in range(begin, end):
                half = min(max(share[j] * (total - terms[j]), -30.0), 30.0) / 2
                told[j, _SLOTS] = math.sqrt(told[j, _SLOTS]) * math.exp(half)
        for j in range(begin, end):
            product = np.float64(told[j, _SLOTS])
            for slot in range(filled):
                i = slots[place, slot]
                if i != j:
                    chance = _chance(hazard, share[i] * share[j], whole_day)
                    told[j, slot] = retold(told[j, slot], odds[member[j]], chance, gain[member[i]])
                    product *= told[j, slot]
            spread[member[j]] *= product
