"""The journal as the loop's transport: one shard, which owns every community."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Set
from contextlib import suppress

import msgspec

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.delivery import Batch, Commit, Delivery
from streamgchmm.stream.wire.outputs import KEYED, Encoding, Origin, Output
from streamgchmm.transport.journal.clock import begin_planned_days, close_due_days
from streamgchmm.transport.journal.database import StorageError
from streamgchmm.transport.journal.entries import Entry, Journal
from streamgchmm.transport.journal.reading import ORIGIN, records_after
from streamgchmm.transport.protocol import Shard, ShardLost

log = logging.getLogger(__name__)

_CHORE_SECONDS = 1
_RETRY_SECONDS = 2


class JournalTransport:
    """If a commit fails, as on a full disk, the shard is dropped and starts again from the last one."""

    encoding: Encoding = "json"
    durable = True
    number = 0

    def __init__(self, journal: Journal, options: Callable[[str], Options]) -> None:
        self._journal, self._database, self._options = journal, journal.database, options
        self._position = 0  # the last event that was delivered
        self._chores_due = 0.0
        self._news, self._released = asyncio.Event(), asyncio.Event()
        self._trouble = ""

    @property
    def connected(self) -> bool:
        return not self._database.trouble

    async def start(self) -> None:
        loop = asyncio.get_running_loop()

        def wake(_: Entry) -> None:
            loop.call_soon_threadsafe(self._news.set)

        self._journal.listeners.append(wake)

    async def shards(self) -> AsyncIterator[Shard]:
        while True:
            self._released.clear()
            yield self
            await self._released.wait()
            await asyncio.sleep(_RETRY_SECONDS)

    async def stop(self) -> None:
        pass

    def owns(self, community: str) -> bool:
        return True

    async def restore(self) -> dict[str, bytes]:
        self._position = self._database.kept("position") or 0
        self._news.set()
        return dict(await asyncio.to_thread(self._database.rows, "SELECT key, piece FROM checkpoint"))

    async def read(self, timeout: float, paused: Set[Origin]) -> Delivery:
        if time.monotonic() > self._chores_due:
            await asyncio.to_thread(self._do_chores)
            self._chores_due = time.monotonic() + _CHORE_SECONDS
        if not self._news.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), timeout)
        if not self._news.is_set():
            return Delivery()
        self._news.clear()
        try:
            delivery = await asyncio.to_thread(self._next)
        except StorageError as error:
            raise self._lost(error) from None
        except asyncio.CancelledError:
            self._news.set()
            raise
        if delivery.batches:
            self._position = delivery.batches[0].records[-1].offset
        if delivery.lag:
            self._news.set()
        return delivery

    async def commit(self, commit: Commit) -> None:
        try:
            await asyncio.to_thread(self._commit, commit, self._position)
        except StorageError as error:
            raise self._lost(error) from None
        self._trouble = ""

    async def release(self) -> None:
        self._released.set()

    def _do_chores(self) -> None:
        try:
            begin_planned_days(self._journal, self._options, time.time())
            close_due_days(self._journal, self._options, time.time())
            self._journal.erasure.finish()
        except StorageError as error:
            self._report(error)

    def _next(self) -> Delivery:
        if not (records := records_after(self._database, self._position)):
            return Delivery()
        lag = (self._database.one("SELECT max(number) FROM events") or 0) - records[-1].offset
        return Delivery([Batch(ORIGIN, records)], lag=max(lag, 0))

    def _commit(self, commit: Commit, position: int) -> None:
        database, outputs = self._database, list(commit.outputs)  # encoded before entries have to wait
        with database.transaction():
            last = database.one("SELECT max(number) FROM outputs") or 0
            for output in outputs:
                self._store(output)
            self._journal.erasure.screen_records(after=last)
            database.each("DELETE FROM checkpoint WHERE key = ?", [(key,) for key in commit.state])
            pieces = [(key, piece) for key, piece in commit.state.items() if piece is not None]
            database.each("INSERT INTO checkpoint VALUES (?, ?)", pieces)
            if position != database.kept("position"):
                database.keep("position", position)

    def _store(self, output: Output) -> None:
        name, records = output.name, list(zip(output.keys, output.values, strict=True))
        if name in KEYED:
            records = list(dict(records).items())
            self._database.each(
                "DELETE FROM outputs WHERE name = ? AND key = ?", [(name, k) for k, _ in records]
            )
        elif name == "rejected":  # the original is in `events`, where `forget` can find it
            emptied = {"original": "", "truncated": True}
            records = [(key, msgspec.json.encode(msgspec.json.decode(v) | emptied)) for key, v in records]
        self._database.each(
            "INSERT INTO outputs (name, key, body) VALUES (?, ?, ?)",
            [(name, key, value) for key, value in records if value],
        )

    def _lost(self, error: StorageError) -> ShardLost:
        self._report(error)
        return ShardLost(failed=True)

    def _report(self, error: StorageError) -> None:
        if str(error) != self._trouble:
            log.error("cannot write the journal", extra={"problem": str(error)})
        self._trouble = str(error)
