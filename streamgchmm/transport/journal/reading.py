"""Reads a site's events in arrival order, for its own engine and for other commands, and its records."""

from collections.abc import Iterator
from contextlib import closing
from hashlib import blake2b
from pathlib import Path

from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.tables.open.source import Source, name_of
from streamgchmm.transport.files.parcel import Marks, Parcel
from streamgchmm.transport.journal.database import FILE_NAME, Database

ORIGIN = Origin(file=FILE_NAME)  # a record's line is its event's number
_RECORDS = 4096  # in one read, during which the site cannot write


def records_after(database: Database, position: int) -> list[PlainRecord]:
    """The next few. Each has the time at which it was stored, which the day rules take as a witness."""
    rows = database.rows(
        "SELECT body, events.number, at FROM events JOIN entries ON entries.number = entry "
        "WHERE events.number > ? ORDER BY events.number LIMIT ?",
        *(position, _RECORDS),
    )
    return [PlainRecord(body.encode(), number, int(at * 1000)) for body, number, at in rows]


def deliveries(database: Database, position: int = 0) -> Iterator[Delivery]:
    while records := records_after(database, position):
        position = records[-1].offset
        yield Delivery([Batch(ORIGIN, records)])


def parcels(file: Path, known: Marks | None) -> Iterator[Parcel]:
    """Those events that a `replay --state` with these marks has not read. A mark is a site and a position."""
    with closing(Database(file, owned=False)) as database:
        site = blake2b(database.kept("site"), digest_size=12).digest()
        mark = max((each for each in known or () if each.startswith(site)), default=site)
        position = int.from_bytes(mark.removeprefix(site))
        if position:
            yield Parcel(repeats=database.one("SELECT count(*) FROM events WHERE number <= ?", position))
        for delivery in deliveries(database, position):
            earlier, mark = mark, site + delivery.batches[0].records[-1].offset.to_bytes(8)
            yield Parcel(delivery, {earlier: None, mark: False})


def as_source(file: Path) -> Source:
    """The events as JSON Lines, to be merged with other files in day order."""

    def chunks() -> Iterator[bytes]:
        with closing(Database(file, owned=False)) as database:
            for delivery in deliveries(database):
                yield b"".join((record.value or b"") + b"\n" for record in delivery.batches[0].records)

    return Source(name_of(file), chunks(), chunks)


def published(file: Path, output: str) -> Iterator[bytes]:
    """The site's records of one output, oldest first."""
    query = "SELECT number, body FROM outputs WHERE name = ? AND number > ? ORDER BY number LIMIT ?"
    with closing(Database(file, owned=False)) as database:
        position = 0
        while rows := database.rows(query, output, position, _RECORDS):
            position = rows[-1][0]
            yield from (body for _, body in rows)
