"""Tells from its content what kind of file an input is, and reads it as records."""

import codecs
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from itertools import islice
from typing import NamedTuple

from streamgchmm.errors import InputError, StreamGCHMMError
from streamgchmm.model.options import Options
from streamgchmm.stream.wire.labs.hl7 import HL7_START
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import Question, collected, log, warn
from streamgchmm.tables.open.grid import text_grid
from streamgchmm.tables.open.lab_feeds import hl7_messages, without_patient_details
from streamgchmm.tables.open.records import MSGPACK_STARTS, Item, json_items, msgpack_items
from streamgchmm.tables.open.source import Chunks, Source, narrowed, unzipped, without_leading_nuls
from streamgchmm.tables.open.workbooks import sheet_grids
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.read.events import table_items
from streamgchmm.tables.recognise.badges import badge_grid, is_badge_log
from streamgchmm.tables.recognise.headers import header_score
from streamgchmm.tables.recognise.inference import infer_roles
from streamgchmm.tables.recognise.kinds import is_table, kind_of
from streamgchmm.tables.recognise.mapping import NO_SUCH_COLUMN, Flags
from streamgchmm.tables.recognise.names import PEOPLE_FILE
from streamgchmm.tables.recognise.shapes import one_record_a_row
from streamgchmm.tables.recognise.table import Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED = re.compile(rb"BZh\d1AY|\xfd7zX|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|\x1f\x8b|(?s:.){257}ustar[\0 ]")
_OTHER_FORMAT = re.compile(rb"PAR1\x15|%PDF|SQLite format|\$FL2|<stata|<\?xml|<!DOCTYPE|<html|\x89PNG")
_HEALTH_XML = {
    "FHIR in XML": rb"<[^<>]*hl7\.org/fhir[\"']",
    "HL7 in XML": rb"<[^<>]*urn:hl7-org:v[23]",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")  # many, and it is not text
_TABLE_NAME = re.compile(r"\.(csv|tsv|txt|dat)(\.gz)?$", re.IGNORECASE)
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.gz)?$", re.IGNORECASE)
_JSON_LINE = re.compile(rb'(?:^|[\r\n])[ \t\x1e]*(\[?\s*\{\s*("|\}|$)|\[\s*\]?\s*$)')

_MOST_QUESTIONS = 12
_TRIED_EVENTS = 200
_MOST_SEARCHED = 20  # files, for ids

Tell = Callable[[str], None]


class Part(NamedTuple):
    """A file, or a sheet of a workbook."""

    origin: Origin
    kind: str
    items: Iterator[Item]
    given: InputOptions  # for this file
    table: Table | None = None
    ending: bytes | bytearray = b""  # a text table's last byte, once it has been read


