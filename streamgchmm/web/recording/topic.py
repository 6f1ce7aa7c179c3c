"""Records on Kafka, for `serve --brokers`.

The input topic is the record. A journal in memory holds what this server has lately sent, so that a request
is not sent twice and an entry can be undone.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from datetime import date, timedelta

from msgspec.structs import replace

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.model.disease_names import usual_disease
from streamgchmm.model.options import Options
from streamgchmm.model.spellings import usual_symptom
from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.events import Away, Clear, Event, Isolate, Leave, Result, Symptoms
from streamgchmm.transport.journal.database import Database
from streamgchmm.transport.journal.entries import Entry, Journal, Line
from streamgchmm.transport.kafka.posting import Poster
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.results.community import Community
from streamgchmm.web.results.follower import Follower

log = logging.getLogger(__name__)

_CHORE_SECONDS = 5
_KEPT_SECONDS = 7 * 86400
_KEPT_ENTRIES = 200_000


class TopicRecorder(Recorder):
    keeps_everything = False

    def __init__(self, kafka: KafkaSettings, options: Callable[[str], Options], follower: Follower) -> None:
        super().__init__(Journal(Database(None)), options)
        self._poster, self._follower = Poster(kafka), follower
        self._turn = asyncio.Lock()

    @property
    def refusal(self) -> str:
        if self._poster.writable is False:
            return f"This server may not write to the topic {self._poster.topic}, or it does not exist."
        return ""

    @property
    def offers_forms(self) -> bool:
        return bool(self._poster.writable)

    def floor(self, community: str) -> date | None:
        shown = self._community(community)
        if shown is None or not shown.summaries:
            return None
        return max(shown.summaries) - timedelta(self.options(community).window - 1)

    def catch_up(self, community: str, person: str) -> None:
        """An undo takes back the person's whole day, and must then repeat what gateways said of it."""
        shown = self._community(community)
        if not (chart := shown and shown.charts.get(person)):
            return
        stored = self.journal.stored("community = ? AND person = ?", community, person)
        known = {(each.day, fact) for each in stored for fact in _facts(each.event)}
        news = [
            Line(event.day, event)
            for event in _events_in(chart)
            if event.day and not all((event.day, fact) in known for fact in _facts(event))
        ]
        if news:
            self.journal.add(Entry("api", "", news))

    async def store(self, make: Callable[[], Entry], key: bytes | None, request: bytes | None) -> int:
        deadline = time.monotonic() + Poster.PATIENCE_SECONDS  # which waiting behind others uses up too
        async with self._turn:
            if earlier := self.journal.entry_with(key, request):
                return earlier
            entry = make()._replace(key=key, request=request, names=())
            if entry.lines:
                await self._poster.post([line.event for line in entry.lines], deadline)
            self.changes += 1
            # A gateway's events come back in the charts, and may be too many to hold.
            return self.journal.add(entry._replace(lines=()) if entry.way == "api" else entry)

    async def run(self) -> None:
        try:
            while True:
                try:
                    await self._poster.ask_for_rights()
                except StreamGCHMMError:  # the follower logs an outage, and a write gets its own error
                    log.debug("cannot ask Kafka for the right to write")
                self._prune()
                await asyncio.sleep(_CHORE_SECONDS)
        finally:
            await self._poster.close()

    def _prune(self) -> None:
        database = self.journal.database
        old = "SELECT number FROM entries WHERE at < ?1 OR number < (SELECT max(number) FROM entries) - ?2"
        for table, column in (("events", "entry"), ("entries", "number")):
            limits = time.time() - _KEPT_SECONDS, _KEPT_ENTRIES
            database.rows(f"DELETE FROM {table} WHERE {column} IN ({old})", *limits)
        for community, person in database.rows(
            "SELECT DISTINCT community, person FROM events WHERE person NOT NULL"
        ):
            if (shown := self._community(community)) and shown.live and shown.live.has_forgotten(person):
                database.rows("DELETE FROM events WHERE community = ? AND person = ?", community, person)

    def _community(self, name: str) -> Community | None:
        return self._follower.board.get(name) if self._follower.board else None


def _events_in(chart: Chart) -> Iterator[Event]:
    """One for each fact, so that each can survive the undoing of another."""
    community, person = chart.community, chart.person
    for entry in chart.symptoms:
        for name in entry.symptoms:
            yield Symptoms(
                community=community, person=person, day=entry.day, by=entry.by, symptoms={name: True}
            )
    for test in chart.tests:
        if not test.withdrawn:
            result = Result(
                community=community, person=person, day=test.day, by=test.by, positive=test.positive
            )
            yield replace(result, kind=test.kind or None, disease=test.disease)
    for order in chart.orders:
        yield Isolate(community=community, person=person, day=order.day, by=order.by, until=order.until)
    for away in chart.absences:
        yield Away(
            community=community, person=person, day=away.day, by=away.by, until=away.until, where=away.where
        )
    for note in chart.cleared:
        yield Clear(community=community, person=person, day=note.day, by=note.by, reason=note.reason)
    if left := chart.left:
        yield Leave(community=community, person=person, day=left.day, by=left.by, reason=left.reason)


def _facts(event: Event) -> list[object]:
    """What tells one fact of a person's day from another, however each was spelled."""
    if isinstance(event, Symptoms):
        return [usual_symptom(name) for name, has in event.symptoms.items() if has]
    if isinstance(event, Result):
        return [(event.positive, usual_disease(event.disease or ""))]
    return [type(event)]
