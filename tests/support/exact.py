"""The posterior by brute force, written straight from the model's definition, and small random cases."""

import itertools

import numpy as np

from streamgchmm.model.course import transitions
from streamgchmm.model.history import Contacts, Covariates, Day, History, Places, Rates
from streamgchmm.model.history import Tests as Results

FIRST_DAY = 739_000


def random_rates(rng, people, symptoms=2, by_sender=False):
    def draw(low, high):
        return rng.uniform(low, high, people).astype(np.float32)

    emission = np.stack([rng.uniform(0.02, 0.2, symptoms), rng.uniform(0.4, 0.9, symptoms)])
    return Rates(draw(0.1, 0.4), draw(0.001, 0.05), draw(0.05, 0.6), by_sender, 0.1, emission)


def random_history(rng, people, pairs_by_day, symptoms=2, weighted=False, absent=()):
    """Random diaries and tests over the given contacts. `absent` lists (day, person)."""
    days = []
    for t, pairs in enumerate(pairs_by_day):
        present = np.array([(t, n) not in absent for n in range(people)])
        reports = np.where(present[:, None], rng.integers(-1, 2, (people, symptoms)), -1).astype(np.int8)
        tested = np.flatnonzero(present & (rng.random(people) < 0.15)).astype(np.int32)
        size = len(tested)
        results = Results(tested, rng.random(size) < 0.5, np.full(size, 0.85), np.full(size, 0.99))
        a, b = zip(*sorted(pairs), strict=True) if pairs else ((), ())
        weights = (rng.uniform(0.1, 5, len(a)), rng.uniform(0.2, 1, len(a))) if weighted else ()
        contacts = Contacts.between(a, b, *weights)
        days.append(Day(FIRST_DAY + t, present, reports, results, contacts, np.zeros(0, np.int32)))
    names = tuple(f"s{s}" for s in range(symptoms))
    return History(days, names, Covariates((), np.zeros((people, 0), np.float32)))


def contact_escape(day, rates, state):
    """[configuration, person] The chance that none of the day's contacts infects the person."""
    escape = np.ones(state.shape)
    contacts, multiplier = day.contacts, rates.transmission.get(day.date, 1)
    for pair, (a, b) in enumerate(zip(contacts.a, contacts.b, strict=True)):
        dose = float(contacts.dose[pair]) if len(contacts.dose) else 1
        probability = float(contacts.probability[pair]) if len(contacts.probability) else 1
        for sender, receiver in ((a, b), (b, a)):
            rate = float(rates.contact[sender if rates.by_sender else receiver])
            escape[:, receiver] *= 1 - state[:, sender] * probability * (
                1 - (1 - rate) ** (dose * multiplier)
            )
    for place, kind in enumerate(day.places.kinds):
        members = range(day.places.first[place], day.places.first[place + 1])
        for i, j in itertools.permutations(members, 2):
            hazard = rates.places[kind] * day.places.share[i] * day.places.share[j] / (len(members) - 1)
            escape[:, day.places.member[i]] *= np.exp(-hazard * multiplier * state[:, day.places.member[j]])
    return escape


def enumerate_states(history, rates):
    """Every configuration [configuration, day, person], and its posterior probability."""
    states, weight = _weighed(history, rates)
    return states, weight / weight.sum()


def likelihood(history, rates):
    return _weighed(history, rates)[1].sum()


def _weighed(history, rates):
    shape = (len(history.days), history.people)
    states = np.array(list(itertools.product((0, 1), repeat=shape[0] * shape[1]))).reshape(-1, *shape)
    weight = np.ones(len(states))
    for t, day in enumerate(history.days):
        state = states[:, t]
        chance = np.full(state.shape, rates.initial)
        if t:
            before, yesterday = states[:, t - 1], history.days[t - 1]
            caught = 1 - (1 - rates.outside.astype(float)) * contact_escape(yesterday, rates, before)
            chance = np.where(yesterday.present, np.where(before, 1.0 - rates.recovery, caught), chance)
        elif history.prior is not None:
            chance[:] = history.prior[1]
        chance = chance * day.present
        weight *= np.where(state, chance, 1 - chance).prod(axis=1)
        for n, s in zip(*np.nonzero(day.reports >= 0), strict=True):
            shows = rates.symptoms[state[:, n], s]
            weight *= shows if day.reports[n, s] else 1 - shows
        for n, positive, sensitivity, specificity in zip(*day.tests[:4], strict=True):
            fires = np.where(state[:, n], sensitivity, 1 - specificity)
            weight *= fires if positive else 1 - fires
    return states, weight


