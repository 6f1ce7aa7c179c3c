"""Couples the chains of several diseases, and one for colds, through the diary.

With c[d] the look of chain d's stage on a day (well, ill or recovering),

    P(symptom s | c) = 1 - (1 - background[s]) * product over d of (1 - added[d, c[d], s])

A day with no symptom factorises, so each chain weighs it alone. A day with a symptom is *shared*, and so is
one with a positive result that names no disease. From a person's first shared day on, `joint` works out what
each chain should make of their diary, and that goes into the chain's own history as `Day.others`.
Everything else, from contacts to learning, then treats one disease at a time.

The messages are a function of the chains' beliefs, so nothing of them needs to be stored.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgchmm.inference.messages.beliefs import Beliefs, Settled
from streamgchmm.inference.messages.contested import contested, shared
from streamgchmm.inference.messages.evidence import answer_chances, entry_chances, tests_by_person
from streamgchmm.inference.messages.joint import BLOCK, Chances, Evidence, messages_between
from streamgchmm.inference.messages.joint_evidence import chance_positive, diary_likelihood
from streamgchmm.inference.messages.joint_layout import Layout, layout_of
from streamgchmm.inference.messages.sweeps import CONVERGED, Smoothed, smooth
from streamgchmm.model.history import (
    ANY_DISEASE,
    UNREPORTED,
    Doubles,
    Floats,
    History,
    Indices,
    Others,
    Rates,
)

_RUN_UP = (
    4  # days before the first that is asked for, so that an illness under way is followed from its start
)
_LULL = 2  # days with no symptom that do not end an illness
_PERSON_DAYS = 100_000  # filtered at a time, which bounds the memory
_MOST_ROUNDS = 12


class _Part(NamedTuple):
    """The messages about some people on one day."""

    people: Indices
    likelihood: Floats  # [state, person]
    alone: Floats  # [state, person]
    exclusive: Floats  # [person]


def coupled(
    history: History,
    rates: Sequence[Rates],
    beliefs: Sequence[Sequence[Beliefs | Settled]],
    first: int = 0,
    hindsight: bool = True,
) -> list[History]:
    """Each chain's own history, in which the days from number `first` on say what the others explain.

    `rates` and `beliefs[chain][day]` have one chain for each disease, and then that for colds. A chain that
    is alone has nothing to share.
    """
    if len(rates) == 1:
        return [history]
    histories = [history.of_disease(chain) for chain in range(len(rates))]
    layout, days = layout_of(tuple(each.course for each in rates)), len(history.days)
    since = np.full(history.people, days)
    earliest = max(first - _RUN_UP, 0)
    for t in reversed(range(earliest, days)):
        since[shared(history.days[t])] = t
    people = np.flatnonzero(since < days).astype(np.int32)
    people = people[contested(history.days[earliest:], rates, [own[earliest:] for own in beliefs], people)]
    people = people[np.argsort(since[people], kind="stable")]

    parts: list[list[_Part]] = [[] for _ in range(days)]
    while len(people):
        start = max(since[people[0]] - 1, 0)  # today's own `forward` is not known before it is swept
        group, people = np.split(people, [max(_PERSON_DAYS // (days - start), 1)])
        for t, part in _filtered(
            history, histories, rates, beliefs, layout, np.sort(group), start, first, hindsight
        ):
            parts[t].append(part)
    for t, found in enumerate(parts):
        if found:
            whole = _joined(found)
            likelihood, alone = whole.likelihood[layout.state], whole.alone[layout.state]
            for own, begin, end in zip(histories, layout.first_stage, layout.first_stage[1:], strict=False):
                others = Others(whole.people, likelihood[begin:end], alone[begin:end], whole.exclusive)
                own.days[t] = own.days[t]._replace(others=others)
    return histories


def smooth_together(
    history: History,
    rates: Sequence[Rates],
    priors: Sequence[Floats | None] | None = None,
    *,
    sweeps: int = 60,
    tolerance: float = CONVERGED,
) -> list[tuple[History, Smoothed]]:
    """Each chain's own history and its beliefs, from a cold start. `priors` are as `History.prior`.

    It takes turns between the coupling and the chains' own sweeps, until the risks settle. With no
    `sweeps`, each day's beliefs are given only the days up to it.
    """
    priors = priors or [None] * len(rates)
    beliefs = [
        [Beliefs.blank(len(each.course.stages), history.people, len(day.contacts.a)) for day in history.days]
        for each in rates
    ]
    for own, prior in zip(beliefs, priors, strict=True):
        if prior is not None:
            own[0].forward[:] = prior
    for _ in range(_MOST_ROUNDS):
        before = np.array([[day.risk for day in own] for own in beliefs])
        histories = [
            own._replace(prior=prior)
            for own, prior in zip(coupled(history, rates, beliefs, hindsight=sweeps > 0), priors, strict=True)
        ]
        smoothed = [
            smooth(*chain, sweeps=sweeps, tolerance=tolerance)
            for chain in zip(histories, rates, beliefs, strict=True)
        ]
        if len(rates) == 1:
            break
        moved = abs(np.array([[day.risk for day in own] for own in beliefs]) - before).mean()
        smoothed = [each._replace(residual=max(each.residual, float(moved))) for each in smoothed]
        if moved < tolerance:
            break
    return list(zip(histories, smoothed, strict=True))


def chance_of_any(risks: Sequence[Doubles], others: Others) -> Doubles:
    """[person] The chance of being infectious with any disease, from each one's `risks`.

    Rival explanations of one illness add up: an even chance of influenza and of COVID-19 is then a certainty
    of one of them, where two independent even chances would make three quarters.
    """
    if len(risks) == 1:
        return risks[0]
    some = 1 - np.prod([1 - risk for risk in risks], axis=0)
    if len(rows := others.people):
        some[rows] += others.exclusive * (np.minimum(sum(risk[rows] for risk in risks), 1) - some[rows])
    return some


def _filtered(
    history: History,
    histories: Sequence[History],
    rates: Sequence[Rates],
    beliefs: Sequence[Sequence[Beliefs | Settled]],
    layout: Layout,
    people: Indices,
    start: int,
    first: int,
    hindsight: bool,
) -> Iterator[tuple[int, _Part]]:
    """Follow these people, in rising order, from day `start`. Yields what matters from day `first` on."""
    rows = np.append(people, people[-1:].repeat(-len(people) % BLOCK))
    days, chains = history.days[start:], [each.chain() for each in rates]
    column = np.full(history.people, -1)
    column[people] = range(len(people))

    tests = np.ones((len(days), len(layout.state), len(rows)), np.float32)
    for own, each, begin, end in zip(
        histories, rates, layout.first_stage, layout.first_stage[1:], strict=False
    ):
        for t, day in enumerate(own.days[start:]):
            if (column[day.tests.person] >= 0).any():
                tested, likelihood = tests_by_person(day.tests, each.course)
                here = column[tested] >= 0
                tests[t, begin:end, column[tested[here]]] = likelihood[:, here].T
    forward = [own[start].forward[:, rows] for own in beliefs]
    forward = [
        np.where(own.any(axis=0), own, chain.first[:, None])
        for own, chain in zip(forward, chains, strict=True)
    ]

    reports, staff = np.array([day.reports[rows] for day in days]), history.is_staff()[rows]
    sheet = np.array([day.on_sheet()[rows] for day in days])
    is_shared = np.array([shared(day)[rows] for day in days])
    entry = np.where(is_shared, is_shared.cumsum().reshape(is_shared.shape) - 1, -1).astype(np.int32)
    previous = np.full_like(reports, UNREPORTED)
    for ago in range(_LULL + 1, 0, -1):
        previous[ago:][is_shared[:-ago]] = reports[:-ago][is_shared[:-ago]]
    likelihood = diary_likelihood(
        layout,
        rates,
        history.symptoms,
        reports[is_shared],
        previous[is_shared],
        sheet[is_shared],
        staff[is_shared.nonzero()[1]],
    )
    for t, day in enumerate(days):
        if ANY_DISEASE in day.tests.disease:
            unnamed = day.tests.take((day.tests.disease == ANY_DISEASE) & (column[day.tests.person] >= 0))
            np.multiply.at(
                likelihood, entry[t, column[unnamed.person]], chance_positive(layout, rates, unnamed)
            )

    seen = Evidence(
        np.array([day.present[rows] for day in days]),
        reports,
        sheet,
        staff,
        entry,
        likelihood,
        tests,
        np.array([[own[t].spread[rows] for own in beliefs] for t in range(start, len(history.days))]),
        np.array([[own[t].pressure[rows] for own in beliefs] for t in range(start, len(history.days))]),
        np.ascontiguousarray(np.concatenate(forward).T),
    )
    chances = Chances(
        np.concatenate(
            [
                chain.chance[:, None] * each.personal(rows)[chain.personal]
                for chain, each in zip(chains, rates, strict=True)
            ]
        ),
        np.concatenate([chain.first for chain in chains]),
        np.array([answer_chances(each) for each in rates]),
        np.array([entry_chances(each) for each in rates]),
    )
    found = messages_between(layout, chances, seen, hindsight)
    for t in range(max(first - start, 0), len(days)):
        kept = np.flatnonzero((found.matters[t] & seen.present[t])[: len(people)])
        if len(kept):
            yield start + t, _Part(people[kept], *(each[t].take(kept, axis=-1) for each in found[:3]))


def _joined(parts: list[_Part]) -> _Part:
    if len(parts) == 1:
        return parts[0]
    whole = [np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)]
    order = np.argsort(whole[0])
    return _Part._make(column.take(order, axis=-1) for column in whole)
