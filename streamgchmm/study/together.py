"""Learns several diseases from one whole history, in turns with the coupling between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.learning.methods import Progress, unobserved
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.inference.messages.coupling import smooth_together
from streamgchmm.model.chains import ChainOptions, chains_of
from streamgchmm.model.history import History, Rates
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.record import model_of

# Each turn is one step of EM for the symptoms' rates. The daemon has had as many by its fifth day.
_TURNS = 4


class OwnView(NamedTuple):
    """One chain's view of a history, on which it can be sampled, smoothed or learned like a lone disease."""

    options: ChainOptions
    given: Model | None  # the starting model that holds for it
    history: History  # with its own tests, and with what the other illnesses explain
    rates: Rates


def own_views(
    history: History,
    options: Options,
    given: Sequence[Model],
    rng: np.random.Generator,
    progress: Progress = unobserved,
) -> list[OwnView]:
    """One for each disease and, with several, a last one for colds. The rates are those of quick refits."""
    chains, sheet = chains_of(options), any(day.sheet for day in history.days)
    starts = [model_of(chain, given) for chain in chains]
    learners = [Learner.start(*pair).for_sheet(sheet, pair[0]) for pair in zip(chains, starts, strict=True)]
    turns = _TURNS if options.refit_every else 0
    for turn in range(turns + 1):
        progress("telling the diseases apart", turn, turns + 1)
        rates = [learner.rates(history.symptoms, history.covariates) for learner in learners]
        smoothed = smooth_together(history, rates)
        for k, (own, beliefs) in enumerate(smoothed if turn < turns else ()):
            # With a window this long no day leaves it, so no turn counts a day that an earlier one carried.
            whole = replace(chains[k], window=own.days[-1].date - own.days[0].date + options.refit_every + 3)
            learners[k] = learners[k].refit(
                own, [Beliefs._make(day[: len(Beliefs._fields)]) for day in beliefs.days], whole, rng
            )
    return list(map(OwnView, chains, starts, (own for own, _ in smoothed), rates))
