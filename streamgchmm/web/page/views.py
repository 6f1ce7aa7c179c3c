"""What the templates and the terminal ask about a community or a person."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.options import Options
from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk
from streamgchmm.stream.wire.plan import Plan, Why
from streamgchmm.web.page import freshness, morning, timeline
from streamgchmm.web.page.changes import Change, grouped, since_morning
from streamgchmm.web.page.roster import Badge, Roster, whereabouts
from streamgchmm.web.page.search import Query
from streamgchmm.web.page.verdicts import LEVELS, Verdict, verdicts
from streamgchmm.web.page.wording import counted, day, joined, moment, percent, place_name
from streamgchmm.web.results import plans
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Community
from streamgchmm.web.results.person import week

_LIKELY = 0.5


class CommunityView:
    """`options` say when a day should close. A report has none, since it cannot know when it will be read."""

    def __init__(
        self, board: Board, community: Community, roster: Roster, options: Options | None = None
    ) -> None:
        self._board, self._roster = board, roster
        self._zone = ZoneInfo(options.timezone) if options else None
        self.community, self.name = community, community.name
        self.models = community.learned.by_disease() if community.learned else []
        self.plan = community.current
        self.live = self.plan if isinstance(self.plan, Live) else None
        self.summary = (self.live and self.live.summary) or community.summary
        self.day = self.plan.for_day if self.plan else community.day  # the day that the page is for
        self.overdue = freshness.overdue(community, options) if options else ""

    @property
    def version(self) -> object:
        """Changes whenever what is shown may have."""
        return self.name, self.community.changes, self.day, self.overdue

    @property
    def basis(self) -> str:
        """How recent the records behind it are."""
        if self.live:
            return f"With everything that had arrived by {moment(self.live.as_of.astimezone(self._zone))}."
        return f"From records up to the end of {day((self.plan or self.community).day)}."

    @cached_property
    def stopped(self) -> list[str]:
        return list(freshness.stopped(self.community))

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """The worst first. There is always one."""
        return verdicts(self.plan, self.summary, trusted=not (self.overdue or self.stopped))

    @cached_property
    def warnings(self) -> list[str]:
        """What needs attention, though the lists can still be followed."""
        return list(self._warnings())

    @property
    def forecasting(self) -> Plan | None:
        """The final plan, unless its forecast means nothing: that knows only the mixing that is recorded."""
        plan = self.community.plan
        has_mixing = plan and (plan.places or any(self.series("contacts").values()))
        return plan if plan and plan.forecast and has_mixing else None

    @property
    def rejected_count(self) -> int:
        live = self.community.live
        return max(live.rejected_count, len(live.rejected)) if live else 0

    @property
    def rejected(self) -> list[str]:
        """The latest entries that could not be used, each with what to correct."""
        sentences = (
            freshness.rejection(one, self.name_of(one.person) if one.person else "", self._zone)
            for one in (self.community.live.rejected if self.community.live else ())
        )
        return list(dict.fromkeys(sentences))

    @cached_property
    def tasks(self) -> list[morning.Task]:
        """Empty if there is no plan."""
        earlier = self.community.plan_before(self.day), self.community.first_plan_for(self.day)
        return morning.tasks(self.plan, *earlier) if self.plan else []

    @cached_property
    def changes(self) -> dict[str, Change]:
        return {change.person: change for change in since_morning(self.community)}

    @property
    def change_groups(self) -> list[list[Change]]:
        return grouped(self.changes.values())

    @property
    def roster_is_foreign(self) -> bool:
        some = [record.person for record in self.community.ranked()[:200]]
        return bool(self._roster and some) and not any(
            any(self._roster.badge(self._board, self.name, person)) for person in some
        )

    def badge(self, person: str) -> Badge:
        """The roster's, brought up to date by the plan."""
        badge = self._roster.badge(self._board, self.name, person)
        for _, line in self.listed(person):
            if line.staff and not badge.role:
                badge = badge._replace(role="Staff")
            # The plan knows of moves and shifts, but the roster stands if only it has the room.
            if line.places and ("room" in line.places or line.staff or not badge.where):
                badge = badge._replace(where=whereabouts(line.places))
        return badge

    def name_of(self, person: str) -> str:
        return self.badge(person).name or person

    def knows(self, person: str) -> bool:
        return self.community.knows(person) or person in self._enrolled

    def everyone(self) -> list[str]:
        """Highest risk first, and then those who have no risk record."""
        ranked = (record.person for record in self.community.ranked())
        return list(dict.fromkeys([*ranked, *self.community.unranked(), *self._enrolled]))

    def series(self, field: str, per_person: float = 0) -> dict[date, float]:
        """A field of each day's summary."""
        return {
            day: getattr(summary, field) * (per_person / summary.people if per_person else 1)
            for day, summary in sorted(self.community.summaries.items())
            if day <= self.community.day and summary.people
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

    def chart(self, person: str) -> Chart | None:
        return self.community.charts.get(person)

    def facts(self, person: str) -> tuple[list[timeline.Fact], str]:
        """What is recorded of them, newest first, and a note if that may not be everything."""
        community = self.community
        if community.charts:
            found = timeline.facts(self.chart(person) or Chart(self.name, person))
            return found, "" if found else "No symptom, swab, order or absence is recorded."
        if why := self._why(person):
            return timeline.facts(timeline.chart_from(why)), ""
        listing = community.listings.get(person)
        # A listing from before a gap in their risks is not used, since they may have been forgotten then.
        if listing and listing.day >= min(community.history(person), default=community.day):
            known = f"As known at the end of {day(listing.day)}."
            return timeline.facts(timeline.chart_from(listing.entry.why)), known
        return [], "No symptom or result of theirs has reached this page." if self.plan else ""

    def exposure(self, person: str) -> str:
        why = self._why(person)
        return timeline.caught(why.exposure) if why and why.exposure else ""

    def reason(self, person: str) -> str:
        """The plan's sentence, or what can be said from the risks alone."""
        record = self.community.latest(person)
        if person in self.changes and not self.live:
            return self.changes[person].why
        if listed := [line for task, line in self.listed(person) if task.action != "released"]:
            return listed[0].why
        if record is None:
            return "There is no estimate of their risk."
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

    def _why(self, person: str) -> Why | None:
        entries = plans.entries(self.plan) if self.plan else []
        return next((entry.why for entry in entries if entry.person == person), None)

    def _warnings(self) -> Iterator[str]:
        for room in self.plan.shared_rooms if self.plan else ():
            names = joined(list(map(self.name_of, room.people)))
            diseases = joined(list(map(disease_title, room.diseases)))
            yield (
                f"{names} share {place_name('room', room.room)}, but have different diseases ({diseases}). "
                "Each could catch the other's: move them apart if you can."
            )
        if self.plan and self.plan.unenrolled:
            yield (
                f"Not on the roster: {joined(self.plan.unenrolled)}. If an id was mistyped, correct it, "
                "since the person who was meant may be missing from the lists."
            )
        for model in self.models:
            for sentence in model.contradictions:
                yield f"The records do not fit the model of {disease_title(model.disease)}. {sentence}"
        if self._board.unreadable:
            records = counted(self._board.unreadable, "record")
            yield f"{records} of the results could not be read, so this may not be the latest."

    @cached_property
    def _enrolled(self) -> dict[str, None]:
        people = self._roster.enrolled(self.name)
        return dict.fromkeys(person for person in people if not self.community.has_forgotten(person))

    @cached_property
    def _listed(self) -> dict[str, list[tuple[morning.Task, morning.Line]]]:
        found: dict[str, list[tuple[morning.Task, morning.Line]]] = {}
        for task in self.tasks:
            for line in task.lines:
                found.setdefault(line.person, []).append((task, line))
        return found


def worst_first(views: list[CommunityView]) -> list[CommunityView]:
    """Outbreaks, and then the communities whose state is not known, since any of them may have one."""
    newest = max((view.day for view in views), default=date.min)

    def place(view: CommunityView) -> tuple[bool, bool, int]:
        level = view.verdicts[0].level
        is_behind = (newest - view.day).days > 1  # time zones can put one a day behind another
        return level != "alarm", not (view.overdue or view.stopped or is_behind), LEVELS.index(level)

    return sorted(views, key=place)


def find(views: list[CommunityView], typed: str) -> list[tuple[CommunityView, str]]:
    """People by id, name, room or role: an exact id first, and then the highest risk."""
    query = Query(typed)

    def place(pair: tuple[CommunityView, str]) -> tuple[bool, float]:
        record = pair[0].community.latest(pair[1])
        return not query.is_id(pair[1]), -record.risk if record else 0

    found = [(view, one) for view in views for one in view.everyone() if query.matches(one, *view.badge(one))]
    found = found or [(view, one) for view in views for one in view.everyone() if query.is_part_of_id(one)]
    return sorted(found, key=place)


def _since(record: Risk, days_ill: int) -> str:
    if days_ill == 0:
        return "Possibly still infectious." if record.source.ongoing > 0.5 else "Possibly a new infection."
    if not record.earlier:
        return "Likely infectious on their first day of records."
    if days_ill == 1:
        return "Likely a new infection."
    before = " or before" if days_ill > len(record.earlier) else ""
    return f"Likely infectious since {day(record.day - timedelta(days_ill - 1))}{before}."
