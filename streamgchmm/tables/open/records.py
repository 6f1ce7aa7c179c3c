"""Cuts JSON and MessagePack files into records, without looking inside them."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import msgpack

from streamgchmm.errors import InputError
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.outputs import Reason
from streamgchmm.tables.open.source import Chunks, lines

TOO_LONG = f"the record is over {limits.RECORD_BYTES} bytes; split it into smaller ones"
_NOT_JSON = "the text is not a JSON map or list; write one event a line"
NOT_UTF8 = "the text is not UTF-8; save the file as UTF-8, or name its encoding with --charset"
_ARRAY_STARTS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_MAP_STARTS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
MSGPACK_STARTS = _ARRAY_STARTS | _MAP_STARTS

_LINE_END = re.compile(rb"[\r\n]")
_OPENS_DOCUMENT = re.compile(rb"\{|\[.*[\[{,]|\[|\[\s*\{.*\}", re.DOTALL)
_BETWEEN_EVENTS = re.compile(r"[\s\[\],\ufeff]*")
_NEXT_EVENT = re.compile(r"(?:\n|\}\s*,)[ \t\r]*(?=\{)")


class Item(NamedTuple):
    """One record of a file, or with `refused` what could not be made into one."""

    line: int  # in MessagePack, the record's number
    value: bytes
    refused: tuple[Reason, str] | None = None
    undated: bool = False  # a `person` event from a table without dates
    row: str = ""  # the table's row that it came from


def json_items(chunks: Chunks, charset: str | None) -> Iterator[Item]:
    """JSON Lines; or an array or indented events, which the first line gives away."""
    head = bytearray()
    for chunk in chunks:
        head += chunk
        if len(head) > limits.RECORD_BYTES or (_LINE_END.search(chunk) and _LINE_END.search(head.lstrip())):
            break
    first = _LINE_END.split(bytes(head).lstrip(), maxsplit=1)[0]
    chunks = chain([bytes(head)], chunks)
    endless_array = first.startswith(b"[") and len(first) > limits.RECORD_BYTES
    if endless_array or _OPENS_DOCUMENT.fullmatch(first.rstrip()):
        return _document_items(chunks, charset)
    return _line_items(chunks, charset)


def _line_items(chunks: Chunks, charset: str | None) -> Iterator[Item]:
    for number, line in enumerate(lines(chunks), 1):
        if len(line) > limits.RECORD_BYTES:
            yield Item(number, line[: limits.REJECTED_BYTES + 1], ("limit", TOO_LONG))
        elif line := line.removeprefix(codecs.BOM_UTF8).strip(b" \t\x1a\x1e"):
            yield _json_item(number, line, charset)


def _json_item(line: int, value: bytes, charset: str | None) -> Item:
    if value[0] not in b"{[":
        return Item(line, value, ("malformed", _NOT_JSON))
    if value.isascii():
        return Item(line, value)
    for encoding in filter(None, ("utf-8", charset)):
        try:
            return Item(line, value.decode(encoding).encode())
        except UnicodeError:
            continue
    return Item(line, value, ("malformed", NOT_UTF8))


def _document_items(chunks: Chunks, charset: str | None) -> Iterator[Item]:
    """Each map of a document, however it is laid out. After a broken one, reading resumes at the next."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text, line = "", 1
    for chunk in chain(chunks, [None]):
        text += decoder.decode(chunk or b"", final=chunk is None)
        complete = chunk is None or len(text) > limits.RECORD_BYTES
        if not complete and b"}" not in (chunk or b""):
            continue
        done = 0
        while (start := _BETWEEN_EVENTS.match(text, done).end()) < len(text):  # type: ignore[union-attr]
            end = _end_of_event(text, start)
            if end is None:
                if chunk is not None and len(text) - start <= limits.RECORD_BYTES:
                    break
                end = len(text)
            line += text.count("\n", done, start)
            yield _json_item(line, text[start:end].rstrip().encode(errors="surrogateescape"), charset)
            line += text.count("\n", start, end)
            done = end
        text = text[done:]


_skim = json.JSONDecoder(parse_float=len, parse_int=len).raw_decode


def _end_of_event(text: str, start: int) -> int | None:
    """Where the value at `start` ends, or None if more text is needed to tell."""
    broken_at = start + 1
    if text[start] == "{":
        try:
            return _skim(text, start)[1]
        except json.JSONDecodeError as error:
            if error.msg.startswith("Unterminated"):
                return None
            broken_at = max(broken_at, error.pos - 1)
        except RecursionError:
            pass
    following = _NEXT_EVENT.search(text, broken_at)
    return following.end() if following else None


def msgpack_items(chunks: Chunks, name: str) -> Iterator[Item]:
    """Maps one after another. The items of an array are records too, so it can be of any length."""
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    pending, taken, number = bytearray(), 0, 0
    for chunk in chunks:
        pending += chunk
        unpacker.feed(chunk)
        while pending:
            is_array = pending[0] in _ARRAY_STARTS
            try:
                unpacker.read_array_header() if is_array else unpacker.skip()
            except msgpack.OutOfData:
                break
            except ValueError:
                raise InputError(
                    f"{name} is not valid MessagePack at record {number + 1}; write the file again"
                ) from None
            size = unpacker.tell() - taken
            value = bytes(pending[:size])
            del pending[:size]
            taken += size
            if not is_array:
                number += 1
                is_map = value[0] in _MAP_STARTS
                yield Item(number, value, None if is_map else ("invalid", "not a map; write a map an event"))
        if len(pending) > 2 * limits.RECORD_BYTES:
            raise InputError(f"{name}, record {number + 1}: {TOO_LONG}")
    if pending:
        yield Item(number + 1, bytes(pending), ("malformed", "the file ends inside a record; write it again"))
