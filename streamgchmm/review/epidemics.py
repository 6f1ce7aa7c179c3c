"""Fits the model to a whole history, and samples each disease's epidemic from it."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgchmm.inference.learning.methods import Progress
from streamgchmm.inference.missing.contacts import fill_in
from streamgchmm.inference.sampling.tracing import trace
from streamgchmm.model.disease import GENERIC
from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.review.cases import Epidemics
from streamgchmm.review.latency import with_real_latency
from streamgchmm.stream.refitting import generator
from streamgchmm.study.load import Study
from streamgchmm.study.together import own_views

# As many samples as make this many person-days, within limits.
_PERSON_DAYS, _FEWEST_SAMPLES, _MOST_SAMPLES = 2e7, 100, 800
# For a disease that states none. It is assumed, and makes people's infectiousness exponentially distributed.
_USUAL_DISPERSION = 1.0


def sampled_epidemics(
    study: Study, options: Options, given: Sequence[Model], progress: Progress
) -> Iterator[Epidemics]:
    """One for each disease that is followed. Colds help to explain the symptoms, and are not traced."""
    rng = generator(options.seed, study.community, study.history.days[-1].date, "review")
    history = fill_in(study.history, options, rng)
    views = own_views(history, options, given, rng, lambda _, done, most: progress("learning", done, most))
    dates = np.array([day.date for day in history.days], np.int32)
    samples = int(np.clip(_PERSON_DAYS / (history.people * len(dates)), _FEWEST_SAMPLES, _MOST_SAMPLES))
    for view in views[:-1] or views:
        disease = view.rates.course.disease
        name, dispersion = (disease.name, disease.spread.dispersion) if disease else (GENERIC, None)

        def advance(done: int, stage: str = f"tracing {disease_title(name) if disease else 'cases'}") -> None:
            progress(stage, done, samples)

        traced = trace(
            *with_real_latency(view.history, view.rates),
            dispersion or _USUAL_DISPERSION,
            samples,
            rng,
            advance,
        )
        yield Epidemics(study.community, name, study.people, history.is_staff(), dates, traced)
