"""A command's inputs as deliveries."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from streamgchmm.errors import SettingsError
from streamgchmm.model.options import Options
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.tables.check.ids import Spellings
from streamgchmm.tables.open.source import CHUNK_BYTES, Source, check_readable, file_source, name_of
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.reader import Reader, Tell
from streamgchmm.transport.files.corrections import Corrections
from streamgchmm.transport.files.feed import Feed, Lane
from streamgchmm.transport.files.ordering import Sorter
from streamgchmm.transport.files.parcel import Marks
from streamgchmm.transport.files.streams import STANDARD_INPUT, Stream
from streamgchmm.transport.journal import reading as journal
from streamgchmm.transport.journal.database import journal_in


def read_deliveries(
    paths: Sequence[str | PathLike[str]],
    given: InputOptions,
    options: Callable[[str], Options],
    tell: Tell | None = None,
) -> Iterator[Delivery]:
    """The files' records in day order, then those of `-` as they come. Raises InputError.

    A site that is the only input gives its events in the order in which it took them in.

    A record from a file is one event of one day, or is unusable. Rows of a table that make no event
    are in `Delivery.rejected`.
    """
    feed = start_reading(checked_inputs(paths), Reader(given, options, tell))
    try:
        while not feed.ended:
            feed.wait(None)
            if parcel := feed.take():
                yield parcel.delivery
    finally:
        feed.stop()


def checked_inputs(paths: Sequence[str | PathLike[str]]) -> list[Path]:
    """Each input once, with a site's journal in place of its folder. Raises InputError."""
    unique: dict[Path, Path] = {}
    for path in map(Path, paths):
        if path != STANDARD_INPUT:
            path = journal_in(path) or path
            check_readable(path)
        unique.setdefault(path.resolve(), path)
    return list(unique.values())


def whole_source(path: Path) -> Source:
    """A file, or a site's journal or standard input as if it were one."""
    if path != STANDARD_INPUT:
        return journal.as_source(path) if journal_in(path) else file_source(path)
    return Source("-", iter(lambda: sys.stdin.buffer.read(CHUNK_BYTES) if sys.stdin else b"", b""))


def start_reading(
    paths: Sequence[Path],
    reader: Reader,
    known: Marks | None = None,
    follow: bool = False,
    corrections: Corrections | None = None,
) -> Feed:
    sites = [path for path in paths if path != STANDARD_INPUT and journal_in(path)]
    if sites and follow:
        raise SettingsError(
            f"--follow cannot follow {sites[0]}; the site itself keeps its results up to date"
        )
    if sites and len(paths) == 1:
        return Feed({Origin(): partial(_fill_from_site, sites[0], known)})
    if follow:
        merged, spellings = len(paths) > 1, Spellings()
        return Feed(
            {
                Origin(file=name_of(path)): Stream(path, reader, known, spellings, merged).fill
                for path in paths
            }
        )

    def fill(lane: Lane) -> None:
        with Sorter(reader, known, corrections) as sorter:
            sorter.read(whole_source(path) for path in paths if path != STANDARD_INPUT)
            if STANDARD_INPUT not in paths:
                sorter.check_flags_were_used()
            for parcel in sorter.parcels():
                lane.put(parcel)
        if STANDARD_INPUT in paths:
            Stream(STANDARD_INPUT, reader, known, sorter.spellings).fill(lane)
            reader.check_flags_were_used(can_stop=False)  # the stream has been run by now

    return Feed({Origin(): fill})


def _fill_from_site(file: Path, known: Marks | None, lane: Lane) -> None:
    """In the order in which the site took the events in, on which its final records depend."""
    for parcel in journal.parcels(file, known):
        lane.put(parcel)
