"""The files of the keyed outputs, `live` and `chart`, in which only the last line of each key counts.

They are to a folder what a compacted topic is to Kafka. Lines are appended, and now and then the file is
replaced by a copy without the lines that no longer count. Removing a key replaces it at once, so that a
forgotten person's chart is really gone from the folder.
"""

import os
from collections.abc import Set
from pathlib import Path
from typing import BinaryIO

import msgspec

from streamgchmm.stream.wire.outputs import record_key
from streamgchmm.transport.files.disk import make_durable, replacing_whole

# A file is compacted when it has doubled, which keeps the cost in proportion to what is written. A small
# one is left alone, since a reader must start again whenever it is replaced.
_SMALL_BYTES = 4 * 2**20


class _Subject(msgspec.Struct):
    community: str
    person: str | None = None


_decode_subject = msgspec.json.Decoder(_Subject).decode


def has_outgrown(file: BinaryIO, compacted_bytes: int) -> bool:
    return os.fstat(file.fileno()).st_size > max(2 * compacted_bytes, _SMALL_BYTES)


def compact(path: Path, removed: Set[bytes] = frozenset()) -> None:
    """Replace the file by the last line of each key that is not `removed`. Damaged lines go too."""
    with path.open("rb") as old:
        last = {_key_of(line): number for number, line in enumerate(old)}
        kept = {number for key, number in last.items() if key is not None and key not in removed}
        old.seek(0)
        with replacing_whole([path]) as (new,):
            new.writelines(line for number, line in enumerate(old) if number in kept)
            make_durable(new)


def ends_in_a_whole_line(file: BinaryIO) -> bool:
    size = os.fstat(file.fileno()).st_size
    return not size or os.pread(file.fileno(), 1, size - 1) == b"\n"


def _key_of(line: bytes) -> bytes | None:
    try:
        subject = _decode_subject(line)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return record_key(subject.community, subject.person) if line.endswith(b"\n") else None
