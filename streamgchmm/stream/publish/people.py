"""What the lists need to know of people besides their charts: their role, their places, whether they left."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from streamgchmm.guidance.outbreaks import Place
from streamgchmm.model.history import Flags
from streamgchmm.model.roles import staff_roles
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.window.whereabouts import ANY_KIND
from streamgchmm.stream.window.window import Window

_WEEK = 7
_DAYS_BEFORE_ONSET = 3  # on which a case's places link them to others; about an incubation period
_DAYS_SINCE_A_SHIFT = 14  # within which staff still belong to the place where they last worked
# The well fill in a diary if, over a week, entries without a symptom reach each of these. A sheet of the
# ill has few, even if it follows some cases until they are well. In doubt the rules apply, which is safer.
_WELL_OF_PERSON_DAYS, _WELL_OF_ENTRIES, _WELL_A_DAY = 0.1, 0.25, 10


class People:
    """As the window has them, with any inboxes that are still open laid over it."""

    def __init__(self, window: Window, open_inboxes: Sequence[Inbox] = ()) -> None:
        self._window, self._roster, self._inboxes = window, window.roster, open_inboxes
        self._closed = max(window.logs, default=0)
        self._enrolled = window.roster.enrolled
        self._gone: dict[str, bool] = {}
        self._roles: dict[str, str] = {}
        self._moves: dict[str, list[tuple[int, dict[str, str]]]] = {}
        self._stays: dict[tuple[str, int], list[Place]] = {}
        for inbox in open_inboxes:
            self._lay_over(inbox)

    def is_staff(self, person: str) -> bool:
        if person in self._roles:
            return self._roles[person] in self._staff_roles
        row = self._roster.rows.get(person)
        if row is None or not self._roster.staff[row]:
            return False
        # The roster guesses that anyone without a room is staff, but such an id may only be mistyped.
        return bool(self._enrolled[row] or self.latest_places(person, self._closed))

    def has_left(self, person: str) -> bool | None:
        """None for someone whom the roster no longer holds."""
        row = self._roster.rows.get(person)
        return self._gone.get(person, None if row is None else bool(self._left[row]))

    def unenrolled(self) -> set[str]:
        """Those whom no `person` event has named."""
        names, rows = self._roster.names, self._roster.rows
        strangers = {names[row] for row in np.flatnonzero(~self._enrolled).tolist()}
        strangers.update(name for inbox in self._inboxes for name in inbox.names if name not in rows)
        return strangers - self._gone.keys() - {""}

    @cached_property
    def has_roster(self) -> bool:
        """Whether most people came by a `person` event, so that anyone else may be a mistyped id."""
        newcomers = self._gone.keys() - self._roster.rows.keys()
        return 2 * (self._enrolled.sum() + len(newcomers)) > len(self._roster.rows) + len(newcomers)

    @cached_property
    def keep_daily_diaries(self) -> bool:
        counts = [(each.people, each.entries, each.ill) for each in self._window.tallies(_WEEK)]
        for inbox in () if counts else self._inboxes:
            reports = inbox.report_rows()
            counts.append((len(inbox.names), len(reports), int((reports[:, 2] != 0).sum())))
        people, entries, ill = (sum(column) for column in zip((0, 0, 0), *counts, strict=True))
        return entries - ill > max(
            _WELL_OF_PERSON_DAYS * people, _WELL_OF_ENTRIES * entries, _WELL_A_DAY * len(counts)
        )

    def places_on(self, person: str, day: int) -> list[Place]:
        """Their standing places, and those of the day's stays. Someone who was away had none."""
        if not self._has_places:
            return []
        row, log = self._roster.rows.get(person), self._window.logs.get(day)
        standing, stays = {}, list(self._stays.get((person, day), ()))
        if row is not None:
            if log is not None and (not log.present[row] or row in self._window.observed(day).away):
                return []
            standing = self._roster.whereabouts.standing(row, day)
            if log is not None and log.stays:
                start, stop = (bisect_left(log.stays, each, key=itemgetter(0)) for each in (row, row + 1))
                stays += [stay[1:3] for stay in log.stays[start:stop]]
        for since, places in self._moves.get(person, ()):
            standing |= places if since <= day else {}
        stays = [(kind or self._kinds.get(name, ANY_KIND), name) for kind, name in stays]
        return [(kind, name) for kind, name in dict.fromkeys([*standing.items(), *stays]) if name]

    def latest_places(self, person: str, day: int) -> list[Place]:
        """Those of that day, or for staff who were off, those of their last shift."""
        days = range(day, day - (_DAYS_SINCE_A_SHIFT if self._has_stays else 1), -1)
        return next(filter(None, (self.places_on(person, each) for each in days)), [])

    def places_at_onset(self, person: str, onset: int) -> list[Place]:
        days = range(onset - _DAYS_BEFORE_ONSET, onset + 1)
        places = {place for day in days for place in self.places_on(person, day)}
        return sorted(places or self.latest_places(person, onset))

    def is_recent(self, onset: int) -> bool:
        """Whether the places around this onset may still be corrected, and the window still has them."""
        return onset > self._closed - min(self._window.options.window - _DAYS_BEFORE_ONSET, _WEEK)

    def _lay_over(self, inbox: Inbox) -> None:
        names = inbox.names
        self._gone |= {names[each.person]: False for each in inbox.retracts if each.what == "leave"}
        for person, covariates in inbox.enrolled:
            self._gone[names[person]] = False
            for name, value in covariates.items():
                if name.lower() == "role" and isinstance(value, str):
                    self._roles[names[person]] = value
        self._gone |= {names[each.person]: True for each in inbox.leaves}
        for person, places, _ in inbox.placed:
            self._moves.setdefault(names[person], []).append((inbox.day, places))
        for person, kind, name, _ in inbox.stays:
            self._stays.setdefault((names[person], inbox.day), []).append((kind, name))

    @cached_property
    def _left(self) -> Flags:
        return self._roster.gone(self._closed + 1)

    @cached_property
    def _staff_roles(self) -> set[str]:
        return staff_roles(self._roster.roles_with(self._roles))

    @cached_property
    def _has_places(self) -> bool:
        return bool(self._roster.whereabouts.places or self._moves or self._has_stays)

    @cached_property
    def _has_stays(self) -> bool:
        return bool(self._stays) or any(log.stays for log in self._window.logs.values())

    @cached_property
    def _kinds(self) -> dict[str, str]:
        """For a stay that names no kind of place: that of the standing place of the same name."""
        kinds = self._roster.whereabouts.places.items()
        places = {(kind, timeline[-1][1]) for kind, timelines in kinds for timeline in timelines.values()}
        places.update(
            place for moves in self._moves.values() for _, moved in moves for place in moved.items()
        )
        return {name: kind for kind, name in sorted(places, reverse=True)}
