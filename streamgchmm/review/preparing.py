"""The history from which the model reconstructs the spread: the daemon's, with two additions."""

import numpy as np

from streamgchmm.guidance.outbreaks import WHOLE_COMMUNITY
from streamgchmm.model.history import ISOLATED_SHARE, UNREPORTED, Day, Flags, History, Places
from streamgchmm.review.line_list import every_line
from streamgchmm.review.records import Records
from streamgchmm.study.load import Study, study_of

ELSEWHERE = WHOLE_COMMUNITY[0]  # the kind of the place that stands for all the mixing that no record shows


def study_for_the_model(records: Records) -> Study:
    study = study_of(records.community, records.window)
    history = _without_other_diseases(study.history, records)
    if records.window.options.refit_every:  # a frozen model could not learn the new place's rate
        history = _mixing_elsewhere(history, records.community)
    return study._replace(history=history)


def _without_other_diseases(history: History, records: Records) -> History:
    """Symptoms that a positive test for another disease explains say nothing of those that are followed.

    Otherwise someone with confirmed COVID-19 could be named as the source of an outbreak of influenza.
    """
    followed = {"", *(disease.name for disease in records.rules.followed)}
    explained: dict[int, list[int]] = {}
    for line in every_line(records) if records.rules.followed else ():
        if line.case.confirmed and line.case.disease not in followed and line.symptoms:
            for day in range(line.case.onset, line.symptoms[-1].day.toordinal() + 1):
                explained.setdefault(day, []).append(records.window.roster.rows[line.person.id])

    def without(day: Day, rows: list[int]) -> Day:
        reports = day.reports.copy()
        reports[rows] = UNREPORTED
        return day._replace(reports=reports, unwatched=np.union1d(day.unwatched, rows).astype(np.int32))

    return history._replace(
        days=[without(day, explained[day.date]) if day.date in explained else day for day in history.days]
    )


def _mixing_elsewhere(history: History, community: str) -> History:
    """With one more place each day, which holds everyone who was there. Its rate is learned like any other.

    Without it, a case that crossed between wings in a corridor could only be a new introduction.
    """
    ever_placed = np.zeros(history.people, np.bool_)
    for day in history.days:
        ever_placed[day.places.member] = True
    if not ever_placed.any() and any(len(day.contacts.a) for day in history.days):
        return history  # recorded contacts are the mixing itself, wherever it took place
    if any((day.places.size >= day.present.sum() - len(day.away)).any() for day in history.days[-2:]):
        return history  # the records have such a place already
    return history._replace(days=[_with_everyone(day, ever_placed, community) for day in history.days])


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
