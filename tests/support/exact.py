"""The posterior by brute force, written straight from the model's definition, and small random cases."""

import itertools

import numpy as np

from streamgchmm.model.history import Contacts, Covariates, Day, History, Rates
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
    contacts = day.contacts
    for pair, (a, b) in enumerate(zip(contacts.a, contacts.b, strict=True)):
        dose = float(contacts.dose[pair]) if len(contacts.dose) else 1
        probability = float(contacts.probability[pair]) if len(contacts.probability) else 1
        for sender, receiver in ((a, b), (b, a)):
            rate = float(rates.contact[sender if rates.by_sender else receiver])
            escape[:, receiver] *= 1 - state[:, sender] * probability * (1 - (1 - rate) ** dose)
    return escape


def enumerate_states(history, rates):
    """Every configuration [configuration, day, person], and its posterior probability."""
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
            chance[:] = history.prior
        chance = chance * day.present
        weight *= np.where(state, chance, 1 - chance).prod(axis=1)
        for n, s in zip(*np.nonzero(day.reports >= 0), strict=True):
            shows = rates.symptoms[state[:, n], s]
            weight *= shows if day.reports[n, s] else 1 - shows
        for n, positive, sensitivity, specificity in zip(*day.tests, strict=True):
            fires = np.where(state[:, n], sensitivity, 1 - specificity)
            weight *= fires if positive else 1 - fires
    return states, weight / weight.sum()


def exact_risk(history, rates):
    """[day, person] P(infectious | everything)."""
    states, weight = enumerate_states(history, rates)
    return np.tensordot(weight, states, 1)
