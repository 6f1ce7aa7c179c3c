"""One shard: deliveries in, jobs to run elsewhere, and commits out.

Each community runs one job at a time, in order, and communities do not wait for each other. A job
stays in the checkpoint, with its inboxes, until the commit that holds its results. So any commit is
a consistent cut, whatever is still running.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple
from urllib.parse import quote, unquote

from streamgchmm.model.disease import GENERIC
from streamgchmm.model.history import Doubles
from streamgchmm.model.record import Setup
from streamgchmm.stream.community import Closed, Community
from streamgchmm.stream.intake.dating import day_of
from streamgchmm.stream.intake.days import Job
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.rejections import Recent
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.live.cases import FirstShown
from streamgchmm.stream.live.charts import emptied
from streamgchmm.stream.live.provisional import forecast_by_row
from streamgchmm.stream.live.publisher import Publisher
from streamgchmm.stream.live.schedule import AtRest, Round, Schedule
from streamgchmm.stream.refitting import Outcome
from streamgchmm.stream.state.checkpoint import Changes, Ledger, pack, unpack
from streamgchmm.stream.state.disease_pieces import stored_setting
from streamgchmm.stream.wire.delivery import Commit
from streamgchmm.stream.wire.outputs import (
    ENCODERS,
    DayReport,
    Encoding,
    Output,
    OutputName,
    Rejected,
    record_key,
)

# Sizes are in numbers held (`Inbox.size`), at about four bytes each.
_MOST_WAITING = 8_000_000
_JOB_SIZE = 500
_MOST_UNCOMMITTED = 200_000  # records
_RUSH = 4  # jobs, waiting or running, beyond which live plans do without a new run of the model
SMALL = 2000  # people, below which a job is mostly Python

log = logging.getLogger(__name__)


@dataclass
class _Site:
    community: Community | None  # None while it is lent
    sizes: deque[int]  # of the jobs that have not started
    people: int = 0  # as of the last job
    busy: bool = False  # queued, running or on its way back
    running: bool = False
    failed: bool = False


class Done(NamedTuple):
    changes: Changes
    people: int
    outputs: Iterable[Output] = ()  # encoded as it is iterated, once
    report: DayReport | None = None  # if a day was closed
    refit: tuple[float, Outcome] | None = None  # the seconds and outcome of one that took effect
    forecast: Doubles | None = None  # [person] the closed day's `tomorrow`
    uncharted: Sequence[str] = ()  # people who no longer have a chart


class Work(NamedTuple):
    """A job that may run anywhere. Nothing else touches its community until it is handed back."""

    name: str
    community: Community | None  # None if it is lent: whoever keeps it fills this in
    job: Job
    inboxes: list[Inbox]
    small: bool
    durable: bool
    encoding: Encoding

    def run(self, threads: Executor | None = None) -> Done:
        community = self.community
        assert community is not None
        charts = community.planner.charts
        closed = work_off(community, self.job, self.inboxes, threads)
        done = Done(community.changes() if self.durable else {}, people_in(community))
        if closed is None:
            return done
        refit = closed.refit and (closed.refit.seconds, closed.refit.outcome)
        outputs, forecast = _records(closed, self.encoding), forecast_by_row(community, closed.risks)
        return done._replace(
            outputs=outputs,
            report=closed.report,
            refit=refit,
            forecast=forecast,
            uncharted=emptied(charts, community.planner.charts, self.inboxes),
        )

    def attempt(self, threads: Executor | None = None) -> Done | None:
        """None if it failed, which is logged."""
        try:
            return self.run(threads)
        except Exception:
            log.exception("closing a day failed", extra={"community": self.name})
            return None


def work_off(
    community: Community, job: Job, inboxes: list[Inbox], threads: Executor | None = None
) -> Closed | None:
    for name in job.erase:
        community.erase(name)
    return None if job.day is None else community.close(job.day, inboxes, threads)


def people_in(community: Community) -> int:
    return len(community.window.roster.names)


class Engine:
    def __init__(self, setup: Setup, owns: Callable[[str], bool], encoding: Encoding, durable: bool) -> None:
        self.router = Router(lambda community: setup(community)[0], owns)
        self._setup, self._encoding, self._durable = setup, encoding, durable
        self._ledger = Ledger({})
        self._sites: dict[str, _Site] = {}
        self._ready: deque[str] = deque()
        self._running = 0
        self._recalls: list[str] = []
        self._waiting_size = 0
        self._unsaved: set[str] = set()
        self._live = Schedule(self.router.rejections, encoding)
        self._ahead: dict[str, float] = {}  # communities that were restored ahead of the clock, and when
        self._changes: Changes = {}
        self._results: list[Iterable[Output]] = []
        self._rejected: list[Rejected] = []
        self._uncommitted = 0

    @property
    def communities(self) -> dict[str, Community]:
        """Those that are not lent."""
        return {name: site.community for name, site in self._sites.items() if site.community is not None}

    @property
    def idle(self) -> bool:
        return not self._ready and not self._running

    @property
    def owes_live(self) -> int:
        """How many communities have a live plan that may lack something that has arrived."""
        return self._live.pending

    @property
    def full(self) -> bool:
        """Whether to stop reading until some jobs are done."""
        return self._waiting_size > _MOST_WAITING

    @property
    def has_outputs(self) -> bool:
        return bool(self._results or self._rejected or self.router.forwards)

    @property
    def must_commit(self) -> bool:
        """Whether so many records wait that no more jobs start."""
        return self._uncommitted + len(self._rejected) + len(self.router.forwards) > _MOST_UNCOMMITTED

    def restore(self, pieces: dict[str, bytes], now: float) -> None:
        """Empties `pieces`. Raises StateError."""
        self._ledger = Ledger(pieces)
        grouped: dict[str, dict[str, bytes]] = {}
        while pieces:
            key, piece = pieces.popitem()
            community, _, part = key.partition("/")
            if part:
                grouped.setdefault(unquote(community), {})[part] = piece
        for name in sorted(grouped):
            own = grouped.pop(name)
            if (setting := stored_setting(own)) != GENERIC:
                self._setup.keep_diseases(name, setting)
            self.router.intake(name).restore(own, now)
            restored = Community(name, *self._setup(name))
            restored.restore(own)
            self._sites[name] = _Site(restored, deque(), people_in(restored))
            publisher = self._live.publishers[name] = Publisher(name, restored=True)
            if "cases" in own:
                publisher.first_shown = unpack(own["cases"], FirstShown)
            self._live.note([name])
            if "rejections" in own:
                self.router.rejections.stored[name] = unpack(own["rejections"], Recent)
            if self.router.intakes[name].is_ahead(now):
                self._ahead[name] = now
                self._rewind(name)
            self._queue(name)

    def collect(self) -> tuple[list[str], list[Rejected]]:
        """Pick up what the router has done. Returns the new communities and the new rejections."""
        router = self.router
        new = [name for name in router.touched if name not in self._sites]
        for name in sorted(router.touched):
            self._queue(name)
        self._unsaved |= router.touched
        self._live.note(sorted(router.touched))
        self._note_rejections(new)
        rejected = router.rejected.copy()
        self._rejected += rejected
        router.touched.clear()
        router.rejected.clear()
        return new, rejected

    def next_work(self) -> Work | None:
        if not self._ready or self.must_commit:
            return None
        name = self._ready.popleft()
        site, intake = self._sites[name], self.router.intakes[name]
        site.running = True
        self._running += 1
        self._waiting_size -= site.sizes.popleft()
        job, small = intake.jobs[0], self._is_small(name)
        return Work(name, site.community, job, intake.inboxes(job), small, self._durable, self._encoding)

    def finish(self, work: Work, done: Done) -> None:
        name = work.name
        site = self._hand_back(name)
        self.router.intakes[name].job_done()
        self._note(name, done.changes)
        self._unsaved.add(name)
        site.people = done.people
        publisher = self._live.publishers[name]
        publisher.changed()
        self._live.note([name])
        for person in work.job.erase:
            publisher.erase(person)
            self.router.rejections.erase(name, person)
            self._save_cases(name)
            self._save_rejections(name)
        if uncharted := [*work.job.erase, *done.uncharted]:
            # With the job itself, since no later live plan could tell whose record to remove.
            self._results.append([publisher.charts.removals(uncharted)])
        if done.report is not None:
            assert done.forecast is not None
            publisher.closed(done.report.summary.day, done.forecast)
            self._results.append(done.outputs)
            self._uncommitted += done.report.summary.people + 1
        self._rewind(name)
        self._queue(name)

    def fail(self, work: Work) -> None:
        """Set the community aside. Its job and later events stay in the checkpoint for a restart."""
        site = self._hand_back(work.name)
        site.failed = True
        self._waiting_size -= sum(site.sizes)

    def lend(self, work: Work) -> Work:
        """From this job on, the community is kept elsewhere, until it is among the `recalls`."""
        site = self._sites[work.name]
        site.community = None
        self._live.publishers[work.name].changed()
        return work._replace(community=None)

    def recalls(self) -> list[str]:
        """The lent communities that must be `returned`: they have grown, or need a live plan."""
        names, self._recalls = self._recalls, []
        return names

    def returned(self, community: Community) -> None:
        site = self._hand_back(community.name)
        site.community = community
        self._rewind(community.name)
        self._live.note([community.name])
        self._queue(community.name)

    def live_round(
        self, now: float, lagging: bool = False, ended: bool = False
    ) -> Callable[[], Round] | None:
        """Work on the live plans, for any thread. No delivery may be taken until `publish` has its result.

        `lagging` says that more input is known to be waiting, and `ended` that these plans are the last.
        """
        at_rest = {}
        for name in self._live.waiting():
            site, intake = self._sites[name], self.router.intakes[name]
            if intake.jobs or site.busy:
                self._live.postpone(name)
            elif lagging and self._is_catching_up(name, now):
                continue
            elif site.community is None:
                self._recall(name)
            else:
                at_rest[name] = AtRest(site.community, intake)
        work = Round(at_rest, now, in_rush=len(self._ready) + self._running > _RUSH, last=ended)
        return partial(self._live.run, work) if self._live.has_work(work) else None

    def publish(self, work: Round) -> None:
        self._results += work.outputs
        self._uncommitted += work.provisional
        for name in work.new_cases:
            self._save_cases(name)

    def repeat_live(self, now: float) -> None:
        """Show that this worker is running, by repeating the live plans that are due for it."""
        if outputs := self._live.repeat(self.router.intakes, now):
            self._results.append(outputs)

    def end_live(self) -> None:
        """No more input will come, so each community is due a last live plan, which does not expire."""
        self._live.note(self._sites)

    def commit(self) -> Commit:
        """All that has happened since the last commit."""
        for name in self._unsaved if self._durable else ():
            self._note(name, self.router.intakes[name].changes())
        outputs = chain(_rejections(self._rejected, self._encoding), *self._results)
        commit = Commit(outputs, self._ledger.seal(self._changes), self.router.forwards)
        self._unsaved, self._changes, self._results, self._rejected = set(), {}, [], []
        self.router.forwards, self._uncommitted = [], 0
        return commit

    def _site(self, name: str) -> _Site:
        if name not in self._sites:
            self._sites[name] = _Site(Community(name, *self._setup(name)), deque())
            self._live.publishers[name] = Publisher(name)
        return self._sites[name]

    def _queue(self, name: str) -> None:
        site, intake = self._site(name), self.router.intakes[name]
        for place in range(len(site.sizes) + (site.running or site.failed), len(intake.jobs)):
            site.sizes.append(_JOB_SIZE + sum(inbox.size for inbox in intake.inboxes(intake.jobs[place])))
            self._waiting_size += 0 if site.failed else site.sizes[-1]
        if site.failed:
            if sum(site.sizes) > _MOST_WAITING:
                self.router.refusing.add(name)
        elif intake.jobs and not site.busy:
            if site.community is None and not self._is_small(name):
                self._recall(name)
            else:
                site.busy = True
                self._ready.append(name)

    def _is_small(self, name: str) -> bool:
        """Whether its next job is."""
        intake = self.router.intakes[name]
        named = (len(inbox.names) for inbox in intake.inboxes(intake.jobs[0]))
        return max((self._sites[name].people, *named)) < SMALL

    def _recall(self, name: str) -> None:
        self._sites[name].busy = True
        self._running += 1
        self._recalls.append(name)

    def _rewind(self, name: str) -> None:
        """Bring a community back from the future, once the jobs that it was restored with are done."""
        community, intake = self._sites[name].community, self.router.intakes[name]
        if name not in self._ahead or intake.jobs:
            return
        if community is None:
            self._recall(name)
            return
        now = self._ahead.pop(name)
        if community.closed > (today := day_of(now, intake.zone)):
            community.rewind(today)
            self._note(name, community.changes())
        intake.rewind(community.closed, now)
        self.router.touched.add(name)

    def _is_catching_up(self, name: str, now: float) -> bool:
        """Whether it has been among old days since the start. Its live plan would be out of date at once."""
        intake = self.router.intakes[name]
        return self._live.publishers[name].live is None and intake.newest < day_of(now, intake.zone) - 1

    def _note_rejections(self, new: list[str]) -> None:
        rejections = self.router.rejections
        changed = [name for name in (*rejections.changed, *new) if name is not None and name in self._sites]
        self._live.note(self._sites if None in rejections.changed else changed)
        for name in changed:
            self._save_rejections(name)
        rejections.changed.clear()

    def _save_rejections(self, name: str) -> None:
        if self._durable and (recent := self.router.rejections.stored.get(name)) is not None:
            self._note(name, {"rejections": pack(recent)})

    def _save_cases(self, name: str) -> None:
        if self._durable:
            self._note(name, {"cases": pack(self._live.publishers[name].first_shown)})

    def _hand_back(self, name: str) -> _Site:
        site = self._sites[name]
        site.busy = site.running = False
        self._running -= 1
        return site

    def _note(self, name: str, changes: Changes) -> None:
        prefix = quote(name, safe="")
        self._changes.update((f"{prefix}/{key}", piece) for key, piece in changes.items())


def _rejections(rejected: list[Rejected], encoding: Encoding) -> Iterator[Output]:
    for start in range(0, len(rejected), 1000):
        some = rejected[start : start + 1000]
        yield Output(
            "rejected", [record.reason.encode() for record in some], list(map(ENCODERS[encoding], some))
        )


def _records(closed: Closed, encoding: Encoding) -> Iterator[Output]:
    def single(name: OutputName, record: object) -> Output:
        return Output(name, [record_key(closed.risks.community)], [ENCODERS[encoding](record)])

    if closed.model is not None:
        yield single("model", closed.model)
    yield from closed.risks.outputs(encoding)
    yield single("plan", closed.plan)
    yield single("summary", closed.report.summary)
