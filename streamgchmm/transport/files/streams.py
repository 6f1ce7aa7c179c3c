"""Reads standard input and followed files as they come, in arrival order.

A stream is one run (see parcel.py), and cannot be searched ahead for its longest marked beginning. So it
is marked at records 1, 2, 4, 8 and so on, as well as at its end. After a mark that says "more followed",
records are held back until the next mark shows them to be repeats, or their number has doubled.
"""

import io
import os
import select
import sys
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.tables.check.census import Census
from streamgchmm.tables.check.ids import Spellings, warn_of_ids
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.open.source import CHUNK_BYTES, Chunks, Source, file_source, name_of
from streamgchmm.tables.reader import Part, Reader
from streamgchmm.transport.files.completing import dated, enrolment_day, in_community, placed, rewritten
from streamgchmm.transport.files.feed import Lane
from streamgchmm.transport.files.parcel import Marks, Parcel, apply_marks, next_mark
from streamgchmm.transport.files.spool import Spool

STANDARD_INPUT = Path("-")
_POLL_SECONDS = 0.05


class _Run:
    def __init__(self, origin: Origin, known: dict[bytes, bool], lane: Lane) -> None:
        self._origin, self._known, self._lane = origin, known, lane
        self._parcel = Parcel()
        self._held = Spool()
        self._mark, self._length = b"stream", 0
        self._hold_until = 1 if known else 0
        self._sent = 0  # records that were skipped or put in a parcel
        self._last: bytes | None = None  # the mark of the last of them
        self._end: bytes | None = None  # the latest mark that was given out as the stream's end
        self._end_stays = False  # once the stream has gone past it
        self._day = self._previous_day = 0

    @property
    def holding(self) -> bool:
        return self._sent < self._length

    def reach(self, day: int) -> None:
        """Note the next record's day. It takes two in a row to move on, as one date may be a slip."""
        reached, self._previous_day = min(day, self._previous_day), day
        if reached > self._day:
            self.flush()
        self._day = reached or self._day

    def add(self, item: Item) -> None:
        self._length += 1
        self._mark = next_mark(self._mark, item.value)
        if self._length <= self._hold_until and self._mark in self._known:
            self._held.drop(self)
            self._parcel.repeats += self._length - self._sent
            self._sent, self._last = self._length, self._mark
            self._end, self._end_stays = self._mark, True
            self._hold_until = 2 * self._length if self._known[self._mark] else 0
        elif self._hold_until:
            self._held.add(self, item, self._mark)
            if self._length >= self._hold_until:
                self.release()
        else:
            self._send(item, self._mark)

    def release(self) -> None:
        """Give up waiting for a mark."""
        self._hold_until = 0
        for item, mark in self._held.drain(self):
            self._send(item, mark)

    def flush(self) -> None:
        if self._last and self._last != self._end:
            self._mark_end(self._last)
        if self._parcel:
            self._parcel.day = self._day
            apply_marks(self._known, self._parcel.marks)
            self._lane.put(self._parcel)
            self._parcel = Parcel()

    def close(self) -> None:
        self._held.close()

    def _send(self, item: Item, mark: bytes) -> None:
        self._parcel.add(self._origin, item)
        self._sent, self._last = self._sent + 1, mark
        if self._sent.bit_count() == 1:
            self._mark_end(mark, stays=True)
        if self._parcel.full:
            self.flush()

    def _mark_end(self, mark: bytes, stays: bool = False) -> None:
        if self._end:
            self._parcel.marks[self._end] = True if self._end_stays else None
        self._parcel.marks[mark] = False
        self._end, self._end_stays = mark, stays


class Stream:
    """One input that is read as it comes. A followed file is opened again if it is replaced or emptied."""

    def __init__(
        self, path: Path, reader: Reader, known: Marks | None, spellings: Spellings, merged: bool = False
    ) -> None:
        self._path, self._reader, self._merged = path, reader, merged
        self._spellings = spellings
        self._known = dict(known or {})  # and its own, for when an editor saves the file anew
        self._run: _Run | None = None
        self._replaced = True

    def fill(self, lane: Lane) -> None:
        while self._replaced:
            self._replaced = False
            reopen = None if self._path == STANDARD_INPUT else file_source(self._path).reopen
            source = Source(name_of(self._path), self._chunks(lane, is_file=bool(reopen)), reopen)
            for part in self._reader.parts(source):
                if source.reopen or not part.table:  # it may never end
                    self._reader.tell(f"{part.origin.file}: {part.table.kind if part.table else part.kind}")
                with closing(_Run(part.origin, self._known, lane)) as self._run:
                    self._read(part, self._run)
            self._run = None

    def _read(self, part: Part, run: _Run) -> None:
        census = Census(part, self._reader) if part.table else None
        for item in part.items:
            if item.undated:
                item = dated(item, enrolment_day(part))
            if census or self._merged:
                for piece, day, event in placed(item, part, self._reader.zone):
                    if census:
                        census.note(piece, day, event)
                    if self._merged:
                        run.reach(day)
                        break
            if part.given.community and not part.table:
                item = rewritten(item, partial(in_community, part=part))
            run.add(rewritten(item, self._spellings.merged) if part.given.merge_ids else item)
        run.release()
        run.flush()
        if census:
            self._reader.tell(census.line())
            census.warn()
            warn_of_ids([census], self._spellings)

    def _chunks(self, lane: Lane, is_file: bool) -> Chunks:
        if self._path != STANDARD_INPUT:
            if not is_file:
                lane.rest(0)  # opening a named pipe waits for its writer
            with self._path.open("rb", buffering=0) as file:
                yield from self._follow(file, lane) if is_file else self._pipe(file.fileno(), lane)
            return
        if sys.stdin is None:  # closed by the shell
            return
        try:
            descriptor = sys.stdin.fileno()
        except io.UnsupportedOperation:  # a program that embeds us has put a buffer in its place
            yield from iter(lambda: sys.stdin.buffer.read(CHUNK_BYTES), b"")
        else:
            yield from self._pipe(descriptor, lane)

    def _pipe(self, descriptor: int, lane: Lane) -> Chunks:
        begun = False
        while True:
            self._flush(lane)
            asked = time.time()
            if not select.select([descriptor], [], [], _POLL_SECONDS)[0]:
                unsent = self._run.holding if self._run else begun
                lane.rest(0 if unsent else asked)
            elif chunk := os.read(descriptor, CHUNK_BYTES):
                begun, lane.idle = True, False
                yield chunk
            else:
                return

    def _follow(self, file: io.FileIO, lane: Lane) -> Chunks:
        while True:
            self._flush(lane)
            asked = time.time()
            replaced = False
            with suppress(FileNotFoundError):  # between a rename and the new file
                now = self._path.stat()
                replaced = not os.path.samestat(now, os.fstat(file.fileno())) or now.st_size < file.tell()
            if chunk := file.read(CHUNK_BYTES):
                lane.idle = False
                yield chunk
            elif replaced:
                self._replaced = True
                return
            else:
                if self._run:
                    self._run.release()
                self._flush(lane)
                lane.rest(asked)
                lane.pause(_POLL_SECONDS)

    def _flush(self, lane: Lane) -> None:
        """Called before each read: by then every whole record of the last chunk has been added."""
        lane.pause(0)
        if self._run:
            self._run.flush()
