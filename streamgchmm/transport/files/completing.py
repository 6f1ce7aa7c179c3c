"""Finds each record's day, and fills in the day and community that a file leaves to the flags."""

from collections.abc import Callable, Iterator
from datetime import date, tzinfo

import msgspec
from msgspec.structs import replace

from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.wire.decoding import Refusal, Undecodable, decode
from streamgchmm.stream.wire.events import Event
from streamgchmm.tables.doubts import Question, answer_with
from streamgchmm.tables.open.records import MSGPACK_STARTS, Item
from streamgchmm.tables.reader import Part

_NO_DAY = 0  # of records that will be rejected


def placed(item: Item, part: Part, zone: Callable[[str], tzinfo]) -> Iterator[tuple[Item, int, Event | None]]:
    """The record as one record an event and day, each with its day's ordinal and its event."""
    if item.refused:
        yield item, _NO_DAY, None
        return
    events = decode(item.value)
    for event in events:
        if isinstance(event, Undecodable):
            refused = (event.refusal.reason, event.refusal.detail)
            alone = item._replace(undated=False, refused=refused if item.undated else None)
            yield alone if len(events) == 1 else Item(item.line, event.original, refused), _NO_DAY, None
            continue
        named = in_community(event, part)
        try:
            pieces = split_by_day(named, zone(str(named.community)))
        except Refusal:
            pieces = [(_NO_DAY, named)]
        unchanged = len(events) == len(pieces) == 1 and named is event
        for day, piece in pieces:
            yield item if unchanged else _holding(item, piece), day, piece


def rewritten(item: Item, change: Callable[[Event], Event]) -> Item:
    """The record with each of its events changed, and otherwise whole."""
    events = [] if item.refused else decode(item.value)
    changed = [one if isinstance(one, Undecodable) else change(one) for one in events]
    if changed == events:
        return item
    return _holding(
        item, [msgspec.Raw(one.original) if isinstance(one, Undecodable) else one for one in changed]
    )


def dated(item: Item, day: int) -> Item:
    event = msgspec.json.decode(item.value) | {"day": date.fromordinal(day)}
    return Item(item.line, msgspec.json.encode(event))


def enrolment_day(part: Part) -> int:
    if part.given.start is None:
        cause = "it has no dates, and no other file dates its community; check --community"
        advice = answer_with("or, with the day that its people enrolled", "--start", str(date.today()))
        raise Question(str(part.origin.file), cause, [advice], part.table.reading() if part.table else ())
    return part.given.start.toordinal()


def in_community(event: Event, part: Part) -> Event:
    if part.given.community is None or event.community != "default":
        return event
    return replace(event, community=part.given.community)


def _holding(item: Item, content: object) -> Item:
    codec = msgspec.msgpack if item.value[0] in MSGPACK_STARTS else msgspec.json
    return item._replace(value=codec.encode(content))
