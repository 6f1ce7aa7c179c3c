"""One community's charts and plans, from one day to the next.

events -> charts -> rulings (the guidance) --+
       -> window -> suggestions (the model) -+-> lists -> plan
"""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import chain, islice

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.advice.situation import Situation
from streamgchmm.chart.charts import Charts, Page
from streamgchmm.guidance.rules import Rules
from streamgchmm.model.history import Doubles
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.publish.before_charts import charts_and_lists
from streamgchmm.stream.publish.lists import Additions, Listed, Lists, draw_up
from streamgchmm.stream.publish.outlook import Outlook
from streamgchmm.stream.publish.people import People
from streamgchmm.stream.publish.plans import Overview, PlanWriter
from streamgchmm.stream.publish.reasons import Reasons
from streamgchmm.stream.publish.rulings import CasePlaces, Rulings
from streamgchmm.stream.publish.suggesting import Estimate, Suggestions
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.window.charting import charted
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.plan import Plan, Release

_CHART_DAYS = 28  # for which everyone's facts are kept, if the window and the guidance need no more
_RELEASE_DAYS, _MOST_RELEASES = 7, 1000  # that later plans repeat
_MOST_ESTIMATES = 6000  # of each list, which is more than a record can give reasons for
# For someone whom the model does not follow. A published risk is never exactly 0.
_NO_ESTIMATE = Estimate(1e-6)


class LastPlan(Struct, frozen=True):
    """What one plan leaves for the next, and for the live plans in between. It is stored."""

    listed: dict[str, Listed] = {}  # by person, with those who were listed when they went away
    released: list[Release] = []  # the latest first
    case_places: CasePlaces = {}
    additions: Additions = Additions()
    estimates: dict[str, Estimate] = {}
    overview: Overview = Overview()
    known_from: int = 0  # the first day of which the charts have let nothing go

    def without(self, person: str) -> "LastPlan":
        added = self.additions
        return replace(
            self,
            **{
                name: {other: value for other, value in getattr(self, name).items() if other != person}
                for name in ("listed", "case_places", "estimates")
            },
            released=[each for each in self.released if each.person != person],
            additions=Additions(
                {other: until for other, until in added.apart.items() if other != person},
                [other for other in added.confirmed if other != person],
                [other for other in added.swabs if other != person],
                added.day,
            ),
        )


