"""Checks the events that a gateway posts, by the rules that the engine would refuse them by."""

from datetime import date, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct

from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import ERRORS, Refusal, Undecodable, decode
from streamgchmm.stream.wire.events import Close, Event, Forget, Symptoms
from streamgchmm.stream.wire.outputs import Reason
from streamgchmm.transport.journal.entries import Line
from streamgchmm.web.recording.recorder import Recorder

_FIRST_DAY = date(1900, 1, 1)


class Fault(Struct):
    """`index` is the event's place in the list, from 0, or null if the whole body is at fault."""

    index: int | None
    reason: Reason
    detail: str


class Accepted(Struct):
    """`entry` numbers what was stored. A repeated Idempotency-Key gets the same number."""

    entry: int


class Refused(Struct):
    error: str
    faults: list[Fault]


class Faults(Exception):
    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults


def posted_lines(body: bytes, community: str, author: str, recorder: Recorder) -> list[Line]:
    """Each event, or each day's part of one. Raises Faults, with all of them."""
    try:
        content = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except ERRORS as error:
        detail = f"{str(error)[:300]}; send an event or a list of events, in JSON"
        raise Faults([Fault(None, "malformed", detail)]) from None
    if content == []:
        raise Faults([Fault(None, "invalid", "the list is empty; send at least one event")])
    options, today, floor = recorder.options(community), recorder.today(community), recorder.floor(community)
    lines, faults = [], []
    for index, item in enumerate(content if isinstance(content, list) else [content]):
        try:
            event = _completed(item, community, author, today)
            for ordinal, part in split_by_day(event, ZoneInfo(options.timezone)):
                day = date.fromordinal(ordinal)
                _check_day(day, part, today, floor)
                lines.append(Line(day, part))
                floor = max(floor or date.min, day - timedelta(options.window))  # each event moves the window
        except Refusal as refusal:
            faults.append(Fault(index, refusal.reason, refusal.detail))
    if faults:
        raise Faults(faults)
    return lines


def _completed(item: Any, community: str, author: str, today: date) -> Event:
    if not isinstance(item, dict):
        raise Refusal("invalid", "an event must be a JSON object, with a `type`")
    given = {name: value for name, value in item.items() if value is not None or name == "positive"}
    if str(given.get("community", community)) != community:
        raise Refusal("invalid", "`community` is not the one in the address; leave it out, or post it there")
    usual = {"by": author or None, "day": None if "time" in given else today}
    try:
        event, *others = decode(msgspec.json.encode(usual | given | {"community": community}))
    except (*ERRORS, IndexError):
        raise Refusal("limit", f"the event is nested too deeply; keep to {limits.NESTING} levels") from None
    if isinstance(event, Undecodable):
        raise event.refusal
    if others or event.community != community:
        raise Refusal("invalid", "the event is wrapped in another; post the events themselves")
    if isinstance(event, Symptoms) and len(event.symptoms) > limits.SYMPTOMS:
        raise Refusal("limit", f"`symptoms` has over {limits.SYMPTOMS} names; send only the symptoms")
    return event


def _check_day(day: date, event: Event, today: date, floor: date | None) -> None:
    if day < _FIRST_DAY:
        raise Refusal("invalid", "`day` is before the year 1900; correct it")
    # A sender's clock may be a little fast around midnight, but tomorrow cannot be complete.
    if day > today + timedelta(not isinstance(event, Close | Forget)):
        raise Refusal("future", f"{day} has not come yet, as today is {today}; correct the date")
    if floor and day < floor and not isinstance(event, Close | Forget):
        raise Refusal("too_late", f"{day} has left the window, which begins on {floor}; raise --window")
