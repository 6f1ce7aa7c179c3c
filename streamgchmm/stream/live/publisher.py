"""One community's records between closes."""

import logging
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from msgspec import structs

from streamgchmm.model.history import Doubles
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.unclosed import Unclosed, has_evidence
from streamgchmm.stream.live.cases import FirstShown
from streamgchmm.stream.live.nearby import Nearby, first_risk
from streamgchmm.stream.live.preview import Preview
from streamgchmm.stream.live.provisional import Figures
from streamgchmm.stream.publish.risks import DayRisks
from streamgchmm.stream.window.silence import Tally
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.live import Live, Recorded, Rejection
from streamgchmm.stream.wire.outputs import Summary
from streamgchmm.stream.wire.plan import Plan

# A running worker repeats each live record, so that a reader can tell within two minutes that it has
# stopped. The record lasts for three repeats, so that a handover or a long commit raises no false alarm.
REPEAT_SECONDS = 30
_LASTS = timedelta(seconds=3 * REPEAT_SECONDS)
_SMALL = 2000  # people, below which a close is quick enough to run on a copy for each event
_DAYS_RECORDED = 8  # a week and today; reports later than that do not show whether a feed is alive

log = logging.getLogger(__name__)


class Modelled(NamedTuple):
    """The model's part of a live plan."""

    plan: Plan | None
    summary: Summary | None
    recorded: list[Recorded]


class Publisher:
    """The community must be at rest whenever it is passed in."""

    def __init__(self, restored: bool = False) -> None:
        self.live: Live | None = None  # the last that was drawn up
        self.first_shown: FirstShown = {}
        self._figures = Figures(restored)
        self._model: Preview | Nearby | None = None
        self._modelled: Modelled | None = None
        self._taken_in: object = None  # describes the inboxes that `_modelled` has seen
        self._failed = False
        self._plan: Plan | None = None

    def changed(self) -> None:
        """The community has closed a day, erased someone, or been replaced by a copy."""
        self._model, self._modelled, self._taken_in, self._failed = None, None, None, False

    def closed(self, day: date, forecast: Doubles, plan: Plan) -> None:
        self._figures.closed(day, forecast)
        self._plan = plan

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
            self._failed = True
            return None

    def draw_up(
        self, community: Community, unclosed: Unclosed, rejected: tuple[list[Rejection], int], now: float
    ) -> Live | None:
        """Apply the rules to all that has arrived, with the model's part as it last stood."""
        if self._modelled is None:
            summary = community.report.summary if community.report else None
            self._modelled = Modelled(self._plan, summary, _recorded(community.window))
        plan, summary, recorded = self._modelled
        if plan is None:
            return None
        self.live = Live(
            **structs.asdict(structs.replace(plan, for_day=date.fromordinal(unclosed.today))),
            as_of=datetime.fromtimestamp(now, UTC),
            summary=summary,
            recorded=recorded,
            rejected=rejected[0],
            rejected_count=rejected[1],
            forgotten=unclosed.forgotten,
        )
        return self.live

    def _preview(self, community: Community) -> Preview:
        if not isinstance(self._model, Preview):
            self._model = Preview(community)
        return self._model

    def _close_a_copy(self, community: Community, unclosed: Unclosed, provisional: bool) -> DayRisks | None:
        copy, closed = self._preview(community).run(unclosed)
        self._modelled = Modelled(closed.plan, closed.report.summary, _recorded(copy.window))
        if not provisional:
            return None
        rows, newcomer = (
            copy.window.roster.find(closed.risks.people),
            first_risk([chain.rates(copy.window) for chain in copy.diseases.chains]),
        )
        return self._figures.moved(closed.risks, rows, newcomer, community.options.min_change)

    def _look_nearby(self, community: Community, unclosed: Unclosed, provisional: bool) -> DayRisks | None:
        if not isinstance(self._model, Nearby):
            self._model = Nearby(community)
        nearby, summary = self._model, community.report.summary if community.report else None
        nearby.take_in(unclosed, self._figures if provisional else None)
        self._modelled = Modelled(self._plan, summary, _recorded(nearby.window))
        return nearby.risks(self._figures, unclosed.erased) if nearby.has_news else None


def running_at(live: Live, now: float) -> Live:
    """The record as a running worker publishes it."""
    as_of = datetime.fromtimestamp(now, UTC)
    return structs.replace(live, as_of=as_of, expires=as_of + _LASTS)


def is_small(community: Community, unclosed: Unclosed) -> bool:
    return (
        max([len(community.window.roster.names), *(len(inbox.names) for inbox in unclosed.inboxes)]) < _SMALL
    )


def _describe(unclosed: Unclosed) -> object:
    return [inbox.version for inbox in unclosed.observed()], unclosed.erased, unclosed.complete_through


def _recorded(window: Window) -> list[Recorded]:
    days = [(window.observed(day), log) for day, log in list(window.logs.items())[-_DAYS_RECORDED:]]
    return [
        Recorded(
            date.fromordinal(day.date), Tally.of(day).entries, len(day.contacts.a), len(log.stays), False
        )
        for day, log in days
    ]
