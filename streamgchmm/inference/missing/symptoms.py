"""The symptoms that were not reported, and those of the next day.

The model foresees a symptom only through the stage, but real ones persist by themselves. So its
forecast passes through a small logistic regression for each symptom and each answer of today's,
whose prior is centred on changing nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, logit

from streamgchmm.inference.messages.beliefs import Settled, forecast, infection_chance, stages
from streamgchmm.inference.messages.coupling import smooth_together
from streamgchmm.inference.messages.evidence import unwritten_share
from streamgchmm.inference.newton import logistic
from streamgchmm.model.history import UNREPORTED, Day, Doubles, History, Rates

_UNCHANGED = np.array([0.0, 1.0])  # the intercept, and the slope on the model's log-odds
_PRIOR_PRECISION = np.array([1.0, 4.0])


def symptom_chance(posterior: Doubles, rates: Rates) -> Doubles:
    """[person, symptom] P(symptom), given the model's `posterior[stage, person]`."""
    return posterior.T @ rates.symptoms[rates.course.look]


def imputed(day: Day, beliefs: Sequence[Settled], rates: Sequence[Rates]) -> Doubles:
    """[person, symptom] The report where there is one, and else its probability from any chain."""
    chance = _from_any([_unreported(day, *chain) for chain in zip(beliefs, rates, strict=True)])
    return np.where(day.reports == UNREPORTED, chance, day.reports)


def _from_any(chances: Sequence[Doubles]) -> Doubles:
    """A symptom's chance from any chain. Each holds the background, which is about the least of them."""
    absent = 1 - np.array(chances)
    return (
        chances[0] if len(chances) == 1 else 1 - absent.prod(axis=0) / absent.max(axis=0) ** (len(absent) - 1)
    )


def _unreported(day: Day, beliefs: Settled, rates: Rates) -> Doubles:
    posterior, having = stages(beliefs, rates.course), rates.symptoms[rates.course.look]
    chance = posterior.T @ having
    if day.sheet:  # with no entry, they had it only if it was missed; staff are taken for anyone else
        missed = 1 - unwritten_share(rates.noticed, rates.symptoms)[0, rates.course.look, None]
        chance = np.where(
            ((day.reports == UNREPORTED).all(axis=1) & day.on_sheet())[:, None],
            posterior.T @ (having * missed),
            chance,
        )
    return chance


def next_day_stages(history: History, rates: Sequence[Rates]) -> Iterator[Doubles]:
    """For each chain, [day, stage, person] P(stage the day after), from no later evidence."""
    for own, (_, smoothed) in zip(rates, smooth_together(history, rates, sweeps=0), strict=True):
        first = own.chain().first[:, None]
        yield np.array(
            [
                forecast(np.where(day.present, stages(day, own.course), first), infection_chance(day), own)
                for day in smoothed.days
            ]
        )


def next_day_symptoms(history: History, rates: Sequence[Rates]) -> Iterator[Doubles]:
    """For each day, [person, symptom] P(symptom the day after | the reports so far)."""
    chains = list(zip(next_day_stages(history, rates), rates, strict=True))
    weights = np.empty((len(history.symptoms), 3, 2))  # indexed by the report itself: 0, 1 and -1
    for s in range(len(history.symptoms)):
        reports = np.array([day.reports[:, s] for day in history.days])
        foreseen = logit(_from_any([own.symptoms[own.course.look, s] @ ahead[:-1] for ahead, own in chains]))
        answered = reports[1:] != UNREPORTED
        for today in (0, 1, UNREPORTED):
            cases = answered & (reports[:-1] == today)
            log_odds = foreseen[cases]
            features = np.array([np.ones(len(log_odds)), log_odds]).T
            weights[s, today] = logistic(features, reports[1:][cases] == 1, _UNCHANGED, _PRIOR_PRECISION)
    for t, day in enumerate(history.days):
        chosen = weights[np.arange(len(weights)), day.reports]
        chance = _from_any([symptom_chance(ahead[t], own) for ahead, own in chains])
        yield expit(chosen[:, :, 0] + chosen[:, :, 1] * logit(chance))
