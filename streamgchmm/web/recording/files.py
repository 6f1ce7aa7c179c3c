"""Reads uploaded files as `replay` would, and works out what storing them would do."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from streamgchmm.errors import InputError
from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.decoding import Refusal, Undecodable, decode
from streamgchmm.tables.check.census import Census
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.open.source import Source
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.corrections import Corrections
from streamgchmm.transport.files.ordering import Sorter
from streamgchmm.transport.journal.entries import Name
from streamgchmm.transport.journal.importing import UNDATED, Arrival
from streamgchmm.web.page.roster import read_badges
from streamgchmm.web.recording.limits import UPLOAD_ROWS
from streamgchmm.web.recording.recorder import Recorder


class File(NamedTuple):
    name: str
    content: bytes
    given: InputOptions = InputOptions()

    def source(self) -> Source:
        return Source(self.name, iter([self.content]), lambda: iter([self.content]))


class Read(NamedTuple):
    censuses: list[Census]
    arrivals: list[Arrival]
    names: list[Name]
    ledger: bytes | None


class _Reader(Reader):
    """Stops at too many rows, which a small compressed file can hold."""

    _rows = 0

    def parts(self, source: Source) -> Iterator[Part]:
        return (part._replace(items=self._counted(part.items)) for part in super().parts(source))

    def _counted(self, items: Iterator[Item]) -> Iterator[Item]:
        for item in items:
            self._rows += 1
            if self._rows > UPLOAD_ROWS:
                raise InputError(f"the files hold over {UPLOAD_ROWS:,} events; export fewer days")
            yield item


class _Sorter(Sorter):
    def _enrolment_day(self, part: Part, community: str) -> int:
        return UNDATED.toordinal()


def read_files(files: Sequence[File], community: str, recorder: Recorder) -> Read:
    """Raises InputError or SettingsError."""
    given = InputOptions(
        community=community, files=tuple((glob.escape(file.name), file.given) for file in files)
    )
    reader = _Reader(given, recorder.options, lambda _: None, checking=True)
    corrections = Corrections(recorder.journal.database.kept("uploads"), reader)
    arrivals, ledger = [], None
    with _Sorter(reader, None, corrections) as sorter:
        sorter.read(file.source() for file in files)
        for parcel in sorter.parcels():
            ledger = parcel.ledger or ledger
            for record in (record for _, records in parcel.delivery.batches for record in records):
                for event in decode(record.value):
                    if not isinstance(event, Undecodable):
                        with suppress(Refusal):  # its census has counted it
                            parts = split_by_day(event, reader.zone(str(event.community)))
                            arrivals += [
                                Arrival(date.fromordinal(d), e, bool(parcel.ledger)) for d, e in parts
                            ]
        named = {(str(each.event.community), person) for each in arrivals for person in people_in(each.event)}
        names = [name for file in files for name in _names(file, community, recorder) if name[:2] in named]
        return Read(sorter.censuses, arrivals, names, ledger)


def _names(file: File, community: str, recorder: Recorder) -> Iterator[Name]:
    with suppress(InputError):  # it holds events, and is no table
        for table in Reader(file.given, recorder.options).tables(file.source()):
            with suppress(InputError):  # it names no one person
                for (own, person), badge in read_badges([table]).items():
                    if badge.name or badge.role:
                        yield Name(own or community, person, badge.name, badge.role)