class Reader:
    """Reads the inputs of one run. `tell` gets a line on each file. When `checking`, nothing is run."""

    def __init__(
        self,
        given: InputOptions,
        options: Callable[[str], Options],
        tell: Tell | None = None,
        checking: bool = False,
    ) -> None:
        self.given, self.checking = given, checking
        self.tell = tell or partial(log.info, "%s")
        self.context = Context(options)
        self.zone = self.context.zone
        self._unused: dict[str, str] = {}
        self._expected: list[Source] = []
        self._titles: dict[str, None] = {}
        Flags(given, self._unused)  # a malformed flag is bad usage, whatever the files hold

    def expect(self, sources: Iterable[Source]) -> None:
        """The run's inputs. A table whose titles name no person is then compared with the others' ids."""
        self._expected = [source for source in sources if source.reopen]

    def parts(self, source: Source) -> Iterator[Part]:
        """Raises InputError, which is a `Question` if flags can settle it."""
        try:
            yield from self._parts(source)
        except Question as question:
            question.later = self._later_questions(source, question)
            raise

    def _later_questions(self, source: Source, question: Question) -> list[Question]:
        """Tries the first answer, and each one after it, so that the command that is suggested works."""
        asked = [question]
        while source.reopen and len(asked) < _MOST_QUESTIONS:
            flags = [flag for each in asked for flag in each.answers[0].flags]
            try:
                trial = Reader(self.given.plus(flags), self.context.options)
                trial.context.ids = self.context.ids
                with collected():
                    for part in trial._parts(source._replace(chunks=source.reopen())):
                        deque(islice(part.items, _TRIED_EVENTS), maxlen=0)
            except Question as later:
                if any(later.cause == each.cause for each in asked):
                    break
                asked.append(later)
            except StreamGCHMMError:
                break
            else:
                break
        return asked[1:]

    def _known_ids(self) -> set[str]:
        """The ids in the tables whose titles name the person. Rosters are looked at first."""
        sources = sorted(self._expected, key=lambda source: not PEOPLE_FILE.search(source.name))
        self._expected = []
        for source in sources[:_MOST_SEARCHED]:
            assert source.reopen
            with collected(), suppress(InputError):
                head, source = _unpacked(source._replace(chunks=source.reopen()))
                if not _has_json(head) and not (head and head[0] in MSGPACK_STARTS):
                    for table in Reader(self.given, self.context.options).tables(source):
                        if person := table.person():
                            self.context.ids.update(table.filled(person))
        return self.context.ids

    def _parts(self, source: Source) -> Iterator[Part]:
        origin, given = Origin(file=source.name), self.given.for_file(source.name)
        head, source = _unpacked(source)
        ending = bytearray()
        if head and head[0] in MSGPACK_STARTS and not _TABLE_NAME.search(source.name):
            yield Part(origin, "MessagePack", msgpack_items(source.chunks, source.name), given)
            return
        if not head.startswith(_WORKBOOKS):
            head, source = source.through(narrowed).peek()
            if not source.reopen and given.format != "tij":  # a program may greet before its events
                head, source = source.peek(lambda head: _has_json(head) or HL7_START.match(head))
            if HL7_START.match(head):
                yield Part(origin, "HL7", without_patient_details(hl7_messages(source.chunks), True), given)
                return
            if _JSON_NAME.search(source.name) or _has_json(head):
                is_fhir = b'"resourceType"' in head[:4096]
                items = without_patient_details(json_items(source.chunks, given.charset), is_fhir)
                yield Part(origin, "FHIR" if is_fhir else "JSON", items, given)
                return
            if given.format == "tij" and is_badge_log(head):
                table = Table(*badge_grid(head, source, given.charset), Flags(given, self._unused))
                yield Part(origin, "contacts", table_items(table, "contacts", self.context), given, table)
                return
            source = source._replace(chunks=_noting_end(source.chunks, ending))
        for table in self._tables(head, source):
            self._titles |= dict.fromkeys(table.header.cells)
            table.check_header()
            table = one_record_a_row(table)
            infer_roles(table, self._known_ids)
            kind = kind_of(table)
            items = table_items(table, kind, self.context)
            yield Part(Origin(file=table.name), kind, items, given, table, ending)

    def tables(self, source: Source) -> Iterator[Table]:
        """The tables of a file that must be a table."""
        head, source = _unpacked(source)
        if not head.startswith(_WORKBOOKS):
            head, source = source.through(narrowed).peek()
        return self._tables(head, source)

    def check_flags_were_used(self, can_stop: bool = True) -> None:
        """A flag that did nothing is an error, since the files were not read as the user meant."""
        for flag, why in self._unused.items():
            if why == NO_SUCH_COLUMN and (meant := self._nearest_title(flag)):
                why += f", which may be `{meant}`"
            if why and can_stop:
                raise InputError(f"{flag} {why}")
            if why:
                warn(f"{flag} {why}")
        self._unused = dict.fromkeys(self._unused, "")

    def _nearest_title(self, flag: str) -> str | None:
        written = re.sub(r"^--\w+ ([^=<>]+=(?!=))?|[=<>].*", "", flag)
        return next(iter(get_close_matches(written, self._titles, n=1, cutoff=0.7)), None)

    def _tables(self, head: bytes, source: Source) -> Iterator[Table]:
        flags = Flags(self.given.for_file(source.name), self._unused)
        if head.startswith(_WORKBOOKS):
            grids = list(sheet_grids(source, flags.given.sheet))
        elif len(_CONTROL.findall(head[:4096])) > 16:
            raise _unreadable(source)
        else:
            grids = [text_grid(source, flags.given.charset, partial(header_score, flags=flags))]
        tables = [table for grid in grids if (table := Table.find(grid, flags))]
        if not tables and any(next(grid.rows(), None) for grid in grids):
            raise _unreadable(source)
        # A workbook often has a sheet of notes.
        usable = [
            table for table in tables if len(tables) == 1 or is_table(table) or _has_records(table)
        ] or tables
        for table in tables:
            if table in usable:
                yield table
            else:
                warn(f"{table.name} was left out, as no column names a person; see --column")


def _has_records(table: Table) -> bool:
    """A sheet of symptoms or results is asked about, and never left out."""
    is_dated = table.best("day", "swab", "onset") and table.first_rows
    return bool(is_dated and (table.names_symptoms() or table.best("positive", "onset")))


def _noting_end(chunks: Chunks, ending: bytearray) -> Chunks:
    for chunk in filter(None, chunks):
        ending[:] = chunk[-1:]
        yield chunk


def _is_xml(head: bytes) -> bool:
    return head.lstrip(codecs.BOM_UTF8 + b" \r\n").startswith(b"<")


def _has_json(head: bytes) -> bool:
    return bool(_JSON_LINE.search(head, 0, 4096))


def _unpacked(source: Source) -> tuple[bytes, Source]:
    head, source = source.through(without_leading_nuls).through(unzipped).peek()
    if _PACKED.match(head):
        raise InputError(f"{source.name} is packed in a way that cannot be read; unpack it, or use gzip")
    if name := next(
        (name for name, mark in _HEALTH_XML.items() if _is_xml(head) and re.search(mark, head[:4096])), None
    ):
        raise InputError(
            f"{source.name} is {name}, which is not read; ask the lab for FHIR in JSON, or HL7 v2"
        )
    if _OTHER_FORMAT.match(head):
        raise _unreadable(source)
    return head, source


def _unreadable(source: Source) -> InputError:
    return InputError(f"{source.name} is not JSON, MessagePack or a table; save it as CSV")
