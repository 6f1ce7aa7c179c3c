"""Notices ids that the files spell differently, which no single row shows, and merges them if asked."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from operator import is_

from msgspec.structs import replace

from streamgchmm.stream.wire.events import Checked, Close, Contact, ContactBatch, Event
from streamgchmm.tables.check.census import MOST, Census, counted
from streamgchmm.tables.doubts import warn

_FEWEST = 10  # people on each side, before it is odd that none is on both
_SHOWN = 5


def bare(person: str) -> str:
    """An id without its case, punctuation, width or leading zeros. 1-12 is still not 11-2."""
    parts = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFKC", person).casefold())
    return "".join(f" {part.lstrip('0')} " if part.isdigit() else part for part in parts) or person


class Spellings:
    """One spelling for each id: the first that it is given."""

    def __init__(self) -> None:
        self._usual: dict[tuple[str, str], str] = {}

    def of(self, community: str, person: str | int) -> str:
        return self._usual.setdefault((community, bare(str(person))), str(person))

    def learn(self, censuses: Iterable[Census]) -> list[tuple[str, str]]:
        """Take a roster's spellings first. Returns each other spelling, after the usual one."""
        twins: dict[tuple[str, str], None] = {}
        for census in sorted(censuses, key=lambda census: census.kind != "people"):
            for community, people in census.people.items():
                twins |= {(usual, one): None for one in people if (usual := self.of(community, one)) != one}
        return list(twins)

    def merged(self, event: Event) -> Event:
        community = str(event.community)
        if isinstance(event, Contact):
            return replace(event, a=self.of(community, event.a), b=self.of(community, event.b))
        if isinstance(event, ContactBatch):
            a, b = ([self.of(community, person) for person in side] for side in (event.a, event.b))
            return replace(event, a=a, b=b)
        return (
            event
            if isinstance(event, Checked | Close)
            else replace(event, person=self.of(community, event.person))
        )


def warn_of_ids(censuses: list[Census], spellings: Spellings) -> None:
    merging = any(census.given.merge_ids for census in censuses)
    if (twins := spellings.learn(censuses)) and not merging:
        alike = _some(f"{one[:40]} and {other[:40]}" for one, other in twins)
        warn(
            f"these ids are spelled almost alike, and count as different people: {alike}; "
            "correct them, or give --merge-ids"
        )
    if any(census.headcount >= MOST for census in censuses):
        return

    def people(chosen: Callable[[Census], object]) -> dict[tuple[str, str], None]:
        return {
            (community, spellings.of(community, person) if merging else person): None
            for census in filter(chosen, censuses)
            for community, own in census.people.items()
            for person in own
        }

    def of_contacts(census: Census) -> bool:
        return bool(census.events) and set(census.events) <= {"contact", "contacts", "close"}

    met, observed = people(of_contacts), people(lambda census: not of_contacts(census))
    if min(len(met), len(observed)) >= _FEWEST and met.keys().isdisjoint(observed):
        warn(
            "nobody in the contacts has a diary, test or enrolment; "
            "check that ids (007 is not 7) and communities are spelled alike in every file"
        )
    elif roster := people(lambda census: census.kind == "people"):
        for census in censuses:
            if absent := [key[1] for key in people(partial(is_, census)) if key not in roster]:
                who, ids = (
                    counted(len(absent), "person who is", "people who are"),
                    _some(p[:40] for p in absent),
                )
                warn(
                    f"{census.name} names {who} not in the table of people ({ids}); add them there, or "
                    "correct the id or community"
                )


def _some(texts: Iterable[str]) -> str:
    first = list(islice(texts, _SHOWN + 1))
    return ", ".join(first[:_SHOWN]) + ", ..." * (len(first) > _SHOWN)
