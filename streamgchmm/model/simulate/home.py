"""A seeded care home, and what its staff would write down.

Residents live in rooms and wings, and staff work shifts on a wing. In a place with rate h, someone
who sheds puts a hazard of h / (present - 1) on each of the others. Shifts, each epidemic, sheet and
tests draw from their own streams, so that observing differently never changes what happened.

Several diseases spread independently, and any of them can cause a symptom. Every swab is then a panel.
"""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from streamgchmm.errors import SettingsError
from streamgchmm.model.chains import without_colds
from streamgchmm.model.course import CUT_SHORT, ILL, OTHER, course_of, personal_rows
from streamgchmm.model.disease import Disease, followed_diseases
from streamgchmm.model.simulate.stepping import next_stages
from streamgchmm.model.spellings import usual_symptom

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
    disease: str = "influenza"  # as the setting: presets and files, with commas
    outbreak_day: int | None = 21  # when the first cases turn infectious, counted from 0; None for never
    days_between: int = (
        7  # from one disease's first cases to the next one's, in the order that they are listed
    )
    arrivals: int | None = None  # how many of them come; by default all. The others are only tested for.
    first_cases: int = 2  # on one wing
    outside: float = 0  # chance of infection from outside, per person and day once the outbreak has begun
    rates: Mapping[str, float] = {}  # infections a day by one case in their room, wing and the whole home
    colds: float | None = (
        None  # chance of another illness, per person and day; by default the first disease's
    )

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
    result_days: int = 0  # that a PCR's result takes to come back
    sensitivity: tuple[float, float] = (0.92, 0.65)  # PCR, rapid
    specificity: tuple[float, float] = (0.998, 0.995)


class Swab(NamedTuple):
    person: int
    rapid: bool
    positive: bool
    disease: str | None = None  # named on a panel, which has one of these for each
    days: int = 0  # until its result comes back


class HomeDay(NamedTuple):
    date: date
    wing: NDArray[np.intp]  # [person] where they were; NOWHERE for staff off duty
    sheet: NDArray[np.bool_]  # [person, symptom] as written down; a row with no tick is no entry
    swabs: list[Swab]  # taken that day
    late: list[Swab]  # taken earlier, with a result that came that day
    stage: NDArray[np.intp]  # [person] the truth of the first disease, in `Home.course`
    infectious: NDArray[np.bool_]  # [person] with any disease
    each_infectious: NDArray[np.bool_]  # [disease, person]


class Measures:
    """What a home that acts on advice does on its next day. Change it between days."""

    def __init__(self) -> None:
        self.apart: list[int] = []  # residents keep to their rooms, and staff stay at home
        self.swabbed: list[int] = []  # besides those whom the scenario swabs


class _Epidemic:
    """One disease's way through a home."""

    def __init__(self, disease: Disease, people: int, arrives: int | None, rng: np.random.Generator) -> None:
        self.disease, self.course, self.arrives, self.rng = disease, course_of(disease), arrives, rng
        recovery = min(self.course.repeats("ill") / disease.days.ill, 1)
        silent = disease.without_symptoms.share
        self._chain = chain = self.course.chain({CUT_SHORT: 0}, 0, recovery, silent)
        self._personal = personal_rows(np.full(people, recovery), np.full(people, silent))
        self.stage = rng.choice(len(chain.first), people, p=chain.first / chain.first.sum(dtype=float))

    def strike(self, people: NDArray[np.intp]) -> None:
        """Put them where those who will fall ill are on their first infectious day."""
        self.stage[people] = np.flatnonzero(self.course.among("presymptomatic", "ill"))[
            -1
        ]  # laid out backwards

    def move_on(self, infection: NDArray[np.float64]) -> None:
        self.stage = next_stages(self._chain, self.stage, self._personal, infection, self.rng)

    def symptom_chances(self, names: tuple[str, ...]) -> NDArray[np.float64]:
        """[look, symptom] With 0 for the well, and for a symptom that this disease does not have."""
        known = (self.disease.symptom(name) for name in names)
        chances = [
            (0, each.ill, each.recovering or each.ill / 4, each.other_illness) if each else (0, 0, 0, 0)
            for each in known
        ]
        return np.array(chances).T


