"""What no chain can weigh alone: an entry with symptoms, or a positive for any disease."""

from collections.abc import Sequence

import numpy as np

from streamgchmm.inference.messages.joint_layout import Layout
from streamgchmm.model import priors
from streamgchmm.model.course import ILL, OTHER, WELL
from streamgchmm.model.history import Doubles, Flags, Rates, Reports, Tests
from streamgchmm.model.spellings import symptom_columns

# Nobody who writes down an illness leaves these out, so on a sheet of the ill an entry that is silent about
# them is taken to deny them. Otherwise a sheet with no such columns could never speak against norovirus.
_NEVER_OVERLOOKED = ("vomiting", "diarrhoea")
# Someone who coughs on one day of an illness mostly does on the next, whichever illness it is. So an answer
# that repeats their last entry counts for only this much in telling one illness from another. It is assumed.
_REPEAT_WEIGHT = 0.5
_LEAST_LOG = -100  # of the likeliest combination's likelihood, so that none is impossible


def diary_likelihood(
    layout: Layout,
    rates: Sequence[Rates],
    names: tuple[str, ...],
    reports: Reports,
    previous: Reports,
    sheet: Flags,
    staff: Flags,
) -> Doubles:
    """[entry, combination] From `reports[entry, symptom]`, with each entry's likeliest combination at 1.

    `previous` is the person's last entry with a symptom, if it was recent, and else UNREPORTED.
    The background is the one that the chain for colds has learned. On a sheet of the ill, someone is noticed
    as readily as with the most noticeable of their illnesses.
    """
    columns = dict(symptom_columns(_NEVER_OVERLOOKED, names))
    unasked = [k for k in range(len(_NEVER_OVERLOOKED)) if k not in columns]
    absent = 1 - rates[-1].symptoms[WELL]  # [combination, symptom]
    unasked_absent, noticed = np.ones(len(layout.states)), np.zeros((2, 1))  # [others or staff, combination]
    for each, look in zip(rates, layout.look[layout.states].T, strict=True):
        absent = absent * np.minimum((1 - each.symptoms) / (1 - each.symptoms[WELL]), 1)[look]
        unasked_absent *= (1 - priors.added_symptoms(each.course, _NEVER_OVERLOOKED)[0][:, unasked]).prod(
            axis=1
        )[look]
        noticed = np.maximum(noticed, each.noticed[:, look] * (look != WELL))
    noticed = np.where(noticed > 0, noticed, rates[-1].noticed[:, WELL, None])

    had, denied = reports == 1, reports == 0
    written = sheet & (had | denied).any(axis=1)
    for column in columns.values():
        denied[written, column] = ~had[written, column]
    table = np.log(np.vstack([1 - absent.T, absent.T]))  # [answer, combination]
    answers = np.hstack([had, denied], dtype=float)
    logs = answers @ table
    looks = layout.look[layout.states]
    acute = np.count_nonzero(np.isin(looks, (ILL, OTHER)), axis=1)
    repeated = (answers * np.hstack([previous == 1, previous == 0])) @ table
    best = repeated[:, acute == 1].max(axis=1, keepdims=True)
    logs += (1 - _REPEAT_WEIGHT) * (best - repeated) * (acute > 0)
    on_sheet = np.log([1 - noticed + noticed * absent.prod(axis=1), noticed * unasked_absent])
    logs[sheet] += on_sheet[written[sheet].astype(int), staff[sheet].astype(int)]
    return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), _LEAST_LOG))


def chance_positive(layout: Layout, rates: Sequence[Rates], tests: Tests) -> Doubles:
    """[test, combination] For tests that any of the diseases can make positive."""
    false_alarm = np.maximum(1 - tests.specificity, 1e-6)
    missed = np.ones((len(layout.look), len(false_alarm)))  # [state, test] of not causing one
    for each, begin, end in zip(rates[:-1], layout.first_stage, layout.first_stage[1:], strict=False):
        missed[layout.state[begin:end]] = (1 - tests.chance_positive(each.course)) / (1 - false_alarm)
    missed[layout.first_state[:-1]] = 1  # a clear state holds the latent stages, but few in it are infected
    return np.asarray(1 - (1 - false_alarm) * missed[layout.states].prod(axis=1)).T
