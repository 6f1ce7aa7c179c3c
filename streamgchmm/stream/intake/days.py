"""A community's day rules: which events are taken, and when each day closes.

Events go into one inbox per day. Closing a day seals the inboxes up to it into a job, which the
community's model works off in order, elsewhere. So taking events in never waits for inference, and
a closed day cannot see an event dated after it.
"""

import copy
import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date
from zoneinfo import ZoneInfo

from msgspec import Struct, field
from msgspec.structs import replace

from streamgchmm.model.options import Options
from streamgchmm.stream.intake.dating import day_of, day_start
from streamgchmm.stream.intake.feeds import Feeds, SavedFeeds
from streamgchmm.stream.intake.filing import Filing
from streamgchmm.stream.intake.holding import Held, Holding
from streamgchmm.stream.intake.inbox import Inbox, Segment
from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.intake.unclosed import Unclosed, is_rota, next_day, without_the_forgotten
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import Refusal
from streamgchmm.stream.wire.delivery import Record
from streamgchmm.stream.wire.events import Close, ContactBatch, Event, Forget
from streamgchmm.stream.wire.outputs import Origin, Rejected

_FIRST_DAY, _LAST_DAY = date(1900, 1, 1).toordinal(), date.max.toordinal()
_HOUR = 3600
_DAYS_AHEAD = 3  # that a feed may run past the last closed day before it is paused
_AHEAD_OF_CLOCK = "`day` or `time` is over a day ahead of the worker's clock; correct the date, or that clock"
_AHEAD_OF_TIMESTAMP = "`day` or `time` is over a day ahead of the record's Kafka timestamp; correct either"
_STRAY = Refusal("stray", "`day` is over a window away from the community's other events; correct the date")

log = logging.getLogger(__name__)


class Job(Struct):
    """Close a day with these inboxes or, with no day, erase these people."""

    day: int | None = None
    inboxes: list[int] = field(default_factory=list)
    erase: list[str] = field(default_factory=list)


class _Calendar(Struct):
    """Days are ordinals, and 0 is none yet."""

    newest: int = 0
    closed: int = 0
    floor: int = 0  # the oldest day still in the window
    asked: int = 0  # the last day that an event or the newest day has asked to close
    inboxes_made: int = 0
    stamped_truly: bool = False  # whether the newest day's first event had a timestamp that bore it out
    met_at: float = 0.0  # when the first event came; 0 in state from before this was kept
    heard_at: float = 0.0  # the end of the hour in which the latest came, so that it is seldom stored anew


class _Saved(Struct):
    calendar: _Calendar
    jobs: list[Job]
    feeds: SavedFeeds


