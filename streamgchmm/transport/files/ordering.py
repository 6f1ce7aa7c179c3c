"""Merges files in day order, however each is sorted.

A bucket sort. Each file's records for a day make a run, or three: `person` events go first and `close`
last. The runs wait in a spool, so memory is bounded, and come out by day and then in the files' order.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import date

import msgspec
from msgspec.structs import replace

from streamgchmm.errors import InputError
from streamgchmm.stream.dating import split_by_day
from streamgchmm.stream.decoding import Refusal, Undecodable, decode
from streamgchmm.stream.events import Close, Event, Person
from streamgchmm.stream.outputs import Origin
from streamgchmm.transport.files.formats import Reader
from streamgchmm.transport.files.parcel import Marks, Parcel, next_mark
from streamgchmm.transport.files.records import MSGPACK_STARTS, Item
from streamgchmm.transport.files.source import Source
from streamgchmm.transport.files.spool import Spool

_NO_DAY = 0  # of records that will be rejected
_RANKS: dict[type, int] = {Person: 0, Close: 2}


@dataclass(eq=False)
class _Run:
    origin: Origin
    day: int
    rank: int
    mark: bytes
    roster_of: str | None = None  # the community whose undated `person` events these are
    length: int = 0
    repeats: int = 0


def in_day_order(sources: Iterable[Source], reader: Reader, known: Marks | None = None) -> Iterator[Parcel]:
    """All records but those that `known` marks as read. Nothing is yielded until every file is read."""
    with closing(Spool()) as spool:
        runs: list[_Run] = []
        days: defaultdict[str, Counter[int]] = defaultdict(Counter)
        for source in sources:
            for origin, items in reader.parts(source):
                runs += _sort(origin, items, reader, known, spool, days)
        for run in runs:
            if run.roster_of is not None:
                run.day = _first_day(days[run.roster_of]) or enrolment_day(run.origin, reader)
        runs.sort(key=lambda run: (run.day, run.rank))
        yield from _parcels(runs, spool)


def _sort(
    origin: Origin,
    items: Iterable[Item],
    reader: Reader,
    known: Marks | None,
    spool: Spool,
    days: defaultdict[str, Counter[int]],
) -> Iterable[_Run]:
    runs: dict[tuple[int, int, str | None], _Run] = {}
    for whole in items:
        for item, day, rank, community in _placed(whole, reader):
            key = (day, rank, community if item.undated else None)
            if not (run := runs.get(key)):
                run = runs[key] = _Run(origin, day, rank, _first_mark(day), key[2])
            if day:
                days[community][day] += 1
            run.length += 1
            if known is not None:
                run.mark = next_mark(run.mark, item.value)
            if known and run.mark in known:
                spool.drop(run)
                run.repeats = run.length if day or item.undated else 0
            else:
                spool.add(run, item, run.mark)
    return runs.values()


def _first_mark(day: int) -> bytes:
    """An event that was rejected as `future` is offered again when its day has come."""
    return b"future" if day > date.today().toordinal() else b"past"


def _placed(item: Item, reader: Reader) -> Iterator[tuple[Item, int, int, str]]:
    """The record as one record an event and day, each with its day, rank and community."""
    if item.refused:
        yield item, _NO_DAY, 1, ""
        return
    events = decode(item.value)
    for event in events:
        if isinstance(event, Undecodable):
            refused = (event.refusal.reason, event.refusal.detail)
            yield item if len(events) == 1 else Item(item.line, event.original, refused), _NO_DAY, 1, ""
            continue
        named = in_community(event, reader)
        community = str(named.community)
        try:
            parts = split_by_day(named, reader.zone(community))
        except Refusal:
            parts = [(_NO_DAY, named)]
        unchanged = len(events) == len(parts) == 1 and named is event
        for day, part in parts:
            yield item if unchanged else with_event(item, part), day, _RANKS.get(type(part), 1), community


def day_of_record(item: Item, reader: Reader) -> int:
    return next((day for _, day, _, _ in _placed(item, reader)), _NO_DAY)


def in_community(event: Event, reader: Reader) -> Event:
    if reader.given.community is None or event.community != "default":
        return event
    return replace(event, community=reader.given.community)


def with_event(item: Item, event: Event | list[Event | Undecodable]) -> Item:
    codec = msgspec.msgpack if item.value[0] in MSGPACK_STARTS else msgspec.json
    if isinstance(event, list):
        each = [msgspec.Raw(one.original) if isinstance(one, Undecodable) else one for one in event]
        return item._replace(value=codec.encode(each))
    return item._replace(value=codec.encode(event))


def dated(item: Item, day: int) -> Item:
    event = msgspec.json.decode(item.value) | {"day": date.fromordinal(day)}
    return item._replace(value=msgspec.json.encode(event), undated=False)


def enrolment_day(origin: Origin, reader: Reader) -> int:
    if reader.given.start is None:
        raise InputError(
            f"{origin.file} has no dates, and no other file dates its community; "
            "give the day its people enrolled with --start, or check --community"
        )
    return reader.given.start.toordinal()


def _first_day(events: Counter[int]) -> int | None:
    """A community's first day, not counting one event on its own, whose date may be a slip."""
    borne_out = (day for day, count in events.items() if count > 1 or day + 1 in events)
    return min(borne_out, default=None) or min(events, default=None)


def _parcels(runs: list[_Run], spool: Spool) -> Iterator[Parcel]:
    parcel = Parcel(repeats=sum(run.repeats for run in runs))
    for run in runs:
        halfway = None
        for item, mark in spool.drain(run):
            parcel.add(run.origin, dated(item, run.day) if item.undated else item)
            if parcel.full or mark == run.mark:
                parcel.marks |= {halfway: None, mark: False} if halfway else {mark: False}
                halfway = mark
            if parcel.full:
                yield parcel
                parcel = Parcel()
    if parcel:
        yield parcel
