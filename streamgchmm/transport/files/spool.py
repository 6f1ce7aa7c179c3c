"""Queues of records that move to a nameless temporary file when memory would otherwise fill."""

import os
import tempfile
from collections.abc import Hashable, Iterator
from typing import IO

import msgspec

from streamgchmm.errors import naming
from streamgchmm.tables.open.records import Item

MEMORY_BYTES = 32 * 2**20
_OVERHEAD = 200  # bytes of Python objects around one record

Entry = tuple[Item, bytes]  # a record, and the mark that stands for having read it
_decode = msgspec.msgpack.Decoder(list[Entry]).decode


class Spool:
    def __init__(self) -> None:
        self._recent: dict[Hashable, list[Entry]] = {}
        self._spilled: dict[Hashable, list[tuple[int, int]]] = {}  # offsets and lengths in the file
        self._size = 0
        self._file: IO[bytes] | None = None

    def add(self, queue: Hashable, item: Item, mark: bytes) -> None:
        self._recent.setdefault(queue, []).append((item, mark))
        self._size += len(item.value) + _OVERHEAD
        if self._size > MEMORY_BYTES:
            with naming(tempfile.gettempdir()):
                self._spill()

    def drop(self, queue: Hashable) -> None:
        self._recent.pop(queue, None)
        self._spilled.pop(queue, None)

    def drain(self, queue: Hashable) -> Iterator[Entry]:
        for offset, length in self._spilled.pop(queue, ()):
            assert self._file
            yield from _decode(os.pread(self._file.fileno(), length, offset))
        yield from self._recent.pop(queue, ())

    def close(self) -> None:
        if self._file:
            with naming(tempfile.gettempdir()):
                self._file.close()

    def _spill(self) -> None:
        file = self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        for queue, entries in self._recent.items():
            offset = file.tell()
            length = file.write(msgspec.msgpack.encode(entries))
            self._spilled.setdefault(queue, []).append((offset, length))
        file.flush()
        self._recent, self._size = {}, 0
