"""Reads the records of an output folder back, one at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from streamgchmm.errors import InputError
from streamgchmm.tables.open.source import file_source, lines, narrowed, unzipped
from streamgchmm.transport.journal.database import journal_in
from streamgchmm.transport.journal.reading import published

Record = TypeVar("Record")


def read_records(path: Path, kind: type[Record]) -> Iterator[Record]:
    """The file's records. A last line that a running replay has only half written is left out.

    A site's folder has no such files, and its journal stands in for them.
    """
    if not path.exists() and (journal := journal_in(path.parent)):
        yield from map(msgspec.json.Decoder(kind).decode, published(journal, path.stem))
        return
    if not path.is_file():
        raise InputError(f"{path} does not exist; give the --out folder of a replay or a fit")
    decode = msgspec.json.Decoder(kind).decode
    numbered = enumerate(lines(file_source(path).through(unzipped).through(narrowed).chunks), 1)
    for number, line in numbered:
        try:
            if line.strip():
                yield decode(line)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            if "truncated" in str(error) and number > 1 and next(numbered, None) is None:
                return
            raise InputError(f"{path}, line {number}, is damaged ({error}); write it again") from None
