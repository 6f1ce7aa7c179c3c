"""When the lists cannot be trusted, in sentences that say why and what to do."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import PurePath
from statistics import median
from zoneinfo import ZoneInfo

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.live import Live, Recorded, Rejection
from streamgchmm.stream.wire.outputs import Summary
from streamgchmm.web.page.wording import counted, day, moment
from streamgchmm.web.results.community import Community

_LATE = timedelta(hours=1)  # after a day should have closed
_USUAL_DAYS, _FEWEST_DAYS = 28, 3  # from which to learn what a feed usually brings
_SURPRISE = 0.05  # a run of empty days that is less likely than this has a cause
_DIARY_SHARE = 1 / 3  # with entries for fewer of the people than this, only the ill are written down
# A count has collapsed when it is under a quarter of the past week's lowest. Below 8, that is often chance.
_COLLAPSE, _STEADY_COUNT = 1 / 4, 8


def overdue(community: Community, options: Options, now: datetime | None = None) -> str:
    """A sentence if the worker has stopped, or if the lists are not today's."""
    now = (now or datetime.now(UTC)).astimezone(ZoneInfo(options.timezone))
    plan = community.current
    if isinstance(plan, Live):
        return _live_overdue(plan, now)
    due = (now - timedelta(seconds=options.grace) - _LATE).date() - timedelta(1)
    last = plan.day if plan else community.day
    return _out_of_date(f"this is from records up to {_ago(last, now)}") if last < due else ""


def _live_overdue(live: Live, now: datetime) -> str:
    if live.expires and live.expires < now:
        return (
            f"Not updating: the program that makes these lists was last heard from at "
            f"{moment(live.as_of.astimezone(now.tzinfo))}. Nothing recorded since is in them. "
            "Tell whoever runs it."
        )
    # A running worker knows the community's time zone, and the page may not have been told it.
    leeway = timedelta(1 if live.expires else 0)
    is_old = live.for_day + leeway < now.date()
    return _out_of_date(f"these lists were for {_ago(live.for_day, now)}") if is_old else ""


def _out_of_date(because: str) -> str:
    return f"Out of date: {because}. Check that records are being sent and processed."


def _ago(then: date, now: datetime) -> str:
    return f"{day(then, then.year != now.year)}, {counted((now.date() - then).days, 'day')} ago"


def stopped(community: Community) -> Iterator[str]:
    """A sentence for each feed that has dried up."""
    days, open_days = _days(community)
    if community.summary is None:
        return
    usual = median([each.reports for each in days if each.reports][-_USUAL_DAYS:] or [0])
    if usual >= _DIARY_SHARE * community.summary.people:
        # A round that finds nobody else ill stands for a full day of entries.
        reports = {each.day: int(usual) if each.checked else each.reports for each in days}
        yield from _dried_up("symptom reports", reports, open_days)
    else:
        # An empty sheet of the ill is good news, for as long as something shows that records still come.
        heard = {each.day: int(bool(each.reports or each.stays or each.checked)) for each in days}
        feed = "symptom reports" + " or shifts" * any(each.stays for each in days)
        yield from _dried_up(feed, heard, open_days)
    yield from _dried_up("contacts", {each.day: each.contacts for each in days}, open_days)


def _days(community: Community) -> tuple[Sequence[Summary | Recorded], set[date]]:
    """What has come for each day, late events included; and the days for which more is still expected."""
    found: dict[date, Summary | Recorded] = {
        when: summary for when, summary in community.summaries.items() if when <= community.day
    }
    open_days = set()
    if live := community.live:
        found |= {each.day: each for each in live.recorded}
        open_days = {when for when in found if when > community.day and (live.for_day - when).days <= 1}
    return [found[when] for when in sorted(found)], open_days


def _dried_up(feed: str, by_day: dict[date, int], open_days: set[date]) -> Iterator[str]:
    days = [when for when in by_day if when not in open_days]
    counts = [by_day[when] for when in days]
    empty = next((ago for ago, count in enumerate(reversed(counts)) if count), len(counts))
    usual = counts[: len(counts) - max(empty, 1)][-_USUAL_DAYS:]
    if len(usual) < _FEWEST_DAYS:
        return
    # One is added because a few full days prove little.
    chance_of_empty = (usual.count(0) + 1) / (len(usual) + 2)
    lowest = min(usual[-7:])  # a week, so that it takes in a weekend
    latest = max([counts[-1], *(by_day[when] for when in open_days)])
    has_collapsed = lowest >= _STEADY_COUNT and latest < _COLLAPSE * lowest
    if has_collapsed or (not latest and chance_of_empty**empty < _SURPRISE):
        what = (
            f"only {latest:,} {feed} a day, against a usual {median(usual):,.0f}," if latest else f"no {feed}"
        )
        last_good = days[-max(empty, 1) - 1]
        yield f"Data may have stopped: {what} after {day(last_good)}. New cases could be missed."


def rejection(rejected: Rejection, who: str, zone: ZoneInfo | None) -> str:
    """Where to look, or when it came and whom it was about, and what is wrong."""
    if rejected.file is None:
        return (
            f"At {moment(rejected.at.astimezone(zone))}{f', about {who}' if who else ''}: {rejected.detail}"
        )
    line = "" if rejected.line is None else f", line {rejected.line}"
    return f"{PurePath(rejected.file).name}{line}: {rejected.detail}"
