"""Who infected whom: draws whole epidemics from the posterior, and then the source of each infection.

The causes of an infection compete: outside, each contact who sheds, and each member of a shared place who
sheds. The source is the one that acts first, which is each with a chance in proportion to its hazard.
A place is drawn first and then its member, so that the work is linear in the size of a place.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from streamgchmm.inference.sampling.paths import ABSENT, Stages
from streamgchmm.inference.sampling.sampler import Sampler
from streamgchmm.model.course import Course
from streamgchmm.model.dose import contact_hazards, hazard_of
from streamgchmm.model.history import Day, Doubles, Floats, History, Indices, Rates

OUTSIDE = -1  # as a source
NO_PLACE = -1  # as the place of an infection from outside, or over a recorded contact
NEVER = -1  # as an infectious day, of an infection that the records end too soon to follow

# Sources drawn for each infection. They are evenly spaced along the hazards, which takes most of the noise
# out of the draw at little cost beside a sweep.
DRAWS = 8
# Several chains, in case one is slow to give up an explanation, such as which roommate was first.
_CHAINS = 4
_BURN_IN = (
    15  # sweeps of each chain; in simulated homes, 40 gave the same numbers of infections and introductions
)

Rows = NDArray[np.intp]


class Infections(NamedTuple):
    """Every infection in every sampled epidemic, by sample, person and day. Days are the history's."""

    sample: Indices  # [infection]
    person: Indices  # [infection]
    day: Indices  # [infection] on which it was caught or, if `imported`, on which the person is first seen
    imported: NDArray[
        np.bool_
    ]  # [infection] whether they already had it when they came, or the records began
    first_infectious: Indices  # [infection] or NEVER
    last_infectious: Indices  # [infection] or NEVER
    last_infected: Indices  # [infection]


class Traced(NamedTuple):
    samples: int
    infections: Infections
    source: Indices  # [infection, draw] a person, or OUTSIDE. Each column is one whole tree for each sample.
    place: Indices  # [infection, draw] in `places`, or NO_PLACE
    places: list[tuple[str, str]]  # kind and name


def trace(
    history: History,
    rates: Rates,
    dispersion: float,
    samples: int,
    rng: np.random.Generator,
    advance: Callable[[int, int], None] = lambda done, samples: None,
) -> Traced:
    """`dispersion` is as in `infectiousness`, or infinite. `advance` is told of each sample drawn."""
    found, shedding, strengths = [], [], []
    for sample, sampler in enumerate(_epidemics(history, rates, dispersion, samples, rng)):
        found.append(_infections(sample, sampler.stages, rates.course))
        people, days = np.nonzero(strength := sampler.shedding)
        shedding.append(np.array([np.full(len(days), sample), people, days], np.int32))
        strengths.append(strength[people, days].astype(np.float32))
        advance(sample + 1, samples)
    shed_strength = np.concatenate(strengths)
    infections = Infections._make(map(np.concatenate, zip(*found, strict=True)))
    shed_sample, shed_person, shed_day = np.concatenate(shedding, axis=1)

    source = np.full((len(infections.day), DRAWS), OUTSIDE, np.int32)
    place, numbers = np.full_like(source, NO_PLACE), dict[tuple[str, str], int]()
    caught_on = _by_day(np.where(infections.imported, len(history.days), infections.day), len(history.days))
    for day, caught, shed in zip(history.days, caught_on, _by_day(shed_day, len(history.days)), strict=True):
        if len(caught) and len(shed):
            catching = infections.sample[caught], infections.person[caught]
            sheds = np.zeros((samples, history.people), np.float32)
            sheds[shed_sample[shed], shed_person[shed]] = shed_strength[shed]
            source[caught], where = _sources(day, rates, *catching, sheds, rng)
            keys = zip(day.places.kinds, day.places.names, strict=True)
            place[caught] = np.array([*(numbers.setdefault(key, len(numbers)) for key in keys), NO_PLACE])[
                where
            ]
    return Traced(samples, infections, source, place, list(numbers))


def _epidemics(
    history: History, rates: Rates, dispersion: float, samples: int, rng: np.random.Generator
) -> Iterator[Sampler]:
    """A sampler that holds each sample in turn."""
    for chain in np.array_split(np.arange(samples), min(_CHAINS, samples)):
        sampler = Sampler(history, rates.course, rng)
        for sweep in range(-_BURN_IN, len(chain)):
            sampler.sweep(rates)
            if math.isfinite(dispersion):
                sampler.vary_infectiousness(dispersion)
            if sweep >= 0:
                yield sampler


