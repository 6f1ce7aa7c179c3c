"""Provisional records: the risks that have moved since they were last published."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgchmm.model.history import Doubles, Indices
from streamgchmm.stream.community import Community
from streamgchmm.stream.publish.risks import DayRisks


def forecast_by_row(community: Community, risks: DayRisks) -> Doubles:
    """[person] The `tomorrow` of a close's records, and NaN for those who have none."""
    present = community.window.logs[community.closed].present
    forecast = np.full(len(present), np.nan)
    forecast[present] = risks.tomorrow
    return forecast


class Figures:
    """The risk that a reader now has for each person: a provisional one, or else yesterday's `tomorrow`."""

    def __init__(self, restored: bool) -> None:
        # After a restore there is no telling what was published, so every risk counts as having moved.
        self._forecast: Doubles | None = None if restored else np.zeros(0)
        self._provisional: dict[str, tuple[date, float]] = {}

    def closed(self, day: date, forecast: Doubles) -> None:
        self._forecast = forecast
        self._provisional = {name: each for name, each in self._provisional.items() if each[0] > day}

    def erase(self, name: str) -> None:
        self._provisional.pop(name, None)

    def provisional(self, name: str) -> float | None:
        return self._provisional[name][1] if name in self._provisional else None

    def of(self, names: list[str], rows: Indices, newcomer: float) -> Doubles:
        """[name] NaN where it is not known. `newcomer` is the risk of someone who has had no record."""
        figures = np.full(len(rows), np.nan)
        if self._forecast is not None:
            known = rows < len(self._forecast)
            figures[known] = self._forecast[rows[known]]
            figures[np.isnan(figures)] = newcomer
        for place, name in enumerate(names):
            if name in self._provisional:
                figures[place] = self._provisional[name][1]
        return figures

    def moved(self, risks: DayRisks, rows: Indices, newcomer: float, least: float) -> DayRisks:
        """The records to publish: those that differ by `least`. `rows` are their people's."""
        unmoved = abs(risks.risk - self.of(risks.people, rows, newcomer)) < least
        moved = _take(risks, np.flatnonzero(~unmoved))._replace(final=False)
        for name, risk in zip(moved.people, moved.risk.tolist(), strict=True):
            self._provisional[name] = moved.day, risk
        return moved


def _take(risks: DayRisks, chosen: NDArray[np.intp]) -> DayRisks:
    def part(field: Any) -> Any:
        if isinstance(field, Mapping):
            return {name: part(column) for name, column in field.items()}
        if isinstance(field, list):
            return [field[place] for place in chosen.tolist()]
        return field[chosen] if isinstance(field, np.ndarray) else field

    return DayRisks._make(map(part, risks))
