"""The `chart` record: one person's recorded facts. Nothing in it comes from the model.

Each list is oldest first. `by` is whoever last recorded that kind of fact for that day.
"""

from datetime import date

from msgspec import Struct


class ChartedSymptoms(Struct, gc=False, omit_defaults=True):
    """The symptoms that someone had on one day."""

    day: date
    symptoms: list[str]
    by: str | None = None


class ChartedTest(Struct, gc=False, omit_defaults=True):
    """One test, dated by its swab. `positive` is null while the result is awaited."""

    day: date
    kind: str
    positive: bool | None
    disease: str | None = None
    withdrawn: bool = False  # a `retract` took the result back, so it counts for nothing
    by: str | None = None


class ChartedOrder(Struct, gc=False, omit_defaults=True):
    """The site's own order to keep someone apart, from `day` through `until` if it has an end."""

    day: date
    until: date | None = None
    by: str | None = None


class ChartedAbsence(Struct, gc=False, omit_defaults=True):
    """A time in hospital or on leave, from `day` through `until` if it has an end."""

    day: date
    until: date | None = None
    where: str | None = None
    by: str | None = None


class ChartedNote(Struct, gc=False, omit_defaults=True):
    """A clinician's clearance, or a departure, with its reason."""

    day: date
    reason: str | None = None
    by: str | None = None


class Chart(Struct):
    """One person's recorded facts: symptoms, tests, orders and absences."""

    community: str
    person: str
    symptoms: list[ChartedSymptoms] = []
    tests: list[ChartedTest] = []
    orders: list[ChartedOrder] = []
    absences: list[ChartedAbsence] = []
    cleared: list[ChartedNote] = []
    left: ChartedNote | None = None  # its reason is `died` for a death