class Intake:
    def __init__(self, community: str, options: Options, turn_away: Callable[[Rejected], None]) -> None:
        """`turn_away` is given what it rejects: a stray, long after it arrives."""
        self.community = community
        self.options = options
        self.zone = ZoneInfo(options.timezone)
        self.jobs: deque[Job] = deque()
        self.open: dict[int, Inbox] = {}  # by day, late ones included
        self._filing = Filing(options)
        self._turn_away = turn_away
        self._key = community.encode()
        self._calendar = _Calendar()
        self._sealed: dict[int, Inbox] = {}  # by number
        self._holding = Holding()
        self._held_at = 0.0
        self._feeds = Feeds()
        self._asked_at: deque[tuple[int, float]] = deque()
        self._changes: Changes = {}
        self._stored: dict[str, bytes] = {}
        self._holding_changed = False

    @property
    def closed(self) -> int:
        return self._calendar.closed

    @property
    def newest(self) -> int:
        return self._calendar.newest

    @property
    def met_at(self) -> float:
        return self._calendar.met_at

    @property
    def heard_at(self) -> float:
        return self._calendar.heard_at

    @property
    def forgets_anyone(self) -> bool:
        return bool(self._filing.forgotten.entries or self._waiting_forgets())

    @property
    def waiting(self) -> bool:
        """Whether a close is held up by another feed."""
        return bool(self._asked_at)

    def add(self, day: int, event: Event, origin: Origin, record: Record, now: float) -> Inbox | None:
        """Take one day's part of an event. Returns the inbox, if it was not held. Raises Refusal."""
        calendar, today = self._calendar, day_of(now, self.zone)
        calendar.met_at = calendar.met_at if calendar.heard_at or calendar.newest else now
        calendar.heard_at = now - now % _HOUR + _HOUR
        if day < _FIRST_DAY:
            raise Refusal("invalid", "`day` is before the year 1900; correct it")
        if day > today + 1:
            raise Refusal("future", _AHEAD_OF_CLOCK)
        if type(event) is Close and origin.topic is not None:
            day = min(day, today)  # a gateway's clock may be fast, and tomorrow cannot be complete
        if day < calendar.floor and type(event) is not Forget:
            if type(event) is Close:
                return None
            raise Refusal("too_late", "`day` has left the window; send events sooner, or raise --window")
        if day > calendar.newest:
            if not self._may_move_to(day, event, origin, record, now):
                return None
            self._release(day + 1, [day], now)
        self._feeds.note(origin, day if type(event) is Close else day - 1, record.key == self._key)
        return self._accept(day, event, now)

    def forgets(self, names: Iterable[str], day: int = 0) -> bool:
        """Whether any of them was forgotten as of that day, or has asked to be and must wait."""
        forgotten, asked = self._filing.forgotten, self._waiting_forgets()
        return bool(asked or forgotten.entries) and any(n in asked or forgotten.bars(n, day) for n in names)

    def reject(
        self, refusal: Refusal, day: int, event: Event, origin: Origin, offset: int, raw: bytes
    ) -> None:
        """An event about someone forgotten leaves no record. A batch's record leaves out the batch."""
        if self.forgets(people_in(event), day):
            if type(event) is not ContactBatch:
                return
            raw = b""
        rejected = Rejected.at(origin, offset, refusal.reason, refusal.detail, raw)
        self._turn_away(rejected if raw else replace(rejected, truncated=True))

    def advance(self, complete_until: Mapping[Origin, float]) -> None:
        """Close the days that have been asked for, as far as the other feeds allow."""
        while self._asked_at:
            asked, asked_at = self._asked_at[0]
            while (day := self._next_day()) <= asked:
                if not self._feeds.allow(day, asked_at, complete_until):
                    return
                self._seal(day)
            self._asked_at.popleft()

    def tick(self, complete_until: Mapping[Origin, float]) -> bool:
        """Close days by the clock, which runs only as input is proved read. True if anything changed."""
        now, options, before = self._feeds.caught_up_at(complete_until), self.options, self.closed
        if self._holding.events and self.newest and now >= self._held_at + options.backfill_settle:
            self._reject(self._holding.take_strays(_LAST_DAY, [self.newest], options.window))
        while (day := self._next_day()) <= self.newest:
            if now < day_start(day + 1, self.zone) + options.grace:
                break
            quiet = options.backfill_settle if day < day_of(now, self.zone) - 1 else options.settle
            if any(now < inbox.heard + quiet for inbox in self.open.values() if inbox.day <= day):
                break
            self._seal(day)
        return self.closed != before or self._holding_changed

    def finish(self, now: float) -> None:
        """The input has ended: settle what is held, and close every day but those that are only planned."""
        self._release(_LAST_DAY, [], now)
        last = self.newest
        while self.is_planned(last, now):
            last -= 1
        self._ask(last, now)
        self.advance({})

    def is_planned(self, day: int, now: float) -> bool:
        """Whether the day has not ended, and nothing is known of it but shifts that were planned ahead."""
        return day >= day_of(now, self.zone) and (day not in self.open or is_rota(self.open[day]))

    def live_days(self, now: float) -> tuple[int, int]:
        """The day that a live plan is for, and the last day on which having no diary entry is evidence.

        That is today, and the last day that the clock would have closed. But records that end more than a
        window ago are history, and their plan is for the first day that they leave open.
        """
        today, newest = day_of(now, self.zone), max([self.newest, *(held.day for held in self._timely(now))])
        if newest < today - self.options.window:
            today = max(newest, self.closed + 1)
            return today, today - 1
        return today, max(self.closed, min(newest, day_of(now - self.options.grace, self.zone) - 1))

    def unclosed(self, now: float) -> Unclosed | None:
        """What the live plan adds to the closed days, or None if no event has been used. No job may wait."""
        inboxes, filing = dict(self.open), Filing(self.options)
        filing.forgotten = (
            copy.deepcopy(self._filing.forgotten) if self._holding.events else self._filing.forgotten
        )
        for held in self._timely(now):
            if held.day not in self.open:
                if held.day not in inboxes:
                    inboxes[held.day] = Inbox(0, held.day, day_start(held.day, self.zone))
                    filing.screen([inboxes[held.day]])
                with suppress(Refusal):
                    filing.file(held.event, inboxes[held.day], {}, self._calendar.floor)
        if not inboxes and not self.closed:
            return None
        asked = self._waiting_forgets()
        kept, returned = without_the_forgotten([inboxes[day] for day in sorted(inboxes)], asked)
        forgotten = self._filing.forgotten.published(asked.keys() - returned)
        today, complete_through = self.live_days(now)
        # A `checked` event says that nobody else is ill, so that day's silence need not wait for its end.
        rounds = (inbox.day for inbox in kept if inbox.checked and inbox.day <= today)
        return Unclosed(kept, sorted(asked), forgotten, today, max([complete_through, *rounds]))

    def ahead(self) -> set[Origin]:
        """The feeds that only pile up events while a close waits for the others."""
        return self._feeds.beyond(self._next_day() + _DAYS_AHEAD)

    def inboxes(self, job: Job) -> list[Inbox]:
        return [self._sealed[number] for number in job.inboxes]

    def open_size(self) -> int:
        return sum(inbox.size for inbox in self.open.values())

    def job_done(self) -> None:
        for number in self.jobs.popleft().inboxes:
            self._changes |= self._sealed.pop(number).removal()

    def is_ahead(self, now: float) -> bool:
        """Whether a gateway's fast clock carried the community past ours, as an earlier release allowed."""
        return bool(self._feeds) and self.newest > day_of(now, self.zone) + 1

    def rewind(self, closed: int, now: float) -> None:
        """Drop what is dated in the future, and take `closed` as the last closed day. No job may wait."""
        calendar, today = self._calendar, day_of(now, self.zone)
        log.warning(
            "a fast clock had carried a community into the future; days closed since will be published again",
            extra={"community": self.community, "days_ahead": calendar.newest - today},
        )
        dropped = [self.open.pop(day) for day in sorted(self.open) if day > today + 1]
        if not closed:
            calendar.floor = min([today - self.options.window, *self.open])
        calendar.closed, calendar.newest = closed, max([closed, *self.open])
        calendar.asked = max(closed, calendar.newest - 2)
        self._asked_at = deque([(calendar.asked, now)])
        self._feeds.rewind(calendar.newest - 1)
        for inbox in dropped:
            self._changes |= inbox.removal()
            for (person,) in inbox.forgets:
                self._forget(inbox.names[person], calendar.newest)
        self._reject(self._holding.take_after(today + 1), Refusal("future", _AHEAD_OF_CLOCK))

    def _timely(self, now: float) -> list[Held]:
        """The held events whose dates the clock makes plausible, which the live plan does not wait with.

        A quiet home's only event in days may be a positive result, and nothing may come to bear it out.
        """
        today = day_of(now, self.zone)
        first = today - self.options.window
        timely = (held for held in self._holding.events if first <= held.day <= today)
        return sorted(timely, key=lambda held: held.day) if not 0 < self.newest < first else []

    def _may_move_to(self, day: int, event: Event, origin: Origin, record: Record, now: float) -> bool:
        """Whether to take an event that is newer than all before. If not, it is held. Raises Refusal."""
        calendar, stamp = self._calendar, record.timestamp
        # A timestamp is only a witness, and one ahead of our own clock is none. Nor is Kafka's -1.
        sent = day_of(stamp / 1000, self.zone) if stamp and 0 < stamp / 1000 < now + _HOUR else 0
        fresh = 0 <= sent - day <= 1
        if not fresh and (not calendar.newest or day > calendar.newest + 1):
            in_backlog = day < day_of(now, self.zone) - 1
            if in_backlog and calendar.stamped_truly and calendar.newest - 1 <= sent < day - 1:
                raise Refusal("future", _AHEAD_OF_TIMESTAMP)
            original = (record.value or b"")[: limits.REJECTED_BYTES + 1]
            candidate = Held(day, event, origin, record.offset, original)
            if not self._holding.bears_out(candidate):
                self._hold(candidate, now)
                return False
        calendar.stamped_truly = fresh
        return True

    def _hold(self, candidate: Held, now: float) -> None:
        forgotten, day = self._filing.forgotten, candidate.day
        earlier = [held for held in (*self._holding.events, candidate) if held.day <= day]

        def is_barred(name: str) -> bool:
            returns = (held.enrols(name) and forgotten.precedes(name, held.day) for held in earlier)
            return forgotten.bars(name, day) and not any(returns)

        if forgotten.entries:
            kept = candidate.without(set(filter(is_barred, people_in(candidate.event))))
            if kept is None:
                return
            candidate = kept
        self._reject(self._holding.hold(candidate))
        self._held_at, self._holding_changed = now, True

    def _release(self, through: int, trusted: list[int], now: float) -> None:
        trusted = [*trusted, self.newest] if self.newest else trusted
        self._reject(self._holding.take_strays(through, trusted, self.options.window))
        for held in self._holding.take(through):
            self._holding_changed = True
            self._feeds.note(held.origin, held.day - (type(held.event) is not Close), keyed=True)
            try:
                self._accept(held.day, held.event, now)
            except Refusal as refusal:
                self._reject([held], refusal)

    def _reject(self, some: list[Held], refusal: Refusal = _STRAY) -> None:
        for held in some:
            self.reject(refusal, held.day, held.event, held.origin, held.offset, held.original)
        self._holding_changed |= bool(some)

    def _accept(self, day: int, event: Event, now: float) -> Inbox | None:
        calendar = self._calendar
        if day < calendar.floor or (day <= calendar.closed and type(event) in (Close, Forget)):
            if type(event) is Forget:
                self._forget(str(event.person), day)
            return None
        if not calendar.newest:
            calendar.floor = day - self.options.window
        inbox = self.open.get(day)
        if inbox is None:
            calendar.inboxes_made += 1
            inbox = self.open[day] = Inbox(calendar.inboxes_made, day, day_start(day, self.zone))
            self._filing.screen([inbox])
        inbox.heard = now
        calendar.newest = max(calendar.newest, day)
        self._ask(max(calendar.newest - 2, day if type(event) is Close else 0), now)
        self._filing.file(event, inbox, self.open, calendar.floor)
        if type(event) is Forget:
            self._forget_due()
        return inbox

    def _ask(self, day: int, now: float) -> None:
        calendar = self._calendar
        # Asked again when a day before the first turns up: its turn to close has already come.
        if day > calendar.asked or (not self._asked_at and self._next_day() <= calendar.asked):
            calendar.asked = max(day, calendar.asked)
            self._asked_at.append((calendar.asked, now))

    def _next_day(self) -> int:
        return next_day(self.closed, self.open, self.options.window) or _LAST_DAY

    def _seal(self, day: int) -> None:
        self._forget_due()
        inboxes = [self.open.pop(earlier) for earlier in sorted(self.open) if earlier <= day]
        for inbox in inboxes:
            inbox.seal()
            self._sealed[inbox.number] = inbox
        self.jobs.append(Job(day, [inbox.number for inbox in inboxes]))
        self._calendar.closed = day
        self._calendar.floor = max(self._calendar.floor, day - self.options.window + 1)
        self._forget_due()

    def _waiting_forgets(self) -> dict[str, int]:
        """The people whose `forget` has yet to act, each with the day of their latest."""
        asked = [
            (inbox.day, inbox.names[person]) for inbox in self.open.values() for (person,) in inbox.forgets
        ]
        asked += [
            (held.day, str(held.event.person)) for held in self._holding.events if type(held.event) is Forget
        ]
        return {name: day for day, name in sorted(asked)}

    def _forget_due(self) -> None:
        """A `forget` acts as soon as no earlier day is open, whose records it must not change."""
        inbox = self.open.get(self._next_day())
        while inbox and inbox.forgets:
            self._forget(inbox.names[inbox.forgets[0][0]], inbox.day)

    def _forget(self, name: str, day: int) -> None:
        if self._filing.forget(name, day, self.open):
            self.jobs.append(Job(erase=[name]))
            self._holding_changed |= bool(self._holding.events)
            self._holding.forget(name, day)

    def changes(self) -> Changes:
        """The checkpoint pieces that changed since the last call."""
        changes, self._changes = self._changes, {}
        for inbox in (*self._sealed.values(), *self.open.values()):
            changes |= inbox.changes()
        saved = pack(_Saved(self._calendar, list(self.jobs), self._feeds.saved()))
        if saved != self._stored.get("calendar"):
            changes["calendar"] = self._stored["calendar"] = saved
        if self._holding_changed:
            changes["held"], self._holding_changed = pack(self._holding), False
        return changes | self._filing.changes()

    def restore(self, pieces: Mapping[str, bytes], now: float) -> None:
        saved = unpack(pieces["calendar"], _Saved)
        self._calendar, self.jobs, self._feeds = saved.calendar, deque(saved.jobs), Feeds(saved.feeds)
        self._asked_at.append((saved.calendar.asked, now))
        self._held_at = now
        if "held" in pieces:
            self._holding = unpack(pieces["held"], Holding)
        self._filing.restore(pieces)
        sealed = {number for job in self.jobs for number in job.inboxes}
        segments: dict[int, list[Segment]] = {}
        keys = [key.split("/") for key in pieces if key.startswith("inbox/")]
        for number, place in sorted((int(number), int(place)) for _, number, place in keys):
            segments.setdefault(number, []).append(unpack(pieces[f"inbox/{number}/{place}"], Segment))
        for number, parts in segments.items():
            inbox = Inbox(number, parts[0].day, day_start(parts[0].day, self.zone))
            inbox.restore(parts)
            inbox.heard = now
            if number in sealed:
                inbox.seal()
                self._sealed[number] = inbox
            else:
                self.open[inbox.day] = inbox
        self._filing.screen(self.open.values())
