"""Files to an input topic, keyed by community."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import msgspec

from streamgchmm.model.options import Options
from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.intake.days import Intake
from streamgchmm.stream.wire.decoding import Refusal, Undecodable, decode
from streamgchmm.stream.wire.delivery import Delivery, Record
from streamgchmm.stream.wire.events import Close, Event, Stay
from streamgchmm.stream.wire.outputs import Origin, Reason, Rejected
from streamgchmm.transport.files.feed import Feed
from streamgchmm.transport.kafka.cluster import Cluster
from streamgchmm.transport.kafka.connection import BrokerError
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.topics import prepare_inputs
from streamgchmm.transport.kafka.writer import WriteFailed, Writer

_EXAMPLES = 5
_WAIT_SECONDS = 0.2  # so that Ctrl-C need not wait for standard input


@dataclass
class Sent:
    events: int = 0
    rejected: Counter[Reason] = field(default_factory=Counter)
    examples: list[Rejected] = field(default_factory=list)

    def reject(self, rejected: Rejected) -> None:
        self.rejected[rejected.reason] += 1
        if len(self.examples) < _EXAMPLES:
            self.examples.append(rejected)


class _Sorter:
    """Keys records by community, and follows each community's newest day by the daemon's own rules."""

    def __init__(self, options: Callable[[str], Options]) -> None:
        self.sent = Sent()
        self._options = options
        self._calendars: dict[str, Intake] = {}

    def keyed(self, delivery: Delivery) -> Iterator[tuple[bytes, bytes]]:
        for rejected in delivery.rejected:
            self.sent.reject(rejected)
        now = time.time()
        for origin, records in delivery.batches:
            for record in records:
                events = decode(record.value)
                usable = [kept for event in events if (kept := self._checked(event, origin, record, now))]
                self.sent.events += len(usable)
                if len(usable) == len(events) == 1:
                    yield str(usable[0].community).encode(), record.value or b""
                else:  # a list may mix communities
                    yield from ((str(one.community).encode(), msgspec.msgpack.encode(one)) for one in usable)

    def closes(self) -> Iterator[tuple[bytes, bytes]]:
        """Events that do to each community what the end of a replay would."""
        for community, calendar in self._calendars.items():
            accepted = calendar.newest
            calendar.finish(time.time())
            last = calendar.closed
            # A last event that is still held may itself be this close, and a repeat bears nothing out.
            days = [last - 1, last] if 0 < accepted < last - 1 else [last] if last else []
            for day in days:
                close = Close(community=community, day=date.fromordinal(day))
                yield community.encode(), msgspec.msgpack.encode(close)

    def _checked(
        self, event: Event | Undecodable, origin: Origin, record: Record, now: float
    ) -> Event | None:
        try:
            if isinstance(event, Undecodable):
                raise event.refusal
            community = str(event.community)
            if (calendar := self._calendars.get(community)) is None:
                calendar = self._calendars[community] = Intake(
                    community, self._options(community), lambda _: None
                )
            parts = split_by_day(event, calendar.zone)
        except Refusal as refusal:
            self.sent.reject(Rejected.at(origin, record.offset, refusal.reason, refusal.detail, b""))
            return None
        for day, part in parts:
            # No other event can change which days close, so the calendar stays small.
            if day > calendar.newest or (type(part) is not Stay and calendar.is_planned(day, now)):
                with suppress(Refusal):  # the daemon will say why
                    calendar.add(day, part, origin, record, now)
        return event


async def send_feed(
    feed: Feed, settings: KafkaSettings, options: Callable[[str], Options], close: bool
) -> Sent:
    """Send all that the feed reads to the first input topic, as it comes."""
    topic, sorter = settings.inputs[0], _Sorter(options)
    async with Cluster(settings) as cluster:
        with cluster.impatient():
            await prepare_inputs(cluster, options("default").window)
        writer = Writer(cluster, [topic])
        try:
            await writer.start()
            async with writer.attempt():
                while not feed.ended:
                    await asyncio.to_thread(feed.wait, _WAIT_SECONDS)
                    await writer.write(topic, sorter.keyed(feed.take().delivery))
                    await writer.flush()
                await writer.write(topic, sorter.closes() if close else ())
                await writer.flush()
        except WriteFailed as failure:
            raise BrokerError(
                f"Kafka did not take everything ({failure}); send it all again, which does no harm"
            ) from None
        finally:
            await writer.close()
    return sorter.sent
