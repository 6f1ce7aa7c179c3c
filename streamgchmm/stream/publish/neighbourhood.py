"""Cuts a few people's recent days, closed and open, out of a community of any size.

People are known by their row in the window; those whom only open inboxes name get rows after those.
Everything that costs as much as the community is large is done once between two closes.
"""

from collections.abc import Mapping

import numpy as np

from streamgchmm.model.history import (
    NO_PLACES,
    NOBODY,
    UNREPORTED,
    Contacts,
    Covariates,
    Day,
    Flags,
    History,
    Indices,
    Places,
)
from streamgchmm.stream.community import Community
from streamgchmm.stream.intake.inbox import Inbox, Swab
from streamgchmm.stream.publish.row_index import RowIndex, with_room
from streamgchmm.stream.window.contact_log import ContactLog
from streamgchmm.stream.window.day_log import as_tests

_MOST_MATES = 200  # of a larger place, only this many at the highest risk are taken


class _PairIndex:
    """Both columns of a table of pairs."""

    def __init__(self) -> None:
        self.sides = RowIndex(), RowIndex()

    def update(self, a: Indices, b: Indices, people: int) -> None:
        self.sides[0].update(a, people)
        self.sides[1].update(b, people)

    def partners(self, a: Indices, b: Indices, people: Indices) -> Indices:
        return np.concatenate([b[self.sides[0].find(people)], a[self.sides[1].find(people)]])


Indexes = dict[int, tuple[Indices, _PairIndex]]  # by date: the `a` column that was indexed, and the index


class OpenDay:
    """An inbox, indexed by person as it grows."""

    def __init__(self, inbox: Inbox) -> None:
        self.inbox, self.revision = inbox, inbox.revision
        self.rows = NOBODY  # by the inbox's number
        self.named = 0
        self.reports_seen = self.tests_seen = 0
        self.pairs, self.timed, self.reports = _PairIndex(), _PairIndex(), RowIndex()
        self.tests: dict[int, set[tuple[str, bool, str]]] = {}
        self._tests_indexed = 0

    def index(self) -> None:
        inbox, people = self.inbox, len(self.inbox.names)
        for index, rows in ((self.pairs, inbox.pair_rows()), (self.timed, inbox.timed_rows())):
            index.update(rows[:, 0], rows[:, 1], people)
        self.reports.update(inbox.report_rows()[:, 0], people)
        for person, kind, positive, disease in inbox.tests[self._tests_indexed :]:
            self.tests.setdefault(int(self.rows[person]), set()).add((kind, positive, disease))
        self._tests_indexed = len(inbox.tests)

    def numbers(self, names: list[str]) -> Indices:
        get = self.inbox.people.get
        return np.array([get(name, -1) for name in names], np.int32)


