"""Adds up a pair's meetings in one day."""

from collections import Counter


class Episodes:
    """A meeting that both people report, with the same length, counts once."""

    __slots__ = ("_unmatched", "total")

    def __init__(self) -> None:
        self.total = 0.0
        self._unmatched: Counter[float] = Counter()  # how many more the first reported than the second

    def add(self, by_first: bool, minutes: float) -> None:
        step = 1 if by_first else -1
        if self._unmatched[minutes] * step >= 0:
            self.total = round(self.total + minutes, 9)
        self._unmatched[minutes] += step
