"""Files of HL7 messages or FHIR resources, as records that hold nothing of a patient but their id."""

from collections.abc import Iterator

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import Undecodable, decode, list_items
from streamgchmm.tables.open.records import TOO_LONG, Item
from streamgchmm.tables.open.source import Chunks, lines

_FRAMING = b"\x0b\x1c \t"  # MLLP's marks of a message's start and end


def hl7_messages(chunks: Chunks) -> Iterator[Item]:
    """A message ends where the next begins, at MLLP's end mark or a batch's trailer, or with the file."""
    message, start = bytearray(), 0
    for number, line in enumerate(lines(chunks), 1):
        segment = line.strip(_FRAMING)
        is_boundary = segment.startswith((b"MSH", b"BTS", b"FTS")) or b"\x1c" in line
        if message and is_boundary:
            yield _message(start, message)
            message.clear()
        if segment.startswith(b"MSH"):
            start = number
        if (message or segment.startswith(b"MSH")) and len(message) <= limits.RECORD_BYTES:
            message += segment + b"\r"
    if message:
        yield _message(start, message)


def _message(line: int, message: bytearray) -> Item:
    return Item(line, bytes(message), ("limit", TOO_LONG) if len(message) > limits.RECORD_BYTES else None)


def without_patient_details(items: Iterator[Item], is_lab_feed: bool) -> Iterator[Item]:
    """Each lab record as its events.

    In a lab's feed, even a broken scrap may hold a name, and is not kept.
    """
    for item in items:
        if not is_lab_feed and b"resourceType" not in item.value:
            yield item
        elif item.refused:
            yield item._replace(value=b"")
        else:
            for event, value in zip(decode(item.value), list_items(item.value), strict=True):
                if isinstance(event, Undecodable):
                    yield Item(item.line, b"", (event.refusal.reason, event.refusal.detail))
                else:
                    yield Item(item.line, value)
