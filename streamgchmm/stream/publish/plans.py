"""Writes the `plan` record from the lists, the reasons and the model's outlook."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from msgspec import Struct, field

from streamgchmm.chart.facts import NO_END, NO_NOTES
from streamgchmm.guidance.outbreaks import WHOLE_COMMUNITY, DefinedOutbreak
from streamgchmm.guidance.rules import STOMACH_ILLNESS
from streamgchmm.model.disease_names import UNNAMED_INFECTION, is_stomach_disease
from streamgchmm.stream.publish.chart_records import last_day
from streamgchmm.stream.publish.lists import Listed, Lists
from streamgchmm.stream.publish.reasons import Reasons
from streamgchmm.stream.publish.record_size import within_size
from streamgchmm.stream.publish.rulings import Rulings
from streamgchmm.stream.publish.suggesting import PROBABLY, Estimate
from streamgchmm.stream.wire.plan import (
    Absence,
    Entry,
    ForecastDay,
    Interval,
    LeftOff,
    Outbreak,
    PlaceRisk,
    Plan,
    Release,
    SharedRoom,
    Why,
)

_LISTS = ("isolate", "test", "separate", "release")
_NO_ROOM_FOR_A_REASON = Why("", [], [], None)
_SWAB_RULE = "a suspected case is swabbed"
_DAYS_SHOWN = 14  # for which a death, or a case's leaving, stays on the plan
_MOST_UNENROLLED, _UNENROLLED_DAYS = 20, 7
_FAR_FETCHED = (
    0.05  # a chance under which a throat's disease is not named for a stomach's illness, or vice versa
)


class Overview(Struct, frozen=True):
    """The part of the model's outlook that a plan shows."""

    places: list[PlaceRisk] = []
    place_count: int = 0  # with those that were left out
    reproduction: Interval = field(default_factory=lambda: Interval(0.0, 0.0, 0.0))
    forecast: list[ForecastDay] = []


def list_lengths(plan: Plan) -> dict[str, int]:
    """With those who were left off."""
    return {name: len(getattr(plan, name)) + getattr(plan.left_off, name) for name in _LISTS}


