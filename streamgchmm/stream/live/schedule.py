"""Decides when each of a shard's communities gets a new live plan.

The rules are cheap and come first: a community that has had an event is redrawn in the next round. The
model's part costs a close, so it is added in the same round only if that is quick. Otherwise the community
joins a queue, in which all its further events are served by one run. A busy worker therefore falls behind
with the model's part, and never with the rules or with reading its input.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

import msgspec

from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.days import Intake
from streamgchmm.stream.intake.rejections import Rejections
from streamgchmm.stream.intake.unclosed import Unclosed
from streamgchmm.stream.live.cases import CaseReport, case_report, first_shown
from streamgchmm.stream.live.charts import chart_outputs
from streamgchmm.stream.live.publisher import REPEAT_SECONDS, Publisher, is_small, running_at
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import ENCODERS, Encoding, Output, record_key

_ROUND_SECONDS = 0.2  # after which a round starts nothing more, since the next delivery waits for it
_QUICK_MODELS = 2  # that may run ahead of the rules in one round
# A large community has events all the time, and its live record can be nearly a megabyte.
_LARGE_PAUSE_SECONDS = 1.0

log = logging.getLogger(__name__)


class AtRest(NamedTuple):
    """A community that has no job to do, and will have none until the next delivery."""

    community: Community
    intake: Intake


@dataclass
class Published:
    """What one round gave."""

    outputs: list[Iterable[Output]] = field(default_factory=list)
    provisional: int = 0  # risk records
    cases: list[CaseReport] = field(default_factory=list)  # one for each live plan
    failed: list[str] = field(default_factory=list)  # communities whose live plan could not be drawn up
    new_cases: set[str] = field(default_factory=set)  # the communities whose `first_shown` has changed


class Schedule:
    """Each dict that holds None is a set that keeps its order, oldest first."""

    def __init__(self, rejections: Rejections, encoding: Encoding) -> None:
        self.publishers: dict[str, Publisher] = {}
        self._rejections, self._encoding = rejections, encoding
        self._noted: dict[str, None] = {}  # kept apart, since jobs may end while a round runs on its thread
        self._stale: dict[str, None] = {}  # the live plan lacks something that has arrived
        self._owed: dict[str, None] = {}  # the model's part does
        self._published: dict[str, tuple[float, object]] = {}  # when, and for which day; oldest first
        self._redraw_after: dict[str, float] = {}  # for large communities, by the monotonic clock
        self._model_after: dict[str, float] = {}

    @property
    def pending(self) -> int:
        return len(self._stale.keys() | self._owed.keys() | self._noted.keys())

    def note(self, names: Iterable[str]) -> None:
        """These communities may have changed."""
        self._noted.update(dict.fromkeys(names))

    def postpone(self, name: str) -> None:
        """The community is not at rest. It gets no record, nor a repeat, until it is noted again."""
        for waiting in (self._stale, self._owed, self._published):
            waiting.pop(name, None)

    def waiting(self) -> list[str]:
        """The communities that a round may have work for."""
        self._stale |= self._noted
        # A large community's provisional risks do not wait for its next live plan.
        self._owed |= {name: None for name in self._noted if name in self._model_after}
        self._noted.clear()
        return list(self._stale | self._owed)

    def repeat(self, intakes: dict[str, Intake], now: float) -> list[Output]:
        """Repeat the live records that are still current. One whose day has passed is drawn up anew."""
        due = takewhile(lambda item: item[1][0] <= now - REPEAT_SECONDS, self._published.items())
        outputs = []
        for name, (_, days) in list(due):
            del self._published[name]
            live = self.publishers[name].live
            if live is None or name in self._stale or name in self._noted:
                continue
            if days != intakes[name].live_days(now) or live.rejected != self._rejections.of(name, now)[0]:
                self.note([name])
            else:
                self._published[name] = now, days
                outputs.append(self._output(running_at(live, now)))
        return outputs

    def due(self, at_rest: dict[str, AtRest], in_rush: bool, ended: bool) -> bool:
        """Whether a round would do anything."""
        redraws, models = self._redraws(at_rest, ended), self._models(at_rest, in_rush, ended)
        return next(redraws, None) is not None or next(models, None) is not None

    def run(self, at_rest: dict[str, AtRest], now: float, in_rush: bool, ended: bool) -> Published:
        """One round, for any thread. `in_rush` leaves the processor to the closes that are waiting."""
        published, deadline = Published(), time.monotonic() + _ROUND_SECONDS
        redraws = list(self._redraws(at_rest, ended))
        unhurried = len(redraws) <= _QUICK_MODELS and not in_rush and self._owed.keys() <= set(redraws)
        hurried = False
        for name in redraws:
            if time.monotonic() > deadline and published.cases:
                return published
            del self._stale[name]
            (community, intake), publisher = at_rest[name], self.publishers[name]
            if (unclosed := intake.unclosed(now)) is None:
                continue
            if publisher.owes_model(unclosed):
                if ended or (unhurried and publisher.model_is_quick(community, unclosed)):
                    self._run_model(community, unclosed, published, ended)
                else:
                    self._owed[name] = None
                    hurried |= not publisher.model_is_quick(community, unclosed)
            self._redraw(community, intake, unclosed, published, now, ended)
        # A slow model waits for the next round, so that what the rules say is committed first.
        for name in () if hurried else list(self._models(at_rest, in_rush, ended)):
            if time.monotonic() > deadline and published.outputs:
                break
            (community, intake), publisher = at_rest[name], self.publishers[name]
            del self._owed[name]
            if (unclosed := intake.unclosed(now)) is not None and publisher.owes_model(unclosed):
                self._run_model(community, unclosed, published, ended)
                if is_small(community, unclosed):
                    self._redraw(community, intake, unclosed, published, now, ended)
                else:
                    self._stale[name] = None
        return published

    def _redraws(self, at_rest: dict[str, AtRest], ended: bool) -> Iterator[str]:
        clock = time.monotonic()
        return (n for n in self._stale if n in at_rest and (ended or self._redraw_after.get(n, 0) <= clock))

    def _models(self, at_rest: dict[str, AtRest], in_rush: bool, ended: bool) -> Iterator[str]:
        clock = time.monotonic()
        for name in self._owed:
            if name in at_rest and not (in_rush and not ended):
                refit = at_rest[name].community.refit
                if name in self._model_after:
                    if ended or self._model_after[name] <= clock:
                        yield name
                elif ended or refit is None or refit.done:
                    yield name

    def _run_model(self, community: Community, unclosed: Unclosed, published: Published, ended: bool) -> None:
        name, began = community.name, time.monotonic()
        publisher = self.publishers[name]
        risks = publisher.run_model(community, unclosed, provisional=not ended)
        if risks is not None and risks.people:
            published.outputs.append(risks.outputs(self._encoding))
            published.provisional += len(risks.people)
        self._owed.pop(name, None)
        if not ended and publisher.owes_model(unclosed):
            self._owed[name] = None
        if not is_small(
            community, unclosed
        ):  # as long a rest as the work took leaves half the time for input
            self._model_after[name] = 2 * time.monotonic() - began

    def _redraw(
        self,
        community: Community,
        intake: Intake,
        unclosed: Unclosed,
        published: Published,
        now: float,
        ended: bool,
    ) -> None:
        name, began = community.name, time.monotonic()
        publisher = self.publishers[name]
        self._published.pop(name, None)
        try:
            live, charts = publisher.draw_up(community, unclosed, self._rejections.of(name, now), now)
        except Exception:  # its last record will expire, which tells readers not to trust it
            log.exception("the live plan failed", extra={"community": name})
            published.failed.append(name)
            return
        before, publisher.first_shown = publisher.first_shown, first_shown(live, publisher.first_shown, now)
        if publisher.first_shown != before:
            published.new_cases.add(name)
        published.cases.append(case_report(live, publisher.first_shown))
        if people := publisher.charts.changed(charts, unclosed):
            published.outputs.append(
                chart_outputs(name, people, charts, community.planner.rules, self._encoding)
            )
        published.outputs.append([self._output(live if ended else running_at(live, now))])
        self._published[name] = now, intake.live_days(now)
        if not is_small(community, unclosed):
            self._redraw_after[name] = max(2 * time.monotonic() - began, began + _LARGE_PAUSE_SECONDS)
            self._model_after.setdefault(name, 0)

    def _output(self, live: Live) -> Output:
        # Times go as text, as dates do, and not as MessagePack's own type, which many readers lack.
        value = ENCODERS[self._encoding](msgspec.to_builtins(live))
        return Output("live", [record_key(live.community)], [value])
