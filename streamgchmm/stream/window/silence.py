"""What it means to have no diary entry: nothing, or that there was nothing to write down."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamgchmm.model.history import UNREPORTED, Day, Tests

# A sheet of the ill covers few people, and hardly ever says that someone is well. Each limit is looser
# for a community that already has one, so that the reading does not come and go.
_MOST_COVERED, _MOST_WELL = (1 / 3, 1 / 2), (0.1, 0.25)
# Among this many people one entry is enough to go by, and so is none. Fewer need this many entries.
_ENOUGH_PEOPLE, _FEWEST_ENTRIES = 20, 3
# With no entries at all, tests are screening, and not a sign of illness, if they reach this share of the
# people each day and no more than this share is positive. The second limits are for a site that screens.
_LEAST_SCREENED, _MOST_POSITIVE = (0.02, 0.01), (0.2, 0.4)
# Short of screening, the infected are at least this many times likelier to be tested than others, since they
# are tested once in about five days of illness. That makes a false positive so much rarer.
_TESTED_FOR_CAUSE = 10
# An empty day is a gap in the records, and no evidence, if more than this many entries were to be expected:
# as many as on the last days with any, fading by this factor a day.
_MOST_MISSED, _FADING, _RECENT_DAYS = 2.5, 0.8, 3


class Tally(NamedTuple):
    people: int
    entries: int
    ill: int  # entries with a symptom
    tests: int = 0
    positives: int = 0
    checked: bool = False  # whether someone did the round
    placed: bool = False  # whether anyone had a place

    @classmethod
    def of(cls, day: Day) -> "Tally":
        """With the counts of people and entries."""
        if day.reports.size < 10_000:
            most = day.reports.max(axis=1, initial=UNREPORTED)
        else:  # numpy is slow along a short axis
            most = np.full(len(day.reports), UNREPORTED, np.int8)
            for column in day.reports.T:
                np.maximum(most, column, out=most)
        people, entries, ill = (int(np.count_nonzero(flags)) for flags in (day.present, most >= 0, most > 0))
        return cls(people, entries, ill)


class Silence(Struct, frozen=True):
    sheet: bool = False  # whether only the ill are written down
    since: int = 0  # the day of the first entry or round, or 0 before there is one
    gaps: tuple[int, ...] = ()  # the days on which the sheet seems not to have been kept

    @classmethod
    def given(cls, sheet: bool) -> "Silence":
        """The reading of a starting model. One that was learned from diaries waits for them."""
        return cls(sheet, since=0 if sheet else 1)

    @property
    def tests_only(self) -> bool:
        """Whether the ill are known only by their tests, so that a case having no entry says nothing."""
        return self.sheet and not self.since

    def counts_on(self, date: int) -> bool:
        """Whether having no entry is evidence on that day."""
        return self.sheet and date not in self.gaps

    def after(self, tallies: Mapping[int, Tally], unlisted: str) -> "Silence":
        """Given the window's days, oldest first."""
        kept = [date for date, tally in tallies.items() if tally.entries or tally.checked]
        since = self.since or min(kept, default=0)
        sheet = self._is_sheet(list(tallies.values()), since) if unlisted == "auto" else unlisted == "well"
        return Silence(sheet, since, _gaps(tallies, since) if sheet else ())

    def _is_sheet(self, days: Sequence[Tally], since: int) -> bool:
        people, entries, ill, tests, positives, rounds, placed = map(sum, zip(*days, strict=True))
        many = people >= _ENOUGH_PEOPLE * len(days)
        if not since and (many or placed):  # nobody has been written down, so nobody is known to be ill
            screens = not self.sheet
            screened = tests >= max(_LEAST_SCREENED[screens] * people, _FEWEST_ENTRIES)
            return not (screened and positives <= _MOST_POSITIVE[screens] * tests)
        if entries < (1 if many else _FEWEST_ENTRIES):
            return self.sheet or rounds > 0
        usual = self.sheet and self.since > 0
        return entries < _MOST_COVERED[usual] * people and entries - ill <= _MOST_WELL[usual] * entries


def tested_for_cause(tests: Tests) -> Tests:
    """At a site that sends only tests, being tested is evidence in itself."""
    return tests._replace(specificity=1 - (1 - tests.specificity) / _TESTED_FOR_CAUSE)


def _gaps(tallies: Mapping[int, Tally], since: int) -> tuple[int, ...]:
    """The empty days in the middle of an outbreak, and those just before a sheet that began in one."""
    at_first = tallies[since].entries if since in tallies else 0
    gaps, recent, last = [], list[int](), 0
    for date, tally in tallies.items():
        if date < since:
            expected = at_first * _FADING ** (since - date)
        else:
            expected = sum(recent) / len(recent) * _FADING ** (date - last) if recent else 0
        if not tally.entries and not tally.checked and expected > _MOST_MISSED:
            gaps.append(date)
        else:
            recent, last = [*recent, tally.entries][-_RECENT_DAYS if tally.entries else -1 :], date
    return tuple(gaps)