class PlanWriter:
    def __init__(
        self,
        rulings: Rulings,
        lists: Lists,
        reasons: Reasons,
        estimate: Callable[[str], Estimate],
        before: Mapping[str, Listed],
    ) -> None:
        self._rulings, self._lists, self._reasons = rulings, lists, reasons
        self._estimate, self._before = estimate, before

    def plan(self, community: str, overview: Overview, released: Sequence[Release]) -> Plan:
        """`released` are those whom earlier plans released, the latest first."""
        rulings, lists, for_day = self._rulings, self._lists, _day(self._rulings.for_day)
        released = [
            each for each in released if each.person not in lists.apart and rulings.is_here(each.person)
        ]
        # A live plan still has this morning's releases.
        out_today = {each.person: each.disease for each in released if each.day == for_day}
        out_today |= {person: self._disease_served(person) for person in lists.release}
        people = {
            "isolate": lists.on("isolate"),
            "separate": lists.on("separate"),
            "test": lists.swabs_due + lists.swabs_added,
            "untested": lists.untested,
            "awaited": lists.awaited,
        }
        others: dict[str, list[Any]] = {
            "outbreaks": [self._outbreak(community, each) for each in rulings.outbreaks],
            "absent": list(self._absences()),
            "shared_rooms": self._shared_rooms(),
            "released": [each for each in released if each.day < for_day and each.person not in out_today],
            "places": overview.places,
        }
        kept, also_held = within_size(
            {name: self._entries(name, listed) for name, listed in people.items()}
            | {"release": (self._release(person, out_today[person]) for person in sorted(out_today))}
            | {name: iter(items) for name, items in others.items()},
            {
                "isolate": [self._brief(person, "isolate") for person in people["isolate"]],
                "separate": [self._brief(p, "separate") for p in people["separate"] if lists.apart[p].hold],
                "test": [self._brief(person, "test") for person in lists.swabs_due],
            },
        )
        lengths = {name: len(items) for name, items in (people | others).items()}
        lengths |= {"release": len(out_today), "places": overview.place_count}
        return Plan(
            community,
            _day(rulings.today),
            for_day,
            reproduction=overview.reproduction,
            forecast=overview.forecast,
            left_off=LeftOff(**{name: length - len(kept[name]) for name, length in lengths.items()}),
            also_held=also_held,
            unenrolled=self._unenrolled(),
            diseases=[disease.name for disease in rulings.rules.followed],
            guidance=rulings.rules.name,
            **kept,
        )

    def _brief(self, person: str, on: str) -> Entry:
        """An entry with all but its reason and places."""
        entry = Entry(
            person, self._estimate(person).risk, _NO_ROOM_FOR_A_REASON, disease=self._disease(person)
        )
        entry.staff = self._rulings.people.is_staff(person)
        if on in ("isolate", "separate"):
            apart = self._lists.apart[person]
            entry.until, entry.open_ended = _day(apart.until), apart.open_ended
            entry.rule = apart.hold.rule if apart.hold else None
        elif on != "awaited" and self._rulings.of(person).swab_due_on(self._rulings.for_day):
            entry.rule = _SWAB_RULE
        return entry

    def _entries(self, on: str, people: list[str]) -> Iterator[Entry]:
        for person in people:
            entry, estimate = self._brief(person, on), self._estimate(person)
            more: list[str] = []
            if on in ("isolate", "separate"):
                more = self._reasons.of_time_apart(person, self._lists.apart[person], estimate)
            elif on == "test" and entry.rule is None:
                more = self._reasons.of_model(person, estimate)
            # The model knows nothing of how someone caught a disease that it does not follow.
            exposure = estimate.exposure if estimate.disease in ("", entry.disease) else None
            entry.why, entry.places = self._reasons.why(person, exposure, *more), self._places(person)
            yield entry

    def _release(self, person: str, disease: str | None) -> Entry:
        standing = self._rulings.of(person)
        return Entry(
            person,
            self._estimate(person).risk,
            self._reasons.why(person, None, "" if standing.cleared else "no rule holds them now"),
            disease=(disease or None) if standing.last_positive else None,
            places=self._places(person),
            staff=self._rulings.people.is_staff(person),
        )

    def _disease_served(self, person: str) -> str:
        """The confirmed disease for which someone who is now released was isolated, if any."""
        if (before := self._before.get(person)) is not None:
            return before.disease
        cases = self._rulings.of(person).cases
        return cases[-1].disease if cases and cases[-1].confirmed else ""

    def _disease(self, person: str) -> str | None:
        """The confirmed one, or else the likeliest."""
        if (apart := self._lists.apart.get(person)) is not None and apart.listed.disease:
            return apart.listed.disease
        estimate, cases = self._estimate(person), self._rulings.of(person).cases
        suspected = cases[-1].disease if cases and not cases[-1].confirmed else None
        misfit = suspected and (suspected == STOMACH_ILLNESS) != is_stomach_disease(estimate.disease)
        if misfit and estimate.likelihood < _FAR_FETCHED:
            return None
        return estimate.disease or None

    def _places(self, person: str) -> dict[str, str]:
        return dict(reversed(self._rulings.people.latest_places(person, self._rulings.today)))

    def _absences(self) -> Iterator[Absence]:
        rulings = self._rulings
        for person, standing in rulings.standings.items():
            recent = [
                case
                for case in standing.cases
                if case.confirmed and rulings.today - case.known < 2 * _DAYS_SHOWN
            ]
            disease = (recent[-1].disease or None) if recent else None
            if (departure := rulings.departed.get(person)) is not None:
                if rulings.today - departure.day < _DAYS_SHOWN and (
                    departure.died or standing.hold_on(departure.day)
                ):
                    text = self._reasons.of_absence(person)
                    yield Absence(
                        person,
                        "died" if departure.died else "left",
                        _day(departure.day),
                        text,
                        disease=disease,
                    )
            elif (away := standing.away_on(rulings.for_day)) is not None:
                text = self._reasons.of_absence(person)
                yield Absence(
                    person, "away", _day(away.since), text, last_day(away.until), away.where or None, disease
                )

    def _outbreak(self, community: str, outbreak: DefinedOutbreak) -> Outbreak:
        (kind, name), definition = outbreak.place, outbreak.definition
        confirmed = sum(each.case.confirmed for each in outbreak.cases)
        return Outbreak(
            outbreak.disease or UNNAMED_INFECTION,
            kind,
            community if outbreak.place == WHOLE_COMMUNITY else name,
            _day(outbreak.since),
            len(outbreak.cases),
            _day(outbreak.earliest_end),
            [*self._rulings.rules.guidance.outbreak_actions, *definition.actions],
            confirmed,
            definition.in_words(confirmed > 0),
        )

    def _shared_rooms(self) -> list[SharedRoom]:
        rooms: dict[str, dict[str, set[str]]] = {}
        for person, apart in self._lists.apart.items():
            diseases = {
                apart.listed.disease,
                *(case.disease for case in self._rulings.of(person).confirmed),
            } - {""}
            if not diseases and len(self._rulings.rules.followed) > 1:
                estimate = self._estimate(person)
                diseases = {estimate.disease} if estimate.likelihood >= PROBABLY else set()
            for kind, room in self._rulings.people.places_on(person, self._rulings.today) if diseases else ():
                if kind == "room":
                    rooms.setdefault(room, {})[person] = diseases
        return [
            SharedRoom(room, sorted(there), sorted(set().union(*there.values())))
            for room, there in sorted(rooms.items())
            if len(set(map(frozenset, there.values()))) > 1
        ]

    def _unenrolled(self) -> list[str]:
        rulings, people = self._rulings, self._rulings.people
        if not people.has_roster:
            return []
        pages = [rulings.charts.page(rulings.today - ago) for ago in range(_UNENROLLED_DAYS)]
        strangers = people.unenrolled()
        recorded = (
            each
            for each in strangers
            if any(each in page.symptoms or page.notes.get(each, NO_NOTES).tests for page in pages)
        )
        return sorted(recorded)[:_MOST_UNENROLLED]


def _day(ordinal: int) -> date:
    return date.fromordinal(min(ordinal, NO_END))
