"""What one file needs to know from the run's settings and from its other files."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from streamgchmm.model.disease import followed_diseases
from streamgchmm.model.options import Options
from streamgchmm.tables.memory import Memory, Spell, hashed

PlaceKey = tuple[str, str, str]  # community, kind, and the name as it is compared


@lru_cache(maxsize=64)
def _day_at(second: int, zone: ZoneInfo) -> date:
    """Cached, since it is asked several times for each row."""
    return datetime.fromtimestamp(second, zone).date()


class Context:
    def __init__(self, options: Callable[[str], Options]) -> None:
        self.options = options
        self.zone = lru_cache(maxsize=4096)(lambda community: ZoneInfo(options(community).timezone))
        self.days: defaultdict[str, Counter[int]] = defaultdict(Counter)  # each community's events so far
        self.memory: Memory | None = None  # with --state
        self.keeps_planned_shifts = False  # a site holds them until their day
        self.ids: set[str] = set()  # by which a column of people can be known
        self.rosters: list[Callable[[], Iterable[tuple[str, str]]]] = []  # each gives communities and ids
        self.swabs: defaultdict[tuple[str, str], set[tuple[date, bool | None]]] = defaultdict(set)
        self.departures: dict[tuple[str, str], date] = {}  # the last day of a person's earliest spell
        self.followed = lru_cache(maxsize=4096)(self._followed)
        self._spans: dict[str, tuple[date, date] | None] = {}
        self._enrolled: set[tuple[str, str]] = set()
        self.place_names: dict[PlaceKey, str] = {}  # as first spelled
        self.standing: set[PlaceKey] = set()  # those in a table of people
        self.repeated: set[PlaceKey] = set()  # those that are in several wings or the like

    def today(self, community: str) -> date:
        return _day_at(int(time.time()), self.zone(community))

    def _followed(self, community: str) -> tuple[tuple[str, ...], ...]:
        diseases = followed_diseases(self.options(community).disease)
        return tuple((disease.name, *disease.also_called) for disease in diseases)

    def is_on_roster(self, community: str, person: str) -> bool:
        while self.rosters:
            self._enrolled.update(self.rosters.pop()())
        return (community, person) in self._enrolled

    def next_table(self) -> None:
        """`first` and `newest` stay the same while a table is read, and now take in the one before."""
        self._spans.clear()

    def first(self, community: str) -> date | None:
        """The first day of the records that were read before this table."""
        if community not in self._spans:
            self._spans[community] = self.span(community)
        return span[0] if (span := self._spans[community]) else None

    def newest(self, community: str) -> date:
        """The newest day of the records, with those of earlier runs. It is today if there are none."""
        self.first(community)
        today, span = self.today(community), self._spans[community]
        newest = min(span[1], today) if span else today
        return max(newest, self.memory.newest.get(hashed(community), newest)) if self.memory else newest

    def changed_on(
        self, subject: tuple[str, str, object], value: object, at_first: date | None, is_current: bool = True
    ) -> date | None:
        """See `Memory`. A subject starts with a community and a person.

        A change to what is over, and so not current, is a correction, and has no day of its own.
        """
        if self.memory is None:
            return at_first
        return self.memory.changed_on(
            subject, value, self.newest(subject[0]) if is_current else None, at_first
        )

    def spells(self, subject: tuple[str, str, object], holds: bool) -> list[Spell]:
        if self.memory is None:
            return [(self.newest(subject[0]), None)] if holds else []
        return self.memory.spells_of(subject, holds, self.newest(subject[0]))

    def span(self, community: str) -> tuple[date, date] | None:
        """The first and last day, not counting one event far from all others, whose date may be a slip."""
        events, window = self.days[community], self.options(community).window
        days = sorted(events)
        near = {day for pair in pairwise(days) if pair[1] - pair[0] < window for day in pair}
        days = [day for day in days if events[day] > 1 or day in near] or days
        return (date.fromordinal(days[0]), date.fromordinal(days[-1])) if days else None
