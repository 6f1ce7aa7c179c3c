"""One community's records between closes."""

import logging
import math
from copy import copy
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import NamedTuple

from msgspec import structs

from streamgchmm.model.history import Doubles
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.rejections import unnamed
from streamgchmm.stream.intake.unclosed import Unclosed, has_evidence
from streamgchmm.stream.live.cases import FirstShown
from streamgchmm.stream.live.charts import PublishedCharts
from streamgchmm.stream.live.nearby import Nearby, first_risk
from streamgchmm.stream.live.preview import Preview
from streamgchmm.stream.live.provisional import Figures
from streamgchmm.stream.publish.planner import Planner
from streamgchmm.stream.publish.risks import DayRisks
from streamgchmm.stream.window.charting import charted
from streamgchmm.stream.window.silence import Tally
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.live import Live, Recorded, Rejection
from streamgchmm.stream.wire.outputs import Summary

# A running worker repeats each live record, so that a reader can tell within two minutes that it has
# stopped. The record lasts for three repeats, so that a handover or a long commit raises no false alarm.
REPEAT_SECONDS = 30
_LASTS = timedelta(seconds=3 * REPEAT_SECONDS)
_SMALL = 2000  # people, below which a close is quick enough to run on a copy for each event
_DAYS_RECORDED = 8  # a week and today; reports later than that do not show whether a feed is alive

log = logging.getLogger(__name__)


class Previewed(NamedTuple):
    """What is kept of the copy. Its beliefs, which are most of its memory, are not."""

    planner: Planner
    window: Window
    summary: Summary
    risks: dict[str, float]


