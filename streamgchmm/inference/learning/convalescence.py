"""Whether `generic` needs a convalescent stage, with no tests to go by.

When symptoms outlast infection, two stages learn "ill" and not "infectious". So before a refit both
courses are fitted to people's own chains by Baum-Welch, taking the chance of infection, and what their
contacts' later days say, from message passing. Convalescence is chosen only if it explains the diaries
clearly better, and its symptoms are clearly neither those of the acute nor those of the well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamgchmm.compiled import kernel
from streamgchmm.inference.messages.beliefs import Beliefs, Settled, infection_chance
from streamgchmm.inference.messages.evidence import answer_chances, divergence, entry_chances, unwritten_share
from streamgchmm.inference.one_person import Path, filter_forward, set_infection
from streamgchmm.model.course import AT_FIRST, ILL, RECOVERING, WELL, Chain
from streamgchmm.model.history import Doubles, Flags, History, Indices, Rates, Reports
from streamgchmm.model.parameters import Model

_ILL_DAYS = 100, 3000  # person-days: the fewest to fit on, and as many as are needed
_MOST_PEOPLE = 20_000
_GAIN_PER_RATE = 2.0  # in log likelihood, that each added rate must bring
_LEAST_DIVERGENCE = 0.3  # between two looks' diary entries, in nats
_TO_STAY = 0.25  # of those two thresholds, so that the stage does not come and go


class _Start(NamedTuple):
    weight: float  # of the starting rates, in days
    settled: float  # gain in log likelihood over an iteration
    iterations: int


# A guess need only show a gain. The model in force is published, and its likelihood has long, flat ridges.
_GUESS, _IN_FORCE = _Start(4, 0.5, 30), _Start(100, 0.1, 100)


class _People(NamedTuple):
    """Some people's days, and what message passing made of everyone else's."""

    present: Flags  # [person, day]
    reports: Reports  # [person, day, symptom]
    sheet: Flags  # [person, day]
    staff: Flags  # [person]
    infected: Doubles  # [person] the chance of being so on day 0; empty if that day is the start
    infection: Doubles  # [person, day] the chance of it overnight
    outer: Doubles  # [person, day] likelihood ratio of their tests and their contacts' later days


class _Fit(NamedTuple):
    recovery: float
    initial: float
    chances: dict[str, float]
    symptoms: Doubles  # [look, symptom]
    log_likelihood: float


def chosen_course(model: Model, history: History, beliefs: Sequence[Beliefs | Settled]) -> Model:
    """The model with or without convalescence, as these days bear out. With few people ill, it stands."""
    rows = _sample(beliefs)
    if not len(rows) or not history.symptoms:
        return model
    people, stays = _people(history, beliefs, rows, model), model.convalescence
    staged, plain = model.with_convalescence(True), model.with_convalescence(False)
    fit = _baum_welch(people, staged, history, _IN_FORCE if stays else _GUESS)
    well, acute, convalescent = fit.symptoms[[WELL, ILL, RECOVERING]]
    strictness = _TO_STAY if stays else 1
    apart = min(divergence(acute, convalescent), divergence(convalescent, well))
    if acute.sum() <= convalescent.sum() or apart < strictness * _LEAST_DIVERGENCE:
        return plain
    gain = fit.log_likelihood - _baum_welch(people, plain, history, _GUESS).log_likelihood
    if gain < strictness * _GAIN_PER_RATE * (len(history.symptoms) + 2):
        return plain
    # The refit starts from here, since it takes too few steps to follow a young outbreak's stages by itself.
    symptoms = dict(zip(history.symptoms, fit.symptoms.T, strict=True))
    return structs.replace(
        plain.with_convalescence(True, fit.recovery, fit.chances, symptoms), initial=fit.initial
    )


def _sample(beliefs: Sequence[Beliefs | Settled]) -> Indices:
    """Evenly spread rows that hold enough days of illness, or none if all together do not."""
    people, (fewest, enough) = len(beliefs[0].risk), _ILL_DAYS
    step = people // _MOST_PEOPLE + 1
    ill_days = step * sum(float(day.risk[::step].sum()) for day in beliefs)
    size = min(people, _MOST_PEOPLE, int(people * enough / ill_days) + 1) if ill_days >= fewest else 0
    return np.linspace(0, people - 1, size).round().astype(np.int32)


def _people(history: History, beliefs: Sequence[Beliefs | Settled], rows: Indices, model: Model) -> _People:
    days, infected = history.days, np.zeros(0)
    if history.prior is not None:
        infected = (model.course.infected @ history.prior[:, rows]).astype(np.float64).clip(1e-9, 1 - 1e-9)
    outer = [
        known.spread[rows] * np.exp(day.tests.log_ratio(history.people)[rows].clip(-100, 100))
        for day, known in zip(days, beliefs, strict=True)
    ]
    return _People(
        np.stack([day.present[rows] for day in days], axis=1),
        np.stack([day.reports[rows] for day in days], axis=1),
        np.stack([day.on_sheet()[rows] for day in days], axis=1),
        history.is_staff()[rows],
        infected,
        np.stack([infection_chance(day)[rows] for day in beliefs], axis=1),
        np.stack(outer, axis=1),
    )


def _baum_welch(people: _People, start: Model, history: History, held: _Start) -> _Fit:
    weight, settled, iterations = held
    course, before = start.course, start.rates_of_symptoms(history.symptoms)
    one = np.zeros(1, np.float32)
    rates = Rates(one, one, one, False, start.initial, before, course, start.chances, noticed=start.noticed)
    recovery = start.mean_rates()["recovery"]
    fit = _Fit(recovery, start.initial, dict(start.chances), before, -np.inf)
    path = Path.blank(rates.chain(), len(history.days))
    for _ in range(iterations):
        rates = rates._replace(symptoms=fit.symptoms)
        chain = course.chain(fit.chances, fit.initial, fit.recovery, 0)
        path.own[:] = chain.chance * np.array([1, fit.recovery, 1 - fit.recovery])[chain.personal]
        moves, shown, silent = (
            np.zeros(len(path.own)),
            np.zeros((2, *before.shape)),
            np.zeros((2, course.looks)),
        )
        firsts = np.zeros(len(course.look))
        tables = answer_chances(rates), entry_chances(rates)
        reached = _expect(people, chain, course.look, *tables, path, firsts, moves, shown, silent)
        if reached - fit.log_likelihood < settled:
            break
        shown[0] += (silent * unwritten_share(rates.noticed, fit.symptoms)).sum(axis=0)[:, None]
        symptoms = ((shown[1] + weight * before) / (shown.sum(axis=0) + weight)).clip(1e-4, 1 - 1e-4)
        eased, stayed = moves[chain.personal == 1].sum(), moves[chain.personal == 2].sum()
        chances = {
            name: _share(yes, no, start.chances[name], weight)
            if name in ("recovering", AT_FIRST)
            else start.chances.get(name, usual)
            for (name, usual), (yes, no) in zip(
                course.chances.items(), course.trials(moves, firsts).T, strict=True
            )
        }
        initial = _share(firsts[course.infected].sum(), firsts[~course.infected].sum(), start.initial, weight)
        fit = _Fit(_share(eased, stayed, recovery, weight), initial, chances, symptoms, reached)
    return fit._replace(log_likelihood=reached)


def _share(successes: float, failures: float, start: float, weight: float) -> float:
    return float(np.clip((successes + weight * start) / (successes + failures + weight), 1e-3, 1 - 1e-3))


@kernel
def _expect(
    people: _People,
    chain: Chain,
    looks: Indices,
    answers: Doubles,
    entries: Doubles,
    path: Path,
    firsts: Doubles,
    moves: Doubles,
    shown: Doubles,
    silent: Doubles,
) -> float:
    """Add up the expected counts, and return the log likelihood.

    `shown` is [no or yes, look, symptom], and `silent` is [others or staff, look].
    """
    present, first, own, exposure, local, filtered, likelihood = path
    reports, (days, stages), log_likelihood = people.reports, local.shape, 0.0
    entered, later, backward = np.zeros(days, np.intp), np.ones(stages), np.ones(stages)
    infected, usually_infected = chain.infected, 0.0
    for stage in range(stages):
        usually_infected += chain.first[stage] * infected[stage]
    for n in range(len(reports)):
        staff, odds = (
            np.intp(people.staff[n]),
            people.infected[n] if len(people.infected) else usually_infected,
        )
        for stage in range(stages):
            first[stage] = chain.first[stage] * (
                odds / usually_infected if infected[stage] else (1 - odds) / (1 - usually_infected)
            )
        for t in range(days):
            present[t], entered[t] = people.present[n, t], 0
            set_infection(exposure, t, people.infection[n, t])
            for symptom in range(reports.shape[2]):
                entered[t] |= reports[n, t, symptom] >= 0
            for stage in range(stages):
                product = entries[np.intp(people.sheet[n, t]), staff, entered[t], looks[stage]]
                for symptom in range(reports.shape[2] * entered[t]):
                    product *= answers[symptom, reports[n, t, symptom] + 1, looks[stage]]
                local[t, stage] = max(product, 1e-200) * (
                    people.outer[n, t] if chain.infectious[stage] else 1.0
                )
        filter_forward(chain, path, False)
        for t in range(days - 1, -1, -1):
            if not present[t]:
                continue
            continues = t + 1 < days and present[t + 1]
            backward[:] = 0.0 if continues else 1.0
            for move in range(len(own) * continues):
                ahead = own[move] * exposure[t, chain.exposure[move]] * later[chain.target[move]]
                backward[chain.source[move]] += ahead
                moves[move] += ahead * filtered[t, chain.source[move]]
            log_likelihood += np.log(likelihood[t])
            for stage in range(stages):
                chance, later[stage] = (
                    filtered[t, stage] * backward[stage],
                    backward[stage] * local[t, stage] / likelihood[t],
                )
                if (t > 0 and not present[t - 1]) or (t == 0 and not len(people.infected)):
                    firsts[stage] += chance
                if people.sheet[n, t] and not entered[t]:
                    silent[staff, looks[stage]] += chance
                for symptom in range(reports.shape[2] * entered[t]):
                    if reports[n, t, symptom] >= 0:
                        shown[reports[n, t, symptom], looks[stage], symptom] += chance
    return log_likelihood
