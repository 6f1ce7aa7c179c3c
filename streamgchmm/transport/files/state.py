"""The checkpoint on disk: a manifest, and the packs of pieces that it lists.

A commit writes new packs, renames a new manifest into place, then deletes the packs that it no longer
lists; the rename is the commit. Small pieces share a pack, so ten thousand small communities do not need
a file each. When a piece is replaced or deleted, the rest of its pack move to a new one, so that no old
piece stays on the disk, and pieces that seldom change end up apart from those that often do.
"""

import os
from collections.abc import Iterator, Mapping
from hashlib import blake2b
from pathlib import Path

import msgspec
from msgspec import Struct

from streamgchmm.errors import StateError
from streamgchmm.transport.files.disk import create_private, lock_folder, make_durable
from streamgchmm.transport.files.outputs import End

VERSION = 1
PACK_BYTES = 2**18
_MANIFEST = "manifest.json"
_DRAFT = "manifest.draft"
_CURE = "restore the folder from a backup, or replay all the input with an empty --state and --out"


class Manifest(Struct, frozen=True):
    packs: list[str]  # each is named by the hash of its content
    out: str  # the outputs' folder
    ends: dict[str, End]


class _Versioned(Struct):
    version: int


class _Sealed(_Versioned):
    checksum: str
    content: msgspec.Raw


class StateFolder:
    """Holds the folder's lock until it is closed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest: Manifest | None = None
        self._pack_of: dict[str, str] = {}
        self._lock = lock_folder(folder, "--state")

    def load(self) -> dict[str, bytes]:
        """All the pieces. Raises StateError, and then has changed nothing."""
        if not (self.folder / _MANIFEST).exists():
            if any(self.folder.glob("*.pack")):
                raise StateError(f"the state is incomplete: {self.folder / _MANIFEST} is missing; {_CURE}")
            return {}
        self.manifest = self._read_manifest()
        pieces: dict[str, bytes] = {}
        for pack in self.manifest.packs:
            content = self._read_pack(pack)
            pieces |= content
            self._pack_of |= dict.fromkeys(content, pack)
        for path in self.folder.glob("*.pack"):
            if path.stem not in self.manifest.packs and len(path.stem) == len(_hash(b"")):
                path.unlink()
        return pieces

    def commit(self, changes: Mapping[str, bytes | None], out: str, ends: dict[str, End]) -> None:
        """Replace or delete pieces, and note where the outputs end, all or nothing."""
        stale = {self._pack_of.pop(key) for key in changes if key in self._pack_of}
        for pack in stale:
            self._write_pack(
                {key: piece for key, piece in self._read_pack(pack).items() if key not in changes}
            )
        for pieces in _grouped({key: piece for key, piece in changes.items() if piece is not None}):
            self._write_pack(pieces)
        packs = set(self._pack_of.values())
        manifest = Manifest(sorted(packs), out, ends)
        if manifest == self.manifest:
            return
        content = msgspec.json.encode(manifest)
        self._write(_DRAFT, msgspec.json.encode(_Sealed(VERSION, _hash(content), msgspec.Raw(content))))
        os.fsync(self._lock)
        os.replace(self.folder / _DRAFT, self.folder / _MANIFEST)
        os.fsync(self._lock)
        self.manifest = manifest
        for pack in stale - packs:
            (self.folder / f"{pack}.pack").unlink()

    def close(self) -> None:
        os.close(self._lock)

    def _read_manifest(self) -> Manifest:
        path = self.folder / _MANIFEST
        raw = path.read_bytes()
        try:
            version = msgspec.json.decode(raw, type=_Versioned).version
            if version > VERSION:
                raise StateError(
                    f"{path} has version {version}, newer than this release reads; upgrade streamgchmm"
                )
            sealed = msgspec.json.decode(raw, type=_Sealed)
            if version == VERSION and sealed.checksum == _hash(bytes(sealed.content)):
                return msgspec.json.decode(sealed.content, type=Manifest)
        except (msgspec.DecodeError, ValueError):
            pass
        raise StateError(f"the state is damaged: {path} fails its checksum; {_CURE}")

    def _read_pack(self, pack: str) -> dict[str, bytes]:
        path = self.folder / f"{pack}.pack"
        try:
            raw = path.read_bytes()
        except FileNotFoundError:
            raise StateError(f"the state is incomplete: {path} is missing; {_CURE}") from None
        if _hash(raw) != pack:
            raise StateError(f"the state is damaged: {path} fails its checksum; {_CURE}")
        return msgspec.msgpack.decode(raw, type=dict[str, bytes])

    def _write_pack(self, pieces: dict[str, bytes]) -> None:
        if not pieces:
            return
        raw = msgspec.msgpack.encode(pieces)
        pack = _hash(raw)
        # A pack that is listed already must not be touched: a crash would leave it half written.
        if not (self.manifest and pack in self.manifest.packs):
            self._write(f"{pack}.pack", raw)
        self._pack_of |= dict.fromkeys(pieces, pack)

    def _write(self, name: str, content: bytes) -> None:
        with create_private(self.folder / name) as file:
            file.write(content)
            make_durable(file)


def _grouped(pieces: dict[str, bytes]) -> Iterator[dict[str, bytes]]:
    group: dict[str, bytes] = {}
    size = 0
    for key, piece in pieces.items():
        if len(piece) > PACK_BYTES:
            yield {key: piece}
            continue
        if size + len(piece) > PACK_BYTES:
            yield group
            group, size = {}, 0
        group[key] = piece
        size += len(piece)
    yield group


def _hash(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
