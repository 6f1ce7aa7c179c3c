"""The `plan` record: what to do in one community on the morning after a closed day."""

from datetime import date
from typing import Literal

from msgspec import Struct


class DiaryDay(Struct, gc=False):
    """The symptoms that someone had on one day."""

    day: date
    symptoms: list[str]


class Swab(Struct, gc=False):
    """One test result, dated by its swab. `disease` is null if it names none and none can be inferred."""

    day: date
    kind: str
    positive: bool
    disease: str | None = None


class Exposure(Struct, gc=False, omit_defaults=True):
    """When and where someone most likely caught it, if they did."""

    day: date
    source: Literal["place", "contacts", "outside"]
    kind: str | None = None
    place: str | None = None


class Why(Struct, gc=False):
    """A person's own evidence. It names nobody else."""

    text: str  # in plain words
    symptoms: list[DiaryDay]  # oldest first
    tests: list[Swab]  # oldest first
    exposure: Exposure | None


class Entry(Struct, gc=False, omit_defaults=True):
    """One person on a list. `until` is their last day apart, as it looks now.

    `disease` is the confirmed one, or else the likeliest. `rule` is absent when the model alone lists them.
    """

    person: str
    risk: float
    why: Why  # empty in a record that has no room for it
    until: date | None = None
    disease: str | None = None
    rule: str | None = None
    places: dict[str, str] = {}  # by kind; for staff, those of their latest shift
    staff: bool = False  # so that being apart means being off work
    open_ended: bool = False  # `until` is only the earliest: it waits for a result, or for an order to end


class Held(Struct, omit_defaults=True):
    """People whom one rule holds, by id alone, when the record has no room for an entry each."""

    on: Literal["isolate", "separate", "test"]
    people: list[str]
    rule: str
    until: date | None = None
    disease: str | None = None


class Release(Struct, omit_defaults=True):
    """Someone who was released by a recent plan. `day` was their first day back."""

    person: str
    day: date
    text: str
    disease: str | None = None
    staff: bool = False


class Absence(Struct, omit_defaults=True):
    """Someone who is away, or who has lately died, or left while listed. They are on no other list."""

    person: str
    status: Literal["away", "died", "left"]
    since: date
    text: str
    until: date | None = None  # the last day away
    where: str | None = None
    disease: str | None = None  # if they are a confirmed case


class Outbreak(Struct):
    """An outbreak by the guidance's definition, which counts recorded cases.

    `kind` and `name` are the place's, or `community` and its name. The definition was met on `since`.
    """

    disease: str
    kind: str
    name: str
    since: date
    cases: int
    earliest_end: date  # the first day on which it is over, if no more cases come
    actions: list[str]
    confirmed: int = 0  # of the cases
    definition: str = ""


class SharedRoom(Struct):
    """A room in which people have different diseases, and so may infect each other."""

    room: str
    people: list[str]
    diseases: list[str]


class PlaceRisk(Struct, gc=False):
    """One place. `outbreak` is the probability that the disease is spreading among its people."""

    kind: str
    name: str
    people: int
    expected_infectious: float
    outbreak: float


class Interval(Struct):
    """`low` and `high` bound 90%."""

    median: float
    low: float
    high: float


class ForecastDay(Struct):
    day: date
    infectious: Interval


class LeftOff(Struct):
    """How many entries each list lost to the cap on a record's size."""

    isolate: int = 0
    test: int = 0
    separate: int = 0
    release: int = 0
    places: int = 0
    awaited: int = 0
    untested: int = 0
    released: int = 0
    absent: int = 0
    outbreaks: int = 0
    shared_rooms: int = 0


class Plan(Struct):
    """Whom to isolate, test, keep apart and release on `for_day`. It is advice for a clinician to weigh."""

    community: str
    day: date
    for_day: date
    isolate: list[Entry]
    test: list[Entry]
    separate: list[Entry]
    release: list[Entry]
    places: list[PlaceRisk]  # the worst first
    reproduction: Interval
    forecast: list[ForecastDay]
    left_off: LeftOff
    awaited: list[Entry] = []  # swabbed, with no result yet
    untested: list[Entry] = []  # a rule asks for their swab, but `tests_per_day` leaves no room
    also_held: list[Held] = []
    released: list[Release] = []  # by the plans of the week before this one, the latest first
    absent: list[Absence] = []
    outbreaks: list[Outbreak] = []
    shared_rooms: list[SharedRoom] = []
    unenrolled: list[str] = []  # up to 20 ids with recent records that no roster holds, if there is a roster
    diseases: list[str] = []  # those that the model follows; none under `generic`
    guidance: str | None = None  # its name; null if there is none
