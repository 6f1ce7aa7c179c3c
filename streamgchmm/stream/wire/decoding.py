"""Bytes to validated events. One bad event in a list costs only itself."""

import codecs
import re
from datetime import date
from typing import Any, Literal, NamedTuple, get_args

import msgspec

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.envelopes import Foreign, contents, is_envelope, unframed
from streamgchmm.stream.wire.events import Event, Id, Minutes, Retractable
from streamgchmm.stream.wire.labs.fhir import fhir_events
from streamgchmm.stream.wire.labs.hl7 import HL7_START, hl7_events
from streamgchmm.stream.wire.labs.observations import Found, Unread
from streamgchmm.stream.wire.outputs import Reason

_JSON_STARTS = frozenset(b'{[ \t\r\n"\xef')
_CURES = {
    "type": f"use one of {', '.join(event.__struct_config__.tag for event in get_args(Event))}",
    "day": "write it as 2026-01-05",
    "time": "give RFC 3339, epoch seconds or milliseconds, or a MessagePack timestamp",
    "minutes": f"give a number from 0 to {limits.MINUTES}",
    "symptoms": "map each name to true, false or null",
    "positive": "give true, false, or null while the result is awaited",
    "places": "map each kind of place to its name, or to null",
    "lasting": "give true or false",
    "until": "write it as 2026-01-05",
    "what": f"give one of {', '.join(get_args(Retractable))}",
    **dict.fromkeys(
        ("by", "disease", "reason", "where"),
        f"give text of 1 to {limits.NAME_LENGTH} characters, or leave it out",
    ),
    "covariates": "map each name to a finite number, true, false or text",
}
_ID_CURE = f"give a whole number or text of 1 to {limits.NAME_LENGTH} characters"
_FORMAT_CURE = "send a map or a list of maps, in JSON or MessagePack"
_FOREIGN_CURE = "have the producer write JSON: JsonConverter in Kafka Connect, or the JSON Schema serializer"
_FIELD = re.compile(r"`\$\.(\w+)|missing required field `(\w+)`")


class Refusal(Exception):
    """Why an event cannot be used. The detail names the field and the cure."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason
        self.detail = detail


class Undecodable(NamedTuple):
    refusal: Refusal
    original: bytes


class PackedBatch(msgspec.Struct, gc=False):
    """A `contacts` event with a day and no times, whose ids are still MessagePack."""

    type: Literal["contacts"]
    day: date
    a: msgspec.Raw
    b: msgspec.Raw
    community: Id = "default"
    minutes: list[Minutes | None] | None = None
    time: None = None


class _Format(NamedTuple):
    events: Any
    event: Any
    items: Any
    loose: Any
    encode: Any


def _format(module: Any) -> _Format:
    return _Format(
        module.Decoder(Event | list[Event]).decode,
        module.Decoder(Event).decode,
        module.Decoder(list[msgspec.Raw]).decode,
        module.decode,
        module.encode,
    )


_JSON, _MSGPACK = _format(msgspec.json), _format(msgspec.msgpack)
# By a record's first byte, for a hot loop. They raise one of ERRORS, and `decode` then says why.
QUICK_DECODERS = [(_JSON if first in _JSON_STARTS else _MSGPACK).events for first in range(256)]
_decode_packed = msgspec.msgpack.Decoder(PackedBatch).decode
# Bad text, out-of-range timestamps and unhashable keys escape msgspec as the last three.
ERRORS = (msgspec.DecodeError, RecursionError, ValueError, OverflowError, TypeError)


def decode(value: bytes | None, community: str = "default") -> list[Event | Undecodable]:
    """The events in one record, which is a map or a list of maps in JSON or MessagePack, perhaps wrapped.

    It may also be a lab's results in HL7 or FHIR, which name no community and are given this `community`.
    """
    if not value:
        return [Undecodable(Refusal("malformed", "the value is empty; send a map or a list of maps"), b"")]
    if len(value) > limits.RECORD_BYTES:
        detail = f"the record is over {limits.RECORD_BYTES} bytes; split it into smaller ones"
        return [Undecodable(Refusal("limit", detail), b"" if is_lab_record(value) else value)]
    try:
        decoded = QUICK_DECODERS[value[0]](value)
    except ERRORS:
        return [event for event, _ in _one_by_one(value, community)]
    if b"specversion" in value:  # a CloudEvent's own `type` and `time` can pass for a `close`
        return [event for event, _ in _one_by_one(value, community)]
    return decoded if type(decoded) is list else [decoded]


def decode_packed(value: bytes) -> PackedBatch | None:
    """None for any other record, good or bad."""
    try:
        return _decode_packed(value) if len(value) <= limits.RECORD_BYTES else None
    except ERRORS:
        return None


def is_lab_record(value: bytes) -> bool:
    """Whether it is, or may hold, HL7 or FHIR. Such a record has patients' details, and is never kept."""
    return b"resourceType" in value or b"MSH|" in value or bool(HL7_START.match(value))


