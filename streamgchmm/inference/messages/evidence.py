"""What a day's diaries and tests say of each person's stage."""

import numpy as np

from streamgchmm.compiled import kernel, subroutine
from streamgchmm.model import priors
from streamgchmm.model.course import ILL, LOOKS, OTHER, RECOVERING, WELL, Course
from streamgchmm.model.history import UNREPORTED, Day, Doubles, Flags, Floats, Indices, Rates, Reports, Tests

# Of the likeliest stage's, so that products of beliefs fit a float32.
LEAST_DIARY, _LEAST_TESTS = 1e-9, 1e-6


def answer_chances(rates: Rates) -> Doubles:
    """[symptom, report + 1, look] The chance of each answer; an unreported symptom says nothing."""
    having = rates.symptoms.T.clip(1e-9, 1 - 1e-9)
    chances, looks = np.ones((len(having), 3, len(LOOKS))), len(rates.symptoms)
    chances[:, 1, :looks], chances[:, 2, :looks] = 1 - having, having
    return chances


def entry_chances(rates: Rates) -> Doubles:
    """[sheet, others or staff, has an entry, look] What having an entry, or none, says by itself.

    On a sheet of the ill, someone has no entry if they were not noticed, or had nothing to write down.
    A look that the course lacks has no chance.
    """
    looks = len(rates.symptoms)
    noticed, chances = rates.noticed[:, :looks], np.zeros((2, 2, 2, len(LOOKS)))
    chances[0, ..., :looks], chances[1, :, 1, :looks] = 1, noticed
    chances[1, :, 0, :looks] = 1 - noticed + noticed * _symptom_free(rates.symptoms)
    return chances


def unwritten_share(noticed: Doubles, symptoms: Doubles) -> Doubles:
    """[others or staff, look] Of those with no entry on a sheet, the share who were seen to have nothing."""
    noticed = noticed[:, : len(symptoms)]
    nothing = noticed * _symptom_free(symptoms)
    return nothing / (1 - noticed + nothing)


def _symptom_free(symptoms: Doubles) -> Doubles:
    """[look] A sheet that has named no symptom yet is taken to ask of the usual ones."""
    return (1 - symptoms).prod(axis=1) if symptoms.size else priors.SYMPTOM_FREE[: len(symptoms)]


def divergence(one: Doubles, other: Doubles) -> float:
    """How much a diary entry tells one look's symptom rates from another's, in nats."""
    return float((one * np.log(one / other) + (1 - one) * np.log((1 - one) / (1 - other))).sum())


class Weigher:
    """Turns days into evidence, under one set of rates."""

    def __init__(self, rates: Rates, staff: Flags) -> None:
        self._course, self._staff = rates.course, staff
        self._answers, self._entries = answer_chances(rates), entry_chances(rates)

    def __call__(self, day: Day) -> Floats:
        """[stage, person] The likelihood of the day's report and tests, up to a factor for each person."""
        found = np.empty((len(self._course.look), len(day.present)), np.float32)
        reports, entries = np.ascontiguousarray(day.reports), self._entries[int(day.sheet)]
        _weigh_diaries(reports, self._staff, self._answers, entries, self._course.look, found)
        if day.sheet and len(rows := day.unwatched):
            theirs, no_staff = np.empty((len(found), len(rows)), np.float32), self._staff[:0]
            _weigh_diaries(
                reports[rows], no_staff, self._answers, self._entries[0], self._course.look, theirs
            )
            found[:, rows] = theirs
        if len(day.others.people):
            found[:, day.others.people] = day.others.likelihood
        if len(day.tests.person):
            people, likelihood = tests_by_person(day.tests, self._course)
            found[:, people] *= likelihood
        return found


def tests_by_person(tests: Tests, course: Course) -> tuple[Indices, Doubles]:
    """Those who were tested, and [stage, person tested] the likelihood of their results."""
    order = np.argsort(tests.person, kind="stable")
    people = tests.person[order]
    firsts = np.flatnonzero(people != np.concatenate([[-1], people[:-1]]))
    logs = np.add.reduceat(np.log(tests.likelihood(course)[:, order]), firsts, axis=1)
    return people[firsts], np.maximum(np.exp(logs - logs.max(axis=0)), _LEAST_TESTS)


@subroutine
def weigh_diary(reports: Reports, row: int, answers: Doubles, entries: Doubles, by_look: Doubles) -> None:
    """Set one report's likelihood of each look, the likeliest at 1. `entries` is [has an entry, look].

    The looks are spelt out so that they stay in registers, with no branch on whether a diary came.
    """
    well = ill = recovering = other = 1.0
    entered = False
    for symptom in range(reports.shape[1]):
        answer = np.uint8(reports[row, symptom] - UNREPORTED)
        entered |= bool(answer)
        well *= answers[symptom, answer, WELL]
        ill *= answers[symptom, answer, ILL]
        recovering *= answers[symptom, answer, RECOVERING]
        other *= answers[symptom, answer, OTHER]
    entry = np.uint8(entered)
    products = (
        well * entries[entry, WELL],
        ill * entries[entry, ILL],
        recovering * entries[entry, RECOVERING],
        other * entries[entry, OTHER],
    )
    scale = 1 / max(*products, 1e-300)
    for look in range(len(products)):
        by_look[look] = max(products[look] * scale, LEAST_DIARY)


@kernel
def _weigh_diaries(
    reports: Reports, staff: Flags, answers: Doubles, entries: Doubles, looks: Indices, found: Floats
) -> None:
    by_look = np.empty(len(LOOKS))
    for n in range(len(reports)):
        weigh_diary(reports, n, answers, entries[np.intp(staff[n]) if len(staff) else 0], by_look)
        for stage in range(len(looks)):
            found[stage, n] = by_look[np.uintp(looks[stage])]
