"""Keeps a plan within the size of a Kafka record, without losing anyone whom a rule lists.

What must go, goes in this order: the model's additions and the other lists' later entries, then the
reasons of those whom a rule lists, and last their entries, of which the id, date and rule remain.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from streamgchmm.stream.wire.plan import Entry, Held

# As JSON, the larger encoding. A default topic takes a little over a million bytes.
MOST_BYTES = 900_000
_KEPT_FOR_THE_REST = 0.1  # of those, however many people the rules list
_GROUP_BYTES = 150  # of a `Held` without its people

_as_json = msgspec.json.Encoder().encode


class Fitted(NamedTuple):
    lists: dict[str, list[Any]]
    also_held: list[Held]


def within_size(lists: Mapping[str, Iterator[Any]], required: Mapping[str, list[Entry]]) -> Fitted:
    """`required` has the first entries of some lists, without their reasons."""
    kept: dict[str, list[Any]] = {name: list(required.get(name, ())) for name in lists}
    also_held = _thin_out(kept, int(MOST_BYTES * (1 - _KEPT_FOR_THE_REST)))
    room = MOST_BYTES - _size(kept) - _size(also_held)
    # The lists take turns, so that each keeps its first entries however long the others are.
    turns = {
        name: enumerate(
            islice(entries, len(kept[name])) if len(kept[name]) < len(required.get(name, ())) else entries
        )
        for name, entries in lists.items()
    }
    while turns:
        for name, entries in list(turns.items()):
            place, entry = next(entries, (0, None))
            taken = kept[name]
            size = _size(entry) - (_size(taken[place]) if place < len(taken) else 0)
            if entry is None or size > room:
                del turns[name]
            else:
                taken[place : place + 1] = [entry]
                room -= size
    return Fitted(kept, also_held)


def _thin_out(kept: Mapping[str, list[Entry]], room: int) -> list[Held]:
    """Take entries off the end of the longest list until all fit, and return those people in groups."""
    excess, groups = _size(kept) - room, dict[tuple[Any, ...], list[str]]()
    while excess > 0 and kept[name := max(kept, key=lambda name: len(kept[name]))]:
        entry = kept[name].pop()
        key = name, entry.rule or "", entry.until, entry.disease
        excess += _size(entry.person) + _GROUP_BYTES * (key not in groups) - _size(entry)
        groups.setdefault(key, []).append(entry.person)
    # Past some 80,000 people not even the ids fit. The suspected then go first, and `left_off` counts them.
    for key in sorted(groups, key=lambda key: key[0] == "isolate"):
        while excess > 0 and groups[key]:
            excess -= _size(groups[key].pop())
    return [Held(on, people[::-1], *rest) for (on, *rest), people in groups.items() if people]


def _size(value: object) -> int:
    return len(_as_json(value)) + 1