class Planner:
    """It replaces its charts and its last plan, and never changes them in place."""

    def __init__(self, community: str, options: Options) -> None:
        self.community, self.rules = community, Rules(options)
        self.charts, self.last = Charts(), LastPlan()
        self._saved_charts = self.charts
        self._saved_last: LastPlan | None = None

    def take_in(self, today: int, inboxes: Sequence[Inbox]) -> None:
        """Chart the facts of the inboxes with which `today` closes."""
        self.charts = charted(self.charts, inboxes, today)

    def plan(
        self,
        window: Window,
        situations: Sequence[Situation],
        published: Doubles,
        outlook: Outlook,
        for_day: int,
    ) -> Plan:
        """At the close of the window's last day. `published` has the risks of those who are present."""
        last, today, rows = self.last, situations[0].date, window.roster.rows
        rulings = Rulings(
            self.charts, People(window), self.rules, today, for_day, last.listed, last.case_places
        )
        risk = np.zeros(len(situations[0].present))
        risk[situations[0].present] = published
        suggestions = Suggestions(situations, window.roster, rulings, last.listed)
        lists = draw_up(rulings, suggestions.additions, last.listed)

        this_morning = [each.person for each in last.released if each.day.toordinal() == for_day]
        named = (lists.on("isolate"), lists.on("separate"), *lists[1:], this_morning)
        followed = [
            person
            for person in chain.from_iterable(islice(people, _MOST_ESTIMATES) for people in named)
            if person in rows and situations[0].present[rows[person]]
        ]
        estimates = suggestions.estimates({person: float(risk[rows[person]]) for person in followed})

        def estimate(person: str) -> Estimate:
            """Someone who lapsed while a rule holds them keeps their last."""
            if person in estimates:
                return estimates[person]
            if person in rows and situations[0].present[rows[person]]:
                return Estimate(float(risk[rows[person]]))
            return estimates.setdefault(person, Estimate(last.estimates.get(person, _NO_ESTIMATE).risk))

        overview = Overview(outlook.places, outlook.place_count, outlook.reproduction, outlook.forecast)
        plan = self._write(rulings, lists, estimate, overview)
        first = today - max(_CHART_DAYS, window.options.window, self.rules.days_needed) + 1
        self.last = LastPlan(
            {
                person: each
                for person, each in last.listed.items()
                if rulings.of(person).away_on(for_day) and person not in rulings.departed
            }
            | {person: apart.listed for person, apart in lists.apart.items()},
            _releases(plan),
            rulings.case_places(),
            suggestions.additions,
            estimates,
            overview,
            first,
        )
        self.charts = self.charts.pruned(first, _still_needed(rulings, lists))
        return plan

    def by_rules(
        self, window: Window, inboxes: Sequence[Inbox], for_day: int, risk: Callable[[str], float | None]
    ) -> tuple[Plan, Charts]:
        """The plan with these open inboxes' facts, and with the model's word as it was at the last close.

        It changes nothing, and also returns the charts with those facts. `risk` gives someone's latest risk.
        """
        last, closed = self.last, max(window.logs, default=0)
        inboxes = sorted(inboxes, key=lambda inbox: inbox.day)
        charts = charted(self.charts, inboxes, closed + 1)
        # Until something is recorded today, the plan is still last night's.
        today = max([closed, for_day - 1, *(inbox.day for inbox in inboxes if inbox.day <= for_day)])
        rulings = Rulings(
            charts, People(window, inboxes), self.rules, today, for_day, last.listed, last.case_places
        )

        def estimate(person: str) -> Estimate:
            known, latest = last.estimates.get(person, _NO_ESTIMATE), risk(person)
            return known if latest is None else replace(known, risk=latest)

        return self._write(
            rulings, draw_up(rulings, last.additions, last.listed), estimate, last.overview
        ), charts

    def erase(self, person: str) -> None:
        self.charts, self.last = self.charts.without(person), self.last.without(person)

    def rewind(self, today: int) -> None:
        """Take back what a fast clock dated after today."""
        self.charts = Charts({day: page for day, page in self.charts.pages.items() if day <= today})
        self.last = LastPlan()

    def changes(self) -> Changes:
        """The checkpoint pieces that changed since the last call."""
        new, old = self.charts.pages, self._saved_charts.pages
        changes: Changes = {f"chart/{day}": None for day in old.keys() - new.keys()}
        changes |= {f"chart/{day}": pack(page) for day, page in new.items() if page is not old.get(day)}
        if self.last is not self._saved_last:
            changes |= {"lists": pack(self.last), "followed": None}  # The second is from before version 3.
        self._saved_charts, self._saved_last = self.charts, self.last
        return changes

    def restore(self, pieces: dict[str, bytes], window: Window) -> None:
        """The window must have been restored already."""
        if "lists" not in pieces:
            self.charts, listed = charts_and_lists(pieces.get("followed"), window, self.rules)
            self.last = LastPlan(listed, known_from=min(window.logs, default=0))
            return
        keys = [key for key in pieces if key.startswith("chart/")]
        self.charts = Charts({int(key.removeprefix("chart/")): unpack(pieces.pop(key), Page) for key in keys})
        self.last = unpack(pieces["lists"], LastPlan)
        self._saved_charts, self._saved_last = self.charts, self.last

    def _write(
        self, rulings: Rulings, lists: Lists, estimate: Callable[[str], Estimate], overview: Overview
    ) -> Plan:
        last, oldest = self.last, rulings.for_day - _RELEASE_DAYS
        writer = PlanWriter(rulings, lists, Reasons(rulings, last.known_from), estimate, last.listed)
        return writer.plan(
            self.community, overview, [each for each in last.released if each.day.toordinal() >= oldest]
        )


def _releases(plan: Plan) -> list[Release]:
    day: date = plan.for_day
    new = [Release(each.person, day, each.why.text, each.disease, each.staff) for each in plan.release]
    return (new + plan.released)[:_MOST_RELEASES]


def _still_needed(rulings: Rulings, lists: Lists) -> set[str]:
    """Those whose oldest facts a rule still rests on."""
    held = {person for person, apart in lists.apart.items() if apart.hold or apart.listed.on == "isolate"}
    away = {person for person, each in rulings.standings.items() if each.away_on(rulings.for_day)}
    cases = {each.person for outbreak in rulings.outbreaks for each in outbreak.cases}
    return held | (away - rulings.departed.keys()) | cases
