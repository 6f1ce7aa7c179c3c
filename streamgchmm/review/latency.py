"""Gives the latent period the spread that it has in life, on which the dates and sources of infections turn.

The daemon's course has at most two latent stages, which is quick and gets the mean right. But under it nobody
falls ill with COVID-19 in under four days, and one in seven with measles does so within five.
"""

import math

import numpy as np
from scipy.special import gammainc, gammaincinv

from streamgchmm.model.course import with_latent_days
from streamgchmm.model.history import History, Others, Rates

# The standard deviation of a latent period, over the root of its mean, both in days. It is the median for the
# incubation periods of nine respiratory viruses in table 3 of Lessler et al. 2009,
# doi:10.1016/S1473-3099(09)70069-6, which run from 0.25 to 1.4.
_SPREAD = 0.53
_LEFT_OUT = 0.002  # the chance of a latent period longer than any that is given a stage
_MOST_DAYS = 60  # beyond which a stage for each day would make sampling too slow


def latent_days(mean: float) -> list[float]:
    """The chance of each number of whole days, from 0, in a gamma-distributed period with this mean."""
    shape, scale = mean / _SPREAD**2, _SPREAD**2
    longest = math.ceil(gammaincinv(shape, 1 - _LEFT_OUT) * scale)
    chances = np.diff(gammainc(shape, np.arange(longest + 1) / scale))
    return (chances / chances.sum()).tolist()


def with_real_latency(history: History, rates: Rates) -> tuple[History, Rates]:
    """The same disease and evidence, on a course with a stage for each latent day."""
    disease = rates.course.disease
    if disease is None or not 0 < disease.days.latent <= _MOST_DAYS:
        return history, rates
    course = with_latent_days(disease, latent_days(disease.days.latent))
    # What other illnesses explain of a diary turns only on how a stage looks.
    alike = [list(rates.course.look).index(look) for look in course.look]

    def restaged(others: Others) -> Others:
        return others._replace(likelihood=others.likelihood[alike], alone=others.alone[alike])

    days = [
        day._replace(others=restaged(day.others)) if len(day.others.people) else day for day in history.days
    ]
    return history._replace(days=days), rates._replace(course=course)
