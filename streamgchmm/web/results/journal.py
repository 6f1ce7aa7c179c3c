"""The records in a site's journal as a source."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, closing
from itertools import groupby
from pathlib import Path

from streamgchmm.stream.wire.outputs import OutputName
from streamgchmm.transport.journal.database import Database
from streamgchmm.web.results.source import FOLLOWED, Replaced, Source

_RECORDS = 1000  # in one read


class _Journal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._start = self._position = database.one("SELECT max(number) FROM outputs") or 0
        self._forgotten = database.kept("forgotten")

    async def older(self, name: OutputName) -> AsyncGenerator[list[bytes], None]:
        query = "SELECT number, body FROM outputs WHERE name = ? AND number < ? ORDER BY number DESC LIMIT ?"
        end = self._start + 1
        while rows := await asyncio.to_thread(self._database.rows, query, name, end, _RECORDS):
            end = rows[-1][0]
            yield [body for _, body in rows]

    async def newer(self) -> AsyncIterator[tuple[OutputName, list[bytes]]]:
        if await asyncio.to_thread(self._database.kept, "forgotten") != self._forgotten:
            raise Replaced  # an erasure has changed records that were read
        query = "SELECT number, name, body FROM outputs WHERE number > ? ORDER BY number LIMIT ?"
        while rows := await asyncio.to_thread(self._database.rows, query, self._position, _RECORDS):
            self._position = rows[-1][0]
            for name, records in groupby(rows, key=lambda row: row[1]):
                if name in FOLLOWED:
                    yield name, [body for *_, body in records]


@asynccontextmanager
async def open_database(database: Database) -> AsyncIterator[Source]:
    yield _Journal(database)


@asynccontextmanager
async def open_journal(file: Path) -> AsyncIterator[Source]:
    """That of a site which another process may be running."""
    with closing(Database(file, owned=False)) as database:
        yield _Journal(database)
