"""Drives one shard: restore, then read, run jobs and commit until it ends or is lost."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any, TypeVar

from streamgchmm.model.record import Setup
from streamgchmm.service import heap
from streamgchmm.service.lending import QUEUED_JOBS, Helpers, Loans
from streamgchmm.service.metrics import Monitor
from streamgchmm.service.turns import TakingTurns
from streamgchmm.stream.community import Community
from streamgchmm.stream.engine import SMALL, Done, Engine, Work, people_in
from streamgchmm.stream.intake.dating import day_of
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.outputs import Reason
from streamgchmm.transport.protocol import Shard, ShardLost, Transport, Watched

_IDLE_READ = 0.25  # seconds; also how soon a stop is noticed
_BUSY_READ = 0.02  # while jobs run, whose results should not wait for input
_BUSY_COMMIT = 0.5  # between commits in a backlog, where larger ones are cheaper
_QUIET_COMMIT = 1.0  # between commits that publish nothing
_TICK = 0.5
_TRIM = 0.2
_HUGE_COMMIT = 2**27  # bytes; no close starts beside one, which would hold as much again
_LIVE_LAG = 5000  # records; further behind, live plans would be out of date, and only slow the catching up

Result = TypeVar("Result")


@dataclass
class Tally:
    events: int = 0  # that were not rejected
    rejected: Counter[Reason] = field(default_factory=Counter)
    days: int = 0
    failed: list[str] = field(default_factory=list)  # communities
    unlisted: dict[str, str] = field(default_factory=dict)  # by community: what having no entry last meant
    stopped: bool = False  # before all input was read and every close done
    unclosed: int = 0  # the newest day that has events and has not closed, if it is before yesterday
    closed_early: int = 0  # the newest day that this run closed before it had ended


@dataclass
class Shared:
    """What all of a worker's shards use."""

    transport: Transport
    setup: Setup
    monitor: Monitor
    stop: asyncio.Event
    threads: int
    compute: Executor
    refits: Executor
    helpers: Helpers
    provisional: bool  # whether to publish between closes; if not, there are live plans only at the end
    tally: Tally = field(default_factory=Tally)
    unknown_tests: set[str] = field(default_factory=set)
    turn: "threading.Lock" = field(default_factory=threading.Lock)

    def __post_init__(self) -> None:
        if isinstance(self.transport, Watched):
            self.monitor.watch(self.transport)

    def suited(self, pool: Executor, small: bool) -> Executor:
        return TakingTurns(pool, self.turn) if small else pool

    def start_refit(self, community: Community) -> None:
        if community.refit is not None:
            community.refit.start(self.suited(self.refits, people_in(community) < SMALL))


