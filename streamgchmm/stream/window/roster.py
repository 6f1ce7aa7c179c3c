"""Who is in a community: each person's row, and the days that decide whether they are present."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat

import numpy as np
from msgspec import Struct, field

from streamgchmm.model.history import Covariates, Flags, Indices
from streamgchmm.model.roles import staff_roles
from streamgchmm.stream.intake.inbox import CovariateValues
from streamgchmm.stream.state.checkpoint import Changes, pack
from streamgchmm.stream.window.covariates import CovariateColumns
from streamgchmm.stream.window.whereabouts import Whereabouts

_DAYS_REMEMBERED = 365  # that a lapsed person's covariates and `leave` outlast their row


class _Lapsed(Struct):
    seen: int
    joined: int
    left: int
    covariates: CovariateValues


class Members(Struct):
    """The part that changes only when people come, go or are described."""

    names: list[str] = field(default_factory=list)  # "" for a free row
    joined: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # last `person` event, or 0
    left: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # last `leave` event, or 0
    covariates: CovariateColumns = field(default_factory=CovariateColumns, name="traits")
    lapsed: dict[str, _Lapsed] = field(default_factory=dict)
    whereabouts: Whereabouts = field(default_factory=Whereabouts)


class Roster:
    def __init__(self, members: Members | None = None, seen: Indices | None = None) -> None:
        self._members = members or Members()
        self._seen = np.zeros(0, np.int32) if seen is None else seen  # the day of the last mention
        self.names = self._members.names
        self.rows = {name: row for row, name in enumerate(self.names) if name}
        self.whereabouts = self._members.whereabouts
        self._covariates: Covariates | None = None
        self._staff: Flags | None = None
        self._staying: list[int] | None = None
        self._changed = members is None

    @property
    def covariates(self) -> Covariates:
        if self._covariates is None:
            self._covariates = self._members.covariates.table()
        return self._covariates

    @property
    def staff(self) -> Flags:
        """[person] Those whose `role` says so, or who have no role and no place where most have one."""
        if self._staff is None:
            roles = self._members.covariates.texts("role")
            theirs = staff_roles(Counter(roles.values()))
            self._staff = np.zeros(len(self.names), np.bool_)
            self._staff[[row for row, role in roles.items() if role in theirs]] = True
            placed = set(self.whereabouts.placed())
            most_have_one = 2 * len(placed) > len(self.rows) - np.count_nonzero(self._staff)
            only_residents_have_roles = bool(placed and roles and not theirs)
            if most_have_one or only_residents_have_roles:
                self._staff[list(set(self.rows.values()).difference(placed, roles))] = True
        return self._staff

    @property
    def enrolled(self) -> Flags:
        """[person] Whether a `person` event has named them."""
        return self._members.joined > 0

    def roles_with(self, newest: Mapping[str, str]) -> Counter[str]:
        """How many have each role, once these people have these roles."""
        roles = self._members.covariates.texts("role").items()
        return Counter([*(role for row, role in roles if self.names[row] not in newest), *newest.values()])

    def without_standing(self, names: Iterable[str]) -> list[int]:
        """The rows of those whom no `person`, `leave`, `isolate` or `away` event stands for."""
        members, places = self._members, self.whereabouts
        rows = (self.rows[name] for name in names if name in self.rows)
        return [
            row
            for row in rows
            if not (
                members.joined[row]
                or members.left[row]
                or places.isolations.get(row)
                or places.absences.get(row)
            )
        ]

    def find(self, names: Sequence[str]) -> Indices:
        """Each name's row, or -1."""
        return np.fromiter(map(self.rows.get, names, repeat(-1)), np.int32, len(names))

    def admit(self, newcomers: Iterable[str]) -> None:
        """Give out rows in the order of the names, so that arrival order cannot change a random draw."""
        members, names = self._members, sorted(newcomers)
        free = np.flatnonzero(self._seen == 0).tolist()
        extra = max(len(names) - len(free), 0)
        free += range(len(self.names), len(self.names) + extra)
        self.names += [""] * extra
        self._seen, members.joined, members.left = (
            np.pad(days, (0, extra)) for days in (self._seen, members.joined, members.left)
        )
        members.covariates.grow(len(self.names))
        for row, name in zip(free, names, strict=False):
            self.names[row], self.rows[name] = name, row
            if (before := members.lapsed.pop(name, None)) is not None:
                members.joined[row], members.left[row] = before.joined, before.left
                members.covariates.update(row, before.covariates, before.joined)
        self._touch()

    def mention(self, rows: Indices, day: int) -> None:
        self._seen[rows] = np.maximum(self._seen[rows], day)

    def enrol(self, row: int, covariates: CovariateValues, day: int, floor: int) -> int:
        """If they are coming back after days elsewhere, returns the day on which they left, and else 0."""
        members = self._members
        joined, left = int(members.joined[row]), int(members.left[row])
        members.joined[row] = max(joined, day)
        members.covariates.update(row, covariates, day)
        self._touch()
        if not (left and joined <= left < day - 1 and left >= floor - 1):
            return 0
        self.whereabouts.come_back(row, left, day, floor)
        return left

    def place(self, row: int, places: Mapping[str, str], lasting: bool | None, day: int, floor: int) -> bool:
        """Returns whether any day's places changed."""
        self._touch()
        return self.whereabouts.place(row, places, lasting, day, floor)

    def isolate(self, row: int, until: int, day: int, floor: int) -> bool:
        """Returns whether any day's places changed."""
        self._changed = True
        return self.whereabouts.isolate(row, until, day, floor)

    def send_away(self, row: int, until: int, day: int, floor: int) -> bool:
        """Returns whether anything changed."""
        self._changed = True
        return self.whereabouts.send_away(row, until, day, floor)

    def take_back(self, row: int, what: str, day: int) -> bool:
        """Undo that day's `away`, `isolate` or `leave`. Returns whether any day's places changed."""
        self._touch()
        if what == "leave" and self._members.left[row] == day:
            self._members.left[row] = 0
        return self.whereabouts.take_back(row, what, day)

    def leave(self, row: int, day: int) -> None:
        self._members.left[row] = max(self._members.left[row], day)
        self._touch()

    def gone(self, day: int) -> Flags:
        """[person] Whether they had left before that day and not yet come back."""
        joined, left = self._members.joined, self._members.left
        return (left > 0) & (left < day) & ((joined <= left) | (day < joined))

    def present(self, day: int, window: int) -> Flags:
        if self._staying is None:
            self._staying = self.whereabouts.staying()
        followed = self._seen > max(day - window, 0)
        followed[self._staying] = True
        return followed & ~self.gone(day)

    def unseen_since(self, day: int) -> Indices:
        return np.flatnonzero((self._seen > 0) & (self._seen < day)).astype(np.int32)

    def retire(self, rows: Indices, today: int) -> None:
        """Free these rows, remembering only what a return would need."""
        members = self._members
        for row in rows.tolist():
            name = self.names[row]
            lapsed = self._free(row)
            if lapsed.covariates or lapsed.left >= max(lapsed.joined, 1):
                members.lapsed[name] = lapsed
        for name in [name for name, gone in members.lapsed.items() if gone.seen < today - _DAYS_REMEMBERED]:
            del members.lapsed[name]
            self._changed = True

    def erase(self, name: str) -> None:
        if name in self.rows:
            self._free(self.rows[name])
        self._members.lapsed.pop(name, None)
        self._changed = True

    def changes(self) -> Changes:
        changes: Changes = {"seen": pack(self._seen)}
        if self._changed:
            changes["members"], self._changed = pack(self._members), False
        return changes

    def _free(self, row: int) -> _Lapsed:
        members = self._members
        days = (self._seen, members.joined, members.left)
        lapsed = _Lapsed(
            int(days[0][row]), int(days[1][row]), int(days[2][row]), members.covariates.take(row)
        )
        for column in days:
            column[row] = 0
        self.whereabouts.remove(row)
        del self.rows[self.names[row]]
        self.names[row] = ""
        self._touch()
        return lapsed

    def _touch(self) -> None:
        self._covariates, self._staff, self._staying, self._changed = None, None, None, True
