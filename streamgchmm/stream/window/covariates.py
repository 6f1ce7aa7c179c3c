"""People's covariates as they were sent, and as the table that the model reads."""

import math
from collections import Counter

import numpy as np
from msgspec import Struct, field

from streamgchmm.model.history import Covariates
from streamgchmm.stream.intake.inbox import CovariateValues

# Rarer values share the baseline: they cannot be estimated, and a unique one might identify someone.
_MOST_LEVELS = 32
_FEWEST_PEOPLE = 2


class _Column(Struct):
    dated: np.ndarray  # [person] the day of the event that set the value, or 0
    numbers: np.ndarray  # [person] NaN unless the value is a number
    texts: dict[int, str] = field(default_factory=dict)


class CovariateColumns(Struct):
    people: int = 0
    columns: dict[str, _Column] = field(default_factory=dict)

    def grow(self, people: int) -> None:
        for column in self.columns.values():
            column.dated = np.pad(column.dated, (0, people - self.people))
            column.numbers = np.pad(column.numbers, (0, people - self.people), constant_values=np.nan)
        self.people = people

    def update(self, row: int, values: CovariateValues, day: int) -> None:
        """A later day wins, and on one day the later to arrive."""
        for name, value in values.items():
            column = self.columns.get(name)
            if column is None:
                numbers = np.full(self.people, np.nan, np.float32)
                column = self.columns[name] = _Column(np.zeros(self.people, np.int32), numbers)
            if day >= column.dated[row]:
                column.dated[row] = day
                column.numbers[row] = math.nan if value is None or isinstance(value, str) else value
                column.texts.pop(row, None)
                if value and isinstance(value, str):
                    column.texts[row] = value

    def take(self, row: int) -> CovariateValues:
        """Remove a person's values, and return them."""
        values: CovariateValues = {}
        for name, column in self.columns.items():
            if row in column.texts:
                values[name] = column.texts.pop(row)
            elif not math.isnan(column.numbers[row]):
                values[name] = float(column.numbers[row])
            column.dated[row], column.numbers[row] = 0, math.nan
        return values

    def texts(self, name: str) -> dict[int, str]:
        """By row: the text values of the covariate with this lower-case name, however it is capitalised."""
        columns = (self.columns[own] for own in sorted(self.columns) if own.lower() == name)
        return {row: text for column in columns for row, text in column.texts.items()}

    def table(self) -> Covariates:
        found = {}
        for name, column in self.columns.items():
            if not np.isnan(column.numbers).all():
                found[name] = column.numbers
            rows, texts = list(column.texts), np.array(list(column.texts.values()), object)
            by_count = sorted(Counter(texts).items(), key=lambda level: (-level[1], level[0]))
            for level, count in by_count[:_MOST_LEVELS]:
                if count >= _FEWEST_PEOPLE:
                    indicator = found[f"{name}={level}"] = np.full(self.people, np.nan, np.float32)
                    indicator[rows] = texts == level
        names = tuple(sorted(found))
        values = np.empty((self.people, len(names)), np.float32)
        for index, name in enumerate(names):
            values[:, index] = found[name]
        return Covariates(names, values)
