"""A seeded care home, and what its staff would write down.

Residents live in rooms and wings, and staff work shifts on a wing. In a place with rate h, someone
who sheds puts a hazard of h / (present - 1) on each of the others. Shifts, epidemic, sheet and tests
each draw from their own stream, so that observing differently never changes what happened.
"""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from streamgchmm.errors import SettingsError
from streamgchmm.model.course import CUT_SHORT, ILL, OTHER, WELL, course_of, personal_rows
from streamgchmm.model.disease import Disease, disease_named
from streamgchmm.model.simulate.stepping import next_stages

NOWHERE = -1
_WINGS = ("Ash", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple", "Oak", "Rowan", "Willow", "Yew")
# Times the disease's `spread.place`. With influenza, one case then infects about two.
_USUAL_RATES = {"room": 1.5, "wing": 3.0, "home": 0.5}
_SYMPTOM_WHEN_WELL = 0.002
_MIXING_APART = 0.2  # assumed: the share of their mixing that a resident keeps when they are kept apart


class HomeScenario(Struct, frozen=True, kw_only=True):
    """What to simulate. Every share and chance is from 0 to 1."""

    people: int = 100
    days: int = 56
    start: date = date(2025, 1, 6)
    disease: str = "influenza"  # a preset or a file
    outbreak_day: int | None = 21  # when the first cases turn infectious, counted from 0; None for never
    first_cases: int = 2  # on one wing
    outside: float = 0  # chance of infection from outside, per person and day once the outbreak has begun
    rates: Mapping[str, float] = {}  # infections a day by one case in their room, wing and the whole home
    colds: float | None = None  # chance of another illness, per person and day; by default the disease's

    staff: float = 0.25  # share of the people
    wing_size: int = 25  # residents, roughly
    room_size: int = 2
    on_shift: float = 5 / 7
    floating: float = 0.2  # share of shifts on a wing picked at random
    off_sick: float = 0.3  # chance that someone ill misses a shift

    missed: float = 0.2  # chance that a resident's symptoms go unwritten on a day
    missed_staff: float = 0.5
    persistence: float = 0.5  # chance that a symptom is not drawn afresh, but as on the day before
    tested_if_ill: float = 0.12  # chance of a swab, for each entry on the sheet
    tested: float = 0  # share of everyone swabbed each day, at random
    rapid: float = 0.6  # share of the swabs
    sensitivity: tuple[float, float] = (0.92, 0.65)  # PCR, rapid
    specificity: tuple[float, float] = (0.998, 0.995)


class Swab(NamedTuple):
    person: int
    rapid: bool
    positive: bool


class HomeDay(NamedTuple):
    date: date
    wing: NDArray[np.intp]  # [person] where they were; NOWHERE for staff off duty
    sheet: NDArray[np.bool_]  # [person, symptom] as written down; a row with no tick is no entry
    swabs: list[Swab]
    stage: NDArray[np.intp]  # [person] the truth, in `Home.course`
    infectious: NDArray[np.bool_]  # [person]


class Measures:
    """What a home that acts on advice does on its next day. Change it between days."""

    def __init__(self) -> None:
        self.apart: list[int] = []  # residents keep to their rooms, and staff stay at home
        self.swabbed: list[int] = []  # besides those whom the scenario swabs


class Home:
    """One home, residents first and then staff. Iterating gives its days, the same ones every time."""

    def __init__(self, scenario: HomeScenario, community: str = "simulated", seed: int = 0) -> None:
        self.scenario, self.community, self.seed = scenario, community, seed
        self.disease = _disease(scenario)
        self.course, self.symptoms = course_of(self.disease), tuple(self.disease.symptoms)
        usual = {kind: times * self.disease.spread.place for kind, times in _USUAL_RATES.items()}
        self.rates = usual | dict(scenario.rates)

        staff = min(round(scenario.people * scenario.staff), scenario.people - 1)
        self.residents = residents = scenario.people - staff
        wings = max(round(residents / scenario.wing_size), 1)
        self.wings = [_wing_name(wing) for wing in range(wings)]
        lives_on = np.arange(residents) * wings // residents
        self.usual_wing = np.concatenate([lives_on, np.arange(staff) % wings])
        # [resident] from 1 on each wing
        self.room_number = (np.arange(residents) - lives_on.searchsorted(lives_on)) // scenario.room_size + 1
        rooms = np.unique(lives_on * (residents + 1) + self.room_number, return_inverse=True)[1]
        self._room = np.concatenate([rooms, np.full(staff, NOWHERE)])
        self.is_staff = np.arange(scenario.people) >= residents
        digits = max(len(str(residents)), 2)
        counts = {"R": residents, "S": staff}
        self.people = [f"{role}{n + 1:0{digits}}" for role, count in counts.items() for n in range(count)]

    def room(self, resident: int) -> str:
        return f"{self.wings[self.usual_wing[resident]]} {self.room_number[resident]}"

    def __iter__(self) -> Iterator[HomeDay]:
        return self.days(Measures())

    def days(self, measures: Measures) -> Iterator[HomeDay]:
        scenario, course, people = self.scenario, self.course, self.scenario.people
        shifts, epidemic, sheets, tests = map(self._stream, ("shifts", "epidemic", "sheet", "tests"))
        recovery = min(course.repeats("ill") / self.disease.days.ill, 1)
        silent = self.disease.without_symptoms.share
        chain = course.chain({CUT_SHORT: 0}, 0, recovery, silent)
        personal = personal_rows(np.full(people, recovery), np.full(people, silent))
        stage = epidemic.choice(len(chain.first), people, p=chain.first / chain.first.sum(dtype=float))
        chances, luck = self._symptom_chances(), sheets.random((people, len(self.symptoms)))
        missed = np.where(self.is_staff, scenario.missed_staff, scenario.missed)
        for day in range(scenario.days):
            if day == scenario.outbreak_day:
                stage[self._first_cases(epidemic)] = self._first_stage()
            look = course.look[stage]
            wing, mixing = self._wings_today(look, shifts), np.ones(people)
            wing[[person for person in measures.apart if self.is_staff[person]]] = NOWHERE
            mixing[measures.apart] = _MIXING_APART
            luck = np.where(sheets.random(luck.shape) < scenario.persistence, luck, sheets.random(luck.shape))
            sheet = (luck < chances[look]) & (sheets.random(people) >= missed)[:, None]
            swabs = self._swabs(stage, sheet.any(axis=1), measures.swabbed, tests)
            today = scenario.start + timedelta(day)
            yield HomeDay(today, wing, sheet, swabs, stage.copy(), course.infectious[stage])
            begun = scenario.outbreak_day is not None and day >= scenario.outbreak_day
            shedding = epidemic.random(people) < course.sheds[stage]
            escapes = (1 - scenario.outside * begun) * np.exp(-mixing * self._hazard(shedding * mixing, wing))
            stage = next_stages(chain, stage, personal, 1 - escapes, epidemic)

    def _stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode(), 0, *self.community.encode()])

    def _first_cases(self, rng: np.random.Generator) -> NDArray[np.intp]:
        on_wing = np.flatnonzero(self.usual_wing == rng.integers(len(self.wings)))
        return rng.permutation(on_wing)[: self.scenario.first_cases]

    def _first_stage(self) -> int:
        """Where those who will fall ill are on their first infectious day. Stages are laid out backwards."""
        return int(np.flatnonzero(self.course.among("presymptomatic", "ill"))[-1])

    def _wings_today(self, look: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
        scenario, (rostered, floats, stays_home) = self.scenario, rng.random((3, len(look)))
        sick = np.isin(look, (ILL, OTHER)) & (stays_home < scenario.off_sick)
        shift = np.where(
            floats < scenario.floating, rng.integers(len(self.wings), size=len(look)), self.usual_wing
        )
        shift[(rostered >= scenario.on_shift) | sick] = NOWHERE
        return np.where(self.is_staff, shift, self.usual_wing)

    def _hazard(self, shedding: NDArray[np.float64], wing: NDArray[np.intp]) -> NDArray[np.float64]:
        """[person] Minus the log of the chance that no place infects them, if they do not shed themselves."""
        hazard = np.zeros(len(wing))
        for kind, place in {"room": self._room, "wing": wing, "home": np.minimum(wing, 0)}.items():
            there = place != NOWHERE
            others = np.maximum(np.bincount(place[there]) - 1, 1)
            hazard[there] += (self.rates[kind] * np.bincount(place[there], shedding[there]) / others)[
                place[there]
            ]
        return hazard

    def _symptom_chances(self) -> NDArray[np.float64]:
        """[look, symptom]"""
        chances = [
            (0, each.ill, each.recovering or each.ill / 4, each.other_illness)
            for each in self.disease.symptoms.values()
        ]
        table = np.array(chances).T
        table[WELL] = _SYMPTOM_WHEN_WELL
        return table

    def _swabs(
        self, stage: NDArray[np.intp], listed: NDArray[np.bool_], asked: list[int], rng: np.random.Generator
    ) -> list[Swab]:
        scenario, (chosen, kind, luck) = self.scenario, rng.random((3, len(stage)))
        chosen[asked], swabs = 1, []
        for person in np.flatnonzero(chosen >= (1 - scenario.tested) * (1 - scenario.tested_if_ill * listed)):
            rapid = bool(kind[person] < scenario.rapid)
            like = self.course.positivity(rapid)[stage[person]]
            chance = like * scenario.sensitivity[rapid] + (1 - like) * (1 - scenario.specificity[rapid])
            swabs.append(Swab(int(person), rapid, bool(luck[person] < chance)))
        return swabs


def homes(scenario: HomeScenario, count: int, outbreaks: int | None = None, seed: int = 0) -> Iterator[Home]:
    """home1, home2 and so on. Only the first `outbreaks` of them have one; by default, all."""
    quiet = structs.replace(scenario, outbreak_day=None)
    for index in range(count):
        own = scenario if outbreaks is None or index < outbreaks else quiet
        yield Home(own, f"home{index + 1:0{len(str(count))}}", seed)


def _disease(scenario: HomeScenario) -> Disease:
    disease = disease_named(scenario.disease)
    if disease is None or not disease.symptoms:
        raise SettingsError(
            f"--disease {scenario.disease} names no symptom for a home's sheet; give a preset"
        )
    if scenario.colds is None:
        return disease
    return structs.replace(
        disease, other_illness=structs.replace(disease.other_illness, per_day=scenario.colds)
    )


def _wing_name(wing: int) -> str:
    round_, name = divmod(wing, len(_WINGS))
    return f"{_WINGS[name]} {round_ + 1}" if round_ else _WINGS[name]