class Publisher:
    """The community must be at rest whenever it is passed in."""

    def __init__(self, community: str, restored: bool = False) -> None:
        self.live: Live | None = None  # the last that was drawn up
        self.first_shown: FirstShown = {}
        self.charts = PublishedCharts(community)
        self._figures = Figures(restored)
        self._model: Preview | Nearby | None = None
        self._previewed: Previewed | None = None
        self._taken_in: object = None  # describes the inboxes that the model has seen
        self._failed = False

    def changed(self) -> None:
        """The community has closed a day, erased someone, or been replaced by a copy."""
        self._model, self._previewed, self._taken_in, self._failed = None, None, None, False

    def closed(self, day: date, forecast: Doubles) -> None:
        self._figures.closed(day, forecast)

    def erase(self, name: str) -> None:
        self._figures.erase(name)
        self.first_shown.pop(name, None)

    def owes_model(self, unclosed: Unclosed) -> bool:
        """Whether `run_model` has anything to do."""
        if self._failed or not unclosed.observed():
            return False
        return self._taken_in != _describe(unclosed) or (
            isinstance(self._model, Nearby) and self._model.has_news
        )

    def model_is_quick(self, community: Community, unclosed: Unclosed) -> bool:
        return is_small(community, unclosed) and self._preview(community).is_quick(unclosed)

    def run_model(self, community: Community, unclosed: Unclosed, provisional: bool) -> DayRisks | None:
        """Bring the model's part up to date. With `provisional`, returns the risks that have moved."""
        self._taken_in = _describe(unclosed)
        provisional &= community.options.min_change < 1 and any(map(has_evidence, unclosed.inboxes))
        try:
            if is_small(community, unclosed):
                return self._close_a_copy(community, unclosed, provisional)
            return self._look_nearby(community, unclosed, provisional)
        except Exception:  # the rules still apply, and the final records must not go down with this
            log.exception("the live plan is without the model", extra={"community": community.name})
            self._failed, self._previewed = True, None
            return None

    def draw_up(
        self, community: Community, unclosed: Unclosed, rejected: tuple[list[Rejection], int], now: float
    ) -> Live:
        """Apply the rules to all that has arrived, with the model's part as it last stood."""
        planner, window, inboxes = copy(community.planner), community.window, unclosed.inboxes
        previewed = self._previewed = self._previewed if unclosed.observed() else None
        if previewed is not None:
            said = previewed.planner.last
            planner.last = structs.replace(
                planner.last, additions=said.additions, estimates=said.estimates, overview=said.overview
            )
        for name in unclosed.erased:
            planner.erase(name)
        self.charts.update(charted(planner.charts, inboxes, community.closed + 1), unclosed)
        if previewed is not None and self._taken_in == _describe(unclosed):
            # The copy is up to date, and also knows whom the open days before today have released.
            planner, window = previewed.planner, previewed.window
            inboxes = [inbox for inbox in inboxes if inbox not in unclosed.observed()]
        plan, _ = planner.by_rules(window, inboxes, unclosed.today, partial(self._latest_risk, community))

        summary = community.report.summary if community.report else None
        if previewed is not None:
            summary, window = previewed.summary, previewed.window
        elif isinstance(self._model, Nearby):
            window = self._model.window
        self.live = Live(
            **structs.asdict(plan),
            as_of=datetime.fromtimestamp(now, UTC),
            summary=summary,
            recorded=_recorded(window),
            rejected=unnamed(rejected[0], unclosed.erased),
            rejected_count=rejected[1],
            forgotten=unclosed.forgotten,
        )
        return self.live

    def _latest_risk(self, community: Community, person: str) -> float | None:
        """None to keep the risk that the last close's plan gave them."""
        if self._previewed is not None:
            return self._previewed.risks.get(person)
        row, risk = community.window.roster.rows.get(person), self._figures.provisional(person)
        if risk is not None or row is None or person in community.planner.last.estimates:
            return risk
        free = math.prod(
            1 - float(disease.beliefs[-1].risk[row]) for disease in community.diseases if disease.beliefs
        )
        return min(max(round(1 - free, 6), 1e-6), 1 - 1e-6)

    def _preview(self, community: Community) -> Preview:
        if not isinstance(self._model, Preview):
            self._model = Preview(community)
        return self._model

    def _close_a_copy(self, community: Community, unclosed: Unclosed, provisional: bool) -> DayRisks | None:
        ahead, closed = self._preview(community).run(unclosed)
        risks = dict(zip(closed.risks.people, closed.risks.risk.tolist(), strict=True))
        self._previewed = Previewed(ahead.planner, ahead.window, closed.report.summary, risks)
        if not provisional:
            return None
        newcomer = first_risk([chain.rates(ahead.window) for chain in ahead.diseases.chains])
        rows = ahead.window.roster.find(closed.risks.people)
        return self._figures.moved(closed.risks, rows, newcomer, community.options.min_change)

    def _look_nearby(self, community: Community, unclosed: Unclosed, provisional: bool) -> DayRisks | None:
        if not isinstance(self._model, Nearby):
            self._model, self._previewed = Nearby(community), None
        self._model.take_in(unclosed, self._figures if provisional else None)
        return self._model.risks(self._figures, unclosed.erased) if self._model.has_news else None


def running_at(live: Live, now: float) -> Live:
    """The record as a running worker publishes it."""
    as_of = datetime.fromtimestamp(now, UTC)
    return structs.replace(live, as_of=as_of, expires=as_of + _LASTS)


def is_small(community: Community, unclosed: Unclosed) -> bool:
    return (
        max([len(community.window.roster.names), *(len(inbox.names) for inbox in unclosed.inboxes)]) < _SMALL
    )


def _describe(unclosed: Unclosed) -> object:
    versions = [inbox.version for inbox in unclosed.observed()]
    return versions, unclosed.erased, unclosed.today, unclosed.complete_through


def _recorded(window: Window) -> list[Recorded]:
    days = [(window.observed(day), log) for day, log in list(window.logs.items())[-_DAYS_RECORDED:]]
    return [
        Recorded(
            date.fromordinal(day.date),
            Tally.of(day).entries,
            len(day.contacts.a),
            len(log.stays),
            log.checked,
        )
        for day, log in days
    ]
