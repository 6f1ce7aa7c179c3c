"""Pairs of people as single numbers, and which of them a day's sensors could have seen."""

import numpy as np
from numpy.typing import NDArray

from streamgchmm.model.history import Contacts, Day, Flags, Floats, Indices

Keys = NDArray[np.int64]


def pair_keys(a: Indices, b: Indices) -> Keys:
    """One number per pair, which sorts as the pairs do."""
    return a.astype(np.int64) << 32 | b


def pair_members(keys: Keys) -> tuple[Indices, Indices]:
    return (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)


def ones_if_empty(values: Floats, contacts: Contacts) -> Floats:
    """The doses or probabilities of `contacts`, spelled out."""
    return values if len(values) else np.ones(len(contacts.a), np.float32)


def pairs_of(chosen: Flags, contacts: Contacts) -> tuple[Keys, Floats]:
    """The pairs that involve a chosen person, and their doses."""
    kept = chosen[contacts.a] | chosen[contacts.b]
    return pair_keys(contacts.a[kept], contacts.b[kept]), ones_if_empty(contacts.dose, contacts)[kept]


def online(day: Day) -> Flags:
    """[person] Who was present with a working sensor."""
    working = day.present.copy()
    working[day.offline] = False
    return working
