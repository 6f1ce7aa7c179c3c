"""The settings under which Kafka may drop records that are still needed."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from streamgchmm.stream.wire.outputs import KEYED
from streamgchmm.transport.kafka.settings import KafkaSettings

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
SETTINGS = (
    "cleanup.policy",
    "delete.retention.ms",
    "min.insync.replicas",
    "retention.bytes",
    "retention.ms",
    "unclean.leader.election.enable",
)


class Hazard(NamedTuple):
    topic: str
    setting: str
    value: str
    cure: str
    fatal: bool = False  # a worker does not start with it

    def __str__(self) -> str:
        return f"{self.topic} has {self.setting}={self.value}, {self.cure}"


def hazards(
    settings: KafkaSettings,
    topic: str,
    config: Mapping[str, str] | None,
    replicas: int,
    brokers: int,
    window: int,
) -> Iterator[Hazard]:
    """`config` is None if it cannot be read. `window` is the longest of any community, in days."""
    if replicas < (possible := min(settings.replicas, brokers)):
        cure = f"so fewer brokers may fail than --replicas allows for; reassign it to {possible}"
        yield Hazard(topic, "replication.factor", str(replicas), cure)
    if config is None:
        yield Hazard(
            topic, "settings", "unreadable", "so they cannot be checked; grant DescribeConfigs on it"
        )
        return
    for setting, cure, *fatal in (
        *_of_replicas(config, replicas),
        *_of_cleaning(settings, topic, config, window),
    ):
        yield Hazard(topic, setting, config[setting], cure, bool(fatal))


def _of_replicas(config: Mapping[str, str], replicas: int) -> Iterator[tuple[str, ...]]:
    if replicas > 1 and config.get("unclean.leader.election.enable") == "true":
        yield (
            "unclean.leader.election.enable",
            "so a replica that lacks records may take over; set it to false",
        )
    least = int(config.get("min.insync.replicas", replicas))
    if replicas > 2 and least < 2:
        yield "min.insync.replicas", "so a commit may rest on one broker's disk; set it to 2"
    elif least > replicas:
        yield "min.insync.replicas", f"so older brokers refuse every write; set it to {replicas} or less"


def _of_cleaning(
    settings: KafkaSettings, topic: str, config: Mapping[str, str], window: int
) -> Iterator[tuple[str, ...]]:
    policy = config.get("cleanup.policy")
    if topic == settings.topic("state"):
        if policy not in ("compact", None):
            yield "cleanup.policy", "which would lose state; set it to compact", "fatal"
        if int(config.get("delete.retention.ms", HOUR_MS)) < HOUR_MS:
            yield "delete.retention.ms", f"so a slow restore may miss a deletion; set it to {DAY_MS}"
        return
    if topic in map(settings.topic, KEYED):
        if policy not in ("compact", None):
            cure = "which drops current records as they age, and keeps replaced ones; set it to compact"
            yield "cleanup.policy", cure
        return
    if "compact" in (policy or ""):
        cure = "which keeps only the last record of each key; set it to delete"
        yield "cleanup.policy", cure, *(["fatal"] if topic == settings.topic("reroute") else [])
    if "delete" in (policy or "delete"):
        days, need = (window, f"the window of {window} days") if topic in settings.inputs else (1, "a day")
        if 0 <= int(config.get("retention.ms", -1)) < days * DAY_MS:
            yield "retention.ms", f"which is less than {need}; set it to {days * DAY_MS} or more"
        if int(config.get("retention.bytes", -1)) >= 0:
            yield "retention.bytes", "so a burst may push out records that are unread; set it to -1"
