"""Begins and closes a site's days, by storing events, so that a replay of its journal does the same.

The engine's own clock would leave no trace, and would not close a day on which nothing was recorded.
"""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.events import Close
from streamgchmm.transport.journal.entries import Calendar, Entry, Journal, Line, decode_event

_DAY = timedelta(1)


def begin_planned_days(journal: Journal, options: Callable[[str], Options], now: float) -> None:
    """Store the planned shifts whose day has come. Any sooner, the engine would refuse them."""
    database = journal.database
    for community, first in database.rows("SELECT community, min(day) FROM planned GROUP BY community"):
        today = str(datetime.fromtimestamp(now, ZoneInfo(options(community).timezone)).date())
        if first <= today:
            with database.transaction():
                due = "FROM planned WHERE community = ? AND day <= ?"
                shifts = database.rows(f"SELECT author, day, body {due} ORDER BY day, body", community, today)
                for author, own in groupby(shifts, key=lambda shift: shift[0]):
                    lines = [Line(date.fromisoformat(day), decode_event(body)) for _, day, body in own]
                    journal.add(Entry("upload", author, lines), now)
                database.rows(f"DELETE {due}", community, today)


def close_due_days(journal: Journal, options: Callable[[str], Options], now: float) -> None:
    for community, calendar in journal.calendars().items():
        if days := _due(journal, community, calendar, options(community), now):
            journal.add(Entry("clock", "", [Line(d, Close(community=community, day=d)) for d in days]), now)


def _due(journal: Journal, community: str, calendar: Calendar, options: Options, now: float) -> list[date]:
    zone = ZoneInfo(options.timezone)
    last = datetime.fromtimestamp(now - options.grace, zone).date() - _DAY
    if (last - calendar.newest).days > options.window:
        last = calendar.newest  # these are an earlier season's records, and stay as they ended
    if last < calendar.first or (calendar.closed and last <= calendar.closed):
        return []
    # A gateway may be part of the way through sending these days. An upload or a form is whole.
    heard = journal.database.one(
        "SELECT max(at) FROM events JOIN entries ON entries.number = entry "
        "WHERE community = ? AND day > ? AND day <= ? AND way = 'api'",
        *(community, str(calendar.closed or ""), str(last)),
    )
    is_backfill = calendar.newest < datetime.fromtimestamp(now, zone).date() - _DAY
    if heard and now < heard + (options.backfill_settle if is_backfill else options.settle):
        return []
    # The engine holds back a lone event that is far ahead of those before it. Two bear each other out.
    follows_on = calendar.closed == last - _DAY or calendar.first == last
    return [last] if follows_on else [last - _DAY, last]
