"""What was observed in one community, as arrays.

People are rows 0..N-1 and symptoms are columns 0..S-1, the same on every day. The arrays are
never changed in place, so a refit can read them while the next day's events come in.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Reports = NDArray[np.int8]

UNREPORTED = -1


class Contacts(NamedTuple):
    """One day's distinct pairs, with a < b, sorted. They act on the next day's state.

    A pair transmits with probability `probability * (1 - (1 - contact rate) ** dose)`.
    """

    a: Indices  # [pair]
    b: Indices  # [pair]
    dose: Floats  # [pair], or empty when every dose is 1
    probability: Floats  # [pair] that the contact took place, or empty when every one was observed

    @classmethod
    def between(
        cls, a: object = (), b: object = (), dose: object = (), probability: object = ()
    ) -> "Contacts":
        """Contacts from any sequences that already follow the rules above."""
        return cls(
            np.ascontiguousarray(a, np.int32),
            np.ascontiguousarray(b, np.int32),
            np.ascontiguousarray(dose, np.float32),
            np.ascontiguousarray(probability, np.float32),
        )

    def take(self, pairs: Flags | Indices) -> "Contacts":
        return Contacts._make(column[pairs] if len(column) else column for column in self)


class Tests(NamedTuple):
    """One day's distinct test results."""

    person: Indices  # [test]
    positive: Flags  # [test]
    sensitivity: Doubles  # [test]
    specificity: Doubles  # [test]

    @classmethod
    def none(cls) -> "Tests":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.bool_), np.zeros(0), np.zeros(0))

    def log_ratio(self, people: int) -> Doubles:
        """[person] Log likelihood ratio (infectious : not) of the day's results."""
        # A perfect test would make two results that disagree impossible.
        hit, false_alarm = np.minimum(self.sensitivity, 1 - 1e-6), np.maximum(1 - self.specificity, 1e-6)
        ratio = np.where(self.positive, hit / false_alarm, (1 - hit) / (1 - false_alarm))
        return np.bincount(self.person, np.log(ratio), people).astype(np.float64)


class Day(NamedTuple):
    """One day's observations. Someone not present has no state, report, test or contact.

    A person present today but not on the day before starts afresh, at the initial prevalence.
    """

    date: int  # as from `datetime.date.toordinal`
    present: Flags  # [person]
    reports: Reports  # [person, symptom] 1, 0 or UNREPORTED
    tests: Tests
    contacts: Contacts
    offline: Indices  # the people whose sensor was off


class Covariates(NamedTuple):
    """Covariates in their own units. A category is a 0/1 column for each `covariate=value`."""

    names: tuple[str, ...]  # sorted
    values: Floats  # [person, name], NaN where missing


class History(NamedTuple):
    """Consecutive days. A long gap stands as one day on which nobody is present."""

    days: list[Day]
    symptoms: tuple[str, ...]
    covariates: Covariates
    # [person] P(infectious on the first day | all before it); None if the first day is the start.
    prior: Floats | None = None

    @property
    def people(self) -> int:
        return len(self.covariates.values)


class Rates(NamedTuple):
    """The probabilities that inference needs, worked out for each person and symptom."""

    recovery: Floats  # [person] of recovering overnight: the paper's gamma
    outside: Floats  # [person] of infection from outside, per day: alpha
    contact: Floats  # [person] of transmission over one contact at a dose of 1: beta
    by_sender: bool  # whether `contact` is the infectious person's rate, or else the receiver's
    initial: float  # of being infectious on one's first day: pi
    symptoms: Doubles  # [state, symptom] of reporting it when well (0) and infectious (1): theta
