"""A history laid out person by person, as the sampler walks it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.compiled import kernel
from streamgchmm.inference.messages.evidence import tests_by_person
from streamgchmm.model.course import Course
from streamgchmm.model.history import UNREPORTED, Doubles, Flags, Floats, History, Indices, Reports


class Neighbours(NamedTuple):
    """Each contact, seen from both ends."""

    first: NDArray[np.uint32]  # [person * days + day] where its neighbours start
    neighbour: Indices  # [directed contact]
    dose: Floats  # [directed contact], or empty
    probability: Floats  # [directed contact], or empty


class Memberships(NamedTuple):
    """Each person's places. A place on another day is another place here."""

    first: NDArray[np.uint32]  # [person * days + day] where its memberships start; empty if nobody has any
    place: Indices  # [membership]
    share: Floats  # [membership]
    kind: Indices  # [place] in `History.place_kinds`
    others: Floats  # [place] its size, less one


class Observations(NamedTuple):
    reports: Reports  # [person, day, symptom]
    sheet: Flags  # [person, day] as from `Day.on_sheet`
    staff: Flags  # [person]
    tested: NDArray[np.int64]  # [result] person * days + day, rising; then one that is nobody's
    results: Doubles  # [result, stage] its likelihood
    prior: Floats  # [stage, person], or empty


def observations(history: History, course: Course) -> Observations:
    days, stages = len(history.days), len(course.look)
    tested = [np.array([history.people * days])]
    results: list[Doubles] = [np.ones((1, stages))]
    reports = np.stack([day.reports for day in history.days], axis=1)
    sheet = np.stack([day.on_sheet() for day in history.days], axis=1)
    for t, day in enumerate(history.days):
        # What the other illnesses leave of an entry takes its place, as if it were one more test.
        people, likelihood = day.others.people, day.others.likelihood.astype(np.float64)
        reports[people, t], sheet[people, t] = UNREPORTED, False
        if len(day.tests.person):
            swabbed, of_tests = tests_by_person(day.tests, course)
            people = np.union1d(people, swabbed)
            likelihood = np.ones((stages, len(people)))
            likelihood[:, people.searchsorted(swabbed)] = of_tests
            if len(day.others.people):
                likelihood[:, people.searchsorted(day.others.people)] *= day.others.likelihood
        if len(people):
            tested.append(people.astype(np.int64) * days + t)
            results.append(likelihood.T)
    order = np.argsort(np.concatenate(tested))
    return Observations(
        reports,
        sheet,
        history.is_staff(),
        np.concatenate(tested)[order],
        np.ascontiguousarray(np.concatenate(results)[order]),
        np.zeros((stages, 0), np.float32)
        if history.prior is None
        else np.ascontiguousarray(history.prior, np.float32),
    )


def neighbours(history: History) -> Neighbours:
    people, days = history.people, len(history.days)
    acting = [day.contacts for day in history.days[:-1]]
    ends = np.zeros(people * days + 1, np.uint32)
    for t, contacts in enumerate(acting):
        ends[t:-1:days] = np.bincount(contacts.a, minlength=people) + np.bincount(
            contacts.b, minlength=people
        )
    np.cumsum(ends, out=ends)
    size = int(ends[-1])
    found = Neighbours(
        ends,
        np.empty(size, np.int32),
        np.ones(size * any(len(contacts.dose) for contacts in acting), np.float32),
        np.ones(size * any(len(contacts.probability) for contacts in acting), np.float32),
    )
    for t, contacts in enumerate(acting):
        _enter(found, days, t, *contacts)
    return found


@kernel
def _enter(
    found: Neighbours, days: int, t: int, a: Indices, b: Indices, dose: Floats, probability: Floats
) -> None:
    """Fill each list from its end, which leaves `found.first` at its start."""
    for pair in range(len(a)):
        for person, other in ((a[pair], b[pair]), (b[pair], a[pair])):
            e = found.first[person * days + t] - 1
            found.first[person * days + t] = e
            found.neighbour[e] = other
            if len(dose):
                found.dose[e] = dose[pair]
            if len(probability):
                found.probability[e] = probability[pair]


def memberships(history: History) -> Memberships:
    days, number = len(history.days), {kind: k for k, kind in enumerate(history.place_kinds())}
    acting = [(t, day.places) for t, day in enumerate(history.days[:-1]) if len(day.places.member)]
    if not acting:
        none = np.zeros(0, np.int32)
        return Memberships(
            none.astype(np.uint32), none, none.astype(np.float32), none, none.astype(np.float32)
        )
    slots = np.concatenate([places.member.astype(np.int64) * days + t for t, places in acting])
    counts = np.concatenate([np.diff(places.first) for _, places in acting])
    order = np.argsort(slots, kind="stable")
    return Memberships(
        np.append(0, np.bincount(slots, minlength=history.people * days).cumsum()).astype(np.uint32),
        np.repeat(np.arange(len(counts), dtype=np.int32), counts)[order],
        np.concatenate([places.share for _, places in acting])[order],
        np.array([number[kind] for _, places in acting for kind in places.kinds], np.int32),
        np.maximum(np.concatenate([places.size for _, places in acting]) - 1, 1).astype(np.float32),
    )