class ShardLoop:
    def __init__(self, shard: Shard, shared: Shared) -> None:
        self.restored = False
        self._shard, self._shared, self._monitor = shard, shared, shared.monitor
        self._engine = Engine(shared.setup, shard.owns, shared.transport.encoding, shared.transport.durable)
        self._engine.router.unknown_tests = shared.unknown_tests
        self._loans = Loans(shared.helpers)
        self._running: set[asyncio.Future[Any]] = set()  # on threads
        self._lent: set[asyncio.Future[Any]] = set()  # in helper processes
        self._job_ended = asyncio.Event()
        self._over = self._ended = self._moved = self._holding_back = False
        self._lag = 0
        self._committed_at = self._ticked_at = 0.0

    @property
    def _live(self) -> bool:
        return self._shared.provisional and self._lag < _LIVE_LAG

    @property
    def _finished(self) -> bool:
        return self._ended and self._engine.idle and not self._engine.owes_live

    async def run(self) -> None:
        leave = self._monitor.released
        try:
            await self._restore()
            await self._loop()
        except ShardLost as lost:
            leave = self._monitor.lost if lost.failed else leave
        finally:
            self._over = True
            for job in self._running | self._lent:
                job.cancel()
            self._loans.end()
            for community in self._engine.communities.values():
                if community.refit is not None:
                    community.refit.cancel()
            leave(self._shard.number)
            await self._shard.release()

    async def _restore(self) -> None:
        began = time.monotonic()
        pieces = await self._shard.restore()
        unpacking = asyncio.ensure_future(asyncio.to_thread(self._engine.restore, pieces, time.time()))
        while not (await asyncio.wait([unpacking], timeout=_TRIM))[0]:
            heap.give_back()
        unpacking.result()
        for name, community in self._engine.communities.items():
            closed = date.fromordinal(community.closed) if community.closed else None
            intake = self._engine.router.intakes[name]
            self._monitor.tracking(
                self._shard.number, name, closed, community.report, intake.met_at, intake.heard_at
            )
            self._shared.start_refit(community)
        self._monitor.restored(self._shard.number, time.monotonic() - began)
        self.restored = True

    async def _loop(self) -> None:
        engine = self._engine
        worked = False
        while not self._shared.stop.is_set() and not self._finished:
            self._start_jobs()
            if not (self._ended or engine.full):
                waits = not engine.idle or (self._live and engine.owes_live > 0)
                timeout = 0 if worked else _BUSY_READ if waits else _IDLE_READ
                self._take(await self._shard.read(timeout, engine.router.paused()))
                await asyncio.sleep(0)  # a read that has input at hand need not have yielded
            elif not (engine.must_commit or engine.idle or worked):
                self._job_ended.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._job_ended.wait(), _IDLE_READ)
            worked = await self._publish_live()
            if (worked and not self._ended) or self._commit_is_due():
                await self._commit()
        tally, intakes = self._shared.tally, engine.router.intakes.values()
        tally.stopped |= not self._finished
        for intake in intakes:
            if intake.closed < intake.newest < day_of(time.time(), intake.zone) - 1:
                tally.unclosed = max(tally.unclosed, intake.newest)
        self._moved = True
        await self._commit()

    async def _publish_live(self) -> bool:
        """Returns whether there was work to do on live plans."""
        engine, now = self._engine, time.time()
        if not (self._ended or self._live):
            return False
        if not self._ended and self._shared.transport.connected:
            engine.repeat_live(now)
        if (work := engine.live_round(now, self._lag > 0, self._ended)) is None:
            return False
        published = await asyncio.to_thread(work)
        engine.publish(published)
        self._monitor.provisional(published.provisional)
        if self._ended:
            self._shared.tally.failed += published.failed
        for cases in published.cases:
            self._monitor.live(self._shard.number, cases)
        return True

    def _take(self, delivery: Delivery) -> None:
        router, monitor, tally, shard = self._engine.router, self._monitor, self._shared.tally, self._shard
        forwards = len(router.forwards)
        router.take(delivery, time.time())
        if time.monotonic() - self._ticked_at > _TICK:
            self._ticked_at = time.monotonic()
            router.tick()
        self._ended, self._lag = delivery.ended, delivery.lag
        self._moved |= bool(delivery.batches or router.touched)
        self._shared.helpers.expect(delivery.communities)
        new, rejected = self._engine.collect()
        if self._ended:
            self._engine.end_live()
        self._start_jobs()

        reasons = Counter(record.reason for record in rejected)
        tally.events += router.taken.total() - reasons["stray"]
        tally.rejected += reasons
        for name in new:
            monitor.tracking(shard.number, name, None, met_at=router.intakes[name].met_at)
        for reason, count in reasons.items():
            monitor.rejected(reason, count)
        monitor.events(router.taken)
        monitor.heard(shard.number, router.heard)
        monitor.forwarded(len(router.forwards) - forwards)
        monitor.lag(shard.number, delivery.lag)
        monitor.live_waiting(shard.number, self._engine.owes_live)
        router.taken.clear()
        router.heard.clear()

    def _start_jobs(self) -> None:
        shared, engine = self._shared, self._engine
        for name in engine.recalls():
            self._follow(self._lent, self._loans.recall(name), self._on_return)
        while len(self._running) < shared.threads and len(self._lent) < QUEUED_JOBS:
            if shared.stop.is_set() or self._holding_back or (work := engine.next_work()) is None:
                return
            if work.community is None or (work.small and self._loans.offer(work.community)):
                work = engine.lend(work)
                self._follow(self._lent, self._loans.run(work), partial(self._on_job_end, work))
            else:
                pool, threads = shared.suited(shared.compute, work.small), shared.compute
                job = pool.submit(work.attempt, threads if shared.threads > 1 else None)
                self._follow(self._running, asyncio.wrap_future(job), partial(self._on_job_end, work))

    def _follow(
        self, among: set[asyncio.Future[Any]], job: asyncio.Future[Result], then: Callable[[Result], None]
    ) -> None:
        def ended(_: object) -> None:
            if not self._over:
                among.discard(job)
                self._job_ended.set()
                then(job.result())
                self._start_jobs()

        among.add(job)
        job.add_done_callback(ended)

    def _on_job_end(self, work: Work, done: Done | None) -> None:
        self._moved = True
        if done is None:
            self._engine.fail(work)
            self._shared.tally.failed.append(work.name)
            self._monitor.failed(self._shard.number, work.name)
            return
        self._engine.finish(work, done)
        if work.community is not None:
            self._shared.start_refit(work.community)
        if done.report is not None:
            tally, day = self._shared.tally, done.report.summary.day.toordinal()
            tally.days += 1
            tally.unlisted[work.name] = done.report.unlisted
            if day >= day_of(time.time(), self._engine.router.intakes[work.name].zone):
                tally.closed_early = max(tally.closed_early, day)
            self._monitor.closed(self._shard.number, done.report)
        if done.refit is not None:
            self._monitor.refitted(work.name, *done.refit)

    def _on_return(self, community: Community) -> None:
        self._engine.returned(community)
        if not self._ended:
            self._shared.start_refit(community)

    def _commit_is_due(self) -> bool:
        engine, waited = self._engine, time.monotonic() - self._committed_at
        if not engine.has_outputs:
            return waited > _QUIET_COMMIT
        return engine.must_commit or waited > _BUSY_COMMIT or (engine.idle and self._lag < _LIVE_LAG)

    async def _commit(self) -> None:
        began, written = time.monotonic(), 0
        if self._moved or self._engine.has_outputs:
            self._moved = False
            commit = self._engine.commit()
            written = sum(len(piece) for piece in commit.state.values() if piece)
            self._holding_back = written > _HUGE_COMMIT
            self._start_jobs()
            await self._shard.commit(commit)
            if self._holding_back:
                del commit
                await asyncio.to_thread(heap.give_back)
                self._holding_back = False
        self._committed_at = time.monotonic()
        self._monitor.committed(self._shard.number, written, self._committed_at - began)
