"""What was observed in one community, as arrays.

People are rows 0..N-1 and symptoms are columns 0..S-1, the same on every day. The arrays are
never changed in place, so a refit can read them while the next day's events come in.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.model import priors
from streamgchmm.model.course import Chain, Course, generic_course, personal_rows

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Reports = NDArray[np.int8]

UNREPORTED = -1
ISOLATED_SHARE = 0.15  # of what someone gives to, and takes from, their places
ANY_DISEASE = -1  # in `Tests.disease`: a positive result that does not say for which
NOBODY = np.zeros(0, np.int32)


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


class Places(NamedTuple):
    """Who shared each place on one day. Like contacts, places act on the next day's stage.

    Members i and j have a hazard of `rate of the kind * share[i] * share[j] / (size - 1)` between them.
    """

    first: Indices  # [place + 1] where each one's members start
    member: Indices  # [membership] rising within a place
    share: Floats  # [membership] 1 for a whole day; less for a short stay, or in isolation
    size: Indices  # [place] its regulars in the whole community, among whom a case's infections are shared
    kinds: tuple[str, ...]  # [place]
    names: tuple[str, ...]  # [place]

    @classmethod
    def of(
        cls, shares: Mapping[tuple[str, str], Mapping[int, float]], sizes: Mapping[tuple[str, str], int] = {}
    ) -> "Places":
        """From each member's share, by the place's kind and name. `sizes` is for places with visitors."""
        keys = sorted(shares)
        entries = [entry for key in keys for entry in sorted(shares[key].items())]
        return cls(
            np.cumsum([0, *(len(shares[key]) for key in keys)], dtype=np.int32),
            np.array([member for member, _ in entries], np.int32),
            np.array([share for _, share in entries], np.float32),
            np.array([sizes.get(key) or len(shares[key]) for key in keys], np.int32),
            tuple(kind for kind, _ in keys),
            tuple(name for _, name in keys),
        )

    def place_of(self) -> NDArray[np.intp]:
        """[membership] Its place."""
        return np.repeat(np.arange(len(self.size)), np.diff(self.first))

    def among(self, renumbered: Indices) -> "Places":
        """With each person as `renumbered`, which keeps their order, and without those it makes negative."""
        kept = np.flatnonzero(renumbered[self.member] >= 0)
        places, first = np.unique(np.searchsorted(self.first, kept, "right") - 1, return_index=True)
        return Places(
            np.append(first, len(kept)).astype(np.int32),
            renumbered[self.member[kept]],
            self.share[kept],
            self.size[places],
            tuple(self.kinds[place] for place in places),
            tuple(self.names[place] for place in places),
        )


NO_PLACES = Places.of({})


class Tests(NamedTuple):
    """One day's distinct test results."""

    person: Indices  # [test]
    positive: Flags  # [test]
    sensitivity: Doubles  # [test]
    specificity: Doubles  # [test]
    rapid: Flags = np.zeros(0, np.bool_)  # [test]; if empty, none is
    disease: Indices = NOBODY  # [test] which of several followed diseases it is for; empty with one

    @classmethod
    def none(cls) -> "Tests":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.bool_), np.zeros(0), np.zeros(0))

    def take(self, chosen: Flags) -> "Tests":
        return Tests._make(column[chosen] if len(column) else column for column in self)

    def of_disease(self, number: int) -> "Tests":
        """Those for one of the diseases that are followed."""
        return self.take(self.disease == number) if len(self.disease) else self

    def log_ratio(self, people: int) -> Doubles:
        """[person] Log likelihood ratio (infectious : not) of the day's results."""
        well, infectious = self.likelihood(generic_course())
        return np.bincount(self.person, np.log(infectious / well), people).astype(np.float64)

    def chance_positive(self, course: Course) -> Doubles:
        """[stage, test]"""
        # A perfect test would make two results that disagree impossible.
        hit, false_alarm = np.minimum(self.sensitivity, 1 - 1e-6), np.maximum(1 - self.specificity, 1e-6)
        like = course.positivity(False)[:, None]
        if self.rapid.any():
            like = np.where(self.rapid, course.positivity(True)[:, None], like)
        return false_alarm + like * (hit - false_alarm)

    def likelihood(self, course: Course) -> Doubles:
        """[stage, test] The chance of the result that was found."""
        chance = self.chance_positive(course)
        return np.where(self.positive, chance, 1 - chance)


