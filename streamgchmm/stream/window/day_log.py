"""One closed day's observations as they were sent, from which the model's view is derived."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.model.disease import followed_diseases
from streamgchmm.model.disease_names import speaks_of
from streamgchmm.model.history import ANY_DISEASE, NOBODY, UNREPORTED, Contacts, Day, Flags, Indices, Tests
from streamgchmm.model.options import Options
from streamgchmm.model.spellings import symptom_columns, usual_test
from streamgchmm.stream.intake.inbox import Inbox, Stayed, Swab
from streamgchmm.stream.window.contact_log import ContactLog

_LOGGED = ("contacts", "stay", "symptoms", "test")  # what a `retract` can take back from a day's log


class DayLog(Struct, eq=False):
    """Never changed in place. A method that has nothing to change returns the same log."""

    date: int
    present: np.ndarray  # [person]
    symptoms: tuple[str, ...]
    reports: np.ndarray  # [person, symptom]
    tests: list[Swab]  # sorted
    contacts: ContactLog
    offline: list[int]  # sorted
    likely: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # the Contacts estimated for the offline
    stays: list[Stayed] = []  # sorted
    checked: bool = False  # whether someone did the round

    @classmethod
    def empty(cls, date: int, people: int, symptoms: tuple[str, ...]) -> "DayLog":
        reports = np.full((people, len(symptoms)), UNREPORTED, np.int8)
        nobody = np.zeros(people, np.bool_)
        return cls(date, nobody, symptoms, reports, [], ContactLog.empty(), [], Contacts.between())

    def is_blank(self) -> bool:
        met = len(self.contacts.a) + len(self.contacts.timed)
        noted = self.tests or self.offline or self.stays or self.checked
        return not (met or noted or (self.reports != UNREPORTED).any())

    def silent_among(self, rows: Indices) -> Indices:
        """Those of these people of whom the day records nothing."""
        rows = rows[(self.reports[rows] == UNREPORTED).all(axis=1)]
        noted = [*self.offline, *(fact[0] for fact in (*self.tests, *self.stays))]
        for named in (noted, self.contacts.a, self.contacts.b, self.contacts.timed[:, :2]):
            rows = rows[~np.isin(rows, named)] if len(rows) else rows
        return rows

    def shaped(self, people: int, symptoms: tuple[str, ...]) -> "DayLog":
        """With rows for newcomers and the given columns."""
        known = len(self.present)
        if people == known and symptoms == self.symptoms:
            return self
        shaped = DayLog.empty(self.date, people, symptoms)
        shaped.present[:known] = self.present
        for old, new in symptom_columns(self.symptoms, symptoms):
            shaped.reports[:known, new] = np.maximum(shaped.reports[:known, new], self.reports[:, old])
        return replace(self, present=shaped.present, symptoms=symptoms, reports=shaped.reports)

    def plus(self, inbox: Inbox, rows: Indices) -> "DayLog":
        """With all that the inbox observed but its tests. `rows` renumbers its people."""
        for what, disease in sorted({each[1:] for each in inbox.retracts if each.what in _LOGGED}):
            people = [rows[each.person] for each in inbox.retracts if each[1:] == (what, disease)]
            self = self.retracted(people, what, disease)
        timed = inbox.timed_rows().copy()
        timed[:, :2] = rows[timed[:, :2]]
        contacts = self.contacts.plus(rows[inbox.pair_rows()], timed)
        reports, entries = self.reports.copy(), inbox.report_rows()
        inbox.enter_reports(entries, rows[entries[:, 0]], reports, self.symptoms)
        offline = sorted({*self.offline, *(int(rows[person]) for (person,) in inbox.offline)})
        stays = sorted({*self.stays, *((int(rows[stay[0]]), *stay[1:]) for stay in inbox.stays)})
        stays = self.stays if stays == self.stays else stays
        same = contacts is self.contacts and stays is self.stays and offline == self.offline
        checked = self.checked or bool(inbox.checked)
        if same and checked == self.checked and np.array_equal(reports, self.reports):
            return self
        return replace(
            self, contacts=contacts, reports=reports, offline=offline, stays=stays, checked=checked
        )

    def retracted(self, rows: Collection[int], what: str, disease: str = "") -> "DayLog":
        """Without these people's `symptoms`, `test` (for one disease, if given), `contacts` or `stay`."""
        kept = np.ones(len(self.present), np.bool_)
        kept[list(rows)] = False
        if what == "symptoms":
            return replace(self, reports=np.where(kept[:, None], self.reports, np.int8(UNREPORTED)))
        if what == "test":
            return replace(
                self, tests=[t for t in self.tests if kept[t.person] or disease not in ("", t.disease)]
            )
        if what == "stay":
            return replace(self, stays=[stay for stay in self.stays if kept[stay[0]]])
        return replace(self, contacts=self.contacts.among(kept))

    def without(self, row: int) -> "DayLog":
        kept = np.arange(len(self.present)) != row
        for what in _LOGGED:
            self = self.retracted([row], what)
        return replace(
            self,
            present=self.present & kept,
            offline=[person for person in self.offline if person != row],
            likely=contacts_among(Contacts(*self.likely), kept),
        )

    def observed(self, options: Options, away: Indices = NOBODY, contacts: Contacts | None = None) -> Day:
        """What is known about those present. Pass `contacts` if they are already worked out."""
        present, reports, here = self.present, self.reports, self.here(away)
        if not present.all() and (reports[~present] != UNREPORTED).any():
            reports = np.where(present[:, None], reports, np.int8(UNREPORTED))
        return Day(
            self.date,
            present,
            reports,
            as_tests((test for test in self.tests if present[test[0]]), options),
            self.contacts.among(here).counted(options) if contacts is None else contacts,
            np.array([person for person in self.offline if here[person]], np.int32),
            away=away,
            unwatched=away,
        )

    def here(self, away: Indices) -> Flags:
        """[person] Whether they were present, and not among those who were `away`."""
        if not len(away):
            return self.present
        here = self.present.copy()
        here[away] = False
        return here


