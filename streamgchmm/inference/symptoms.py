"""The symptoms that were not reported, and those of the next day."""

import numpy as np

from streamgchmm.inference.beliefs import forecast
from streamgchmm.inference.sweeps import smooth
from streamgchmm.model.history import UNREPORTED, Day, Doubles, History, Rates


def symptom_chance(risk: Doubles, rates: Rates) -> Doubles:
    """[person, symptom] P(symptom), given the model's `risk[person]`."""
    well, infectious = rates.symptoms
    return well + np.outer(risk, infectious - well)


def imputed(day: Day, risk: Doubles, rates: Rates) -> Doubles:
    """[person, symptom] The report where there is one, and else its probability."""
    return np.where(day.reports == UNREPORTED, symptom_chance(risk, rates), day.reports)


def next_day_risk(history: History, rates: Rates) -> Doubles:
    """[day, person] P(infectious the day after), from forward messages alone, which know nothing later."""
    return np.array([forecast(day, rates) for day in smooth(history, rates, sweeps=0).beliefs])
