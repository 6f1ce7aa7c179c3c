"""What has changed since the morning, and why."""

from collections.abc import Iterable
from typing import NamedTuple

from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.plan import Plan, Why
from streamgchmm.web.page import morning, timeline
from streamgchmm.web.page.morning import LISTS, Action, Line
from streamgchmm.web.page.wording import capitalised, day, joined, percent
from streamgchmm.web.results import plans
from streamgchmm.web.results.community import Community

_NEWS = 0.05  # the least change in someone's risk that is news
# The lists on which a change asks something of the reader, the most pressing first.
_WATCHED: tuple[Action, ...] = ("isolate", "separate", "test", "untested", "awaited", "release", "absent")
_Lists = dict[Action, Line]


class Change(NamedTuple):
    person: str
    what: str
    why: str
    risk_has_risen: bool = False  # and the lists do not know it yet


def since_morning(community: Community) -> list[Change]:
    """The most pressing first. Without a live plan, only the risks can have changed."""
    now = community.current
    if community.live is None or now is None:
        return _moved_risks(community)
    first = community.first_plan_for(now.for_day)
    if first is None or first is now:
        return []
    old, new = _by_person(first), _by_person(now)
    old_evidence, new_evidence = (
        {entry.person: entry.why for entry in plans.entries(each)} for each in (first, now)
    )
    pressing, revised = [], []
    for person in new | old:
        before, after = old.get(person, {}), new.get(person, {})
        if not (what := _difference(before, after)):
            continue
        chart, known = community.charts.get(person), old_evidence.get(person)
        if before.keys() == after.keys() and _is_unchanged(known, new_evidence.get(person), chart):
            revised.append(
                Change(person, what, "Nothing new is recorded of them, but the model's estimate has moved.")
            )
        else:
            news = _new_facts(chart, known, first) if chart and known else ""
            pressing.append(Change(person, what, _why(before, after, news)))
    return pressing + revised


def grouped(changes: Iterable[Change]) -> list[list[Change]]:
    """One result can move a whole wing for one reason, which then needs saying only once."""
    groups: dict[tuple[str, str], list[Change]] = {}
    for change in changes:
        groups.setdefault((change.what, change.why), []).append(change)
    return list(groups.values())


def _why(before: _Lists, after: _Lists, news: str) -> str:
    if "isolate" in after and "isolate" not in before:
        # The result comes first in their reason, and the rest is on the list just below.
        return after["isolate"].why.partition("; ")[0].rstrip(".") + "."
    if added := [line for action, line in after.items() if action not in before]:
        return added[0].why
    if news or not after:
        return news or "With the records that have come since, neither a rule nor the model lists them."
    return next(iter(after.values())).why


def _is_unchanged(old: Why | None, new: Why | None, chart: Chart | None) -> bool:
    """Whether their own records are surely as they were. A plan does not say which orders it knew of."""
    if old is None or new is None or (chart and (chart.orders or chart.cleared)):
        return False
    return (old.symptoms, old.tests) == (new.symptoms, new.tests)


def _by_person(plan: Plan) -> dict[str, _Lists]:
    lists = {task.action: task.lines for task in morning.tasks(plan)}
    found: dict[str, _Lists] = {}
    for action in _WATCHED:
        for line in lists.get(action, ()):
            found.setdefault(line.person, {})[action] = line
    return found


def _difference(before: _Lists, after: _Lists) -> str:
    sentences = []
    if added := [action for action in after if action not in before]:
        confirmed = after["isolate"].disease if "isolate" in added else ""
        sentences.append(f"Now under {_titles(added)}{f' ({confirmed})' if confirmed else ''}.")
    if dropped := [action for action in before if action not in after and not _is_done(action, added)]:
        sentences.append(f"No longer under {_titles(dropped)}.")
    for action in morning.APART:
        if (old := before.get(action)) and (new := after.get(action)):
            if action == "isolate" and new.disease and new.disease != old.disease:
                sentences.append(f"Now isolated for {new.disease}.")
            if new.until and old.until and new.until != old.until:
                sentences.append(f"The last day apart is now {day(new.until)}, not {day(old.until)}.")
    return " ".join(sentences)


def _is_done(action: Action, added: list[Action]) -> bool:
    """It goes without saying that a swab or a result takes someone off the lists that led to it."""
    return "isolate" in added or ("awaited" in added and action in ("test", "untested"))


def _titles(actions: list[Action]) -> str:
    return joined([LISTS[action][0] for action in actions])


def _new_facts(chart: Chart, why: Why, first: Plan) -> str:
    """What their chart holds that the morning's plan did not know, of the things that can end a listing."""
    known = {(test.day, test.disease, test.positive) for test in why.tests}
    ill = {entry.day for entry in why.symptoms if entry.symptoms}
    start = min([first.day, *ill])
    facts = []
    for test in chart.tests:
        was_known = (test.day, test.disease, test.positive) in known
        if test.withdrawn and was_known:
            facts.append(f"The {timeline.result(test)} of {day(test.day)} was withdrawn.")
        elif test.positive is not None and not (test.withdrawn or was_known) and test.day >= start:
            facts.append(f"{capitalised(timeline.result(test))}, swabbed on {day(test.day)}.")
    if gone := sorted(ill - {entry.day for entry in chart.symptoms if entry.symptoms}):
        facts.append(f"The symptoms of {joined(list(map(day, gone)))} were taken back.")
    facts += [f"{timeline.cleared(note)}." for note in chart.cleared if note.day >= first.for_day]
    return " ".join(facts)


def _moved_risks(community: Community) -> list[Change]:
    """By the provisional records, which is all that an earlier release publishes during the day."""
    found = []
    for record in sorted(community.provisional.values(), key=lambda record: -record.risk):
        person = community.people.get(record.person)
        expected = (person.final.risk, person.final.tomorrow) if person else (0.0,)
        is_news = all(abs(record.risk - risk) >= _NEWS for risk in expected)
        if is_news and community.latest(record.person) is record:
            has_risen = record.risk > expected[0]
            was = f"{'up' if has_risen else 'down'} from {percent(expected[0])} to" if person else "now"
            why = "A new report or test has come. The lists follow when the day closes."
            found.append(Change(record.person, f"Risk {was} {percent(record.risk)}.", why, has_risen))
    return found
