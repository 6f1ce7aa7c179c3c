"""Whom an event names, even one that cannot be decoded, so that the forgotten stay out of `rejected`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import decode_loosely
from streamgchmm.stream.wire.events import Event

_ROLES = ("person", "a", "b")
_COMMUNITY = re.compile(r'"community"\s*:\s*"?([^",}]+)')
_CELL = re.compile(r'[^",;|\t\[\]{}]+')


class Mentions(NamedTuple):
    community: str | None  # None if it cannot be told
    people: set[str]


def people_in(event: Event) -> set[str]:
    return set(_texts([getattr(event, role, None) for role in _ROLES]))


def subject_of(original: bytes) -> str | None:
    """The event's `person`, if it has one that could be an id."""
    match decode_loosely(original):
        case [{"person": str() | int() as person}] if 0 < len(str(person)) <= limits.NAME_LENGTH:
            return str(person)
    return None


def mentions(original: bytes) -> Mentions:
    """Where not even the fields can be made out, any cell or word may be an id."""
    match decode_loosely(original) if len(original) <= limits.RECORD_BYTES else None:
        case [dict() as fields]:
            community = fields.get("community", "default" if "type" in fields else None)
            known = type(community) in (str, int) and 0 < len(str(community)) <= limits.NAME_LENGTH
            # Every value counts, since the id may be under a misspelt name or in an unknown wrapper.
            return Mentions(str(community) if known else None, set(_texts([fields])))
        case list() as other:
            return Mentions(None, set(_texts(other)))
    text = original[: limits.REJECTED_BYTES].decode(errors="replace")
    cells = {cell.strip(": \r\n") for cell in _CELL.findall(text)}
    named = _COMMUNITY.search(text)
    return Mentions(named[1] if named else None, cells.union(re.findall(r"[\w.@-]+", text, re.ASCII)))


def _texts(values: list[object]) -> Iterator[str]:
    while values:
        value = values.pop()
        if isinstance(value, dict | list):
            values += value.values() if isinstance(value, dict) else value
        elif type(value) in (str, int):
            yield str(value)
