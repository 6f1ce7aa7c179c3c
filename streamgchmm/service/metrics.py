"""What the service loop reports, turned into metrics, health and log lines. No person is ever named."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from datetime import date
from importlib.metadata import version
from typing import Any, Literal, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from streamgchmm.service.community_metrics import CommunityMetrics, Standing
from streamgchmm.stream.live.cases import CaseReport
from streamgchmm.stream.wire.events import Event
from streamgchmm.stream.wire.outputs import DayReport, Reason
from streamgchmm.transport.protocol import Outlook, Watched

RefitOutcome = Literal["converged", "unconverged", "failed"]

STUCK_SECONDS = 120  # without a beat, after which /livez fails
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800)

log = logging.getLogger(__name__)
disable_created_metrics()


class Monitor:
    """Called from the event loop, and read from the HTTP server's threads."""

    def __init__(
        self,
        community_labels: int = 100,
        preferred: Collection[str] = (),
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.registry = CollectorRegistry()
        self.is_ready = False
        self.outlook = Outlook()
        self._clock = clock
        self._watched: Watched | None = None
        self._lost: set[int] = set()  # shards that keep their series until they are restored or taken away
        self._beat_at = clock()
        communities = CommunityMetrics(community_labels, preferred, clock)
        self._standings = communities.standings
        self.registry.register(communities)
        ours: dict[str, Any] = {"namespace": "streamgchmm", "registry": self.registry}
        ProcessCollector(**ours)
        Info("build", "The running release.", **ours).info({"version": version("streamgchmm")})
        Gauge("ready", "Whether input is being read.", **ours).set_function(lambda: self.is_ready)
        heartbeat = Gauge("heartbeat_timestamp_seconds", "When the event loop last ran.", **ours)
        heartbeat.set_function(lambda: self._beat_at)

        def counter(name: str, help: str, label: str, values: Iterable[str]) -> Counter:
            # Every series starts at zero, or a rate would miss its first increase.
            made = Counter(name, help, [label], **ours)
            for value in values:
                made.labels(value)
            return made

        def seconds(name: str, help: str) -> Histogram:
            return Histogram(f"{name}_duration_seconds", help, buckets=_BUCKETS, **ours)

        types = [event.__struct_config__.tag for event in get_args(Event)]
        self._events = counter("events", "Events read.", "type", types)
        self._rejected = counter("rejected_events", "Events rejected.", "reason", get_args(Reason))
        self._refits = counter("refits", "Refits finished.", "outcome", get_args(RefitOutcome))
        self._forwarded = Counter("forwarded_events", "Events passed to their owning partition.", **ours)
        self._provisional = Counter("provisional_records", "Provisional risk records published.", **ours)
        self._live_plans = Counter("live_plans", "Live plans drawn up, not counting repeats.", **ours)
        self._live_waiting = Gauge(
            "live_waiting_communities", "Communities whose live plan lacks something.", ["shard"], **ours
        )
        self._restores = Counter("restores", "Shards restored from their checkpoints.", **ours)
        self._failures = Counter("shard_failures", "Failed restores and commits.", ["shard"], **ours)
        self._hazards = Gauge(
            "topic_hazard", "A setting that may lose records.", ["topic", "setting"], **ours
        )
        self._written = Counter("checkpoint_written_bytes", "Checkpoint bytes written.", **ours)
        self._lag = Gauge("lag_records", "Input records waiting.", ["shard"], **ours)
        self._checkpointed = Gauge(
            "checkpoint_timestamp_seconds", "When the checkpoint was last up to date.", ["shard"], **ours
        )
        self._close_time = seconds("close", "Time to close one community's day.")
        self._refit_time = seconds("refit", "Time to refit one community's model.")
        self._commit_time = seconds("commit", "Time to commit outputs with state.")
        self._restore_time = seconds("restore", "Time to restore one shard.")

    @property
    def is_live(self) -> bool:
        return self._clock() - self._beat_at < STUCK_SECONDS

    def watch(self, transport: Watched) -> None:
        self._watched = transport

    def beat(self) -> None:
        """The event loop is running."""
        self._beat_at = self._clock()
        if self._watched is None:
            return
        before, self.outlook = self.outlook, self._watched.outlook
        for shard in self._lost - self.outlook.shards:
            self.released(shard)
        for shard in self.outlook.shards - before.shards:
            self._failures.labels(shard)
        for hazard in before.hazards - self.outlook.hazards:
            self._hazards.remove(*hazard)
        for hazard in self.outlook.hazards - before.hazards:
            self._hazards.labels(*hazard).set(1)

    def ready(self, ready: bool) -> None:
        if ready != self.is_ready:
            log.info("ready" if ready else "not ready")
        self.is_ready = ready

    def events(self, count_by_type: Mapping[str, int]) -> None:
        for kind, count in count_by_type.items():
            self._events.labels(kind).inc(count)

    def rejected(self, reason: Reason, count: int) -> None:
        self._rejected.labels(reason).inc(count)
        log.debug("events rejected", extra={"reason": reason, "count": count})

    def forwarded(self, count: int) -> None:
        self._forwarded.inc(count)

    def provisional(self, count: int) -> None:
        self._provisional.inc(count)

    def lag(self, shard: int, records: int) -> None:
        self._lag.labels(shard).set(records)

    def restored(self, shard: int, seconds: float) -> None:
        self._lost.discard(shard)
        self._restores.inc()
        self._restore_time.observe(seconds)
        self._checkpointed.labels(shard).set(self._clock())
        log.info("shard restored", extra={"shard": shard, "seconds": round(seconds, 3)})

    def committed(self, shard: int, state_bytes: int, seconds: float) -> None:
        """The checkpoint is up to date. With 0 bytes, it already was."""
        self._checkpointed.labels(shard).set(self._clock())
        if state_bytes:
            self._written.inc(state_bytes)
            self._commit_time.observe(seconds)

    def tracking(
        self,
        shard: int,
        community: str,
        last_closed: date | None,
        report: DayReport | None = None,
        met_at: float = 0.0,
        heard_at: float = 0.0,
    ) -> None:
        """The community was first seen, or restored. A time that is not known is 0."""
        now = self._clock()
        heard_at = min(heard_at or now, now)
        self._standings[community] = Standing(shard, heard_at, now, met_at, last_closed, report)

    def heard(self, shard: int, communities: Iterable[str]) -> None:
        now = self._clock()
        for community in communities:
            self._standing(shard, community).heard_at = now

    def closed(self, shard: int, closed: DayReport) -> None:
        community, day = closed.summary.community, closed.summary.day
        standing = self._standing(shard, community)
        standing.last_closed, standing.report, standing.failed = day, closed, False
        self._close_time.observe(closed.seconds)
        log.info(
            "day closed", extra={"community": community, "day": day, "seconds": round(closed.seconds, 3)}
        )

    def live(self, shard: int, cases: CaseReport) -> None:
        """A live plan was drawn up."""
        self._standing(shard, cases.community).cases = cases
        self._live_plans.inc()

    def live_waiting(self, shard: int, communities: int) -> None:
        self._live_waiting.labels(shard).set(communities)

    def refitted(self, community: str, seconds: float, outcome: RefitOutcome) -> None:
        self._refits.labels(outcome).inc()
        self._refit_time.observe(seconds)
        level = logging.WARNING if outcome == "failed" else logging.INFO
        log.log(
            level, "refit", extra={"community": community, "outcome": outcome, "seconds": round(seconds, 3)}
        )

    def failed(self, shard: int, community: str) -> None:
        self._standing(shard, community).failed = True
        log.error("community set aside", extra={"shard": shard, "community": community})

    def lost(self, shard: int) -> None:
        """The shard failed, and is still this worker's to restore."""
        self._failures.labels(shard).inc()
        self._lost.add(shard)

    def released(self, shard: int) -> None:
        """Drop the shard's series, which its next owner will export."""
        self._lost.discard(shard)
        for community in [name for name, standing in self._standings.items() if standing.shard == shard]:
            del self._standings[community]
        for gauge in (self._lag, self._live_waiting, self._checkpointed):
            with suppress(KeyError):
                gauge.remove(shard)
        log.info("shard released", extra={"shard": shard})

    def _standing(self, shard: int, community: str) -> Standing:
        if community not in self._standings:
            self._standings[community] = Standing(shard, self._clock(), self._clock())
        return self._standings[community]
