"""What the templates ask about a community or a person."""

from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.outputs import Risk
from streamgchmm.web.page import freshness, morning
from streamgchmm.web.page.roster import Badge, Roster
from streamgchmm.web.page.search import Query
from streamgchmm.web.page.wording import day, percent, place_name, spaced
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Community
from streamgchmm.web.results.person import week

_LIKELY = 0.5


class Event(NamedTuple):
    day: date
    mark: str  # drawn over the chart
    text: str


class CommunityView:
    """`options` say when a day should close. A report has none, since it cannot know when it will be read."""

    def __init__(
        self, board: Board, community: Community, roster: Roster, options: Options | None = None
    ) -> None:
        self._board, self._roster = board, roster
        self.community, self.name, self.day = community, community.name, community.day
        self.summary, self.plan, self.learned = community.summary, community.plan, community.learned
        self.contradictions = self.learned.contradictions if self.learned else []
        self.overdue = freshness.overdue(community, options) if options else ""

    @property
    def version(self) -> object:
        """Changes whenever what is shown may have."""
        return self.name, self.community.changes, self.overdue

    @cached_property
    def verdict(self) -> morning.Verdict:
        return morning.verdict(self.community)

    @cached_property
    def stopped(self) -> list[str]:
        return list(freshness.stopped(self.community))

    @cached_property
    def tasks(self) -> list[morning.Task]:
        return morning.tasks(self.community, self.badge)

    @cached_property
    def changes(self) -> dict[str, morning.Change]:
        return {change.record.person: change for change in morning.changes(self.community)}

    @property
    def roster_is_foreign(self) -> bool:
        some = self.community.ranked()[:200]
        return bool(self._roster and some) and not any(any(self.badge(record.person)) for record in some)

    def badge(self, person: str) -> Badge:
        return self._roster.badge(self._board, self.name, person)

    def series(self, field: str, per_person: float = 0) -> dict[date, float]:
        """A field of each day's summary."""
        return {
            day: getattr(summary, field) * (per_person / summary.people if per_person else 1)
            for day, summary in sorted(self.community.summaries.items())
            if day <= self.day and summary.people
        }

    def courses(self, most: int) -> list[tuple[str, dict[date, float]]]:
        """The risks of those longest at risk, in the order they fell ill."""
        people = self.community.longest_at_risk()[:most]
        names = [person.final.person for person in people if max(person.risks) >= 0.2]
        found = [(name, self.community.history(name)) for name in names]
        return sorted(
            found, key=lambda one: min((d for d, r in one[1].items() if r >= _LIKELY), default=date.max)
        )

    def risks(self, record: Risk) -> dict[date, float]:
        """Someone's risk by day: as published, and the last week as it looks now."""
        person = self.community.people.get(record.person)
        return (self.community.history(record.person) | week(person.final) if person else {}) | week(record)

    def listed(self, person: str) -> list[tuple[morning.Task, morning.Line]]:
        return self._listed.get(person, [])

    def events(self, person: str) -> list[Event]:
        """What was known when they were last on a list, newest first."""
        listing = self.community.listings.get(person)
        if listing is None or listing.day < min(self.community.history(person), default=self.day):
            return []
        why = listing.entry.why
        found = [
            Event(entry.day, "S", "Symptoms: " + ", ".join(map(spaced, entry.symptoms)))
            for entry in why.symptoms
            if entry.symptoms
        ]
        for swab in why.tests:
            kind = swab.kind.upper() if len(swab.kind) <= 3 else swab.kind
            mark, result = ("+", "Positive") if swab.positive else ("\N{MINUS SIGN}", "Negative")
            found.append(Event(swab.day, mark, f"{result} test" + (f" ({kind})" if kind else "")))
        if exposure := why.exposure:
            place = f"in {place_name(exposure.kind or '', exposure.place or '')}"
            source = {"place": place, "contacts": "from a contact", "outside": "outside"}[exposure.source]
            found.append(Event(exposure.day, "E", f"Most likely exposed {source}"))
        return sorted(found, key=lambda event: event.day, reverse=True)

    def reason(self, record: Risk) -> str:
        """The plan's sentence, or what can be said from the risks alone."""
        if not record.final and record.person in self.changes:
            return "A new report or test, of theirs or of someone near them, has changed this."
        if listed := self.listed(record.person):
            return listed[0][1].entry.why.text
        if (record.incubating or 0) >= max(0.1, record.risk):
            return f"May be incubating it ({percent(record.incubating or 0)})."
        if record.risk < 0.05:
            return (
                "Probably another illness."
                if (record.other_illness or 0) >= _LIKELY
                else "Little sign of infection."
            )
        risks = [record.risk, *record.earlier]
        days_ill = next((ago for ago, risk in enumerate(risks) if risk < _LIKELY), len(risks))
        return f"{_since(record, days_ill)} {self._source(record, days_ill == len(risks))}"

    def _source(self, record: Risk, throughout: bool) -> str:
        person = self.community.people.get(record.person)
        inside, outside = (person.from_contact, person.from_outside) if person else (0.0, 0.0)
        if inside + outside < _LIKELY:
            return "It may have begun before their records did." if throughout else "The source is unclear."
        if inside > outside:
            or_place = " or a shared place" if self.plan and self.plan.places else ""
            return f"If they have it, it probably came from a contact{or_place}."
        return "If they have it, it probably came from outside the recorded contacts."

    @cached_property
    def _listed(self) -> dict[str, list[tuple[morning.Task, morning.Line]]]:
        found: dict[str, list[tuple[morning.Task, morning.Line]]] = {}
        for task in self.tasks:
            for line in task.lines:
                found.setdefault(line.entry.person, []).append((task, line))
        return found


def find(views: list[CommunityView], typed: str) -> list[tuple[CommunityView, str]]:
    """People by id, name, room or role: an exact id first, and then the highest risk."""
    query = Query(typed)
    everyone = [(view, record) for view in views for record in view.community.ranked()]
    found = [(view, one) for view, one in everyone if query.matches(one.person, *view.badge(one.person))]
    found = found or [(view, one) for view, one in everyone if query.is_part_of_id(one.person)]
    found.sort(key=lambda pair: (not query.is_id(pair[1].person), -pair[1].risk))
    return [(view, record.person) for view, record in found]


def _since(record: Risk, days_ill: int) -> str:
    if days_ill == 0:
        return "Possibly still infectious." if record.source.ongoing > 0.5 else "Possibly a new infection."
    if not record.earlier:
        return "Likely infectious on their first day of records."
    if days_ill == 1:
        return "Likely a new infection."
    before = " or before" if days_ill > len(record.earlier) else ""
    return f"Likely infectious since {day(record.day - timedelta(days_ill - 1))}{before}."
