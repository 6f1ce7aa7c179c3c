"""Where people are: their standing places, isolation and absences, each as it changed from day to day."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from itertools import accumulate
from operator import itemgetter
from typing import TypeVar

import numpy as np
from msgspec import Struct

from streamgchmm.model.history import ISOLATED_SHARE, NO_PLACES, NOBODY, Flags, Indices, Places
from streamgchmm.stream.intake.inbox import UNSTATED, Stayed

Value = TypeVar("Value")
Timeline = list[tuple[int, Value]]  # each value with the day from which it holds, oldest first

_WHOLE_DAY = 480  # minutes, from which a stay counts as much as a standing place
ANY_KIND = "place"


class Whereabouts(Struct):
    places: dict[str, dict[int, Timeline[str]]] = {}  # by kind and row; "" is nowhere
    isolations: dict[int, Timeline[int]] = {}  # by row: their last day apart
    lasting: dict[int, Timeline[bool]] = {}  # by row
    absences: dict[int, Timeline[int]] = {}  # by row: their last day away
    returns: dict[int, Timeline[int]] = {}  # by row: from the day of a `leave`, the day of their return

    def place(self, row: int, places: Mapping[str, str], lasting: bool | None, day: int, floor: int) -> bool:
        """Returns whether any place changed. What was replaced before `floor` is let go."""
        if lasting is not None:
            _enter(self.lasting.setdefault(row, []), day, lasting, floor)
        changed = [
            _enter(self.places.setdefault(kind, {}).setdefault(row, []), day, name, floor)
            for kind, name in places.items()
        ]
        return any(changed)

    def isolate(self, row: int, until: int, day: int, floor: int) -> bool:
        """Returns whether anything changed."""
        return _enter(self.isolations.setdefault(row, []), day, until, floor)

    def send_away(self, row: int, until: int, day: int, floor: int) -> bool:
        """Returns whether anything changed."""
        return _enter(self.absences.setdefault(row, []), day, until, floor)

    def come_back(self, row: int, left: int, day: int, floor: int) -> None:
        """They were away between the day on which they left and this one."""
        _enter(self.returns.setdefault(row, []), left, day, floor - 1)

    def take_back(self, row: int, what: str, day: int) -> bool:
        """Undo that day's `away`, `isolate` or `leave`. Returns whether anything changed."""
        timelines = {"away": self.absences, "isolate": self.isolations, "leave": self.returns}.get(what, {})
        before = timelines.pop(row, [])
        if kept := [entry for entry in before if entry[0] != day]:
            timelines[row] = kept
        return kept != before

    def away_on(self, day: int, present: Flags) -> Indices:
        """Those of the `present` who were elsewhere that day."""
        away = {row for row, timeline in self.absences.items() if _on(timeline, day, 0) >= day}
        away.update(row for row, timeline in self.returns.items() if _on(timeline, day - 1, 0) > day)
        return np.array(sorted(row for row in away if present[row]), np.int32)

    def remove(self, row: int) -> None:
        for places in self.places.values():
            places.pop(row, None)
        for spells in (self.isolations, self.absences, self.returns):
            spells.pop(row, None)
        self.lasting.pop(row, None)

    def placed(self) -> list[int]:
        """The rows that now have a standing place, some of them more than once."""
        return [row for rows in self.places.values() for row, timeline in rows.items() if timeline[-1][1]]

    def standing(self, row: int, day: int) -> dict[str, str]:
        """By kind, the person's standing places on a day. "" is nowhere."""
        return {kind: _on(rows[row], day, "") for kind, rows in sorted(self.places.items()) if rows.get(row)}

    def staying(self) -> list[int]:
        """The rows that never lapse."""
        return self.placed() + [row for row, timeline in self.lasting.items() if timeline[-1][1]]

    def on(self, day: int, present: Flags, stays: Iterable[Stayed]) -> tuple[Places, Indices]:
        """The day's places, and the people in isolation."""
        if not (self.places or self.isolations or stays):
            return NO_PLACES, NOBODY
        here = present.tolist()
        shares: dict[tuple[str, str], dict[int, float]] = {}
        for kind, timelines in self.places.items():
            for row, timeline in timelines.items():
                if here[row] and (name := _on(timeline, day, "")):
                    shares.setdefault((kind, name), {})[row] = 1.0
        stayed = [stay for stay in stays if here[stay[0]]]
        if not all(kind for _, kind, _, _ in stayed):
            kinds = {name: kind for kind, name in sorted(shares, reverse=True)}
            stayed = [
                (row, kind or kinds.get(name, ANY_KIND), name, length) for row, kind, name, length in stayed
            ]
        standing = {key: set(shares.get(key, ())) for key in {stay[1:3] for stay in stayed}}
        for row, kind, _, _ in stayed:
            if timeline := self.places.get(kind, {}).get(row, []):
                shares.get((kind, _on(timeline, day, "")), {}).pop(row, None)
        for row, kind, name, minutes in stayed:
            # The root makes the hazard between two who stay equally long proportional to that length.
            share = 1.0 if minutes == UNSTATED else min(minutes / _WHOLE_DAY, 1) ** 0.5
            members = shares.setdefault((kind, name), {})
            members[row] = max(share, members.get(row, 0))
        sizes = {key: _share_by_time(shares[key], own) for key, own in standing.items()}
        places = Places.of({key: members for key, members in shares.items() if members}, sizes)
        apart = [
            row for row, timeline in self.isolations.items() if here[row] and _on(timeline, day, 0) >= day
        ]
        if apart:
            places.share[np.isin(places.member, apart)] *= ISOLATED_SHARE
        return places, np.array(sorted(apart), np.int32)


def _share_by_time(shares: dict[int, float], standing: set[int]) -> int:
    """Returns how many regulars a place has, and scales its visitors' shares if they outweigh them.

    A case's infections are shared among the regulars, and what visitors catch comes on top, so that a visit
    never protects anyone. The regulars are those whose standing place it is. With fewer than two of them,
    they are all who stay at least half as long as the stay that the median minute there belongs to.
    """
    regulars = standing & shares.keys()
    if len(regulars) < 2:
        times = sorted(share**2 for share in shares.values())
        total = list(accumulate(times))
        usual = times[bisect_left(total, total[-1] / 2)]
        regulars = {row for row, share in shares.items() if share**2 >= usual / 2}
    own = sum(shares[row] for row in sorted(regulars))
    if (visiting := sum(shares.values()) - own) > own:
        # Otherwise a crowd of visitors to a small place would each meet as many as the crowd holds.
        for row in shares.keys() - regulars:
            shares[row] *= (own / visiting) ** 0.5
    return len(regulars)


def _on(timeline: Timeline[Value], day: int, before_any: Value) -> Value:
    since, value = timeline[-1]
    if since <= day:
        return value
    known = bisect_right(timeline, day, key=itemgetter(0))
    return timeline[known - 1][1] if known else before_any


def _enter(timeline: Timeline[Value], day: int, value: Value, floor: int) -> bool:
    """A later day wins, and on one day the later to arrive. Returns whether that day's value changed."""
    position = bisect_right(timeline, day, key=itemgetter(0))
    changed = not position or timeline[position - 1][1] != value
    replaced = position > 0 and timeline[position - 1][0] == day
    timeline[position - replaced : position] = [(day, value)]
    del timeline[: max(bisect_right(timeline, floor, key=itemgetter(0)) - 1, 0)]
    return changed