def as_tests(swabs: Iterable[Swab], options: Options) -> Tests:
    """One day's results, as evidence of the diseases that are followed.

    With several, a negative that names no disease counts against each, and such a positive for any one.
    """
    if not (swabs := list(swabs)):
        return Tests.none()
    followed = followed_diseases(options.disease)
    several, unexplained = len(followed) > 1, []
    if several:
        explained = {swab[:2] for swab in swabs if swab.positive and swab.disease}
        unexplained = [s[:3] for s in swabs if s.positive and not s.disease and s[:2] not in explained]
        swabs = [swab for swab in swabs if swab.disease or not swab.positive]
    rows = [
        (*result, number)
        for number, disease in enumerate(followed or [None])
        for result in _one_result_a_panel([swab for swab in swabs if speaks_of(swab.disease, disease)])
    ] + [(*result, ANY_DISEASE) for result in unexplained]
    if not rows:
        return Tests.none()
    people, kinds, positive, disease = zip(*rows, strict=True)
    accuracy = {kind: options.accuracy(kind) for kind in set(kinds)}
    rapid = {kind: usual_test(kind) == "rapid" for kind in accuracy}
    return Tests(
        np.array(people, np.int32),
        np.array(positive, np.bool_),
        np.array([accuracy[kind].sensitivity for kind in kinds]),
        np.array([accuracy[kind].specificity for kind in kinds]),
        np.array([rapid[kind] for kind in kinds]),
        np.array(disease if several else (), np.int32),
    )


def _one_result_a_panel(swabs: Sequence[Swab]) -> list[tuple[int, str, bool]]:
    """A panel has several rows for one swab, such as influenza A and B. It is positive if any of them is."""
    found = {swab[:2] for swab in swabs if swab.positive and swab.disease}
    counted = (swab for swab in swabs if swab.positive or not swab.disease or swab[:2] not in found)
    return list(dict.fromkeys(swab[:3] for swab in counted))


def contacts_among(contacts: Contacts, kept: Flags) -> Contacts:
    return contacts.take(kept[contacts.a] & kept[contacts.b])
