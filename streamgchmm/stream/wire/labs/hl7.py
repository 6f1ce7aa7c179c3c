"""HL7 version 2: the observations in an ORU message.

A message is lines, called segments. PID names the patient, and each OBR after it is an order, with its
results in OBX segments and its specimen in SPM. Only the fields that are named here are looked at.
"""

import re
from collections.abc import Iterator
from datetime import date, datetime

from streamgchmm.stream.wire.labs.observations import Concept, Found, Observation, Status, Unread, events

# A message may come in MLLP framing, or in a batch with a header of its own.
HL7_START = re.compile(rb"(?:\xef\xbb\xbf)?[\s\x0b]*(?:MSH|FHS|BHS)([^\w\s])[^\w\s]{3,5}\1")
_TIME = re.compile(r"(\d{8})(?:(\d\d)(\d\d)?[\d.]*)?([+-]\d{4})?")
_STATUSES: dict[str, Status] = {
    "I": "awaited",
    "O": "awaited",
    "C": "corrected",
    "D": "withdrawn",
    "W": "withdrawn",
}
_NO_RESULT = ("X", "N")  # it could not be obtained, or was not asked for
_SITES_OWN_IDS = ("MR", "PI", "PT")  # medical record, internal and external patient numbers


class _Segment:
    def __init__(self, line: str, marks: str) -> None:
        """`marks` are the message's separators of fields, components and repeats, then its escape and `&`."""
        self._fields, self._marks = line.split(marks[0]), marks
        self.name = self._fields[0]
        if self.name == "MSH":  # the separator itself is its first field
            self._fields.insert(1, marks[0])

    def repeats(self, field: int) -> list[list[str]]:
        """Each repeat of a field, as its components."""
        text = self._fields[field] if field < len(self._fields) else ""
        return [list(map(self._plain, one.split(self._marks[1]))) for one in text.split(self._marks[2])]

    def first(self, field: int) -> str:
        return self.repeats(field)[0][0]

    def _plain(self, component: str) -> str:
        text = component.split(self._marks[4])[0].strip()
        for letter, mark in zip("FSRTE", (*self._marks[:3], self._marks[4], self._marks[3]), strict=True):
            text = text.replace(f"{self._marks[3]}{letter}{self._marks[3]}", mark)
        return "" if text == '""' else text


def hl7_events(value: bytes, community: str) -> list[Found]:
    """The events of each message in a record."""
    try:
        text = value.decode("utf-8-sig")
    except UnicodeError:
        text = value.decode("latin-1")
    messages: list[list[_Segment]] = []
    marks = ""
    for line in map(str.strip, re.split(r"[\r\n\x0b\x1c]+", text)):
        if line.startswith("MSH") and len(line) > 8:
            marks = line[3:8]
            messages.append([])
        if messages and line:
            messages[-1].append(_Segment(line, marks))
    return [found for segments in messages for found in _message_events(segments, community)]


def _message_events(segments: list[_Segment], community: str) -> list[Found]:
    kind = segments[0].repeats(9)[0]
    if kind[0] not in ("ORU", "OUL"):
        name = "^".join(part for part in kind[:2] if re.fullmatch("[A-Z0-9]{3}", part)) or "untyped"
        return [Unread(f"an HL7 {name} message is not read; send lab results as ORU^R01")]
    return events(_observations(segments), community)


def _observations(segments: list[_Segment]) -> Iterator[Observation]:
    person = ""
    orders: list[tuple[str, list[_Segment]]] = []
    for segment in segments:
        if segment.name == "PID":
            person = _patient(segment)
        if segment.name in ("PID", "OBR"):
            orders.append((person, []))
        if orders:
            orders[-1][1].append(segment)
    collected = None  # OUL puts the specimen before its orders
    for person, (order, *others) in orders:
        results = [segment for segment in others if segment.name == "OBX"]
        own = next((_time(segment.first(17)) for segment in others if segment.name == "SPM"), None)
        if order.name == "PID":
            collected = own
        swabbed = own or collected or (_time(order.first(7)) if order.name == "OBR" else None)
        if order.name == "OBR" and not results and order.first(25) in ("I", "O", "S"):
            yield Observation(person, swabbed, _concept(order, 4), Concept(), "awaited")
        for result in (result for result in results if result.first(11) not in _NO_RESULT):
            value, flags = _concept(result, 5), _concept(result, 8)
            status = _STATUSES.get(result.first(11), "final")
            if result.first(11) == "P" and not value.text:
                status = "awaited"
            value = value._replace(codes=value.codes + flags.codes)
            yield Observation(person, swabbed or _time(result.first(14)), _concept(result, 3), value, status)


def _patient(segment: _Segment) -> str:
    """The site's own number for the patient, and never a social security number."""
    ids = [(one[0], "".join(one[4:5])) for field in (3, 2) for one in segment.repeats(field) if one[0]]
    usable = [one for one in ids if one[1] != "SS"]
    return min(usable, key=lambda one: one[1] not in _SITES_OWN_IDS, default=("", ""))[0]


def _concept(segment: _Segment, field: int) -> Concept:
    """A code, its text and its system, and then the same in a second system.

    Plain text has only the first.
    """
    repeats = segment.repeats(field)
    codes = tuple(code for one in repeats for code in one[0:4:3] if code)
    return Concept(codes, " ".join(" ".join(one[1:5:3]).strip() or one[0] for one in repeats).strip())


def _time(text: str) -> date | datetime | None:
    """A time without an offset is local, so its day is all that matters."""
    if not (found := _TIME.fullmatch(text)):
        return None
    day, hour, minute, offset = found.groups()
    try:
        if hour and offset:
            return datetime.strptime(f"{day}{hour}{minute or '00'}{offset}", "%Y%m%d%H%M%z")
        return datetime.strptime(day, "%Y%m%d").date()
    except ValueError:
        return None
