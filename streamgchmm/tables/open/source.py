"""An input as a run of byte chunks: unzipped, in UTF-8, and cut into lines of bounded length."""

import codecs
import os
import re
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from streamgchmm.errors import InputError, naming
from streamgchmm.stream.wire import limits

Chunks = Iterator[bytes]
CHUNK_BYTES = 2**18
# Real event files shrink 10 to 30 times. Only a file that is both large and extreme is refused.
EXPANDED_BYTES = 64 * 2**20
EXPANSION = 250

_WIDE_ENCODINGS = [
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
    (rb"\xff\xfe|\xfe\xff", "utf-16"),
    (rb"[^\0]\0[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]\0[^\0]", "utf-16-be"),
]


def _has_magic(head: bytes) -> bool:
    return len(head.lstrip()) >= 4


class Source(NamedTuple):
    name: str
    chunks: Chunks  # can be read once; a followed file's wait for more
    reopen: Callable[[], Chunks] | None = None  # what the input holds just now; a pipe has none

    def through(self, step: Callable[[Chunks, str], Chunks]) -> "Source":
        name, chunks, reopen = self
        return Source(name, step(chunks, name), (lambda: step(reopen(), name)) if reopen else None)

    def peek(self, enough: Callable[[bytes], object] = _has_magic) -> tuple[bytes, "Source"]:
        """The first bytes, and a source that still has them."""
        head, chunks = _peek(self.chunks, enough)
        return head, self._replace(chunks=chunks)

    def rereadable(self) -> Callable[[], Chunks]:
        """A way to read what the input holds, many times. A pipe is first read to its end."""
        if self.reopen:
            return self.reopen
        spool = tempfile.TemporaryFile()  # noqa: SIM115

        def reopen() -> Chunks:
            for offset in range(0, spool.tell(), CHUNK_BYTES):
                yield os.pread(spool.fileno(), CHUNK_BYTES, offset)

        weakref.finalize(reopen, spool.close)
        with naming(tempfile.gettempdir()):
            spool.writelines(self.chunks)
            spool.flush()
        return reopen


def check_readable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the files in it, as in {path}/*.csv")
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read; check its permissions")


def name_of(path: Path) -> str:
    """A path as text that can be published, even if its bytes are not UTF-8."""
    return os.fsencode(path).decode(errors="backslashreplace")


def file_source(path: Path) -> Source:
    def chunks() -> Chunks:
        try:
            with path.open("rb", buffering=0) as file:
                while chunk := file.read(CHUNK_BYTES):
                    yield chunk
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None

    return Source(name_of(path), chunks(), chunks if path.is_file() else None)


def _peek(chunks: Chunks, enough: Callable[[bytes], object] = _has_magic) -> tuple[bytes, Chunks]:
    head = b""
    while not enough(head) and len(head) < CHUNK_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def without_leading_nuls(chunks: Chunks, name: str) -> Chunks:
    """After `copytruncate`, a writer that does not append goes on at its old offset, with NULs before it."""
    head, chunks = _peek(chunks, lambda head: len(head) >= 4)
    if head.startswith(bytes(4)):  # text in UTF-32 starts with three at most
        yield next(filter(None, (chunk.lstrip(b"\0") for chunk in chunks)), b"")
    yield from chunks


def unzipped(chunks: Chunks, name: str) -> Chunks:
    head, chunks = _peek(chunks)
    if not head.startswith(b"\x1f\x8b"):
        yield from chunks
        return
    member, read, written = None, 0, 0
    for data in chunks:
        read += len(data)
        while member or (data := data.lstrip(b"\0")):  # `cat` joins members, and tapes pad them
            member = member or zlib.decompressobj(wbits=31)
            try:
                chunk = member.decompress(data, CHUNK_BYTES)
            except zlib.error:
                raise InputError(f"{name} is a damaged gzip file; copy or compress it again") from None
            written += len(chunk)
            check_expansion(name, read, written, "gunzip it first")
            yield chunk
            if member.eof:
                data, member = member.unused_data, None
            elif not (data := member.unconsumed_tail) and len(chunk) < CHUNK_BYTES:
                break
    if member:
        raise InputError(f"{name} is a gzip file that was cut short; copy or compress it again")


def check_expansion(name: str, packed: int, unpacked: int, cure: str) -> None:
    if unpacked > max(EXPANDED_BYTES, EXPANSION * packed):
        raise InputError(f"{name} expands over {EXPANSION} times; if you trust it, {cure}")


def narrowed(chunks: Chunks, name: str) -> Chunks:
    """UTF-16 and UTF-32 as UTF-8. Other text is left as it is, less its byte-order mark."""
    head, chunks = _peek(chunks)
    encoding = next((encoding for mark, encoding in _WIDE_ENCODINGS if re.match(mark, head)), None)
    if encoding is None:
        yield next(chunks).removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    # A broken character stays broken, and costs only its line.
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass")
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode(errors="surrogatepass")
    except UnicodeError:
        raise InputError(f"{name} starts as {encoding} text but is not; save it as UTF-8") from None


def lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Lines without their ends, which may be LF, CRLF or CR. One over the limit is cut a byte past it."""
    unfinished = bytearray()
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        found = chunk.splitlines()
        rest = found.pop() if found and not chunk.endswith((b"\n", b"\r")) else b""
        if found and unfinished:
            found[0] = (bytes(unfinished) + found[0])[: limits.RECORD_BYTES + 1]
            unfinished.clear()
        yield from found
        unfinished += rest[: limits.RECORD_BYTES + 1 - len(unfinished)]
    if unfinished:
        yield bytes(unfinished)
