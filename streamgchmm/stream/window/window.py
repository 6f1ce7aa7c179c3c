"""A community's closed days: takes in sealed inboxes, and lets old days and lapsed people go."""

import copy
import pickle
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.inference.missing.contacts import merge
from streamgchmm.model.disease import is_familiar_symptom
from streamgchmm.model.history import UNREPORTED, Contacts, Day, History, Indices
from streamgchmm.model.options import Options
from streamgchmm.model.spellings import distinct_symptoms, usual_symptom
from streamgchmm.stream.intake.inbox import Inbox, Swab
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.window.day_log import DayLog, contacts_among
from streamgchmm.stream.window.roster import Members, Roster
from streamgchmm.stream.window.silence import Silence, Tally, tested_for_cause
from streamgchmm.stream.wire import limits

_NEVER = 2**31


class _Shape(Struct):
    dates: list[int]
    symptoms: tuple[str, ...]
    reported: dict[str, int]
    silence: Silence = Silence()


class _View(NamedTuple):
    """What was worked out from a log."""

    log: DayLog
    day: Day
    tally: Tally
    placed: bool = True  # whether its places still hold


class Window:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.roster = Roster()
        self.logs: dict[int, DayLog] = {}  # by date, oldest first
        self.symptoms: tuple[str, ...] = ()
        self.silence = Silence()
        # Only a copy for the live plan has later days. Their sheets may still be being filled in, so having
        # no entry on them is no evidence yet.
        self.complete_through = 2**31
        self._reported: dict[str, int] = {}  # the last day of each symptom
        self._observed: dict[int, _View] = {}
        self._merged: dict[int, tuple[Contacts, object, Contacts]] = {}
        self._positive: Indices | None = None  # what `_cases` last found, until a log changes
        self._unsaved: set[int] = set()

    def copy(self) -> "Window":
        """One that can be extended without changing this. They share the logs, which never change."""
        other = copy.copy(self)
        vars(other).update((name, copy.copy(part)) for name, part in vars(self).items())
        other.roster = pickle.loads(pickle.dumps(self.roster, pickle.HIGHEST_PROTOCOL))
        return other

    def history(self) -> History:
        roster = self.roster
        return History(
            [self.day(date) for date in self.logs], self.symptoms, roster.covariates, staff=roster.staff
        )

    def observed(self, date: int) -> Day:
        """The day's observations. Its `contacts` stay the same object for as long as they do not change."""
        view = self._view(date)
        if view.day.sheet != (self.silence.counts_on(date) and date <= self.complete_through):
            view = self._observed[date] = view._replace(day=view.day._replace(sheet=not view.day.sheet))
        day = view.day
        if self.silence.tests_only and len(cases := self._cases()):
            return day._replace(unwatched=np.union1d(day.away, cases), tests=tested_for_cause(day.tests))
        return day

    def _cases(self) -> Indices:
        """Those with a positive test in the window."""
        if self._positive is None:
            rows = {swab.person for log in self.logs.values() for swab in log.tests if swab.positive}
            self._positive = np.array(sorted(rows), np.int32)
        return self._positive

    def _view(self, date: int) -> _View:
        log, old = self.logs[date], self._observed.get(date)
        if old is not None and old.log is log and old.placed:
            return old
        away = self.roster.whereabouts.away_on(date, log.present)
        if old is not None:
            known = len(old.log.present)
            same_people = (
                np.array_equal(old.log.present, log.present[:known]) and not log.present[known:].any()
            )
            old = old if same_people and np.array_equal(away, old.day.away) else None
        day = log.observed(
            self.options, away, old.day.contacts if old and old.log.contacts is log.contacts else None
        )
        if old and old.placed and old.log.stays is log.stays:
            places, isolated = old.day.places, old.day.isolated
        else:
            places, isolated = self.roster.whereabouts.on(date, log.here(away), log.stays)
        self._observed[date] = _View(log, day._replace(places=places, isolated=isolated), Tally.of(day))
        return self._observed[date]

    def day(self, date: int) -> Day:
        """The observed day, with the likely contacts of the offline added."""
        day, likely = self.observed(date), self.logs[date].likely
        if not len(likely[0]):
            return day
        observed, estimated, merged = self._merged.get(date, (None, None, day.contacts))
        if observed is not day.contacts or estimated is not likely:
            here = self.logs[date].here(day.away)
            merged = merge(day.contacts, contacts_among(Contacts(*likely), here))
            self._merged[date] = day.contacts, likely, merged
        return day._replace(contacts=merged)

    def extend(self, today: int, inboxes: Sequence[Inbox]) -> tuple[set[int], dict[int, list[Swab]]]:
        """Add a day, and whatever came late for earlier ones.

        Returns the dates that changed and, by date, the new tests, which `add_tests` must then be given.
        """
        numberings = self._admit(inboxes)
        for inbox in inboxes:
            self._note_reported(dict.fromkeys(inbox.symptoms, inbox.day))
        self._let_surplus_symptoms_lapse()
        self._reshape(today, min((inbox.day for inbox in inboxes), default=today))
        before, floor, moved = dict(self.logs), next(iter(self.logs)), today + 1
        for inbox, (rows, mentioned) in zip(inboxes, numberings, strict=True):
            self.roster.mention(mentioned, inbox.day)
            moved = min(moved, self._note_comings_and_goings(inbox, rows, floor))
        self.logs[today] = replace(self.logs[today], present=self.roster.present(today, self.options.window))
        tests: dict[int, list[Swab]] = {}
        for inbox, (rows, mentioned) in zip(inboxes, numberings, strict=True):
            self._mark_present(mentioned, inbox.day, today)
            log = self.logs[inbox.day] = self.logs[inbox.day].plus(inbox, rows)
            swabs = {swab._replace(person=int(rows[swab.person])) for swab in inbox.tests}
            taken_back = [each._replace(person=int(rows[each.person])) for each in inbox.retracts]
            for swab in tests.pop(inbox.day, ()):
                if not any(retraction.covers(swab.person, swab.disease) for retraction in taken_back):
                    swabs.add(swab)
            if new := sorted(swabs.difference(log.tests)):
                tests[inbox.day] = new
        changed = {date for date, log in self.logs.items() if log is not before[date]}
        self._unsaved |= changed
        self._positive = None
        for date in self._observed:
            if date >= moved:
                self._observed[date] = self._observed[date]._replace(placed=False)
                changed.add(date)
        return changed, tests

    def dismiss_unfounded(self, inboxes: Sequence[Inbox], tests: Mapping[int, list[Swab]]) -> list[int]:
        """Let go of those whose every event has been retracted, such as a mistyped id. Returns their rows.

        `tests` are those that `extend` returned.
        """
        named = {inbox.names[retraction.person] for inbox in inboxes for retraction in inbox.retracts}
        rows = np.array(sorted(self.roster.without_standing(named)), np.int32)
        for day, log in reversed(self.logs.items()):
            if len(rows):
                rows = np.setdiff1d(log.silent_among(rows), [swab.person for swab in tests.get(day, ())])
        for log in list(self.logs.values()) if len(rows) else ():
            if log.present[rows].any():
                self._store(replace(log, present=log.present & ~np.isin(np.arange(len(log.present)), rows)))
        for row in rows.tolist():
            self.roster.erase(self.roster.names[row])
        return rows.tolist()

    def _note_comings_and_goings(self, inbox: Inbox, rows: Indices, floor: int) -> int:
        """Returns the first day on which that changed where anyone was, or `_NEVER`."""
        roster, day, changed = self.roster, inbox.day, [_NEVER]
        for person, what, _ in inbox.retracts:
            changed += [day] * roster.take_back(int(rows[person]), what, day)
        for person, covariates in inbox.enrolled:
            if left := roster.enrol(int(rows[person]), covariates, day, floor):
                # They are followed through the days between, so that an illness runs on.
                self._mark_present(rows[[person]], left + 1, day, returned=True)
                changed.append(left + 1)
        for person, places, lasting in inbox.placed:
            changed += [day] * roster.place(int(rows[person]), places, lasting, day, floor)
        for person, until in inbox.isolations:
            changed += [day] * roster.isolate(int(rows[person]), until, day, floor)
        for person, until, _ in inbox.absences:
            changed += [day] * roster.send_away(int(rows[person]), until, day, floor)
        for person, _ in inbox.leaves:
            roster.leave(rows[person], day)
        return min(changed)

    def read_silence(self, new_tests: Mapping[int, list[Swab]] = {}) -> set[int]:
        """Decide what having no entry means, and return the dates on which that changed."""
        old, tallies = self.silence, {}
        for day, log in self.logs.items():
            swabs = log.tests + new_tests.get(day, [])
            tallies[day] = self._view(day).tally._replace(
                tests=len({swab.person for swab in swabs}),
                positives=len({swab.person for swab in swabs if swab.positive}),
                checked=log.checked,
                placed=len(self._view(day).day.places.member) > 0,
            )
        new = self.silence = old.after(tallies, self.options.unlisted)
        return {
            day
            for day in self.logs
            if old.counts_on(day) != new.counts_on(day) or (old.tests_only != new.tests_only)
        }

    def tallies(self, days: int) -> list[Tally]:
        """How many diary entries each of the last days had."""
        return [self._view(date).tally for date in list(self.logs)[-days:]]

    def lapsed(self, today: int) -> int:
        """How many were present on the day before and are not today, though they never left."""
        if today - 1 not in self.logs:
            return 0
        gone = self.logs[today - 1].present & ~self.logs[today].present
        return int(np.count_nonzero(gone & ~self.roster.gone(today))) if gone.any() else 0

    def add_tests(self, tests: Mapping[int, list[Swab]]) -> None:
        for date, swabs in tests.items():
            self._store(replace(self.logs[date], tests=sorted(self.logs[date].tests + swabs)))

    def set_likely(self, date: int, contacts: Contacts) -> None:
        self._store(replace(self.logs[date], likely=contacts))

    def drop_before(self, first: int) -> Indices:
        """Let older days go. Returns the rows that this frees."""
        for date in [date for date in self.logs if date < first]:
            self._drop(date)
        self._reported = {name: last for name, last in self._reported.items() if last >= first}
        rows = self.roster.unseen_since(first)
        for log in self.logs.values() if len(rows) else ():
            rows = rows[~log.present[rows]]
        self.roster.retire(rows, first)
        return rows

    def drop_after(self, last: int) -> int:
        """Let later days go, and then those at the end on which nothing was observed. Returns how many."""
        before = len(self.logs)
        while self.logs and ((date := next(reversed(self.logs))) > last or self.logs[date].is_blank()):
            self._drop(date)
        return before - len(self.logs)

    def erase(self, name: str) -> int | None:
        """Returns the person's row, if they had one."""
        row = self.roster.rows.get(name)
        self.roster.erase(name)
        if row is not None:
            for log in list(self.logs.values()):
                self._store(log.without(row))
        return row

    def _note_reported(self, last_days: Mapping[str, int]) -> None:
        """A symptom keeps the spelling that it first came in, for as long as it stays in the window."""
        spelling = {usual_symptom(name): name for name in self._reported}
        for name in sorted(last_days):
            kept = spelling.setdefault(usual_symptom(name), name)
            self._reported[kept] = max(last_days[name], self._reported.get(kept, 0))

    def _let_surplus_symptoms_lapse(self) -> None:
        """Keep the familiar symptoms, and of the others those reported on most days and then most lately."""
        if len(self._reported) <= limits.SYMPTOMS:
            return
        days = Counter(
            name
            for log in self.logs.values()
            for name in compress(log.symptoms, (log.reports != UNREPORTED).any(axis=0))
        )
        others = [name for name in self._reported if not is_familiar_symptom(name, self.options.disease)]
        others.sort(key=lambda name: (max(days[name], 1), self._reported[name], name))
        for name in others[: len(self._reported) - limits.SYMPTOMS]:
            del self._reported[name]

    def _drop(self, date: int) -> None:
        del self.logs[date]
        self._observed.pop(date, None)
        self._merged.pop(date, None)
        self._positive = None
        self._unsaved.add(date)

    def _store(self, log: DayLog) -> None:
        self.logs[log.date], self._positive = log, None
        self._unsaved.add(log.date)

    def _admit(self, inboxes: Sequence[Inbox]) -> list[tuple[Indices, Indices]]:
        """For each inbox: the row of each of its numbers, and the rows that it mentions."""
        found = [(inbox, self.roster.find(inbox.names), inbox.mentioned()) for inbox in inboxes]
        unknown = [(inbox, rows, named[rows[named] < 0]) for inbox, rows, named in found]
        newcomers = {inbox.names[number] for inbox, _, numbers in unknown for number in numbers.tolist()}
        if newcomers:
            self.roster.admit(newcomers)
            for inbox, rows, numbers in unknown:
                rows[numbers] = self.roster.find([inbox.names[number] for number in numbers.tolist()])
        return [(rows, rows[named]) for _, rows, named in found]

    def _reshape(self, today: int, earliest: int) -> None:
        """Make sure of a log for today and every day from `earliest` that is not in a gap, all one shape."""
        people, self.symptoms = len(self.roster.names), tuple(sorted(self._reported))
        dates = [*self.logs, today]
        # A late event may be older than the first day of the run of days that it belongs to.
        if earliest not in dates:
            dates += range(earliest, min(date for date in dates if date > earliest))
        self._unsaved.update(set(dates).difference(self.logs))
        self.logs = {
            date: self.logs[date].shaped(people, self.symptoms)
            if date in self.logs
            else DayLog.empty(date, people, self.symptoms)
            for date in sorted(dates)
        }

    def _mark_present(self, rows: Indices, first: int, stop: int, returned: bool = False) -> None:
        """Whoever a late event names was there from its day on, unless they left and have not `returned`."""
        for date in range(first, min(stop, first + self.options.window)):
            if date not in self.logs:
                return
            log = self.logs[date]
            missing = rows[~log.present[rows]]
            if len(missing) and not returned:
                missing = missing[~self.roster.gone(date)[missing]]
            if len(missing):
                present = log.present.copy()
                present[missing] = True
                self.logs[date] = replace(log, present=present)

    def changes(self) -> Changes:
        dates, self._unsaved = self._unsaved, set()
        days = {f"day/{date}": pack(self.logs[date]) if date in self.logs else None for date in dates}
        shape = _Shape(list(self.logs), self.symptoms, self._reported, self.silence)
        return days | self.roster.changes() | {"window": pack(shape)}

    def restore(self, pieces: dict[str, bytes]) -> None:
        """Takes its pieces out as it goes, so that a large state is not held twice."""
        shape = unpack(pieces.pop("window"), _Shape)
        self.roster = Roster(unpack(pieces.pop("members"), Members), unpack(pieces.pop("seen"), np.ndarray))
        self._note_reported(shape.reported)
        self.symptoms, self.silence = distinct_symptoms(shape.symptoms), shape.silence
        for date in shape.dates:
            log = unpack(pieces.pop(f"day/{date}"), DayLog)
            self.logs[date] = log.shaped(len(self.roster.names), self.symptoms)
