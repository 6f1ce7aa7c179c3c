"""Turns a community's beliefs into its `plan` record, and remembers whom earlier plans listed."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from streamgchmm.advice.lists import Case, Lists, choose
from streamgchmm.advice.prospects import prospects
from streamgchmm.advice.situation import Situation
from streamgchmm.model.history import Doubles
from streamgchmm.stream.publish.outlook import Outlook
from streamgchmm.stream.publish.reasons import Reasons
from streamgchmm.stream.publish.risks import DayRisks
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.plan import Entry, LeftOff, Plan

# As JSON, the larger encoding. A default topic takes a little over a million.
_MOST_BYTES = 900_000
_SMALLEST_ENTRY = 150
_LISTS = ("isolate", "test", "separate", "release")
_LAST_DAY = date.max.toordinal()

_as_json = msgspec.json.Encoder().encode


class Followed(Struct, frozen=True):
    """What one plan leaves for the next. It is stored."""

    cases: dict[str, Case] = {}  # by person
    alarm: bool = False

    def without(self, person: str) -> "Followed":
        return Followed({name: case for name, case in self.cases.items() if name != person}, self.alarm)


def advise(
    window: Window, now: Situation, view: Outlook, published: DayRisks, before: Followed
) -> tuple[Plan, Followed]:
    """The plan for the window's last day."""
    risk = np.zeros(now.people)
    risk[now.present] = published.risk
    rows, names = window.roster.rows, window.roster.names
    known = {rows[name]: case for name, case in before.cases.items() if name in rows}
    lists = choose(now, prospects(now), window.options, known)
    lengths = {name: len(getattr(lists, name)) for name in _LISTS} | {"places": view.place_count}
    kept = _within_size({**_entries(window, now, risk, lists), "places": iter(view.places)})
    plan = Plan(
        published.community,
        _day(now.date),
        _day(now.date + 1),
        kept["isolate"],
        kept["test"],
        kept["separate"],
        kept["release"],
        kept["places"],
        reproduction=view.reproduction,
        forecast=view.forecast,
        left_off=LeftOff(**{name: length - len(kept[name]) for name, length in lengths.items()}),
    )
    cases = {names[row]: lists.cases[row] for row in sorted(lists.cases)}
    return plan, Followed(cases, view.alarm)


def list_lengths(plan: Plan) -> dict[str, int]:
    """With those who were left off."""
    return {name: len(getattr(plan, name)) + getattr(plan.left_off, name) for name in _LISTS}


def _entries(window: Window, now: Situation, risk: Doubles, lists: Lists) -> dict[str, Iterator[Entry]]:
    chosen = {name: getattr(lists, name)[: _MOST_BYTES // _SMALLEST_ENTRY] for name in _LISTS}
    everyone = list({row: None for rows in chosen.values() for row in rows})
    if not everyone:
        return {name: iter(()) for name in chosen}
    reasons = Reasons(now, window.symptoms, everyone)

    def entries(rows: list[int], until: Mapping[int, int]) -> Iterator[Entry]:
        for row, chance in zip(rows, risk[rows].tolist(), strict=True):
            last = _day(until[row]) if row in until else None
            yield Entry(
                window.roster.names[row],
                chance,
                reasons.why(row, row in until and row in lists.by_rule),
                last,
            )

    return {name: entries(rows, {} if name == "test" else lists.until) for name, rows in chosen.items()}


def _within_size(lists: Mapping[str, Iterator[Any]]) -> dict[str, list[Any]]:
    """The lists take turns, so that each keeps its first entries however long the others are."""
    kept: dict[str, list[Any]] = {name: [] for name in lists}
    turns, room = [(lists[name], kept[name]) for name in lists], _MOST_BYTES
    while turns:
        for source, taken in turns:
            entry = next(source, None)
            if entry is None or (size := len(_as_json(entry)) + 1) > room:
                turns = [turn for turn in turns if turn[0] is not source]
            else:
                taken.append(entry)
                room -= size
    return kept


def _day(ordinal: int) -> date:
    return date.fromordinal(min(ordinal, _LAST_DAY))
