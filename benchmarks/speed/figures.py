"""A measured figure, and how to time one."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    measured: float
    unit: str
    baseline: float | None = None
    against: str = ""
    at_most: float | None = None  # the target for measured / baseline
    at_least: float | None = None

    def row(self) -> str:
        """As a line of a Markdown table."""
        cells = [self.what, f"{_number(self.measured)} {self.unit}", "", "", ""]
        if self.baseline is not None:
            ratio = self.measured / self.baseline
            cells[2:4] = f"{self.against}: {_number(self.baseline)}", _number(ratio)
            if self.at_most is not None:
                cells[4] = f"≤ {self.at_most}, {'met' if ratio <= self.at_most else '**missed**'}"
            if self.at_least is not None:
                cells[4] = f"≥ {self.at_least}, {'met' if ratio >= self.at_least else '**missed**'}"
        return f"| {' | '.join(cells)} |"


HEADER = "| What | Measured | Baseline | Ratio | Target |\n|---|---|---|---|---|"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:#.3g}"


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each one's shortest time. They take turns, so that a slow spell of the machine hits all alike."""
    return [min(times) for times in zip(*([seconds(w) for w in works] for _ in range(rounds)), strict=True)]
