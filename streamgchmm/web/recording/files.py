"""Reads uploaded files as `replay` would, and works out what storing them would do."""

import glob
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.intake.mentions import people_in
from streamgchmm.stream.wire.decoding import Refusal, Undecodable, decode
from streamgchmm.stream.wire.events import Person
from streamgchmm.tables import doubts
from streamgchmm.tables.check.reading import Reading, reading_of
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.open.source import Source
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.corrections import Corrections
from streamgchmm.transport.files.ordering import Sorter
from streamgchmm.transport.files.parcel import Parcel
from streamgchmm.transport.journal.entries import Entry, Name
from streamgchmm.transport.journal.importing import UNDATED, Arrival, Fate, Import
from streamgchmm.web.page.roster import read_badges
from streamgchmm.web.recording.forms import Unusable
from streamgchmm.web.recording.limits import UPLOAD_ROWS
from streamgchmm.web.recording.recorder import Recorder

_FIRST_DAY = UNDATED + timedelta(1)
_SHOWN = 10


class File(NamedTuple):
    name: str
    content: bytes
    given: InputOptions = InputOptions()

    def source(self) -> Source:
        return Source(self.name, iter([self.content]), lambda: iter([self.content]))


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


class Upload:
    """Files that have been read, as far as they could be. `problem` is what stopped that, if anything."""

    def __init__(self, files: Sequence[File], community: str, recorder: Recorder) -> None:
        """`community` is that of the rows which name none."""
        self._recorder, self._journal = recorder, recorder.journal
        self.readings: list[Reading] = []
        self.problem: InputError | SettingsError | None = None
        self.arrivals: defaultdict[str, list[Arrival]] = defaultdict(list)  # by community
        self.names: list[Name] = []
        self.unusable = 0  # rows
        self._ledger_before = self._ledger = self._journal.database.kept("uploads")
        self._dated: set[str] = set()  # the communities with records, as against only a roster
        with doubts.collected() as self.warnings:
            try:
                self._read(files, community)
            except (InputError, SettingsError) as error:
                self.problem = error

    def plan(self, author: str = "") -> tuple[Entry, Counter[Fate]]:
        """What storing it now would add, and what would become of its events."""
        imports = [
            Import(self._journal, name, arrivals, self._floor(name), self._recorder.today(name))
            for name, arrivals in self.arrivals.items()
        ]
        lines = [line for each in imports for line in each.lines]
        entry = Entry(
            "upload", author, lines, self.names, planned=[line for each in imports for line in each.planned]
        )
        return entry, sum((each.fates for each in imports), Counter[Fate]())

    def keep_ledger(self) -> None:
        """In the transaction that stores its entry. Raises Unusable."""
        if self._journal.database.kept("uploads") != self._ledger_before:
            raise Unusable("Someone's records were erased while the files were read. Confirm again.")
        if self._ledger:
            self._journal.database.keep("uploads", self._ledger)

    def _floor(self, community: str) -> date:
        """A new community may begin on any day, but not at the admission of its longest-staying resident."""
        recorder = self._recorder
        if community in self._dated and not recorder.floor(community):
            return _FIRST_DAY
        window = timedelta(recorder.options(community).window)
        return recorder.floor(community) or recorder.today(community) - window

    def _read(self, files: Sequence[File], community: str) -> None:
        own_flags = tuple((glob.escape(file.name), file.given) for file in files)
        given = InputOptions(community=community, files=own_flags)
        reader = _Reader(given, self._recorder.options, lambda _: None, checking=True)
        reader.context.keeps_planned_shifts = True
        # What the reader would have learned from the roster, had that come with these files.
        enrolled, places = self._journal.enrolled(), self._journal.places()
        reader.context.place_names.update(places)
        reader.context.standing.update(places)
        reader.context.ids.update(person for own, person in enrolled if own == community)
        reader.context.rosters.append(lambda: enrolled)
        corrections = Corrections(self._ledger_before, reader)
        with Sorter(reader, None, corrections, enrol_on=lambda _: UNDATED.toordinal()) as sorter:
            try:
                sorter.read(file.source() for file in files)
            finally:
                self.readings = list(map(reading_of, sorter.censuses))
            sorter.check_flags_were_used()
            self.unusable = sum(census.rejected.total() for census in sorter.censuses)
            for parcel in sorter.parcels():
                self._take(parcel, reader)
        self._dated = set(filter(reader.context.span, self.arrivals))
        named = {
            name: {p for each in own for p in people_in(each.event)} for name, own in self.arrivals.items()
        }
        self._warn_of_strangers(named, set(enrolled))
        names = (name for file in files for name in self._names(file, community))
        self.names = [name for name in names if name.person in named.get(name.community, ())]

    def _warn_of_strangers(self, named: dict[str, set[str]], enrolled: set[tuple[str, str]]) -> None:
        """The reader does this itself for a roster that is among the files."""
        for community, people in named.items():
            known = {person for own, person in enrolled if own == community}
            if known and not any(isinstance(each.event, Person) for each in self.arrivals[community]):
                strangers = sorted(people - known)
                if strangers:
                    some = ", ".join(strangers[:_SHOWN]) + ", ..." * (len(strangers) > _SHOWN)
                    doubts.warn(f"Not on the roster, so each would count as a new person: {some}")

    def _take(self, parcel: Parcel, reader: Reader) -> None:
        self._ledger = parcel.ledger or self._ledger
        for record in (record for _, records in parcel.delivery.batches for record in records):
            for event in decode(record.value):
                with suppress(Refusal):  # its file's census has counted it
                    if isinstance(event, Undecodable):
                        raise event.refusal
                    for day, part in split_by_day(event, reader.zone(community := str(event.community))):
                        self.arrivals[community].append(
                            Arrival(date.fromordinal(day), part, bool(parcel.ledger))
                        )

    def _names(self, file: File, community: str) -> Iterator[Name]:
        with doubts.collected(), suppress(InputError):  # it holds events, and is no table
            for table in Reader(file.given, self._recorder.options).tables(file.source()):
                with suppress(InputError):  # it names no one person
                    for (own, person), badge in read_badges([table]).items():
                        if badge.name or badge.role:
                            yield Name(
                                own or file.given.community or community, person, badge.name, badge.role
                            )
