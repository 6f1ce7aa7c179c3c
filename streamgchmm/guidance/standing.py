"""Where one person stands under the rules, given their chart.

Theory of operation
-------------------
The chart is read from its first day to its last. Each fact is a signal, and `TRANSITIONS` says which
state it leads to. A signal that the table does not name for a state leaves the state as it is.

Facts also start *holds*. A hold keeps the person apart through a stated day, under one rule. They are
apart for as long as any hold runs, so no rule can shorten another. For example, under `general`:

    Monday     fever         well -> suspected         held through Tuesday, and a swab is due
    Tuesday    a swab        suspected -> awaiting     held until the result
    (it is positive)         suspected -> confirmed    held through Saturday, 5 days after onset
    Saturday   fever         confirmed                 held through Sunday, a day without fever

A result is dated by its swab, so once it has come it takes the place of the awaited swab in the chart.
A result that was withdrawn is no longer read at all. Being away is no state: an illness runs on
meanwhile, and only the lists treat the person differently.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamgchmm.chart.facts import LULL, NO_END, Chart, ChartDay, Test
from streamgchmm.guidance.rules import RESPIRATORY_ILLNESS, STOMACH_ILLNESS, STOMACH_SYMPTOMS, Rules
from streamgchmm.model.disease_names import is_stomach_disease
from streamgchmm.model.spellings import usual_symptom

State = Literal["well", "suspected", "awaiting", "confirmed", "settled"]
Signal = Literal[
    "suspect",  # a day's symptoms meet the definition of a suspected case
    "new sign",  # one of them is alarming, and was not there when the illness was settled
    "swab",  # a swab's result is awaited
    "overdue",  # it has been awaited for longer than the guidance allows
    "negative",
    "positive",
    "clear",  # a clinician ends the precautions
    "served",  # no hold has run for some days
    "recovered",  # nor has there been any symptom
]

# `settled` means that the illness is explained or cleared, so that its lingering symptoms list nobody again.
TRANSITIONS: dict[State, dict[Signal, State]] = {
    "well": {"suspect": "suspected", "positive": "confirmed", "clear": "settled"},
    "suspected": {
        "swab": "awaiting",
        "negative": "settled",
        "positive": "confirmed",
        "clear": "settled",
        "recovered": "well",
    },
    "awaiting": {"overdue": "suspected", "negative": "settled", "positive": "confirmed", "clear": "settled"},
    "confirmed": {"served": "settled", "clear": "settled"},
    "settled": {"new sign": "suspected", "positive": "confirmed", "recovered": "well"},
}

# A result that comes up to this many days after its swab still isolates for a day. A later one is history.
_LATEST_NEWS = 14
# Another positive for the same disease within this many days is the same infection, since a PCR lingers.
_SAME_INFECTION = 21

ORDER, OPEN_ORDER = "the site's order", "the site's order, which has no end date"


@dataclass
class Hold:
    """One reason to keep someone apart, from `first` through `until`."""

    rule: str
    first: int
    until: int
    cause: tuple[str, int]  # the type and day of the event that started it
    received: int = 0  # the day on which that event was taken in, if it is a result
    on_suspicion: bool = False  # so that a negative result ends it
    open_ended: bool = False
    ended: bool = False  # early, on the day `until`


@dataclass(eq=False)
class Case:
    """One illness that met the definition of a suspected case, or one confirmed infection."""

    disease: str  # "" for a positive that names none; for the unconfirmed, the kind of illness
    onset: int  # without symptoms, the day of the swab
    known: int  # the day on which it met the definition, or of the first positive swab
    confirmed: bool = False
    symptomatic: bool = True
    ruled_out: bool = False  # by a negative result


class Away(NamedTuple):
    since: int
    until: int
    where: str


@dataclass
class Standing:
    state: State = "well"
    holds: list[Hold] = field(default_factory=list)  # past ones too
    cases: list[Case] = field(default_factory=list)  # past ones too
    confirmed: list[Case] = field(default_factory=list)  # those that the state `confirmed` is about
    awaited: list[tuple[int, Test]] = field(default_factory=list)  # with the day of each swab
    away: Away | None = None  # the latest absence, which may be over
    cleared: int = 0  # the day of a clearance that no later evidence has overtaken
    last_positive: int = 0
    withdrawn: int = 0  # the day on which their latest positive that was later withdrawn came in
    # What the site's own minimums ask, of someone who is or was listed. For a case, it is among the holds.
    minimum: Hold | None = None

    @property
    def is_past_a_positive(self) -> bool:
        """Whether their last word from the rules was a confirmed case's, who has now served the days."""
        return bool(self.last_positive) and not self.cleared and self.state in ("well", "settled")

    def hold_on(self, day: int) -> Hold | None:
        """The hold that keeps them apart longest, if any reaches this day."""
        running = [hold for hold in self.holds if not hold.ended and hold.until >= day]
        return max(running, key=lambda hold: (hold.until, hold.open_ended), default=None)

    def was_held_on(self, day: int) -> bool:
        """Whether a rule held them for at least part of this day, which must be the newest."""
        return self.withdrawn >= day or any(hold.until >= day for hold in self.holds)

    def swab_due_on(self, day: int) -> bool:
        return self.state == "suspected" and not self.awaited and self.hold_on(day) is not None

    def away_on(self, day: int) -> Away | None:
        return self.away if self.away is not None and self.away.until >= day else None