def list_items(value: bytes, community: str = "default") -> list[bytes]:
    """The bytes of each event that `decode` finds in a record, unwrapped."""
    return [item for _, item in _one_by_one(value, community)]


def decode_loosely(value: bytes) -> Any:
    """Whatever a record holds, unchecked, or None if it cannot be parsed."""
    try:
        codec, bare = _detect(value)
        return contents(codec.loose(bare))
    except (*ERRORS, Foreign, IndexError):
        return None


def _detect(value: bytes) -> tuple[_Format, bytes]:
    value = unframed(value)
    return (_JSON, value.removeprefix(codecs.BOM_UTF8)) if value[0] in _JSON_STARTS else (_MSGPACK, value)


def _one_by_one(value: bytes, community: str) -> list[tuple[Event | Undecodable, bytes]]:
    if HL7_START.match(value):
        return _from_lab(hl7_events(value, community))
    try:
        codec, value = _detect(value)
    except Foreign as error:
        return [_refused(error, value)]
    try:
        items = [bytes(item) for item in codec.items(value)]
    except ERRORS as error:
        if not (isinstance(error, msgspec.ValidationError) and "got `object`" in str(error)):
            return [_checked(codec.events, value)]  # neither a map nor a whole list
        items = [value]
    return [found for item in items for found in _unwrapped(codec, item, community)]


def _unwrapped(codec: _Format, item: bytes, community: str) -> list[tuple[Event | Undecodable, bytes]]:
    try:
        # Looking for the words first spares a second parse of what is plainly no envelope or FHIR resource.
        might_hold_more = b"specversion" in item or b"payload" in item or b"resourceType" in item
        if might_hold_more and (is_envelope(loose := codec.loose(item)) or _is_fhir(loose)):
            return [found for content in contents(loose) for found in _content(codec, content, community)]
    except (*ERRORS, Foreign) as error:
        return [_refused(error, item)]
    return [_checked(codec.event, item)]


def _is_fhir(content: Any) -> bool:
    return isinstance(content, dict) and "resourceType" in content


def _content(codec: _Format, content: Any, community: str) -> list[tuple[Event | Undecodable, bytes]]:
    checked = _checked(codec.event, codec.encode(content))
    if _is_fhir(content) and isinstance(checked[0], Undecodable):
        return _from_lab(fhir_events(content, community))
    return [checked]


def _from_lab(found: list[Found]) -> list[tuple[Event | Undecodable, bytes]]:
    return [
        (Undecodable(Refusal("invalid", one.cause), b""), b"")
        if isinstance(one, Unread)
        else (one, _JSON.encode(one))
        for one in found
    ]


def _checked(decoder: Any, item: bytes) -> tuple[Event | Undecodable, bytes]:
    try:
        return decoder(item), item
    except ERRORS as error:
        return _refused(error, item)


def _refused(error: Exception, item: bytes) -> tuple[Undecodable, bytes]:
    kept = b"" if is_lab_record(item) else item
    return Undecodable(_explain(error), kept), kept


def _explain(error: Exception) -> Refusal:
    if isinstance(error, Foreign):
        return Refusal("malformed", f"the value is {error}, which is not read; {_FOREIGN_CURE}")
    if isinstance(error, RecursionError):
        return Refusal("limit", f"the record is nested too deeply; keep to {limits.NESTING} levels")
    problem = str(error)[:300]
    found = _FIELD.search(problem)
    cure = _CURES.get(found[1] or found[2], _ID_CURE) if found else f"{_FORMAT_CURE}, not Avro or Protobuf"
    if not isinstance(error, msgspec.ValidationError):
        return Refusal("malformed", f"{problem}; {cure}")
    return Refusal("limit" if "of length <=" in problem else "invalid", f"{problem}; {cure}")