def exact_risk(history, rates):
    """[day, person] P(infectious | everything)."""
    states, weight = enumerate_states(history, rates)
    return np.tensordot(weight, states, 1)


def on_course(rng, rates, course):
    """The rates for another course, with symptoms at random for each look."""
    people, symptoms = len(rates.recovery), rng.uniform(0.05, 0.8, (course.looks, rates.symptoms.shape[1]))
    silent = rng.uniform(0.2, 0.5, people * course.branches).astype(np.float32)
    return rates._replace(course=course, symptoms=symptoms, silent=silent, initial=0.2)


def in_places(history, shares_by_day):
    days = [
        day._replace(places=Places.of(shares))
        for day, shares in zip(history.days, shares_by_day, strict=True)
    ]
    return history._replace(days=days)


def likelihoods(history, day, rates, n):
    """[stage] Of one person's report and tests."""
    course, report = rates.course, day.reports[n]
    having = rates.symptoms[course.look]
    weight = np.where(report == 1, having, np.where(report == 0, 1 - having, 1)).prod(axis=1)
    if day.sheet and n not in day.unwatched:
        noticed = rates.noticed[int(len(history.staff) and history.staff[n]), course.look]
        weight *= noticed if (report >= 0).any() else 1 - noticed * (1 - (1 - having).prod(axis=1))
    for k in np.flatnonzero(day.tests.person == n):
        like = course.positivity(bool(day.tests.rapid[k : k + 1].any()))
        fires = like * day.tests.sensitivity[k] + (1 - like) * (1 - day.tests.specificity[k])
        weight *= fires if day.tests.positive[k] else 1 - fires
    return weight


def exact_stages(history, rates):
    """[day, stage, person] P(stage | everything), by one hidden Markov model over everyone's stages."""
    chain, people, days = rates.chain(), history.people, history.days
    size = len(chain.first)
    joint = np.array(list(itertools.product(range(size), repeat=people)))
    shedding = np.array(list(itertools.product((0, 1), repeat=people)))

    def night(day):
        """For each way that people may shed: its chance in each joint stage, and each person's matrix."""
        caught = 1 - (1 - rates.outside.astype(float)) * contact_escape(day, rates, shedding)
        for sheds, chances in zip(shedding, caught, strict=True):
            w = chain.sheds[joint] * day.present
            silent = rates.silent if len(rates.silent) else np.zeros(people)
            matrices = [
                transitions(chain, rates.recovery[n], silent[n], chances[n])
                if day.present[n]
                else np.tile(chain.first, (size, 1))
                for n in range(people)
            ]
            yield np.where(sheds, w, 1 - w).prod(axis=1), matrices

    def times(vector, matrices):
        tensor = vector.reshape((size,) * people)
        for matrix in matrices:
            tensor = np.tensordot(tensor, matrix, (0, 0))
        return tensor.ravel()

    seen = [
        np.prod(
            [
                likelihoods(history, day, rates, n)[joint[:, n]] if day.present[n] else np.ones(len(joint))
                for n in range(people)
            ],
            axis=0,
        )
        for day in days
    ]
    forward, backward = [chain.first[joint].astype(float).prod(axis=1) * seen[0]], [np.ones(len(joint))]
    for t in range(1, len(days)):
        forward.append(sum(times(forward[-1] * w, each) for w, each in night(days[t - 1])) * seen[t])
        later = backward[0] * seen[-t]
        backward.insert(0, sum(w * times(later, [m.T for m in each]) for w, each in night(days[-1 - t])))
    posterior = [f * b / (f @ b) for f, b in zip(forward, backward, strict=True)]
    return np.array(
        [
            np.array([np.bincount(joint[:, n], p, size) for n in range(people)]).T * day.present
            for p, day in zip(posterior, days, strict=True)
        ]
    )