class Surroundings:
    """A community as it stood at its last close, with its open inboxes."""

    def __init__(self, community: Community, indexes: Indexes) -> None:
        """`indexes` outlives this object, so that a closed day is indexed only once."""
        self.history = community.history()
        self.open: dict[int, OpenDay] = {}
        self.known = len(community.window.roster.names)
        self._community, self._roster, self._indexes = community, community.window.roster, indexes
        self._closed = {day.date: day for day in self.history.days}
        self._forward = {
            day.date: b.forward
            for day, b in zip(self.history.days, community.diseases[0].beliefs, strict=True)
        }
        self._risk = (
            community.diseases[0].beliefs[-1].risk
            if community.diseases[0].beliefs
            else np.zeros(0, np.float32)
        )
        self._open_places: dict[int, tuple[tuple[int, int, int], Places]] = {}
        self._newcomers: dict[str, int] = {}
        self._newcomer_names: list[str] = []
        self._away: dict[int, Flags] = {}
        self._tested: dict[int, RowIndex] = {}
        self._place = NOBODY

    @property
    def people(self) -> int:
        return self.known + len(self._newcomers)

    def names(self, rows: Indices) -> list[str]:
        known, names, newcomers = self.known, self._roster.names, self._newcomer_names
        return [names[row] if row < known else newcomers[row - known] for row in rows.tolist()]

    def follow(self, inboxes: Mapping[int, Inbox], first: int) -> None:
        """Index what has come since the last call, from a day on."""
        for date in [date for date in self._indexes if date < first]:
            del self._indexes[date]
        previous, self.open = self.open, {}
        for date, inbox in sorted(inboxes.items()):
            if date < first:
                continue
            day = previous.get(date)
            if day is None or day.inbox is not inbox or day.revision != inbox.revision:
                day = OpenDay(inbox)
            if names := inbox.names[day.named :]:
                rows = self._roster.find(names)
                for place in np.flatnonzero(rows < 0).tolist():
                    rows[place] = self._newcomer(names[place]) if names[place] else -1
                day.rows = with_room(day.rows, len(inbox.names))
                day.rows[day.named : len(inbox.names)], day.named = rows, len(inbox.names)
            day.index()
            self.open[date] = day

    def with_contacts(self, rows: Indices, first: int) -> Indices:
        """These people and all whom they met, or shared a place with, from a day on, sorted."""
        found, names = [rows], self.names(rows)
        dates = range(max(first, min([*self._closed, *self.open])), max([*self._closed, *self.open]) + 1)
        found += [self._mates(places, rows) for places in map(self._places, dates) if len(places.member)]
        for date, day in self._closed.items():
            if date >= first:
                found.append(self._index(day).partners(day.contacts.a, day.contacts.b, rows))
        for date, pending in self.open.items():
            if date >= first:
                numbers, inbox = pending.numbers(names), pending.inbox
                for index, table in ((pending.pairs, inbox.pair_rows()), (pending.timed, inbox.timed_rows())):
                    found.append(pending.rows[index.partners(table[:, 0], table[:, 1], numbers)])
        return np.unique(np.concatenate(found))

    def cut(self, rows: Indices, first: int, last: int, symptoms: tuple[str, ...], stages: int) -> History:
        """The history of these people, who are sorted, with only their contacts among themselves."""
        self._place = place = with_room(self._place, self.people)
        place[rows] = np.arange(len(rows))
        known, names = rows[rows < self.known], self.names(rows)
        days, carried_over = [], np.zeros(len(rows), np.bool_)
        mentioned = carried_over.copy()
        for date in range(first, last + 1):
            closed, pending = self._closed.get(date), self.open.get(date)
            numbers = pending.numbers(names) if pending else NOBODY
            if pending:
                mentioned |= numbers >= 0
            if closed:
                carried_over[: len(known)] = closed.present[known]
            present = carried_over | mentioned
            present[: len(known)] &= ~self._away_on(date)[known] | (
                closed.present[known] if closed else False
            )
            reports = np.full((len(rows), len(symptoms)), UNREPORTED, np.int8)
            swabs: set[Swab] = set()
            contacts = Contacts.between()
            if closed:
                reports[: len(known), [symptoms.index(name) for name in self.history.symptoms]] = (
                    closed.reports[known]
                )
                swabs.update(self._closed_tests(date, known))
                contacts = self._closed_contacts(closed, known)
            if pending:
                for person, what, _ in pending.inbox.retracts:
                    if (row := place[pending.rows[person]]) >= 0 and what == "symptoms":
                        reports[row] = UNREPORTED
                    swabs = {swab for swab in swabs if swab[0] != row or what != "test"}
                entries = pending.inbox.report_rows()[pending.reports.find(numbers)]
                pending.inbox.enter_reports(entries, place[pending.rows[entries[:, 0]]], reports, symptoms)
                for row in pending.tests.keys() & rows.tolist():
                    swabs.update(Swab(int(place[row]), *result) for result in pending.tests[row])
                if not closed:  # a late contact waits for the next close
                    contacts = self._open_contacts(pending, numbers, present)
            tests = as_tests(sorted(swab for swab in swabs if present[swab[0]]), self._community.options)
            places = self._places(date)
            if len(places.member):
                places = places.among(np.where((place >= 0) & present[place], place, -1).astype(np.int32))
            # An open day's sheet may not be complete, so only a closed one's silence counts.
            days.append(
                Day(
                    date,
                    present,
                    reports,
                    tests,
                    contacts,
                    NOBODY,
                    places,
                    sheet=bool(closed and closed.sheet),
                )
            )
        place[rows] = -1
        prior, staff = np.zeros((stages, len(rows)), np.float32), np.zeros(len(rows), np.bool_)
        if first in self._forward:
            prior[:, : len(known)] = self._forward[first][:, known]
        staff[: len(known)] = self.history.staff[known]
        return History(days, symptoms, Covariates((), np.zeros((len(rows), 0), np.float32)), prior, staff)

    def _places(self, date: int) -> Places:
        """A late stay, and an open day's changes of standing place or isolation, wait for the next close."""
        if date in self._closed:
            return self._closed[date].places
        pending, whereabouts = self.open.get(date), self._roster.whereabouts
        stays = pending.inbox.stays if pending else []
        if not stays and not whereabouts.places:
            return NO_PLACES
        version = (len(stays), pending.revision, pending.inbox.number) if pending else (0, 0, 0)
        if self._open_places.get(date, (None,))[0] != version:
            present = np.ones(self.people, np.bool_)
            present[: self.known] = ~self._away_on(date)
            stayed = [
                (int(pending.rows[n]), kind, name, length) for n, kind, name, length in stays if pending
            ]
            self._open_places[date] = version, whereabouts.on(date, present, stayed)[0]
        return self._open_places[date][1]

    def _mates(self, places: Places, rows: Indices) -> Indices:
        theirs = np.unique(
            np.searchsorted(places.first, np.flatnonzero(np.isin(places.member, rows)), "right")
        )
        found = [NOBODY]
        for end in theirs.tolist():
            members = places.member[places.first[end - 1] : places.first[end]]
            if len(members) > _MOST_MATES:
                members = members[members < len(self._risk)]
                members = members[np.argsort(-self._risk[members], kind="stable")[:_MOST_MATES]]
            found.append(members)
        return np.concatenate(found)

    def _newcomer(self, name: str) -> int:
        if name not in self._newcomers:
            self._newcomers[name] = self.people
            self._newcomer_names.append(name)
        return self._newcomers[name]

    def _away_on(self, date: int) -> Flags:
        if date not in self._away:
            self._away[date] = self._roster.away(date)
        return self._away[date]

    def _index(self, day: Day) -> _PairIndex:
        indexed, index = self._indexes.get(day.date, (None, _PairIndex()))
        if indexed is not day.contacts.a:
            index = _PairIndex()
            index.update(day.contacts.a, day.contacts.b, self.known)
            self._indexes[day.date] = day.contacts.a, index
        return index

    def _closed_tests(self, date: int, rows: Indices) -> list[Swab]:
        tests = self._community.window.logs[date].tests
        if not tests:
            return []
        if date not in self._tested:
            self._tested[date] = RowIndex()
            self._tested[date].update(np.array([test[0] for test in tests]), self.known)
        theirs = (tests[place] for place in self._tested[date].find(rows))
        return [swab._replace(person=int(self._place[swab.person])) for swab in theirs]

    def _closed_contacts(self, day: Day, rows: Indices) -> Contacts:
        # The index walks each person's pairs backwards; this puts them all in order again.
        pairs = self._index(day).sides[0].find(rows[::-1].copy())[::-1]
        among = day.contacts.take(pairs[self._place[day.contacts.b[pairs]] >= 0])
        return among._replace(a=self._place[among.a], b=self._place[among.b])

    def _open_contacts(self, day: OpenDay, numbers: Indices, present: Flags) -> Contacts:
        tables = []
        for index, table in ((day.pairs, day.inbox.pair_rows()), (day.timed, day.inbox.timed_rows())):
            chosen = table[index.sides[0].find(numbers)]
            chosen[:, :2] = self._place[day.rows[chosen[:, :2]]]
            tables.append(chosen[chosen[:, 1] >= 0])
        return ContactLog.empty().plus(*tables).among(present).counted(self._community.options)
