"""One person's recorded facts. Days are ordinals, as from `date.toordinal`."""

from datetime import date
from typing import NamedTuple

from msgspec import Struct

NO_END = date.max.toordinal()  # the last day of an order or an absence that names none
LULL = 2  # days without symptoms that do not end an illness, since a sheet misses some


class Test(NamedTuple):
    kind: str
    positive: bool | None  # None while the result is awaited
    disease: str  # its usual name, or "" if the test names none
    received: int  # the day whose close took it in, which for a late result is after the swab


class Notes(Struct, frozen=True, omit_defaults=True):
    """All that was recorded of one person for one day, apart from their symptoms."""

    tests: tuple[Test, ...] = ()  # by the day of the swab
    withdrawn: tuple[Test, ...] = ()  # results that a `retract` took back
    order: int | None = None  # the last day of the site's order to keep them apart
    away: tuple[int, str] | None = None  # their last day away, and where or ""
    cleared: str | None = None  # the clinician's reason, or ""
    # The type and day of each event that arrived after that clearance, which cannot have weighed it.
    after_clearance: tuple[tuple[str, int], ...] = ()
    left: str | None = None  # the reason, or ""
    by: tuple[tuple[str, str], ...] = ()  # for each type of event, whoever last recorded one


NO_NOTES = Notes()


class ChartDay(NamedTuple):
    day: int
    symptoms: tuple[str, ...]  # those that they had, sorted, as the site spells them
    notes: Notes


Chart = list[ChartDay]  # the days on which anything was recorded, oldest first