class Others(NamedTuple):
    """One day's diary as one disease sees it, for those whose entries other illnesses may explain.

    It stands in for their diary's likelihood. `inference.messages.coupling` works it out.
    """

    people: Indices = NOBODY  # rising
    likelihood: Floats = np.zeros((0, 0), np.float32)  # [stage, person] the likeliest stage's is 1
    alone: Floats = np.zeros((0, 0), np.float32)  # [stage, person] P(no other illness shows | stage)
    # [person] From 0, if their diseases are independent, to 1, if having one rules the others out.
    exclusive: Floats = np.zeros(0, np.float32)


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
    places: Places = NO_PLACES
    isolated: Indices = NOBODY  # the people who were kept apart
    sheet: bool = False  # whether only the ill were written down, so that having no entry is evidence
    away: Indices = (
        NOBODY  # the people who were in hospital or on leave: they meet nobody, and their illness runs on
    )
    unwatched: Indices = (
        NOBODY  # the people whose illness the sheet would not show, such as those who are away
    )

    def on_sheet(self) -> Flags:
        """[person] Whether their having no entry is evidence."""
        watched = np.full(len(self.present), self.sheet)
        watched[self.unwatched] = False
        return watched

    others: Others = Others()


class Covariates(NamedTuple):
    """Covariates in their own units. A category is a 0/1 column for each `covariate=value`."""

    names: tuple[str, ...]  # sorted
    values: Floats  # [person, name], NaN where missing


class History(NamedTuple):
    """Consecutive days. A long gap stands as one day on which nobody is present."""

    days: list[Day]
    symptoms: tuple[str, ...]
    covariates: Covariates
    # [stage, person] P(stage on the first day | all before it); None if the first day is the start.
    prior: Floats | None = None
    staff: Flags = np.zeros(0, np.bool_)  # [person], or empty: whose illness may be written down differently

    @property
    def people(self) -> int:
        return len(self.covariates.values)

    def is_staff(self) -> Flags:
        """[person] `staff`, spelled out."""
        return self.staff if len(self.staff) else np.zeros(self.people, np.bool_)

    def of_disease(self, number: int) -> "History":
        """With only the tests for one of the several diseases that are followed."""
        days = [
            day._replace(tests=day.tests.of_disease(number)) if len(day.tests.disease) else day
            for day in self.days
        ]
        return self._replace(days=days)

    def place_kinds(self) -> tuple[str, ...]:
        return tuple(sorted(set().union(*(day.places.kinds for day in self.days))))


class Rates(NamedTuple):
    """The probabilities that inference needs, worked out for each person and symptom."""

    recovery: Floats  # [person] of moving on from an ill stage overnight: the paper's gamma
    outside: Floats  # [person] of infection from outside, per day: alpha
    contact: Floats  # [person] of transmission over one contact at a dose of 1: beta
    by_sender: bool  # whether `contact` is the infectious person's rate, or else the receiver's
    initial: float  # of being infected on one's first day: pi
    symptoms: Doubles  # [look, symptom] of having it: theta
    course: Course = generic_course()
    chances: Mapping[str, float] = {}  # the course's shared chances, where they are not its usual ones
    silent: Floats = np.zeros(0, np.float32)  # [person] of an infection without symptoms, if there is such
    noticed: Doubles = priors.NOTICED  # [others or staff, look] that symptoms reach a sheet of the ill
    places: Mapping[str, float] = {}  # by kind: the infections a day that one case causes in such a place
    transmission: Mapping[int, float] = {}  # by date: what multiplies the hazards of contacts and places

    def multiplier(self, date: int) -> float:
        """On that night's transmission. A night that is not yet estimated is like the newest that is."""
        return self.transmission.get(min(date, max(self.transmission, default=date)), 1.0)

    def chain(self) -> Chain:
        return self.course.usual_chain(self.chances, self.initial)

    def personal(self, people: Indices | slice = slice(None)) -> Floats:
        """[row, person] What `Chain.personal` picks from."""
        return personal_rows(self.recovery[people], self.silent[people] if len(self.silent) else self.silent)

    def place_hazards(self, places: Places) -> Floats:
        """[place] The hazard between two members who were both there all day, at a multiplier of 1."""
        rates = priors.place_rates(self.course, self.places, places.kinds)
        return (rates / np.maximum(places.size - 1, 1)).astype(np.float32)
