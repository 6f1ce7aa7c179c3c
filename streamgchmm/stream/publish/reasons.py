"""Why each person is listed: their own recorded facts first, and then what the model makes of them."""

from datetime import date
from functools import cached_property, lru_cache

from streamgchmm.chart.facts import LULL, NO_END, NO_NOTES, Chart
from streamgchmm.guidance.outbreaks import Place
from streamgchmm.guidance.standing import OPEN_ORDER
from streamgchmm.stream.publish.lists import Apart
from streamgchmm.stream.publish.rulings import Rulings
from streamgchmm.stream.publish.sentences import (
    DatedTest,
    Span,
    day_in_words,
    of_results,
    of_swab,
    of_symptoms,
    place_in_words,
    sentence,
)
from streamgchmm.stream.publish.suggesting import Estimate
from streamgchmm.stream.wire.plan import DiaryDay, Exposure, Swab, Why

# How far back a reason goes, unless the illness or the confirmed infection began before.
_SYMPTOM_DAYS, _TEST_DAYS = 10, 14
_SHARING_DAYS = 5  # within which sharing a place with a case is worth a mention
_AROUND_ONSET = range(-2, 8)  # the days on which a case counts for that


class Reasons:
    def __init__(self, rulings: Rulings, known_from: int) -> None:
        """Before `known_from`, the charts may have let facts go."""
        self._rulings = rulings
        self._span = Span(known_from, min(rulings.today, rulings.for_day - 1), rulings.today)

    def why(self, person: str, exposure: Exposure | None = None, *more: str) -> Why:
        """`more` are clauses that follow the facts."""
        rulings, rules = self._rulings, self._rulings.rules
        chart, confirmed = rulings.charts.of(person), rulings.of(person).confirmed
        onset = min(case.onset for case in confirmed) if confirmed else rulings.today
        unwell = _recent_illnesses(chart, min(rulings.today - _SYMPTOM_DAYS + 1, onset))
        first = min(rulings.today - _TEST_DAYS + 1, onset)
        clauses, swabs = [of_symptoms(unwell, self._span)], []
        if noted := [entry for entry in chart if entry.notes is not NO_NOTES and entry.day >= first]:
            results = _results(noted)
            clauses[:0] = [*of_results(results, rules), *self._unsettled(person, noted)]
            clauses += [
                _of_clearance(day, notes.cleared) for day, _, notes in noted if notes.cleared is not None
            ]
            swabs = [
                Swab(date.fromordinal(day), test.kind, bool(test.positive), rules.disease_of(test) or None)
                for day, test in results
            ]
        if exposure is not None:
            clauses.append(_of_exposure(exposure, unwell))
        diary = [_diary_day(day, symptoms) for day, symptoms, _ in unwell]
        return Why(sentence([*clauses, *more]), diary, swabs, exposure)

    def of_time_apart(self, person: str, apart: Apart, estimate: Estimate) -> list[str]:
        """What the facts and the entry's `rule` leave unsaid."""
        if apart.hold is None:
            return self.of_model(person, estimate)
        hold, added = apart.hold, apart.until - apart.hold.until
        clauses = [f"the site's order of {day_in_words(hold.first)} stands until it is ended"] * (
            hold.rule == OPEN_ORDER
        )
        if added > 0 and hold.open_ended:
            clauses.append("the earliest end is the model's")
        elif added > 0:
            clauses.append(f"the model adds {'a day' if added == 1 else f'{added} days'} to the rule")
        return clauses

    def of_model(self, person: str, estimate: Estimate) -> list[str]:
        """For someone whom the model alone lists."""
        standing = self._rulings.of(person)
        if standing.last_positive > self._rulings.today - _TEST_DAYS and standing.cases[-1].confirmed:
            return ["the rule's days are over, but by the model they may still be infectious"]
        chance = f"{estimate.soon:.0%}"
        chance = {"0%": "under 1%", "100%": "over 99%"}.get(chance, chance)
        return [
            "" if estimate.exposure else self._of_sharing(person),
            f"by the model, the chance that they are or will soon be infectious is {chance}",
        ]

    def of_absence(self, person: str) -> str:
        """For someone who is away, has died or has left."""
        rulings, standing = self._rulings, self._rulings.of(person)
        if (departure := rulings.departed.get(person)) is not None:
            lead = (
                f"recorded on {day_in_words(departure.day)} as having {'died' if departure.died else 'left'}"
            )
            return sentence([lead, *of_results(self._positives(person), rulings.rules)])
        assert standing.away is not None
        since, until, where = standing.away
        lead = f"recorded as away{f' ({where})' * bool(where)} from {day_in_words(since)}"
        lead += f" through {day_in_words(until)}" if until < NO_END else ""
        hold = standing.hold_on(rulings.for_day)
        held = f"keep them apart if they come back before the rule is met ({hold.rule})" if hold else ""
        return sentence([lead, *of_results(self._positives(person), rulings.rules), held])

    def _positives(self, person: str) -> list[DatedTest]:
        rulings = self._rulings
        recent = [entry for entry in rulings.charts.of(person) if entry.day > rulings.today - 2 * _TEST_DAYS]
        return [(day, test) for day, test in _results(recent) if test.positive]

    def _unsettled(self, person: str, recent: Chart) -> list[str]:
        """Swabs that have no result, and results that were withdrawn."""
        rules, awaited = self._rulings.rules, self._rulings.of(person).awaited
        clauses = []
        for day, _, notes in recent:
            clauses += [f"{of_swab(day, test, rules)} was withdrawn" for test in notes.withdrawn]
            for test in notes.tests:
                if (day, test) in awaited:
                    clauses.append(
                        f"the result of {of_swab(day, test._replace(disease=''), rules)} is awaited"
                    )
                elif test.positive is None:
                    clauses.append(f"no result was recorded for {of_swab(day, test, rules)}")
        return list(dict.fromkeys(clauses))

    def _of_sharing(self, person: str) -> str:
        """The closest and latest place that they shared with a recorded case. It does not say whom."""
        shared = [
            (place[0] == "room", day, confirmed, place)
            for day, places in self._places_of_cases.items()
            for place in self._rulings.people.places_on(person, day)
            for other, confirmed in places.get(place, ())
            if other != person
        ]
        if not shared:
            return ""
        _, day, confirmed, place = max(shared)
        case = "a confirmed case" if confirmed else "a suspected case"
        return f"shared {place_in_words(*place)} with {case} on {day_in_words(day)}"

    @cached_property
    def _places_of_cases(self) -> dict[int, dict[Place, list[tuple[str, bool]]]]:
        """By day and place: the cases who were there, and whether each is confirmed."""
        rulings, found = self._rulings, dict[int, dict[Place, list[tuple[str, bool]]]]()
        for person, _, case, _ in rulings.cases:
            for day in range(self._span.complete - _SHARING_DAYS + 1, self._span.complete + 1):
                for place in (
                    rulings.people.places_on(person, day) if day - case.onset in _AROUND_ONSET else ()
                ):
                    found.setdefault(day, {}).setdefault(place, []).append((person, case.confirmed))
        return found


