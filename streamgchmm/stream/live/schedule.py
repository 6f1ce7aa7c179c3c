"""Decides when each of a shard's communities gets a new live plan.

The work is done in short rounds between deliveries. The rules are cheap and come first: a community that
has had an event is redrawn in the next round. The model's part costs a close, so it is added in the same
round only if that is quick. Otherwise the community joins a queue, in which one run serves all its further
events. A busy worker therefore falls behind with the model's part, and not with the rules or its input.
"""

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

import msgspec
from msgspec import structs

from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.days import Intake
from streamgchmm.stream.intake.rejections import Rejections
from streamgchmm.stream.intake.unclosed import Unclosed
from streamgchmm.stream.live.cases import CaseReport, case_report, first_shown
from streamgchmm.stream.live.publisher import REPEAT_SECONDS, Publisher, is_small, running_at
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import ENCODERS, Encoding, Output, record_key

# The next delivery waits for a round, so it starts no more work after these times. The rules have longer:
# if more came during each commit than a round could do, they would fall further and further behind.
_RULES_SECONDS, _ROUND_SECONDS = 2.0, 0.1
_QUICK_MODELS = 2  # that may run ahead of the rules in one round
# A large community has events all the time, and its live record can be nearly a megabyte. So after each
# piece of work it rests for this many times as long, which leaves time for reading and for the others.
_REST_AFTER_RULES, _REST_AFTER_MODEL = 2, 1

log = logging.getLogger(__name__)

Queue = dict[str, None]  # a set of communities that keeps its order, oldest first


class AtRest(NamedTuple):
    """A community that has no job to do, and will have none until the next delivery."""

    community: Community
    intake: Intake


@dataclass
class Round:
    """What a round is to do, and then what it gave."""

    at_rest: Mapping[str, AtRest]
    now: float
    in_rush: bool  # whether closes are queueing, which the model's part should not hold up
    last: bool  # whether the input has ended, so that nothing may be left for later
    outputs: list[Iterable[Output]] = field(default_factory=list)
    provisional: int = 0  # risk records
    cases: list[CaseReport] = field(default_factory=list)  # one for each live plan
    new_cases: set[str] = field(default_factory=set)  # the communities whose `first_shown` has changed
    failed: list[str] = field(default_factory=list)  # those whose live plan could not be drawn up


@dataclass
class _Rests:
    """Until when, by the monotonic clock, a large community rests from each kind of work."""

    rules: float = 0.0
    model: float = 0.0


