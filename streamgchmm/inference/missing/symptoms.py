"""The symptoms that were not reported, and those of the next day.

The model foresees a symptom only through the stage, but real ones persist by themselves. So its
forecast passes through a small logistic regression for each symptom and each answer of today's,
whose prior is centred on changing nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from streamgchmm.inference.messages.beliefs import Settled, forecast, infection_chance, stages
from streamgchmm.inference.messages.evidence import unwritten_share
from streamgchmm.inference.messages.sweeps import smooth
from streamgchmm.inference.newton import logistic
from streamgchmm.model.history import UNREPORTED, Day, Doubles, History, Rates

_UNCHANGED = np.array([0.0, 1.0])  # the intercept, and the slope on the model's log-odds
_PRIOR_PRECISION = np.array([1.0, 4.0])


def symptom_chance(posterior: Doubles, rates: Rates) -> Doubles:
    """[person, symptom] P(symptom), given the model's `posterior[stage, person]`."""
    return posterior.T @ rates.symptoms[rates.course.look]


def imputed(day: Day, beliefs: Settled, rates: Rates) -> Doubles:
    """[person, symptom] The report where there is one, and else its probability."""
    posterior, having = stages(beliefs, rates.course), rates.symptoms[rates.course.look]
    chance = posterior.T @ having
    if day.sheet:  # with no entry, they had it only if it was missed; staff are taken for anyone else
        missed = 1 - unwritten_share(rates.noticed, rates.symptoms)[0, rates.course.look, None]
        chance = np.where(
            ((day.reports == UNREPORTED).all(axis=1) & day.on_sheet())[:, None],
            posterior.T @ (having * missed),
            chance,
        )
    return np.where(day.reports == UNREPORTED, chance, day.reports)


def next_day_stages(history: History, rates: Rates) -> Doubles:
    """[day, stage, person] P(stage the day after), from forward messages alone, which know nothing later."""
    days = smooth(history, rates, sweeps=0).days
    today = [np.where(day.present, stages(day, rates.course), rates.chain().first[:, None]) for day in days]
    return np.array(
        [forecast(now, infection_chance(day), rates) for now, day in zip(today, days, strict=True)]
    )


def next_day_symptoms(history: History, rates: Rates) -> Iterator[Doubles]:
    """For each day, [person, symptom] P(symptom the day after | the reports so far)."""
    ahead = next_day_stages(history, rates)
    weights = np.empty((len(history.symptoms), 3, 2))  # indexed by the report itself: 0, 1 and -1
    for s, having in enumerate(rates.symptoms[rates.course.look].T):
        reports = np.array([day.reports[:, s] for day in history.days])
        foreseen = logit(having @ ahead[:-1])
        answered = reports[1:] != UNREPORTED
        for today in (0, 1, UNREPORTED):
            cases = answered & (reports[:-1] == today)
            log_odds = foreseen[cases]
            features = np.array([np.ones(len(log_odds)), log_odds]).T
            weights[s, today] = logistic(features, reports[1:][cases] == 1, _UNCHANGED, _PRIOR_PRECISION)
    for day, chance in zip(history.days, ahead, strict=True):
        chosen = weights[np.arange(len(weights)), day.reports]
        yield expit(chosen[:, :, 0] + chosen[:, :, 1] * logit(symptom_chance(chance, rates)))
