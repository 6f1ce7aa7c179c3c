"""What in the data speaks against the chosen disease.

The priors hold a model near its preset, so its estimates would hide a misfit. The counts do not.
"""

import numpy as np

from streamgchmm.inference.learning.maximise import Estimate, Problem
from streamgchmm.inference.messages.evidence import divergence
from streamgchmm.inference.sampling.counting import Counts
from streamgchmm.model import priors
from streamgchmm.model.course import ILL, OTHER, WELL

_FEWEST_EVENTS = 15
_FEWEST_LOSSES = 10  # of immunity, in the window alone, since earlier months say nothing of a new strain
_FEWEST_REPORTS = 150
_TIMES = 2.0  # the preset's figure, beyond which a length is contradicted
_LEAST_DIVERGENCE = 0.7  # between diary entries, in nats


def contradictions(problem: Problem, estimate: Estimate, samples: list[Counts]) -> tuple[str, ...]:
    """One sentence for each. None under `generic`."""
    course, found = problem.course, []
    if course.disease is None:
        return ()
    name, (symptoms, _, chances, *_) = course.disease.name, problem.tallies(samples)
    symptoms = symptoms + problem.prior.symptoms
    if "immune" in course.chances:
        lost, kept = chances[:, list(course.chances).index("immune")]
        if lost > max(_FEWEST_LOSSES, _TIMES * course.chances["immune"] * (lost + kept)):
            found.append(f"People fall ill again far sooner than immunity to {name} allows.")
    moved, stayed = np.mean([counts.events[:, priors.RECOVERY].sum(axis=1) for counts in samples], axis=0)
    stages = course.ill_stages(dict(zip(course.chances, estimate.chances, strict=True)))
    if moved > _FEWEST_EVENTS * stages:
        ratio = stages * (moved + stayed) / moved / (course.ill_stages({}) / course.recovery)
        if not 1 / _TIMES < ratio < _TIMES:
            found.append(f"Illnesses are far {'longer' if ratio > 1 else 'shorter'} than those of {name}.")

    named = [k for k, symptom in enumerate(problem.symptoms) if course.disease.symptom(symptom)]
    expected = priors.expected_symptoms(course, problem.symptoms, estimate.symptoms[WELL])[:, named]
    learned, reports = estimate.symptoms[:, named], symptoms.sum(axis=0).max(axis=1, initial=0)
    if reports[ILL] > _FEWEST_REPORTS and divergence(learned[ILL], expected[ILL]) > _LEAST_DIVERGENCE:
        found.append(f"The symptoms of the ill are not those of {name}.")
    if course.looks > OTHER and reports[OTHER] > _FEWEST_REPORTS:
        like_cases = divergence(learned[OTHER], learned[ILL])
        if like_cases < divergence(expected[OTHER], expected[ILL]) / 3:
            found.append(f"Many illnesses look like {name}, but do not follow its course.")
    return tuple(found)