class Schedule:
    def __init__(self, rejections: Rejections, encoding: Encoding) -> None:
        self.publishers: dict[str, Publisher] = {}
        self._rejections, self._encoding = rejections, encoding
        self._noted: Queue = {}  # kept apart, since jobs may end while a round runs on its thread
        self._for_rules: Queue = {}
        self._for_model: Queue = {}
        self._for_charts: Queue = {}
        self._published: dict[str, tuple[float, object]] = {}  # when, and for which days; oldest first
        self._large: dict[str, _Rests] = {}

    @property
    def pending(self) -> int:
        return len(self._noted | self._for_rules | self._for_model | self._for_charts)

    def note(self, names: Iterable[str]) -> None:
        """These communities may have changed."""
        self._noted.update(dict.fromkeys(names))

    def postpone(self, name: str) -> None:
        """The community is not at rest. It gets no record, nor a repeat, until it is noted again."""
        for waiting in (self._for_rules, self._for_model, self._for_charts, self._published):
            waiting.pop(name, None)

    def waiting(self) -> list[str]:
        """The communities that a round may have work for."""
        self._for_rules |= self._noted
        # A large community's provisional risks do not wait for its next live plan.
        self._for_model |= {name: None for name in self._noted if name in self._large}
        self._noted.clear()
        return list(self._for_rules | self._for_model | self._for_charts)

    def repeat(self, intakes: Mapping[str, Intake], now: float) -> list[Output]:
        """Repeat the live records that are still current. One that time has overtaken is drawn up anew."""
        due = takewhile(lambda item: item[1][0] <= now - REPEAT_SECONDS, self._published.items())
        outputs = []
        for name, (_, days) in list(due):
            del self._published[name]
            live = self.publishers[name].live
            if live is None or name in self._for_rules or name in self._noted:
                continue
            if days != intakes[name].live_days(now) or live.rejected != self._rejections.of(name, now)[0]:
                self.note([name])
            else:
                self._published[name] = now, days
                outputs.append(self._output(running_at(live, now)))
        return outputs

    def has_work(self, work: Round) -> bool:
        return bool(self._rules_due(work) or self._models_due(work) or self._charts_due(work))

    def run(self, work: Round) -> Round:
        """For any thread. It takes at least one step, so the queues empty however slow the machine is."""
        began = time.monotonic()

        def within(seconds: float, names: list[str]) -> Iterable[str]:
            return takewhile(lambda _: time.monotonic() < began + seconds or not work.outputs, names)

        due = self._rules_due(work)
        calm = (
            len(due) <= _QUICK_MODELS and not work.in_rush and self._for_model.keys() <= {*due, *self._large}
        )
        slow_model_waits = False
        for name in within(_RULES_SECONDS, due):
            del self._for_rules[name]
            (community, intake), publisher = work.at_rest[name], self.publishers[name]
            if (unclosed := intake.unclosed(work.now)) is None:
                continue
            if publisher.owes_model(unclosed):
                quick = publisher.model_is_quick(community, unclosed)
                if work.last or (calm and quick):
                    self._run_model(work, name, unclosed)
                else:
                    self._for_model[name] = None
                    slow_model_waits |= not quick
            self._draw_up(work, name, unclosed)
        if slow_model_waits:  # what the rules say is to be committed first
            return work

        for name in within(_ROUND_SECONDS, self._charts_due(work)):
            self._publish_charts(work, name)
        for name in within(_ROUND_SECONDS, self._models_due(work)):
            del self._for_model[name]
            unclosed = work.at_rest[name].intake.unclosed(work.now)
            if unclosed is not None and self.publishers[name].owes_model(unclosed):
                self._run_model(work, name, unclosed)
                if name in self._large:
                    self._for_rules[name] = None
                else:
                    self._draw_up(work, name, unclosed)
        return work

    def _rules_due(self, work: Round) -> list[str]:
        clock, rested = time.monotonic(), _Rests()
        ready = (name for name in self._for_rules if name in work.at_rest)
        return [name for name in ready if work.last or self._large.get(name, rested).rules <= clock]

    def _models_due(self, work: Round) -> list[str]:
        def can_start(name: str) -> bool:
            if name in self._large:
                return self._large[name].model <= time.monotonic()
            refit = work.at_rest[name].community.refit
            return refit is None or refit.done

        ready = (name for name in self._for_model if name in work.at_rest)
        return [name for name in ready if work.last or (not work.in_rush and can_start(name))]

    def _charts_due(self, work: Round) -> list[str]:
        return [name for name in self._for_charts if name in work.at_rest]

    def _run_model(self, work: Round, name: str, unclosed: Unclosed) -> None:
        publisher, began = self.publishers[name], time.monotonic()
        risks = publisher.run_model(work.at_rest[name].community, unclosed, provisional=not work.last)
        if risks is not None and risks.people:
            work.outputs.append(risks.outputs(self._encoding))
            work.provisional += len(risks.people)
        self._for_model.pop(name, None)
        if not work.last and publisher.owes_model(unclosed):
            self._for_model[name] = None
        if name in self._large:
            self._large[name].model = _after_a_rest(began, _REST_AFTER_MODEL)

    def _draw_up(self, work: Round, name: str, unclosed: Unclosed) -> None:
        (community, intake), publisher, now = work.at_rest[name], self.publishers[name], work.now
        began = time.monotonic()
        self._published.pop(name, None)
        try:
            live = publisher.draw_up(community, unclosed, self._rejections.of(name, now), now)
            self._publish_charts(work, name)
        except Exception:  # its last record will expire, which tells readers not to trust it
            log.exception("the live plan failed", extra={"community": name})
            work.failed.append(name)
            return
        work.outputs.append([self._output(live if work.last else running_at(live, now))])
        self._published[name] = now, intake.live_days(now)

        before, publisher.first_shown = publisher.first_shown, first_shown(live, publisher.first_shown, now)
        if publisher.first_shown != before:
            work.new_cases.add(name)
        work.cases.append(case_report(live, publisher.first_shown))
        if is_small(community, unclosed):
            self._large.pop(name, None)
        else:
            self._large.setdefault(name, _Rests()).rules = _after_a_rest(began, _REST_AFTER_RULES)

    def _publish_charts(self, work: Round, name: str) -> None:
        charts = self.publishers[name].charts
        self._for_charts.pop(name, None)
        if charts.due:
            work.outputs.append([charts.take(work.at_rest[name].community.planner.rules, self._encoding)])
        if charts.due:
            self._for_charts[name] = None

    def _output(self, live: Live) -> Output:
        # Times go as text, as dates do, and not as MessagePack's own type, which many readers lack.
        times = msgspec.to_builtins({"as_of": live.as_of, "expires": live.expires, "rejected": live.rejected})
        value = ENCODERS[self._encoding](structs.asdict(live) | times)
        return Output("live", [record_key(live.community)], [value])


def _after_a_rest(began: float, times_as_long: float) -> float:
    ended = time.monotonic()
    return ended + times_as_long * (ended - began)
