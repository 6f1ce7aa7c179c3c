"""The checkpoint format: named pieces, each versioned and checksummed, tied together by a head.

A piece is `SGCH`, a format version, a CRC-32 and a MessagePack body. Only changed pieces are
written. The head holds the count and a digest of all the others, so a missing, extra or stale piece
is noticed. Field names of the stored Structs are part of the format: add fields, never rename them.
Any other change needs a new VERSION, and a step in `migrations`.
"""

import struct
import zlib
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamgchmm.errors import StateError

VERSION = 3

_MAGIC = b"SGCH"
_HEADER = struct.Struct("<4sHI")
_HEAD = "head"
_CURE = "restore the state from a backup, or start with new state and send the events again"

Stored = TypeVar("Stored")
Changes = dict[str, bytes | None]


class _Head(msgspec.Struct):
    pieces: int = 0
    digest: int = 0


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


def _to_numpy(_: type, value: Any) -> np.ndarray:
    dtype, shape, data = value
    return np.frombuffer(data, dtype).reshape(shape).copy()


def pack(value: object) -> bytes:
    body = msgspec.msgpack.encode(value, enc_hook=_from_numpy)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def version_of(piece: bytes) -> int:
    return int(_HEADER.unpack_from(piece)[1])


def unpack(piece: bytes, kind: type[Stored]) -> Stored:
    """The value in a piece that a `Ledger` has checked."""
    try:
        return msgspec.msgpack.decode(memoryview(piece)[_HEADER.size :], type=kind, dec_hook=_to_numpy)
    except (msgspec.DecodeError, ValueError) as error:
        raise StateError(f"the checkpoint holds an unreadable {kind.__name__}; {_CURE}") from error


def _check(key: str, piece: bytes) -> None:
    if len(piece) < _HEADER.size or piece[: len(_MAGIC)] != _MAGIC:
        raise StateError(f"checkpoint piece {key} is damaged: it has no header; {_CURE}")
    _, version, checksum = _HEADER.unpack_from(piece)
    if version > VERSION:
        raise StateError(
            f"checkpoint piece {key} has format version {version}, newer than this release's {VERSION}; "
            "upgrade streamgchmm"
        )
    if version < 1 or zlib.crc32(memoryview(piece)[_HEADER.size :]) != checksum:
        raise StateError(f"checkpoint piece {key} is damaged: its checksum is wrong; {_CURE}")


class Ledger:
    """Knows which pieces are stored, and keeps the head in step with them."""

    def __init__(self, pieces: Mapping[str, bytes]) -> None:
        """Check a restored checkpoint, which is empty on a first start. Raises StateError."""
        self._marks: dict[str, int] = {}
        self._digest = 0
        for key, piece in pieces.items():
            _check(key, piece)
            if key != _HEAD:
                self._note(key, piece)
        if pieces and _HEAD not in pieces:
            raise StateError(f"the checkpoint is incomplete: its head piece is missing; {_CURE}")
        if pieces and (head := unpack(pieces[_HEAD], _Head)) != self._head():
            raise StateError(
                f"the checkpoint is incomplete or mixed: its {len(self._marks)} pieces "
                f"are not the {head.pieces} that were written; {_CURE}"
            )

    def seal(self, changes: Changes) -> Changes:
        """What to store for these changes: the ones that apply, and a new head."""
        stored = {key: piece for key, piece in changes.items() if piece is not None or key in self._marks}
        for key, piece in stored.items():
            self._note(key, piece)
        return stored | {_HEAD: pack(self._head())} if stored else {}

    def _head(self) -> _Head:
        return _Head(len(self._marks), self._digest)

    def _note(self, key: str, piece: bytes | None) -> None:
        self._digest ^= self._marks.pop(key, 0)
        if piece is not None:
            mark = blake2b(key.encode() + piece[: _HEADER.size], digest_size=8)
            self._marks[key] = int.from_bytes(mark.digest(), "little")
            self._digest ^= self._marks[key]
