"""The records that are published. These types encode them and generate the AsyncAPI document."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

import msgspec
from msgspec import Struct

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.plan import ForecastDay, Interval

Encoding = Literal["msgpack", "json"]
OutputName = Literal["risk", "summary", "model", "rejected", "plan", "live", "chart"]
# The outputs in which only the last record of each key counts.
KEYED: tuple[OutputName, ...] = ("live", "chart")
Reason = Literal["malformed", "invalid", "limit", "too_late", "future", "stray", "community_failed"]

ENCODERS: dict[Encoding, Callable[[Any], bytes]] = {
    "msgpack": msgspec.msgpack.Encoder().encode,
    "json": msgspec.json.Encoder().encode,
}


class Source(Struct, gc=False):
    """If the person is infectious, where it came from. The three shares sum to 1."""

    ongoing: float
    contacts: float
    outside: float


class Risk(Struct, gc=False, omit_defaults=True):
    """One person's probability of being infectious on one day."""

    community: str
    person: str
    day: date
    final: bool
    risk: float
    tomorrow: float
    earlier: list[float]
    source: Source
    calibrated: bool
    state: int | None = None  # from `fit` only
    # Where the disease has such a stage:
    incubating: float | None = None
    immune: float | None = None
    other_illness: float | None = None
    diseases: dict[str, float] | None = None  # with several, the risk of each; `risk` is then that of any


class DiseaseSummary(Struct, omit_defaults=True):
    """One of several diseases on one closed day. `fit` gives no `reproduction` or `forecast`."""

    expected_infectious: float
    outbreak: float
    alarm: bool
    reproduction: Interval | None = None
    forecast: list[ForecastDay] | None = None


class Summary(Struct):
    """One community on one closed day."""

    community: str
    day: date
    people: int
    contacts: int
    reports: int
    expected_infectious: float
    expected_new: float
    high_risk: int
    converged: bool
    outbreak: float = 0.0  # the probability that the disease is spreading inside the community
    alarm: bool = False
    stays: int = 0  # shifts and visits that were recorded for the day
    checked: bool = False  # whether a `checked` event says that someone did the round
    diseases: dict[str, DiseaseSummary] = {}  # empty unless several are followed
    followed: list[str] = []  # the names of the diseases; empty under `generic`


class Origin(Struct, frozen=True, omit_defaults=True):
    """Where records come from: a topic and partition, or a file."""

    topic: str | None = None
    partition: int | None = None
    file: str | None = None


class Rejected(Struct, kw_only=True, omit_defaults=True):
    """An event that was not used. In JSON, `original` is base64."""

    reason: Reason
    detail: str
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None
    original: bytes
    truncated: bool

    @classmethod
    def at(cls, origin: Origin, position: int, reason: Reason, detail: str, original: bytes) -> "Rejected":
        """The rejection of what stood at an offset of a partition, or on a line of a file."""
        return cls(
            reason=reason,
            detail=detail,
            topic=origin.topic,
            partition=origin.partition,
            offset=position if origin.file is None else None,
            file=origin.file,
            line=None if origin.file is None else position,
            original=original[: limits.REJECTED_BYTES],
            truncated=len(original) > limits.REJECTED_BYTES,
        )


class Output(NamedTuple):
    """Encoded records for one output, few enough to send without stalling the event loop.

    In a keyed output, an empty value removes its key.
    """

    name: OutputName
    keys: list[bytes]
    values: list[bytes]


def record_key(community: str, person: str | None = None) -> bytes:
    """`community` or `community/person`, each part percent-encoded."""
    return "/".join(quote(part, safe="") for part in (community, person) if part is not None).encode()


class DiseaseReport(Struct):
    """What monitoring learns of one disease from one close."""

    expected_infectious: float
    outbreak: float
    alarm: bool
    reproduction: Interval
    forecast: Interval  # of the number infectious in seven days
    place_outbreak: float  # the highest of any place
    rates: dict[str, float]  # recovery, outside and contact, at the community's mean
    brier: float | None  # of the risk against the tests that followed it; None before any test
    calibration_error: float | None
    contradicted: bool


def person_keys(community: str, people: Sequence[str]) -> list[bytes]:
    """Each one's `record_key`, much more quickly."""
    prefix = quote(community, safe="") + "/"
    if quote(joined := "".join(people), safe="") != joined:  # seldom, and one test is far quicker than many
        people = [quote(person, safe="") for person in people]
    return (prefix + f" {prefix}".join(people)).encode().split() if people else []


class DayReport(Struct):
    """What monitoring learns from one close. It names no person."""

    summary: Summary
    seconds: float
    residual: float  # mean change in risk over the last sweep
    rates: dict[str, float]  # recovery, outside and contact, at the community's mean
    brier: float | None  # of the risk against the tests that followed it; None before any test
    calibration_error: float | None
    reproduction: Interval | None = None
    forecast: Interval | None = None  # of the number infectious in seven days
    place_outbreak: float = 0.0  # the highest of any place
    listed: dict[str, int] = {}  # the lengths of the plan's lists
    contradicted: bool = False  # whether the data contradict the chosen disease
    unlisted: Literal["well", "unknown"] = "unknown"  # what no diary entry was taken to mean
    diseases: dict[str, DiseaseReport] = {}  # by name, even if there is only one