def _infections(sample: int, stages: Stages, course: Course) -> Infections:
    """Each unbroken run of infected days in one sample's `stages[person, day]`."""
    days = stages.shape[1] + 1
    # A day of absence before each person's first keeps their runs apart when all are laid end to end.
    laid = np.full(len(stages) * days + 1, ABSENT, np.int8)
    laid[:-1].reshape(-1, days)[:, 1:] = stages
    infected = np.append(course.infected, False)[laid]
    changes = np.flatnonzero(infected[1:] != infected[:-1])
    eve, last = changes[::2], changes[1::2]
    imported = laid[eve] == ABSENT

    infectious = np.append(np.flatnonzero(np.append(course.infectious, False)[laid]), len(laid))
    begin, end = np.searchsorted(infectious, eve), np.searchsorted(infectious, last, "right")
    first_infectious, last_infectious = (
        np.where(end > begin, infectious[at] % days - 1, NEVER).astype(np.int32) for at in (begin, end - 1)
    )
    return Infections(
        np.full(len(eve), sample, np.int32),
        (eve // days).astype(np.int32),
        (eve % days - 1 + imported).astype(np.int32),
        imported,
        first_infectious,
        last_infectious,
        (last % days - 1).astype(np.int32),
    )


def _by_day(days: Indices, count: int) -> Iterable[Rows]:
    """For each day before `count`, where it stands in `days`."""
    order = np.argsort(days, kind="stable")
    return np.split(order, np.searchsorted(days[order], np.arange(1, count + 1)))[:count]


def _sources(
    day: Day, rates: Rates, sample: Indices, person: Indices, sheds: Floats, rng: np.random.Generator
) -> tuple[Rows, Rows]:
    """[infection, draw] The source of each of a day's infections, and which of that day's places it was in.

    Each infection is of a `person` in a `sample`. `sheds[sample, person]` is as in `Sampler.shedding`.
    """
    (samples, people), places, shedding = sheds.shape, len(day.places.kinds), np.nonzero(sheds)
    a, b = day.contacts.a, day.contacts.b
    on_receiver = contact_hazards(day.contacts, rates).ravel(), (np.append(b, a), np.append(a, b))
    from_contacts = sparse.csr_array(on_receiver, (people, people))[person]
    from_contacts.data *= sheds[_for_entries(from_contacts, sample), from_contacts.indices]

    seats = day.places.share.astype(np.float64), (day.places.member, day.places.place_of())
    shares = sparse.csr_array(seats, (people, places))
    seated = shares[shedding[1]]
    seated.data *= _for_entries(seated, sheds[shedding])
    in_place = _for_entries(seated, shedding[0]).astype(np.intp) * places + seated.indices
    # [sample * places + place, person] What each member sheds into it.
    shed_there = sparse.csr_array(
        (seated.data, (in_place, _for_entries(seated, shedding[1]))), (samples * places, people)
    )
    from_places = shares[person]
    from_places.data *= rates.place_hazards(day.places)[from_places.indices]
    from_places.data *= shed_there.sum(axis=1)[
        _for_entries(from_places, sample).astype(np.intp) * places + from_places.indices
    ]

    from_outside = sparse.csr_array(hazard_of(rates.outside[person])[:, None])
    causes = sparse.hstack([from_outside, from_contacts, from_places], format="csr")
    levels = (rng.random((len(person), 1)) + np.arange(DRAWS) / DRAWS) % 1
    cause, within = _pick(causes, np.arange(len(person))[:, None], levels)
    source, place = cause - 1, np.maximum(cause - 1 - people, NO_PLACE)
    there = place != NO_PLACE
    source[there], _ = _pick(
        shed_there, (sample.astype(np.intp)[:, None] * places + place)[there], within[there]
    )
    return source, place


def _for_entries(matrix: sparse.csr_array, by_row: np.ndarray) -> np.ndarray:
    """Each row's value, repeated for each of its entries."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def _pick(weights: sparse.csr_array, rows: Rows, levels: Doubles) -> tuple[Rows, Doubles]:
    """The column at each level, from 0 to 1, along its row's weights; and the level within that column."""
    weights.eliminate_zeros()
    reach = np.append(0, weights.data.cumsum())
    begin, end = weights.indptr[rows], weights.indptr[rows + 1]
    point = reach[begin] + levels * (reach[end] - reach[begin])
    entry = np.clip(np.searchsorted(reach, point, "right") - 1, begin, end - 1)
    return weights.indices[entry].astype(np.intp), (point - reach[entry]) / weights.data[entry]
