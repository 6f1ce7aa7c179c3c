"""Who infected whom, against a sum over every epidemic that a few people could have had."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.special import roots_genlaguerre

from streamgchmm.inference.sampling.tracing import DRAWS, NO_PLACE, OUTSIDE, trace
from streamgchmm.model.course import ILL, WELL, Builder, Stage, generic_course, transitions
from streamgchmm.model.history import NO_PLACES, Contacts, Places
from tests.support.exact import (
    contact_escape,
    in_places,
    likelihoods,
    on_course,
    random_history,
    random_rates,
)

PEOPLE, DAYS = 3, 4
TRIANGLE = [(0, 1), (0, 2), (1, 2)]
HOME = {("room", "1"): {0: 1, 1: 1}, ("wing", "Ash"): {0: 1, 1: 0.3, 2: 0.7}}


def staged_course():
    """A latent day or more, then an illness in which only some days shed, then immunity for good."""
    build = Builder()
    ill = build.phase([Stage("ill", ILL, 0.6)], np.inf, build.immunity(1e9, None), "recovery")
    return build.course(build.phase([Stage("latent", WELL)], 0.5, ill), None)


def routes(day):
    """The day with only its contacts, and then with only each of its places."""
    yield None, day._replace(places=NO_PLACES)
    places = day.places
    for k, key in enumerate(zip(places.kinds, places.names, strict=True)):
        seats = slice(places.first[k], places.first[k + 1])
        alone = Places.of({key: dict(zip(places.member[seats].tolist(), places.share[seats], strict=True))})
        yield key, day._replace(contacts=Contacts.between(), places=alone)


def own_paths(history, rates, n):
    """Every path of one person's stages and shedding, with its weight but for their nights' exposure."""
    chain = rates.chain()
    escaping, catching = (transitions(chain, rates.recovery[n], 0.0, caught) for caught in (0.0, 1.0))
    possible, evidence = (
        np.maximum(escaping, catching),
        [likelihoods(history, d, rates, n) for d in history.days],
    )
    paths = []
    for stages in itertools.product(range(len(chain.first)), repeat=DAYS):
        weight = chain.first[stages[0]] * np.prod([evidence[t][stage] for t, stage in enumerate(stages)])
        weight *= np.prod([possible[a, b] for a, b in itertools.pairwise(stages)])
        for sheds in itertools.product((0, 1), repeat=DAYS - 1):
            chances = chain.sheds[list(stages[:-1])]
            if (whole := weight * np.where(sheds, chances, 1 - chances).prod()) > 1e-14:
                paths.append((stages, sheds, whole))
    return map(np.array, zip(*paths, strict=True))


def infectiousness_levels(dispersion):
    """Nodes and weights that integrate over a gamma distribution with a mean of 1."""
    if dispersion == np.inf:
        return np.ones(1), np.ones(1)
    nodes, weights = roots_genlaguerre(4, dispersion - 1)
    return nodes / dispersion, weights


def enumerated(history, rates, dispersion):
    """By person, day, source and place: the chance that they were infected so."""
    paths, (levels, chances) = [], infectiousness_levels(dispersion)
    for n in range(PEOPLE):
        stages, sheds, weights = own_paths(history, rates, n)
        paths.append(
            (np.tile(stages, (len(levels), 1)), np.kron(levels[:, None], sheds), np.kron(chances, weights))
        )
    chosen = np.indices([len(weights) for *_, weights in paths]).reshape(PEOPLE, -1)
    stages, sheds, weights = (np.stack([paths[n][k][chosen[n]] for n in range(PEOPLE)], -1) for k in range(3))
    weight, outside, parts = weights.prod(axis=1), -np.log1p(-rates.outside.astype(float)), {}
    for t, day in enumerate(history.days[:-1]):
        hazards = {(OUTSIDE, None): np.tile(outside, (len(weight), 1))}
        for (place, alone), source in itertools.product(routes(day), range(PEOPLE)):
            one = -np.log(contact_escape(alone, rates, np.eye(PEOPLE)[[source]]))
            hazards[source, place] = sheds[:, t, [source]] * one
        total, susceptible = sum(hazards.values()), stages[:, t] == 0
        caught = susceptible & (stages[:, t + 1] != 0)
        weight = weight * np.where(caught, -np.expm1(-total), np.exp(-total * susceptible)).prod(axis=1)
        parts |= {(t, *cause): caught * hazard / total for cause, hazard in hazards.items()}
    return {
        (n, *cause): weight @ part[:, n] / weight.sum()
        for cause, part in parts.items()
        for n in range(PEOPLE)
    }


def sampled(traced):
    found, infections = Counter(), traced.infections
    for k in np.flatnonzero(~infections.imported):
        for source, place in zip(traced.source[k].tolist(), traced.place[k].tolist(), strict=True):
            where = None if place == NO_PLACE else traced.places[place]
            found[int(infections.person[k]), int(infections.day[k]), source, where] += (
                1 / DRAWS / traced.samples
            )
    return found


@pytest.mark.parametrize(
    ("course", "contacts", "places", "by_sender", "dispersion"),
    [
        (generic_course, True, False, False, np.inf),
        (generic_course, True, False, True, np.inf),
        (generic_course, False, True, False, np.inf),
        (staged_course, True, True, False, np.inf),
        (generic_course, True, True, False, 1.0),
    ],
    ids=["contacts", "the sender's rate", "places", "both, with stages", "both, with unequal infectiousness"],
)
def test_sources_match_enumeration(course, contacts, places, by_sender, dispersion):
    rng = np.random.default_rng(11)
    history = random_history(rng, PEOPLE, [TRIANGLE * contacts] * DAYS, weighted=contacts)
    if places:
        history = in_places(history, [HOME, {("wing", "Ash"): {0: 1, 2: 1}}, HOME, HOME])
    rates = on_course(rng, random_rates(rng, PEOPLE, 2, by_sender), course())
    rates = rates._replace(places={"room": 0.7, "wing": 0.9}, initial=0.3)
    exact, found = (
        enumerated(history, rates, dispersion),
        sampled(trace(history, rates, dispersion, 8000, rng)),
    )
    assert sum(chance > 0.05 for (_, _, source, _), chance in exact.items() if source != OUTSIDE) >= 3
    assert all(exact[link] > 0 for link in found)
    assert {link: found[link] for link in exact} == pytest.approx(exact, abs=0.015)


def test_each_infection_has_its_days_and_one_that_came_with_its_person_has_no_source():
    rng = np.random.default_rng(0)
    ill = np.array([[1, 1, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0], [0, 0, 0, 1, 1, 0]])
    absent = [(0, 2), (1, 2), (2, 2)]
    history = random_history(rng, 3, [[(0, 1)]] * 6, symptoms=8, absent=absent)
    days = [
        day._replace(
            reports=np.where(day.present[:, None], ill[:, [t] * 8], -1).astype(np.int8, order="C"),
            tests=day.tests.none(),
        )
        for t, day in enumerate(history.days)
    ]
    rates = random_rates(rng, 3)._replace(
        symptoms=np.repeat([[0.001], [0.999]], 8, axis=1), outside=np.full(3, 1e-6, np.float32)
    )
    traced = trace(history._replace(days=days), rates, np.inf, 1, rng)
    assert np.transpose([*traced.infections[1:6], traced.source[:, 0]]).tolist() == [
        [0, 0, True, 0, 1, OUTSIDE],
        [0, 3, False, 4, 5, 1],
        [1, 1, False, 2, 3, 0],
        [2, 3, True, 3, 4, OUTSIDE],
    ]
