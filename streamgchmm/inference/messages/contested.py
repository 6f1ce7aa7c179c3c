"""Finds the people whose diary the chains compete for, and so need `joint`.

Where everyone keeps a diary, most symptoms are background and no illness is at all likely. Each chain is then
right to weigh the entry by itself, and a rough filter can tell so at a small part of the joint's cost.
"""

from collections.abc import Sequence

import numpy as np

from streamgchmm.inference.messages.beliefs import Beliefs, Settled
from streamgchmm.model.course import ILL, OTHER, WELL
from streamgchmm.model.history import ANY_DISEASE, Day, Flags, Indices, Rates

# Someone is left out while the odds that any illness shows stay below this. A chain then overstates their
# small risk by no more than this share of it.
_LEAST_ODDS = 0.1
_LASTS = 0.8  # the rough filter's chance that an illness goes on overnight: that of one of five days


def shared(day: Day) -> Flags:
    """[person] Whether they had a symptom, or a positive result that names no disease."""
    found = np.zeros(len(day.present), np.bool_)
    found[np.flatnonzero(day.reports.ravel() == 1) // max(day.reports.shape[1], 1)] = True
    if len(day.tests.disease):
        found[day.tests.person[day.tests.disease == ANY_DISEASE]] = True
    return found


def contested(
    days: Sequence[Day],
    rates: Sequence[Rates],
    beliefs: Sequence[Sequence[Beliefs | Settled]],
    people: Indices,
) -> Flags:
    """[person] For some of those with a shared day. `beliefs[chain][day]` are about these days."""
    if any(day.sheet for day in days):  # on a sheet of the ill, having an entry is already news
        return np.ones(len(people), np.bool_)
    looks = [(k, look) for k, each in enumerate(rates) for look in (ILL, OTHER) if look < each.course.looks]
    ill = np.array([rates[k].symptoms[look] for k, look in looks])
    well = np.array([rates[k].symptoms[WELL] for k, _ in looks])
    weights = np.log(np.hstack([ill / well, (1 - ill) / (1 - well)])).astype(np.float32)  # [look, answer]
    pressures = [np.max([day.pressure[people] for day in own], axis=0) for own in beliefs]
    onset = np.array([pressures[k] for k, _ in looks])
    showing = np.array(
        [(rates[k].course.look == look) @ beliefs[k][0].forward[:, people] for k, look in looks]
    )
    odds = showing / np.maximum(1 - showing, 1e-6)
    found = np.zeros(len(days[0].present), np.bool_)
    for day in days:
        reports = day.reports[people].T
        log_ratio = weights @ np.vstack([reports == 1, reports == 0])
        odds = (_LASTS * odds + onset) * np.exp(np.minimum(log_ratio, 20))  # more would overflow
        found[people] |= odds.sum(axis=0) > _LEAST_ODDS
        found[day.tests.person[day.tests.positive]] = True
        odds = np.minimum(odds, 1)
    return found[people]
