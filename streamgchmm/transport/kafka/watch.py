"""Checks that the topics are still the same ones, can be written, and will keep their records."""

import asyncio
import logging
import time
from contextlib import suppress

from aiokafka import errors

from streamgchmm.errors import StateError
from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.hazards import SETTINGS, Hazard, hazards
from streamgchmm.transport.kafka.metadata import Layout
from streamgchmm.transport.kafka.settings import OPTIONAL, WRITTEN

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_REVIEW_SECONDS = 20.0
_GONE_SECONDS = 3.0  # one broker may not have heard of a new topic yet


class TopicWatch:
    """One for all the shards of a worker. A worker can do without the optional topics, and no others."""

    def __init__(self, cluster: Cluster, window: int) -> None:
        self.ids: dict[str, str] = {}  # of the topics in use that exist
        self.state_starts: dict[int, int] = {}  # by partition; compaction leaves them where they are
        self.hazards: dict[tuple[str, str], Hazard] = {}
        self._cluster, self._window = cluster, window
        self._state = cluster.settings.topic("state")
        self._optional = [cluster.settings.topic(name) for name in OPTIONAL]
        self._writable: dict[str, bool] = {}  # by optional topic, once it is known
        self._layouts: dict[str, Layout] = {}
        self._missed_at: dict[str, float] = {}
        self._looked_at = 0.0
        self._looking = asyncio.Lock()

    @property
    def written(self) -> list[str]:
        topics = map(self._cluster.settings.topic, WRITTEN)
        return [topic for topic in topics if topic not in self._optional or self._writable.get(topic)]

    async def start(self) -> None:
        """Raises BrokerError for a setting that no worker should start with."""
        await self._cluster.persist(self._review)
        await self._cluster.persist(self.look)

    async def run(self) -> None:
        reviewed = time.monotonic()
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            with suppress(errors.KafkaError):  # the surveyor reports outages
                await self.look()
                if time.monotonic() - reviewed > _REVIEW_SECONDS:
                    reviewed = time.monotonic()
                    await self._review()

    async def look(self) -> None:
        """Bring `ids` up to date. Raises StateError if the state topic has been deleted."""
        asked = time.monotonic()
        async with self._looking:
            if self._looked_at > asked:  # shards that commit together share one answer
                return
            now, topics = time.monotonic(), [*self._cluster.settings.inputs, *self.written]
            self._layouts = await self._cluster.layouts(topics)
            ids = {topic: found.id or self.ids.get(topic, "") for topic, found in self._layouts.items()}
            for topic in topics:
                if topic in ids:
                    self._missed_at.pop(topic, None)
                elif topic in self.ids and now - self._missed_at.setdefault(topic, now) < _GONE_SECONDS:
                    ids[topic] = self.ids[topic]
            before, state = self.ids.get(self._state), ids.get(self._state)
            if before is not None and (state is None or before not in (state, "")):
                raise StateError(
                    f"{self._state} was deleted while this worker ran, and the state with it; restore that "
                    "topic, or start afresh under a new --prefix with --topics naming the same input"
                )
            self.ids, self._looked_at = ids, now

    async def hindrance(self, shard: int) -> str | None:
        """Why the shard could not commit just now, if the brokers' metadata shows it."""
        await self.look()
        layouts = self._layouts
        if missing := [
            topic for topic in (*self._cluster.settings.inputs, *self.written) if topic not in layouts
        ]:
            return f"the topic {missing[0]} is missing; create it, or restart the worker, which will"
        configs = await self._cluster.configs(self.written, ["min.insync.replicas"])
        for topic in self.written:
            least = int(configs.get(topic, {}).get("min.insync.replicas", 1))
            for number, (led, assigned, in_sync) in layouts[topic].partitions.items():
                if (topic != self._state or number == shard) and (not led or in_sync < min(least, assigned)):
                    return (
                        f"{topic} partition {number} has {in_sync * led} in-sync replicas and "
                        f"min.insync.replicas={least}; bring its brokers back"
                    )
        return None

    def go_without(self, topic: str) -> None:
        if self._writable.get(topic) is not False:
            log.warning(
                "an output is not published, since its topic is missing or may not be written; "
                "create it, and grant this user Write on it",
                extra={"topic": topic},
            )
        self._writable[topic] = False
        self.hazards[topic, "rights"] = Hazard(topic, "rights", "none", "so its records are left out")

    async def _review(self) -> None:
        cluster, settings = self._cluster, self._cluster.settings
        layouts = await cluster.layouts([*settings.inputs, *map(settings.topic, WRITTEN)], rights=True)
        for topic in self._optional:
            self._review_optional(topic, layouts.get(topic))
        topics = [topic for topic in (*settings.inputs, *self.written) if topic in layouts]
        configs, found = await cluster.configs(topics, SETTINGS), {}
        for topic in topics:
            replicas = min(
                (one.assigned for one in layouts[topic].partitions.values()), default=cluster.brokers
            )
            for hazard in hazards(
                settings, topic, configs.get(topic), replicas, cluster.brokers, self._window
            ):
                found[topic, hazard.setting] = hazard
        if not self.ids and (fatal := next((hazard for hazard in found.values() if hazard.fatal), None)):
            raise BrokerError(str(fatal))
        for hazard in found.values():
            if hazard not in self.hazards.values():
                log.warning("a topic's settings may lose records", extra={"hazard": str(hazard)})
        self.hazards = found
        for topic in self._optional:
            if not self._writable[topic]:
                self.go_without(topic)
        # Last, since a partition without a leader cannot say.
        starts = await cluster.first_offsets(cluster.partitions(self._state))
        self.state_starts = {partition.partition: start for partition, start in starts.items()}

    def _review_optional(self, topic: str, layout: Layout | None) -> None:
        """A topic that goes missing once it is in use stops the shards, as any other output's does."""
        before = self._writable.get(topic)
        if layout and (layout.writable or (layout.writable is None and before is None)):
            if before is False:
                log.info("an output is published from now on", extra={"topic": topic})
            self._writable[topic] = True
        elif before is None or (layout and layout.writable is False):
            self.go_without(topic)