class Home:
    """One home, residents first and then staff. Iterating gives its days, the same ones every time."""

    def __init__(self, scenario: HomeScenario, community: str = "simulated", seed: int = 0) -> None:
        self.scenario, self.community, self.seed = scenario, community, seed
        self.diseases = _diseases(scenario)
        self.disease, self.course = self.diseases[0], course_of(self.diseases[0])
        spellings = [name for disease in self.diseases for name in disease.symptoms]
        self.symptoms = tuple({usual_symptom(name): name for name in spellings}.values())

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
        scenario, people = self.scenario, self.scenario.people
        shifts, sheets, tests = map(self._stream, ("shifts", "sheet", "tests"))
        epidemics = [
            _Epidemic(disease, people, self.arrival(k), self._stream(f"epidemic{k or ''}"))
            for k, disease in enumerate(self.diseases)
        ]
        chances = [each.symptom_chances(self.symptoms) for each in epidemics]
        luck = sheets.random((people, len(self.symptoms)))
        missed = np.where(self.is_staff, scenario.missed_staff, scenario.missed)
        due: dict[int, list[Swab]] = {}
        for day in range(scenario.days):
            for each in epidemics:
                if day == each.arrives:
                    each.strike(self._first_cases(each.rng))
            looks = np.array([each.course.look[each.stage] for each in epidemics])
            unwell = np.max(np.isin(looks, (ILL, OTHER)), axis=0)
            wing, mixing = self._wings_today(unwell, shifts), np.ones(people)
            wing[[person for person in measures.apart if self.is_staff[person]]] = NOWHERE
            mixing[measures.apart] = _MIXING_APART
            luck = np.where(sheets.random(luck.shape) < scenario.persistence, luck, sheets.random(luck.shape))
            spared = np.prod([1 - table[look] for table, look in zip(chances, looks, strict=True)], axis=0)
            sheet = (luck < np.maximum(1 - spared, _SYMPTOM_WHEN_WELL)) & (sheets.random(people) >= missed)[
                :, None
            ]
            swabs = self._swabs(epidemics, sheet.any(axis=1), measures.swabbed, tests)
            due[day + scenario.result_days] = [swab for swab in swabs if swab.days]
            infectious = np.array([each.course.infectious[each.stage] for each in epidemics])
            today, stage = scenario.start + timedelta(day), epidemics[0].stage.copy()
            yield HomeDay(
                today, wing, sheet, swabs, due.pop(day, []), stage, np.max(infectious, axis=0), infectious
            )
            for each in epidemics:
                begun = each.arrives is not None and day >= each.arrives
                shedding = each.rng.random(people) < each.course.sheds[each.stage]
                hazard = self._hazard(each.disease, shedding * mixing, wing)
                each.move_on(1 - (1 - scenario.outside * begun) * np.exp(-mixing * hazard))

    def arrival(self, disease: int) -> int | None:
        """The day, counted from 0, on which the first cases of one of `diseases` turn infectious."""
        scenario = self.scenario
        if scenario.outbreak_day is None or (scenario.arrivals is not None and disease >= scenario.arrivals):
            return None
        return scenario.outbreak_day + disease * scenario.days_between

    def _stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode(), 0, *self.community.encode()])

    def _first_cases(self, rng: np.random.Generator) -> NDArray[np.intp]:
        on_wing = np.flatnonzero(self.usual_wing == rng.integers(len(self.wings)))
        return rng.permutation(on_wing)[: self.scenario.first_cases]

    def _wings_today(self, unwell: NDArray[np.bool_], rng: np.random.Generator) -> NDArray[np.intp]:
        scenario, (rostered, floats, stays_home) = self.scenario, rng.random((3, len(unwell)))
        sick = unwell & (stays_home < scenario.off_sick)
        shift = np.where(
            floats < scenario.floating, rng.integers(len(self.wings), size=len(unwell)), self.usual_wing
        )
        shift[(rostered >= scenario.on_shift) | sick] = NOWHERE
        return np.where(self.is_staff, shift, self.usual_wing)

    def _hazard(
        self, disease: Disease, shedding: NDArray[np.float64], wing: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """[person] Minus the log of the chance that no place infects them, if they do not shed themselves."""
        hazard = np.zeros(len(wing))
        for kind, place in {"room": self._room, "wing": wing, "home": np.minimum(wing, 0)}.items():
            there = place != NOWHERE
            others = np.maximum(np.bincount(place[there]) - 1, 1)
            rate = self.scenario.rates.get(kind, _USUAL_RATES[kind] * disease.spread.place)
            hazard[there] += (rate * np.bincount(place[there], shedding[there]) / others)[place[there]]
        return hazard

    def _swabs(
        self,
        epidemics: list[_Epidemic],
        listed: NDArray[np.bool_],
        asked: list[int],
        rng: np.random.Generator,
    ) -> list[Swab]:
        scenario, (chosen, kind, *lucks) = self.scenario, rng.random((2 + len(epidemics), len(listed)))
        chosen[asked], swabs = 1, []
        for person in np.flatnonzero(chosen >= (1 - scenario.tested) * (1 - scenario.tested_if_ill * listed)):
            rapid = bool(kind[person] < scenario.rapid)
            for each, luck in zip(epidemics, lucks, strict=True):
                like = each.course.positivity(rapid)[each.stage[person]]
                chance = like * scenario.sensitivity[rapid] + (1 - like) * (1 - scenario.specificity[rapid])
                name, days = (
                    each.disease.name if len(epidemics) > 1 else None,
                    0 if rapid else scenario.result_days,
                )
                swabs.append(Swab(int(person), rapid, bool(luck[person] < chance), name, days))
        return swabs


def homes(scenario: HomeScenario, count: int, outbreaks: int | None = None, seed: int = 0) -> Iterator[Home]:
    """home1, home2 and so on. Only the first `outbreaks` of them have one; by default, all."""
    quiet = structs.replace(scenario, outbreak_day=None)
    for index in range(count):
        own = scenario if outbreaks is None or index < outbreaks else quiet
        yield Home(own, f"home{index + 1:0{len(str(count))}}", seed)


def _diseases(scenario: HomeScenario) -> list[Disease]:
    """The home's colds are the first disease's other illness."""
    diseases = followed_diseases(scenario.disease)
    if not diseases or not all(disease.symptoms for disease in diseases):
        raise SettingsError(
            f"--disease {scenario.disease} names no symptom for a home's sheet; give a preset"
        )
    first, *others = diseases
    if scenario.colds is not None:
        first = structs.replace(
            first, other_illness=structs.replace(first.other_illness, per_day=scenario.colds)
        )
    return [first, *map(without_colds, others)]


def _wing_name(wing: int) -> str:
    round_, name = divmod(wing, len(_WINGS))
    return f"{_WINGS[name]} {round_ + 1}" if round_ else _WINGS[name]
