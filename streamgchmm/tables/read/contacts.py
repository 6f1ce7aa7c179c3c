"""A table of contacts: meetings with their lengths, or a proximity log with a row for each tick."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from statistics import median_low
from typing import Any

from streamgchmm.stream.intake.dating import day_start
from streamgchmm.stream.wire.events import Contact, Event
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import answer_with
from streamgchmm.tables.read.episodes import Episodes
from streamgchmm.tables.read.lengths import has_lengths, length_reader
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise.kinds import ask_for_day
from streamgchmm.tables.recognise.table import Column, RowReader, Table
from streamgchmm.tables.values.cells import CellError, Skipped, is_number
from streamgchmm.tables.values.dates import EPOCH_SECONDS

BADGE_TICK = 20  # seconds, as SocioPatterns publishes them
_LONGEST_GAP = 900  # seconds between two scans
_DAY = 86400
_SIGNAL = re.compile(r"rssi|signal|dbm")
_DISTANCE = re.compile(r"^dist|distance|metres|meters|attenuation")
_NOBODY = re.compile(r"-\d+")  # an empty scan, or a device from outside the study

Sighting = tuple[float, tuple[str, ...], list[str]]  # a time, a pair and their row


def contacts(table: Table, pair: tuple[Column, Column], context: Context) -> RowReader:
    a, b = (
        table.identity(table.claim(c, role, "person"))
        for c, role in zip(pair, ("person", "partner"), strict=True)
    )
    counter = None if has_lengths(table) else _take_counter(table)
    timing = Timing(table, context.zone, intervals=True)
    if timing.column is None and counter is None:
        raise ask_for_day(table)
    timed_as: Callable[[list[str]], dict[str, Any]] = timing.fields
    tick = None
    if not has_lengths(table) and not timing.end:
        sightings = list(_sightings(table, pair, counter, timing))
        gap = _usual_gap(sightings)
        tick = _tick(table, counter, sightings, gap)
        if counter and tick:
            timed_as = _counted(table, counter, timing, context, sightings, tick, gap)
    if tick:
        table.kind = f"proximity log of {tick:g}-second ticks"
    length = (lambda *_: tick / 60) if tick else length_reader(table, timing)
    episodes: defaultdict[tuple[Any, ...], Episodes] = defaultdict(Episodes)

    def read(cells: list[str]) -> Iterator[Event]:
        one, other = a(cells), b(cells)
        if "-" in (one[0], other[0]) and (_NOBODY.fullmatch(one) or _NOBODY.fullmatch(other)):
            raise Skipped("a negative id, which stands for nobody")
        fields = timed_as(cells)
        minutes = length(cells, fields)
        if table.given.add_up and minutes and "day" in fields:
            # The total so far, since the largest of a day's totals stands.
            so_far = episodes[fields["community"], fields["day"], *sorted((one, other))]
            so_far.add(one < other, minutes)
            minutes = min(so_far.total, _DAY / 60)
        yield Contact(a=one, b=other, minutes=minutes, **fields)

    return read


def _take_counter(table: Table) -> Column | None:
    """A column of seconds or steps, which only a proximity log has."""
    given, column = table.given, table.best("clock", "time") or table.look(["contacttime"])
    if column is None or table.share(column, is_number) <= 0.5:
        return None
    whole = [int(cell) for cell in table.filled(column) if cell.isdecimal()]
    if given.format != "tij":
        # Otherwise it may be a spreadsheet's date, or a length.
        dated = not whole or min(whole) >= (19_000_000 if given.start else 20_000)
        is_length = column.key == "contacttime" and (
            len(whole) < 3 or whole != sorted(whole) or not given.start
        )
        if (dated and "time" in table.fitting(column)) or (is_length and not given.tick):
            return None
    return table.claim(column, "time")


def _sightings(
    table: Table, pair: tuple[Column, Column], counter: Column | None, timing: Timing
) -> Iterator[Sighting]:
    for cells in table.first_rows:
        with suppress(CellError):
            people = tuple(sorted(column.cell(cells) for column in pair))
            if counter:
                yield _number(table, counter, cells), people, cells
            elif isinstance(moment := timing.fields(cells).get("time"), datetime):
                yield (moment.replace(tzinfo=None) - datetime.min).total_seconds(), people, cells


def _number(table: Table, counter: Column, cells: list[str]) -> float:
    cell = counter.cell(cells)
    number = float(cell) if cell.isdecimal() else counter.read(cells, table.numbers)
    if number is None or number < 0:
        raise CellError(f"column `{counter.title}` has no time; fill it in")
    return number / 1000 if number >= 1e11 or counter.key.endswith("ms") else number


def _usual_gap(sightings: list[Sighting]) -> tuple[float, int]:
    """The time after which a pair is usually seen again, and how often. 0 if there is no such beat."""
    times = defaultdict(set)
    for time, people, _ in sightings:
        times[people].add(time)
    gaps = [b - a for own in times.values() for a, b in pairwise(sorted(own)) if b - a <= _LONGEST_GAP]
    if not gaps:
        return 0, 0
    usual = min(median_low(gaps), Counter(map(round, gaps)).most_common(1)[0][0]) or median_low(gaps)
    on_beat = sum(abs(gap - usual) <= 0.15 * usual for gap in gaps)
    return (usual, on_beat) if on_beat >= 0.4 * len(gaps) else (0, 0)


def _tick(
    table: Table, counter: Column | None, sightings: list[Sighting], usual: tuple[float, int]
) -> float | None:
    """The seconds that a row stands for, or None if rows are meetings. Asks for all that is in doubt."""
    given, (gap, times) = table.given, usual
    if not counter and not sightings:
        return given.tick if given.add_up else None
    measure = _measure(table, sightings, gap)
    beats = times >= (1 if measure else 2 if gap < BADGE_TICK else 3) and times >= 0.1 * len(sightings)
    if not (counter or given.tick or beats):
        return None
    of_badges = given.format == "tij" or (counter and counter.key == "t")
    tick = given.tick
    if not tick and (gap == BADGE_TICK or (of_badges and not beats and not measure)):
        tick = BADGE_TICK
    causes, flags, others = [], [], []
    if not tick and (gap == 1 or (counter and "step" in counter.key)):
        causes.append("its times may count steps of unknown length")
        flags += ["--tick", "300"]
    elif not tick:
        causes.append(f"pairs are seen every {gap:g} seconds" if gap else "a row stands for an unknown time")
        flags += ["--tick", f"{gap or BADGE_TICK:g}"]
    if measure:
        signal = _SIGNAL.search(measure.key) or table.share(measure, lambda cell: cell[0] == "-") > 0.5
        what, limit = ("signal strength", ">=-75") if signal else ("distance", "<=2")
        causes.append(f"`{measure.title}` looks like a {what}")
        others.append(answer_with("if every row is near enough", *flags, "--ignore", measure.title))
        flags += ["--only", f"{measure.title}{limit}"]
    if causes:
        likeliest = answer_with("with the figures that suit its sensors", *flags)
        raise table.ask(f"it is a proximity log: {', and '.join(causes)}", likeliest, *others)
    return tick


def _measure(table: Table, sightings: list[Sighting], gap: float) -> Column | None:
    """A column of distances or signal strengths that no flag speaks of. A class is the same all day."""
    if table.filtered:
        return None
    for column in table.columns:
        if not table.filled(column) or table.share(column, is_number) < 0.9:
            continue
        if _SIGNAL.search(column.key) or _DISTANCE.search(column.key):
            return column
        if re.fullmatch(r"column\d", column.key) and len(table.columns) == 1:
            seen = {(people, column.cell(cells)) for _, people, cells in sightings}
            varies = len(seen) > len({people for people, _ in seen})
            if (varies and gap != BADGE_TICK) or table.share(column, lambda cell: cell[0] == "-") > 0.5:
                return column
    return None


def _counted(
    table: Table,
    counter: Column,
    timing: Timing,
    context: Context,
    sightings: list[Sighting],
    tick: float,
    usual: tuple[float, int],
) -> Callable[[list[str]], dict[str, Any]]:
    """Reads epoch seconds, or seconds or steps from --start."""
    times = sorted({time for time, *_ in sightings})
    by_ones = usual[0] == 1 or (not usual[0] and any(b - a == 1 for a, b in pairwise(times)))
    steps = "step" in counter.key or bool(table.given.tick and by_ones and times[-1] < EPOCH_SECONDS)
    first_step = 1 if times and times[0] else 0
    table.roles[counter.title] = "time, in steps" if steps else "time, in seconds"

    midnight = lru_cache(1024)(lambda day, community: day_start(day.toordinal(), context.zone(community)))

    def fields(cells: list[str]) -> dict[str, Any]:
        community, seconds = timing.community(cells), _number(table, counter, cells)
        if steps:
            seconds = max(seconds - first_step, 0) * tick
        if steps or seconds < EPOCH_SECONDS:
            if timing.column:
                day, seconds = timing.day(timing.fields(cells)), seconds % _DAY
            elif table.given.start:
                day = table.given.start
            else:
                flags = ["--format", "tij"] * (table.given.format != "tij")
                start = str(context.today(community) - timedelta(days=365))
                advice = answer_with("with the real first day in place of this one", *flags, "--start", start)
                raise table.ask("nothing shows the day that its times count from", advice)
            seconds += midnight(day, community)
        return {"community": community, "time": seconds}

    return fields
