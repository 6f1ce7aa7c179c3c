"""The rules applied to a whole community: each person's standing, and the outbreaks by definition."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamgchmm.chart.charts import Charts
from streamgchmm.chart.facts import Notes
from streamgchmm.guidance.outbreaks import DefinedOutbreak, Place, PlacedCase, outbreaks_among
from streamgchmm.guidance.rules import Rules
from streamgchmm.guidance.standing import Standing, standing_of
from streamgchmm.model.spellings import usual_symptom
from streamgchmm.stream.publish.people import People

CasePlaces = dict[str, dict[int, list[Place]]]  # by person and onset

_UNREMARKABLE = Standing()


class Departure(NamedTuple):
    day: int  # 0 if the chart no longer has it
    reason: str

    @property
    def died(self) -> bool:
        return self.reason.strip().lower() in ("died", "dead", "death", "deceased")


class Rulings:
    """As of the end of `today`, for the plan of `for_day`. It reads no probability.

    `listed` were on the last plan. `remembered` has where earlier cases were, which the window forgets.
    """

    def __init__(
        self,
        charts: Charts,
        people: People,
        rules: Rules,
        today: int,
        for_day: int,
        listed: Iterable[str],
        remembered: CasePlaces,
    ) -> None:
        self.charts, self.people, self.rules, self.today, self.for_day = charts, people, rules, today, for_day
        self.symptoms_count = rules.guidance.suspected.on_daily_diaries or not people.keep_daily_diaries
        self.standings: dict[str, Standing] = {}
        self.departed: dict[str, Departure] = {}
        for person in sorted(self._concerned().union(listed if rules.has_site_minimums else ())):
            self._judge(person)
        self.departed |= {
            person: Departure(0, "")
            for person in listed
            if person not in self.departed and people.has_left(person)
        }
        self.cases = [
            PlacedCase(person, people.is_staff(person), case, self._places(person, case.onset, remembered))
            for person, standing in self.standings.items()
            for case in standing.cases
            if not case.ruled_out
        ]
        self.outbreaks: list[DefinedOutbreak] = [
            outbreak for outbreak in outbreaks_among(self.cases, rules) if outbreak.earliest_end > for_day
        ]

    def of(self, person: str) -> Standing:
        return self.standings.get(person, _UNREMARKABLE)

    def is_here(self, person: str) -> bool:
        return person not in self.departed and self.of(person).away_on(self.for_day) is None

    def here(self) -> Mapping[str, Standing]:
        return {person: standing for person, standing in self.standings.items() if self.is_here(person)}

    def case_places(self) -> CasePlaces:
        places: CasePlaces = {}
        for each in self.cases:
            places.setdefault(each.person, {})[each.case.onset] = list(each.places)
        return places

    def _concerned(self) -> set[str]:
        """Those on whom a rule could bear. In a large community, most people's charts need not be read."""
        pages, rules = self.charts.pages.values(), self.rules
        concerned = {person for page in pages for person, notes in page.notes.items() if _may_bear(notes)}
        for page in pages if self.symptoms_count else ():
            telling = {
                had for had in set(page.symptoms.values()) if rules.may_hold(list(map(usual_symptom, had)))
            }
            concerned.update(person for person, had in page.symptoms.items() if had in telling)
        return concerned

    def _judge(self, person: str) -> None:
        chart, people = self.charts.of(person), self.people
        staff = people.is_staff(person)
        self.standings[person] = standing_of(chart, self.rules, self.today, staff, people.keep_daily_diaries)
        leavings = [Departure(day, notes.left) for day, _, notes in chart if notes.left is not None]
        has_left = people.has_left(person)
        if has_left or (leavings and has_left is None):
            self.departed[person] = leavings[-1] if leavings else Departure(0, "")

    def _places(self, person: str, onset: int, remembered: CasePlaces) -> list[Place]:
        known = remembered.get(person, {}).get(onset)
        if known is not None and not self.people.is_recent(onset):
            return known
        return self.people.places_at_onset(person, onset)


def _may_bear(notes: Notes) -> bool:
    """Negative results alone give no rule anything to do."""
    others = (notes.order, notes.away, notes.cleared, notes.left)
    tests = notes.tests + notes.withdrawn
    return others != (None,) * len(others) or any(test.positive is not False for test in tests)