def standing_of(chart: Chart, rules: Rules, today: int, staff: bool, daily_diaries: bool) -> Standing:
    """As of the end of `today`. `daily_diaries` is whether the well fill in a diary too."""
    reader = _Reader(rules, staff, rules.guidance.suspected.on_daily_diaries or not daily_diaries)
    for entry in chart:
        reader.read(entry)
    return reader.finish(today)


class _Reader:
    def __init__(self, rules: Rules, staff: bool, symptoms_count: bool) -> None:
        self._rules, self._staff, self._symptoms_count = rules, staff, symptoms_count
        self._now = Standing()
        self._onset = self._unwell = 0  # the first and the last day with symptoms, of the latest illness
        self._had: dict[str, int] = {}  # that illness's symptoms, each with its last day
        self._explained: frozenset[str] = frozenset()  # those that were there when it was settled
        self._suspicion: Case | None = None
        self._order: Hold | None = None
        self._held_through = 0

    def read(self, entry: ChartDay) -> None:
        day, symptoms, notes = entry
        self._let_time_pass(day)
        if symptoms:
            self._symptoms(day, [usual_symptom(name) for name in symptoms])
        if notes.tests:
            self._tests(day, notes.tests)
        for test in notes.withdrawn:
            self._now.withdrawn = max(self._now.withdrawn, test.received if test.positive else 0)
        if notes.order is not None:
            self._site_order(day, notes.order)
        if notes.away is not None:
            self._absence(day, *notes.away)
        if symptoms or notes.tests:
            self._site_minimum(day)
        if notes.cleared is not None:
            self._clear(day, notes.after_clearance)

    def finish(self, today: int) -> Standing:
        now = self._now
        self._let_time_pass(today)
        if now.awaited and self._signal("swab") == "awaiting":
            cause = "test", now.awaited[0][0]
            now.holds.append(Hold("suspected, until the result", cause[1], today + 1, cause, open_ended=True))
        if self._order is not None and self._order.open_ended and not self._order.ended:
            self._order.until = today + 1
        return now

    def _signal(self, signal: Signal) -> State:
        now = self._now
        now.state = TRANSITIONS[now.state].get(signal, now.state)
        if now.state != "confirmed":
            now.confirmed = []
        if now.state not in ("suspected", "awaiting"):
            self._suspicion = None
        return now.state

    def _hold(self, hold: Hold) -> None:
        self._now.holds.append(hold)
        self._held_through = max(self._held_through, hold.until)

    def _end(self, holds: Iterable[Hold], day: int) -> None:
        for hold in holds:
            if not hold.ended and hold.until >= day - 1:
                hold.until, hold.ended = min(hold.until, day), True
        self._held_through = max((hold.until for hold in self._now.holds), default=0)

    def _let_time_pass(self, day: int) -> None:
        now, longest_wait = self._now, self._rules.guidance.suspected.longest_wait_days
        if now.awaited:
            now.awaited = [swab for swab in now.awaited if day - swab[0] < longest_wait]
            if not now.awaited:
                self._signal("overdue")
        if now.state == "well":
            return
        if now.state == "confirmed" and day - self._held_through > LULL:
            self._signal("served")
            self._explained = frozenset()
        if day - max(self._unwell, now.cleared) > LULL + 1 and (
            now.state == "settled" or day > self._held_through
        ):
            self._signal("recovered")

    def _symptoms(self, day: int, symptoms: list[str]) -> None:
        rules, now = self._rules, self._now
        if day - self._unwell > LULL + 1:
            self._onset, self._had, self._explained = day, {}, frozenset()
        self._unwell, today = day, dict.fromkeys(symptoms, day)
        self._had |= today
        if self._symptoms_count and rules.is_suspect(symptoms):
            self._signal("suspect")
            if not rules.alarming.isdisjoint(today.keys() - self._explained):
                self._signal("new sign")
        if now.state in ("suspected", "awaiting"):
            self._suspect(day, today)
        if self._symptoms_count or now.state == "confirmed":
            self._hold_until_free(rules.guidance.symptoms.days_without, today, ("symptoms", day))
        for case in now.confirmed:
            # Someone who was found by a swab before they fell ill starts their days again from the onset.
            if not case.symptomatic and day - case.known <= _LATEST_NEWS:
                case.onset, case.symptomatic = day, True
                self._hold_from(case.disease, day, "onset", ("symptoms", day))
            for period in rules.periods(case.disease, self._staff):
                self._hold_until_free(period.days_without, today, ("symptoms", day))

    def _suspect(self, day: int, today: Mapping[str, int]) -> None:
        period, cause = self._rules.guidance.suspected.of(self._staff), ("symptoms", day)
        self._now.cleared = 0
        if self._suspicion is None:
            self._suspicion = Case(RESPIRATORY_ILLNESS, self._onset, day)
            self._now.cases.append(self._suspicion)
            if period.days_after_onset:
                rule = f"suspected, until {_days(period.days_after_onset)} after onset"
                self._hold(Hold(rule, day, self._onset + period.days_after_onset, cause, on_suspicion=True))
        if not STOMACH_SYMPTOMS.isdisjoint(today):
            self._suspicion.disease = STOMACH_ILLNESS
        self._hold_until_free({"any": 1} | period.days_without, today, cause, on_suspicion=True)

    def _tests(self, day: int, tests: tuple[Test, ...]) -> None:
        now, suspicion = self._now, self._suspicion
        awaited = [(day, test) for test in tests if test.positive is None]
        now.awaited += awaited
        for test in tests:
            if test.positive:
                self._confirm(day, test)
        if suspicion is None or now.state == "confirmed":
            return
        if awaited:
            self._signal("swab")
        elif any(self._rules.rules_out(test, suspicion.disease) for test in tests):
            self._signal("negative")
            self._explained = frozenset(self._had)
            # A throat swab says nothing of a stomach bug, so that case still counts towards an outbreak.
            named = (self._rules.disease_of(test) for test in tests)
            suspicion.ruled_out = suspicion.disease != STOMACH_ILLNESS or any(
                not disease or is_stomach_disease(disease) for disease in named
            )
            self._end((hold for hold in now.holds if hold.on_suspicion), day)

    def _confirm(self, day: int, test: Test) -> None:
        now, disease, cause = self._now, self._rules.disease_of(test), ("test", day)
        if self._suspicion is not None:
            now.cases.remove(self._suspicion)
        self._signal("positive")
        self._end((hold for hold in now.holds if hold.on_suspicion), day)
        now.cleared, now.last_positive = 0, day
        same = (case for case in now.cases if case.confirmed and case.disease == disease)
        case = next((case for case in same if day - case.known <= _SAME_INFECTION), None)
        ill = day - self._unwell <= LULL + 1
        periods = self._rules.periods(disease, self._staff)
        # Symptoms so old that the days apart would be over before the swab are no guide to the onset.
        by_onset = ill and day - self._onset < max(1, *(period.days_after_onset for period in periods))
        if case is None:
            case = Case(
                disease, self._onset if ill and day - self._onset <= _LATEST_NEWS else day, day, True, ill
            )
            now.cases.append(case)
            start, what = (self._onset, "onset") if by_onset else (day, "the swab")
            self._hold_from(disease, start, what, cause, test.received)
        elif case not in now.confirmed:
            self._hold_from(disease, case.onset, "onset", cause, test.received)
        if case not in now.confirmed:
            now.confirmed.append(case)
        if ill:
            for days_without in (
                self._rules.guidance.symptoms.days_without,
                *(p.days_without for p in periods),
            ):
                self._hold_until_free(days_without, self._had, cause, test.received)
        if test.received - day <= _LATEST_NEWS:
            self._hold(Hold("a day after the positive result", day, test.received + 1, cause, test.received))

    def _hold_from(
        self, disease: str, start: int, what: str, cause: tuple[str, int], received: int = 0
    ) -> None:
        if days := max(period.days_after_onset for period in self._rules.periods(disease, self._staff)):
            self._hold(Hold(f"{_days(days)} after {what}", cause[1], start + days, cause, received))

    def _hold_until_free(
        self,
        days_without: Mapping[str, int],
        last_days: Mapping[str, int],
        cause: tuple[str, int],
        received: int = 0,
        on_suspicion: bool = False,
    ) -> None:
        """`last_days` has the last day of each symptom that they had."""
        for name, days in days_without.items():
            last = max(last_days.values()) if name == "any" else last_days.get(usual_symptom(name), 0)
            if days and last:
                rule = f"{_days(days)} without {'symptoms' if name == 'any' else name.replace('_', ' ')}"
                rule = f"suspected, until {rule}" if on_suspicion else rule
                self._hold(Hold(rule, cause[1], last + days, cause, received, on_suspicion))

    def _site_order(self, day: int, until: int) -> None:
        """A later order replaces the one before, which is how a site ends one early."""
        if self._order is not None:
            self._end([self._order], day - 1)
        open_ended = until >= NO_END
        self._order = Hold(
            OPEN_ORDER if open_ended else ORDER, day, until, ("isolate", day), 0, False, open_ended
        )
        self._hold(self._order)

    def _absence(self, day: int, until: int, where: str) -> None:
        ongoing = self._now.away_on(day)
        self._now.away = (
            Away(ongoing.since, until, where or ongoing.where) if ongoing else Away(day, until, where)
        )

    def _site_minimum(self, day: int) -> None:
        """The `days_after_*` and `days_symptom_free` settings, which only ever lengthen the time apart."""
        options, now = self._rules.options, self._now
        if not self._rules.has_site_minimums:
            return
        well_before_the_swab = now.last_positive - self._unwell > LULL
        minimums = (
            (now.last_positive, options.days_after_onset * well_before_the_swab, "after the swab"),
            (self._onset, options.days_after_onset * (not well_before_the_swab), "after onset"),
            (now.last_positive, options.days_after_positive, "after a positive swab"),
            (self._unwell, options.days_symptom_free, "without symptoms"),
        )
        until, rule = max(
            (start + days if start and days else 0, f"{_days(days)} {what}") for start, days, what in minimums
        )
        if until and not now.cleared:
            now.minimum = Hold(f"the site's minimum of {rule}", day, until, ("symptoms", day))
            if self._held_through >= day:
                self._hold(now.minimum)

    def _clear(self, day: int, arrived_later: tuple[tuple[str, int], ...]) -> None:
        """A clearance ends the holds that the clinician could know of."""
        now = self._now
        known = [hold for hold in now.holds if hold.cause not in arrived_later and hold.received <= day]
        self._end(known, day)
        now.minimum = None
        if all(hold.ended or hold.until < day or hold is self._order for hold in now.holds):
            self._signal("clear")
            now.cleared, self._explained = day, frozenset()


def _days(count: int) -> str:
    return "a day" if count == 1 else f"{count} days"
