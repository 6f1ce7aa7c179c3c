"""Scores a replay of real outbreaks, of which only each case's onset is known.

An onset is a person's first diary entry. Nobody knows how many were infectious, so a forecast is held against
the estimate that was published a week later.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.study.scores import score
from streamgchmm.transport.files.results import read_records

DAY, WEEK, FORTNIGHT = timedelta(1), timedelta(7), timedelta(14)


class OnsetScores(NamedTuple):
    auc: float  # of `tomorrow`, for who falls ill the next day, among those who have not yet
    counting_auc: float  # of the last week's cases in the person's place
    false_alarms: str  # sites with an alarm before their first case
    early_ends: str  # alarms that ended within two weeks before another case
    forecast_error: float  # seven days ahead while the alarm is on, as a multiple of that of "as today"
    coverage: float  # of those forecasts' 90% intervals


class Site:
    def __init__(self) -> None:
        self.onsets: dict[str, date] = {}
        self.places: dict[str, dict[str, str]] = {}
        self.summaries: dict[date, Summary] = {}
        self.plans: dict[date, Plan] = {}

    def alarm_ends(self) -> list[date]:
        days = self.summaries
        return [day for day in days if day - DAY in days and days[day - DAY].alarm and not days[day].alarm]

    def forecasts(self) -> Iterable[tuple[float, ...]]:
        """The low, median and high of each, today's estimate, and that of a week later."""
        for day, today in self.summaries.items():
            if today.alarm and day >= min(self.onsets.values()) and day + WEEK in self.summaries:
                ahead, then = self.plans[day].forecast[-1].infectious, self.summaries[day + WEEK]
                yield ahead.low, ahead.median, ahead.high, today.expected_infectious, then.expected_infectious


def onset_scores(events: Iterable[dict], out: Path, counted_kind: str) -> OnsetScores:
    """`out` holds the replay's records. The baseline counts cases in each place of `counted_kind`."""
    sites: dict[str, Site] = defaultdict(Site)
    for event in events:
        site = sites[event["community"]]
        if event["type"] == "symptoms":
            site.onsets.setdefault(event["person"], date.fromisoformat(event["day"]))
        elif event["type"] == "person":
            site.places[event["person"]] = event["places"]
    for summary in read_records(out / "summary.jsonl", Summary):
        sites[summary.community].summaries[summary.day] = summary
    for plan in read_records(out / "plan.jsonl", Plan):
        sites[plan.community].plans[plan.day] = plan

    false_alarms = sum(
        any(summary.alarm and day < min(site.onsets.values()) for day, summary in site.summaries.items())
        for site in sites.values()
    )
    early = [
        any(end < onset <= end + FORTNIGHT for onset in site.onsets.values())
        for site in sites.values()
        for end in site.alarm_ends()
    ]
    low, median, high, today, then = np.array([row for site in sites.values() for row in site.forecasts()]).T
    return OnsetScores(
        *ranking(sites, read_records(out / "risk.jsonl", Risk), counted_kind),
        f"{false_alarms} of {len(sites)}",
        f"{sum(early)} of {len(early)}",
        abs(median - then).mean() / abs(today - then).mean(),
        np.mean((low <= then.round()) & (then.round() <= high)),
    )


def ranking(sites: dict[str, Site], risks: Iterable[Risk], kind: str) -> tuple[float, float]:
    """The AUC of the model and of counting, from the first onset at any site on."""
    first = min(onset for site in sites.values() for onset in site.onsets.values())
    recent = Counter(
        (name, site.places[person].get(kind), onset + DAY * later)
        for name, site in sites.items()
        for person, onset in site.onsets.items()
        for later in range(WEEK.days)
    )
    rows = []
    for risk in risks:
        site = sites[risk.community]
        onset = site.onsets.get(risk.person, date.max)
        if risk.final and first <= risk.day < onset:
            counted = recent[risk.community, site.places[risk.person].get(kind), risk.day]
            rows.append((onset == risk.day + DAY, risk.tomorrow, counted / (counted + 1)))
    falls_ill, ours, counts = zip(*rows, strict=True)
    return score(falls_ill, ours).auc, score(falls_ill, counts).auc
