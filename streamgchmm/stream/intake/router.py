"""Hands each event of a shard to its community's intake, or rejects or forwards it."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from streamgchmm.model.options import Options
from streamgchmm.stream.intake.dating import DaySpan, split_by_day
from streamgchmm.stream.intake.days import Intake
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.mentions import mentions, people_in
from streamgchmm.stream.intake.rejections import Rejections
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import (
    ERRORS,
    QUICK_DECODERS,
    Refusal,
    Undecodable,
    decode,
    decode_packed,
    is_lab_record,
    list_items,
)
from streamgchmm.stream.wire.delivery import Batch, Delivery, Forward, PlainRecord, Record
from streamgchmm.stream.wire.events import Contact, ContactBatch, Event, Forget, Result, Symptoms
from streamgchmm.stream.wire.outputs import Origin, Rejected

_LARGE_RECORD = 4096  # bytes
_SETBACKS = (*ERRORS, KeyError, Refusal)
_MOST_UNKNOWN_TESTS = 20  # more are no kinds of test, but a column that should not be in the log

log = logging.getLogger(__name__)


class _Shortcut(DaySpan):
    """An open day that has passed every check in this batch, so that more of its events need none."""

    __slots__ = ("_inbox",)

    def __init__(self, inbox: Inbox, intake: Intake) -> None:
        super().__init__(inbox.day, intake.zone)
        self._inbox = inbox

    def takes(self, event: Any) -> bool:
        """Add a contact or report of this day to its inbox. Raises Refusal."""
        if type(event) is Contact and self.holds(event):
            self._inbox.add_contact(event)
            return True
        return type(event) is Symptoms and self.holds(event) and self._inbox.add_report(event)


class Router:
    """The caller empties the public collections as it deals with them."""

    def __init__(
        self, options: Callable[[str], Options], owns: Callable[[str], bool] = lambda _: True
    ) -> None:
        self.intakes: dict[str, Intake] = {}
        self.rejected: list[Rejected] = []
        self.rejections = Rejections()  # the same, kept for a while by community
        self.forwards: list[Forward] = []
        self.taken: Counter[str] = Counter()  # events by type, held ones included
        self.heard: set[str] = set()  # communities that were sent an event
        self.touched: set[str] = set()  # communities whose intake may have changed
        self.refusing: set[str] = set()  # failed communities that can hold no more
        self.unknown_tests: set[str] = set()  # kinds that have been warned of
        self._options, self._owns = options, owns
        self._complete_until: Mapping[Origin, float] = {}
        self._waiting: set[str] = set()
        self._now = 0.0
        self._forgetful: list[Intake] | None = None  # found when first needed

    def intake(self, community: str) -> Intake:
        if community not in self.intakes:
            self.intakes[community] = Intake(
                community, self._options(community), partial(self._reject, community)
            )
            self._waiting.add(community)
        return self.intakes[community]

    def take(self, delivery: Delivery, now: float) -> None:
        self._now = now
        for batch in delivery.batches:
            # The new times hold only once the whole delivery is in.
            self._complete_until = dict.fromkeys(delivery.complete_until, 0.0) | dict(self._complete_until)
            self._take_batch(batch, now)
        for rejected in delivery.rejected:
            community, people = mentions(rejected.original)
            self._reject(community, self._screened(rejected, community, people))
        for rejected in delivery.rejected_before:
            community, people = mentions(rejected.original)
            self.rejections.note(self._screened(rejected, community, people), community, now)
        self._complete_until = delivery.complete_until
        for community in list(self._waiting):
            self._advance(self.intakes[community])
        if delivery.ended and delivery.close_at_end:
            for community, intake in self.intakes.items():
                intake.finish(now)
                self.touched.add(community)

    def tick(self) -> None:
        """Let the clock close days."""
        if self._complete_until:
            until = self._complete_until
            self.touched.update(name for name, intake in self.intakes.items() if intake.tick(until))

    def paused(self) -> set[Origin]:
        """The feeds that run ahead for the community with most waiting, which is sure to move on."""
        waiting = [self.intakes[community] for community in self._waiting]
        return max(waiting, key=Intake.open_size).ahead() if waiting else set()

    def _take_batch(self, batch: Batch, now: float) -> None:
        """The hot loop: a small record of one contact or report goes straight into its inbox."""
        shortcuts: dict[object, _Shortcut] = {}
        contacts = reports = 0
        for record in batch.records:
            value = record.value
            if value and len(value) < _LARGE_RECORD:
                try:
                    event = QUICK_DECODERS[value[0]](value)
                    if type(event) is not list and shortcuts[event.community].takes(event):
                        if type(event) is Contact:
                            contacts += 1
                        else:
                            reports += 1
                        continue
                except _SETBACKS:
                    pass  # the long way round reports what is wrong
            elif value and self._take_packed(value, batch.origin, record, shortcuts, now):
                continue
            self._take_record(record, batch.origin, shortcuts, now)
        self.taken.update(contact=contacts, symptoms=reports)

    def _take_packed(
        self, value: bytes, origin: Origin, record: Record, shortcuts: dict[object, _Shortcut], now: float
    ) -> bool:
        """A large batch of contacts for a day that is already open, without decoding its ids."""
        batch = decode_packed(value)
        intake = batch and self.intakes.get(str(batch.community))
        if not batch or not intake or intake.community in self.refusing:
            return False
        inbox = intake.open.get(batch.day.toordinal())
        try:
            if not inbox or not inbox.add_packed(batch):
                return False
        except Refusal:
            return False
        # The day rules, the feeds and the counts still have to hear of it.
        emptied = ContactBatch(community=batch.community, day=batch.day, a=[], b=[])
        self._take_event(emptied, origin, record, shortcuts, now)
        return True

    def _take_record(
        self, record: Record, origin: Origin, shortcuts: dict[object, _Shortcut], now: float
    ) -> None:
        # A lab's record names no community but by its key, and only its events may be kept or passed on.
        is_lab = is_lab_record(record.value or b"")
        named = (
            record.key.decode(errors="replace")[: limits.NAME_LENGTH] if is_lab and record.key else "default"
        )
        events, items = decode(record.value, named), None
        for index, event in enumerate(events):
            try:
                if not isinstance(event, Undecodable) and shortcuts[event.community].takes(event):
                    self.taken["contact" if type(event) is Contact else "symptoms"] += 1
                    continue
            except _SETBACKS:
                pass
            single = record
            if len(events) > 1 or (is_lab and not isinstance(event, Undecodable)):
                items = items or list_items(record.value or b"", named)
                single = PlainRecord(items[index], record.offset, record.timestamp, record.key)
            self._take_event(event, origin, single, shortcuts, now)

    def _take_event(
        self,
        event: Event | Undecodable,
        origin: Origin,
        record: Record,
        shortcuts: dict[object, _Shortcut],
        now: float,
    ) -> None:
        if isinstance(event, Undecodable):
            self._take_undecodable(event, origin, record)
            return
        community = str(event.community)
        if self._is_elsewhere(community):
            self._forward(community, origin, record)
            return
        shortcuts.pop(community, None)
        try:
            intake = self._admit(community)
            parts = split_by_day(event, intake.zone)
        except Refusal as refusal:
            rejected = Rejected.at(origin, record.offset, refusal.reason, refusal.detail, record.value or b"")
            self._reject(community, self._screened(rejected, community, people_in(event)))
            return
        refusals = []
        for day, part in parts:
            try:
                inbox = intake.add(day, part, origin, record, now)
            except Refusal as refusal:
                refusals.append(refusal)
                inbox = None
            self._advance(intake)
        self.heard.add(community)
        self.touched.add(community)
        if type(event) is Result and event.kind and not intake.options.knows_test(event.kind):
            self._warn_of_test(event.kind.lower(), community)
        elif type(event) is Forget:
            self._forgetful = None
        if refusals:
            intake.reject(refusals[0], parts[0][0], event, origin, record.offset, record.value or b"")
        if len(refusals) < len(parts):
            self.taken[str(event.__struct_config__.tag)] += 1
        if inbox is not None and intake.open.get(inbox.day) is inbox:
            shortcuts[community] = _Shortcut(inbox, intake)

    def _admit(self, community: str) -> Intake:
        if community in self.refusing:
            raise Refusal(
                "community_failed", "the community has failed; see the log, restart, and send again"
            )
        if community not in self.intakes and len(self.intakes) >= limits.COMMUNITIES:
            raise Refusal(
                "limit", f"over {limits.COMMUNITIES} values of `community` here; spread them over more shards"
            )
        return self.intake(community)

    def _advance(self, intake: Intake) -> None:
        closed = intake.closed
        intake.advance(self._complete_until)
        if intake.closed != closed:
            self.touched.add(intake.community)
        if intake.waiting:
            self._waiting.add(intake.community)
        else:
            self._waiting.discard(intake.community)

    def _take_undecodable(self, event: Undecodable, origin: Origin, record: Record) -> None:
        """Only its community's own shard can tell whether it names someone forgotten."""
        (refusal, original), (community, people) = event, mentions(event.original)
        rejected = Rejected.at(origin, record.offset, refusal.reason, refusal.detail, original)
        if community is not None and self._is_elsewhere(community):
            if len(original) < _LARGE_RECORD:
                self._forward(community, origin, record)
            else:  # it might not fit the reroute topic, which would stop the worker
                self.rejected.append(replace(rejected, original=b"", truncated=True))
            return
        key = (record.key or b"default").decode(errors="replace") if origin.topic else None
        self._reject(community or key, self._screened(rejected, community or key, people))

    def _reject(self, community: str | None, rejected: Rejected) -> None:
        self.rejected.append(rejected)
        self.rejections.note(rejected, community, self._now)

    def _is_elsewhere(self, community: str) -> bool:
        return community not in self.intakes and not self._owns(community)

    def _forward(self, community: str, origin: Origin, record: Record) -> None:
        plain = PlainRecord(record.value, record.offset, record.timestamp, record.key)
        self.forwards.append(Forward(community, origin, plain))

    def _screened(self, rejected: Rejected, community: str | None, people: set[str]) -> Rejected:
        """Without its original, if that may name someone forgotten. With no community, any may be meant."""
        intakes: list[Intake] | None
        if community is not None:
            intakes = [self.intakes[community]] if community in self.intakes else []
        elif (intakes := self._forgetful) is None:
            intakes = self._forgetful = [intake for intake in self.intakes.values() if intake.forgets_anyone]
        if any(intake.forgets(people) for intake in intakes):
            return replace(rejected, original=b"", truncated=True)
        return rejected

    def _warn_of_test(self, kind: str, community: str) -> None:
        if kind not in self.unknown_tests and len(self.unknown_tests) < _MOST_UNKNOWN_TESTS:
            self.unknown_tests.add(kind)
            log.warning(
                "an unknown kind of test counts as `default`; give its accuracy under [tests.KIND]",
                extra={"kind": kind[:32], "community": community},
            )
