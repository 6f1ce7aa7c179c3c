"""Fits the model to a whole history, and samples each disease's epidemic from it."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from streamgchmm.inference.learning.methods import Progress
from streamgchmm.inference.missing.contacts import fill_in
from streamgchmm.inference.sampling.tracing import trace
from streamgchmm.model.course import transitions
from streamgchmm.model.disease import GENERIC
from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.history import Rates
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.review.cases import Epidemics
from streamgchmm.review.latency import with_real_latency
from streamgchmm.stream.refitting import generator
from streamgchmm.study.load import Study
from streamgchmm.study.together import own_views

# As many samples as make this many person-days, within limits.
_PERSON_DAYS, _FEWEST_SAMPLES, _MOST_SAMPLES = 2e7, 100, 800
# For a disease that states none. It is assumed, and makes the number that a case infects geometric.
_USUAL_DISPERSION = 1.0


def sampled_epidemics(
    study: Study, options: Options, given: Sequence[Model], progress: Progress
) -> Iterator[Epidemics]:
    """One for each disease that is followed. Colds help to explain the symptoms, and are not traced."""
    rng = generator(options.seed, study.community, study.history.days[-1].date, "review")
    history = fill_in(study.history, options, rng)
    views = own_views(history, options, given, rng, lambda _, done, most: progress("learning", done, most))
    dates = np.array([day.date for day in history.days], np.int32)
    most = int(np.clip(_PERSON_DAYS / (history.people * len(dates)), _FEWEST_SAMPLES, _MOST_SAMPLES))
    for view in views[:-1] or views:
        own, rates, disease, dispersion = view.history, view.rates, view.rates.course.disease, math.inf
        if options.refit_every:  # a frozen model is traced just as it was given
            own, rates = with_real_latency(own, rates)
            dispersion = own_dispersion(rates, (disease and disease.spread.dispersion) or _USUAL_DISPERSION)
        # Of several diseases, one that no test has found is nearly always absent, and has no links to settle.
        found = len(views) == 1 or any(day.tests.positive.any() for day in own.days)
        advance = partial(progress, f"tracing {disease_title(disease.name) if disease else 'the cases'}")
        traced = trace(own, rates, dispersion, most if found else _FEWEST_SAMPLES, rng, advance)
        name = disease.name if disease else GENERIC
        yield Epidemics(study.community, name, study.people, history.is_staff(), dates, traced)


def own_dispersion(rates: Rates, dispersion: float) -> float:
    """The dispersion of people's infectiousness that gives the number whom a case infects this `dispersion`.

    Cases already differ in how many days they shed. The two causes multiply, so that

        1 + 1 / dispersion = (1 + 1 / own dispersion) * mean(days ** 2) / mean(days) ** 2
    """
    course, chain = rates.course, rates.chain()
    recovery, silent = float(rates.recovery.mean()), float(rates.silent.mean()) if course.branches else 0.0
    start, ahead = transitions(chain, recovery, silent, 1.0)[0], course.days_ahead(chain, recovery, silent)
    days = ahead @ course.sheds  # [stage] the mean from that stage on
    squares = ahead @ (course.sheds * (1 + 2 * (days - course.sheds)))
    variance = (1 + 1 / dispersion) * (start @ days) ** 2 / (start @ squares) - 1
    return 1 / float(variance) if variance > 0 else math.inf
