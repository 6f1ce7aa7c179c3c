"""Metrics of each community, under a capped number of labels.

They are computed at each scrape from the last closes and live plans. Communities past the cap share the
label `(other)`, so totals stay right however many communities there are. Those of them that have
gone silent share a label of their own, or one that has ended would hide what happens to the rest.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from statistics import fmean
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamgchmm.guidance.rules import RESPIRATORY_ILLNESS, STOMACH_ILLNESS
from streamgchmm.model.disease_names import PATHOGENS
from streamgchmm.stream.live.cases import CaseReport
from streamgchmm.stream.wire.outputs import DayReport, DiseaseReport

POOLED, POOLED_SILENT = "(other)", "(other, silent)"
_SILENT_SECONDS = 26 * 3600  # as in the alerts CommunitySilent and DayNotClosed


@dataclass(slots=True)
class Standing:
    """What is known of one community."""

    shard: int
    heard_at: float
    tracked_at: float  # when this worker took it on
    met_at: float = 0.0  # when its first event came, to any worker
    last_closed: date | None = None
    report: DayReport | None = None
    failed: bool = False
    cases: CaseReport | None = None  # of the live plan


class _Gauge(NamedTuple):
    name: str
    help: str
    read: Callable[[Standing], float | None]
    pool: Callable[[Sequence[float]], float]


def _at_close(read: Callable[[DayReport], float | None]) -> Callable[[Standing], float | None]:
    return lambda standing: None if standing.report is None else read(standing.report)


def _summed(name: str, field: str, help: str) -> _Gauge:
    read = _at_close(lambda report: getattr(report.summary, field))
    return _Gauge(name, f"{help}, on the last closed day.", read, sum)


def _learned(rate: str, help: str) -> _Gauge:
    read = _at_close(lambda report: report.rates.get(rate))
    return _Gauge(f"{rate}_rate", f"Learned daily probability of {help}.", read, fmean)


def _intervals(
    name: str, field: str, help: str, pool: Callable[[Sequence[float]], float]
) -> Iterator[_Gauge]:
    def part(which: str) -> Callable[[Standing], float | None]:
        return _at_close(lambda report: getattr(getattr(report, field), which, None))

    yield _Gauge(name, f"{help}: the median.", part("median"), pool)
    for end in ("low", "high"):
        yield _Gauge(f"{name}_{end}", f"{help}: the {end} end of a 90% interval.", part(end), pool)


def _listed(name: str) -> _Gauge:
    read = _at_close(lambda report: report.listed.get(name))
    return _Gauge(f"listed_{name}", f"People on the last plan's {name} list.", read, sum)


def _midnight(standing: Standing) -> float | None:
    day = standing.last_closed
    return None if day is None else datetime.combine(day, time(), UTC).timestamp()


_GAUGES = [
    _Gauge("communities", "Communities under this label.", lambda _: 1, sum),
    _Gauge("failed_communities", "Communities set aside after an error.", lambda it: it.failed, sum),
    _Gauge(
        "last_event_timestamp_seconds",
        "When an event last came; after a restore, to the hour.",
        lambda standing: standing.heard_at,
        min,
    ),
    _Gauge(
        "last_closed_day_timestamp_seconds", "The last closed day, as its midnight in UTC.", _midnight, min
    ),
    _summed("people", "people", "People enrolled"),
    _summed("contacts", "contacts", "Pairs in contact"),
    _summed("expected_infectious", "expected_infectious", "Expected number of infectious people"),
    _summed("expected_new", "expected_new", "Expected number of new infections"),
    _summed("high_risk_people", "high_risk", "People at high risk"),
    _Gauge(
        "outbreak_probability",
        "Probability that the disease is spreading inside the community.",
        _at_close(lambda report: report.summary.outbreak),
        max,
    ),
    _Gauge("outbreak_alarm", "Whether the alarm is on.", _at_close(lambda report: report.summary.alarm), max),
    _Gauge(
        "place_outbreak_probability",
        "The highest probability that the disease is spreading in one place.",
        _at_close(lambda report: report.place_outbreak),
        max,
    ),
    *_intervals("reproduction_number", "reproduction", "Infections that one case causes", max),
    *_intervals("forecast_infectious", "forecast", "People infectious in seven days", sum),
    *map(_listed, ("isolate", "test", "separate", "release")),
    _Gauge(
        "disease_contradicted",
        "Whether the data contradict the chosen disease.",
        _at_close(lambda report: report.contradicted),
        max,
    ),
    _Gauge(
        "unlisted_well",
        "Whether having no diary entry is taken to mean well.",
        _at_close(lambda report: report.unlisted == "well"),
        fmean,
    ),
    _Gauge(
        "report_coverage_ratio",
        "Share of people with a diary entry, on the last closed day.",
        _at_close(
            lambda report: report.summary.reports / report.summary.people if report.summary.people else None
        ),
        fmean,
    ),
    _Gauge(
        "converged",
        "Whether message passing converged at the last close.",
        _at_close(lambda report: report.summary.converged),
        min,
    ),
    _Gauge(
        "residual",
        "Mean change in risk over the last close's last sweep.",
        _at_close(lambda report: report.residual),
        max,
    ),
    _learned("recovery", "recovering"),
    _learned("outside", "infection from outside"),
    _learned("contact", "infection by one infectious contact"),
    _Gauge(
        "brier_score",
        "Running Brier score of the risk against the tests that followed it.",
        _at_close(lambda report: report.brier),
        fmean,
    ),
    _Gauge(
        "calibration_error",
        "Running gap between the risk and the share of tests that were positive.",
        _at_close(lambda report: report.calibration_error),
        fmean,
    ),
]


class _CaseGauge(NamedTuple):
    name: str
    help: str
    read: Callable[[CaseReport], Mapping[str, float]]
    pool: Callable[[Sequence[float]], float]


_CASE_GAUGES = [
    _CaseGauge("confirmed_cases", "Confirmed cases on the live plan.", lambda it: it.confirmed, sum),
    _CaseGauge(
        "last_confirmed_case_timestamp_seconds",
        "When the newest of the confirmed cases came onto the live plan.",
        lambda it: it.last_confirmed_at,
        max,
    ),
    _CaseGauge(
        "open_outbreaks",
        "Outbreaks on the live plan that meet the guidance's definition.",
        lambda it: it.outbreaks,
        sum,
    ),
]


def _disease_label(disease: str) -> str:
    """A result may name its disease in any words, which could make labels without end, or name someone."""
    known = disease in PATHOGENS or disease in (RESPIRATORY_ILLNESS, STOMACH_ILLNESS)
    return disease if known else "other" if disease else "unnamed"


class _DiseaseGauge(NamedTuple):
    name: str
    help: str
    field: str  # of a `DiseaseReport`, with a dot before a part of it
    pool: Callable[[Sequence[float]], float]

    def read(self, report: DiseaseReport) -> float | None:
        field, _, part = self.field.partition(".")
        value = getattr(report, field)
        return value if not part else value[part] if isinstance(value, dict) else getattr(value, part)


_DISEASE_GAUGES = [
    _DiseaseGauge("expected_infectious", "Expected number of infectious people.", "expected_infectious", sum),
    _DiseaseGauge("outbreak_probability", "Probability that it is spreading inside.", "outbreak", max),
    _DiseaseGauge("outbreak_alarm", "Whether its alarm is on.", "alarm", max),
    _DiseaseGauge("place_outbreak_probability", "The highest in any one place.", "place_outbreak", max),
    *(
        _DiseaseGauge(name + ending, f"{help}: {meaning}.", f"{field}.{part}", pool)
        for name, help, field, pool in (
            ("reproduction_number", "Infections that one case causes", "reproduction", max),
            ("forecast_infectious", "People infectious in seven days", "forecast", sum),
        )
        for ending, part, meaning in (
            ("", "median", "the median"),
            ("_low", "low", "the low end of a 90% interval"),
            ("_high", "high", "the high end of a 90% interval"),
        )
    ),
    _DiseaseGauge("course_contradicted", "Whether the data contradict its description.", "contradicted", max),
    *(
        _DiseaseGauge(f"{rate}_rate", f"Its learned {rate} rate.", f"rates.{rate}", fmean)
        for rate in ("recovery", "outside", "contact")
    ),
    _DiseaseGauge("brier_score", "Running Brier score of its risk against its tests.", "brier", fmean),
    _DiseaseGauge(
        "calibration_error", "Running gap between its risk and its tests.", "calibration_error", fmean
    ),
]


def _by_disease(members: Sequence[Standing]) -> dict[str, list[DiseaseReport]]:
    """The last reports on each followed disease. There are none under `generic`."""
    found: dict[str, list[DiseaseReport]] = {}
    for report in filter(None, (member.report for member in members)):
        for name in report.summary.followed:
            found.setdefault(name, []).append(report.diseases[name])
    return found


class CommunityMetrics(Collector):
    """Labels go to the preferred communities, then to the oldest. A restart changes neither."""

    def __init__(self, labels: int, preferred: Collection[str], clock: Callable[[], float]) -> None:
        self.standings: dict[str, Standing] = {}
        self._labels = labels
        self._preferred = preferred
        self._clock = clock

    def collect(self) -> Iterator[GaugeMetricFamily]:
        groups = self._groups()
        for gauge in _GAUGES:
            family = GaugeMetricFamily(f"streamgchmm_{gauge.name}", gauge.help, labels=["community"])
            for label, members in groups.items():
                if values := [value for member in members if (value := gauge.read(member)) is not None]:
                    family.add_metric([label], float(gauge.pool(values)))
            yield family
        followed = {label: _by_disease(members) for label, members in groups.items()}
        for each in _DISEASE_GAUGES:
            labels = ["community", "disease"]
            family = GaugeMetricFamily(f"streamgchmm_disease_{each.name}", each.help, labels=labels)
            for label, diseases in followed.items():
                for disease, reports in diseases.items():
                    if values := [value for value in map(each.read, reports) if value is not None]:
                        family.add_metric([label, disease], float(each.pool(values)))
            yield family
        for name, help, read, pool in _CASE_GAUGES:
            family = GaugeMetricFamily(f"streamgchmm_{name}", help, labels=["community", "disease"])
            for label, members in groups.items():
                figures: dict[str, list[float]] = {}
                for cases in filter(None, (member.cases for member in members)):
                    for disease, figure in read(cases).items():
                        figures.setdefault(_disease_label(disease), []).append(figure)
                for disease, some in figures.items():
                    family.add_metric([label, disease], pool(some))
            yield family

    def _groups(self) -> dict[str, list[Standing]]:
        standings = self.standings.copy()  # scrapes come on another thread, and only copying is atomic
        ranked = sorted(
            standings, key=lambda name: (name not in self._preferred, standings[name].met_at, name)
        )
        groups = {name: [standings[name]] for name in ranked[: self._labels]}
        silent_since = self._clock() - _SILENT_SECONDS
        for standing in map(standings.__getitem__, ranked[self._labels :]):
            if standing.last_closed is None:  # in a pool it would not be missed
                standing = replace(
                    standing, last_closed=datetime.fromtimestamp(standing.tracked_at, UTC).date()
                )
            groups.setdefault(POOLED_SILENT if standing.heard_at < silent_since else POOLED, []).append(
                standing
            )
        return groups