@lru_cache(maxsize=4096)
def _diary_day(day: int, symptoms: tuple[str, ...]) -> DiaryDay:
    return DiaryDay(date.fromordinal(day), list(symptoms))


def _recent_illnesses(chart: Chart, first: int) -> Chart:
    """The days with symptoms from `first` on, and the earlier ones of an illness that reaches into them."""
    unwell: Chart = []
    for entry in reversed(chart):
        if entry.symptoms and (entry.day >= first or (unwell and unwell[-1].day - entry.day <= LULL + 1)):
            unwell.append(entry)
    return unwell[::-1]


def _results(chart: Chart) -> list[DatedTest]:
    """A panel that is positive for influenza A is negative for B. Such a negative would only confuse."""
    results = []
    for day, _, notes in chart:
        found = {(test.kind, test.disease) for test in notes.tests if test.positive and test.disease}
        results += [
            (day, test)
            for test in notes.tests
            if test.positive or (test.positive is False and (test.kind, test.disease) not in found)
        ]
    return results


def _of_clearance(day: int, reason: str) -> str:
    return f"cleared on {day_in_words(day)}" + f" ({reason})" * bool(reason)


def _of_exposure(exposure: Exposure, unwell: Chart) -> str:
    where = {"contacts": "through a contact", "outside": "outside"}.get(exposure.source)
    where = where or f"in {place_in_words(exposure.kind or '', exposure.place or '')}"
    day = exposure.day.toordinal()
    # Without the second part, the sentence would put the effect before its cause.
    earlier = ", so the symptoms up to then may be another illness" * bool(unwell and unwell[0].day <= day)
    return f"likeliest exposure {where} on {day_in_words(day)}{earlier}"
