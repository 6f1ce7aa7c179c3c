"""Fits the model to a whole history, and samples each disease's epidemic from it."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgchmm.guidance.outbreaks import WHOLE_COMMUNITY
from streamgchmm.inference.learning.methods import Progress
from streamgchmm.inference.missing.contacts import fill_in
from streamgchmm.inference.sampling.tracing import trace
from streamgchmm.model.disease import GENERIC
from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.history import ISOLATED_SHARE, Day, Flags, History, Places
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.review.cases import Epidemics
from streamgchmm.stream.refitting import generator
from streamgchmm.study.load import Study
from streamgchmm.study.together import own_views

ELSEWHERE = WHOLE_COMMUNITY[0]  # the kind of the place that stands for all the mixing that no record shows

# As many samples as make this many person-days, within limits.
_PERSON_DAYS, _FEWEST_SAMPLES, _MOST_SAMPLES = 2e7, 100, 800
# For a disease that states none. It is assumed, and makes people's infectiousness exponentially distributed.
_USUAL_DISPERSION = 1.0


def sampled_epidemics(
    study: Study, options: Options, given: Sequence[Model], progress: Progress
) -> Iterator[Epidemics]:
    """One for each disease that is followed. Colds help to explain the symptoms, and are not traced."""
    rng = generator(options.seed, study.community, study.history.days[-1].date, "review")
    history = _mixing_elsewhere(fill_in(study.history, options, rng), study.community)
    views = own_views(history, options, given, rng, lambda _, done, most: progress("learning", done, most))
    dates = np.array([day.date for day in history.days], np.int32)
    samples = int(np.clip(_PERSON_DAYS / (history.people * len(dates)), _FEWEST_SAMPLES, _MOST_SAMPLES))
    for view in views[:-1] or views:
        disease = view.rates.course.disease
        name, dispersion = (disease.name, disease.spread.dispersion) if disease else (GENERIC, None)

        def advance(done: int, stage: str = f"tracing {disease_title(name) if disease else 'cases'}") -> None:
            progress(stage, done, samples)

        traced = trace(view.history, view.rates, dispersion or _USUAL_DISPERSION, samples, rng, advance)
        yield Epidemics(study.community, name, study.people, history.is_staff(), dates, traced)


def _mixing_elsewhere(history: History, community: str) -> History:
    """With one more place each day, which holds everyone who was there. Its rate is learned like any other.

    Without it, a case that crossed between wings in a corridor could only be a new introduction.
    """
    ever_met = np.zeros(history.people, np.bool_)
    for day in history.days:
        ever_met[day.places.member] = True
    if any((day.places.size >= day.present.sum() - len(day.away)).any() for day in history.days[-2:]):
        return history  # the records have such a place already
    return history._replace(days=[_with_everyone(day, ever_met, community) for day in history.days])


def _with_everyone(day: Day, ever_placed: Flags, community: str) -> Day:
    """Someone who has places on other days and none on this one, as staff who are off, was not there."""
    places, share = day.places, (day.present & ~ever_placed).astype(np.float32)
    share[day.isolated] *= ISOLATED_SHARE
    share[day.away] = 0
    np.maximum.at(share, places.member, places.share)
    there = np.flatnonzero(share).astype(np.int32)
    if len(there) < 2:
        return day
    return day._replace(
        places=Places(
            np.append(places.first, places.first[-1] + len(there)).astype(np.int32),
            np.append(places.member, there),
            np.append(places.share, share[there]),
            np.append(places.size, len(there)).astype(np.int32),
            (*places.kinds, ELSEWHERE),
            (*places.names, community),
        )
    )
