"""Recorded facts in plain words. Every date in them is one that the records hold."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from streamgchmm.chart.facts import Chart, Test
from streamgchmm.guidance.rules import Rules
from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.spellings import usual_symptom, usual_test

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"  # whatever the locale
_TESTS = {"pcr": "PCR", "rapid": "rapid test", None: "test"}
# A site's own spelling is kept, except where it is often no noun, as in "had short of breath".
_NOUNS = {"breathlessness": "shortness of breath", "fever": "fever"}
_MOST_SYMPTOMS, _MOST_SPELLS = 6, 3  # that a sentence spells out

DatedTest = tuple[int, Test]


class Span(NamedTuple):
    """The days that the records cover."""

    known_from: int  # before this day, the charts may have let facts go
    complete: int  # the last day that is over
    today: int  # the same, or for a live plan the day after, which is still being written down


def sentence(clauses: Iterable[str]) -> str:
    text = "; ".join(filter(None, clauses))
    return f"{text[:1].upper()}{text[1:]}."


@lru_cache(maxsize=256)
def day_in_words(ordinal: int) -> str:
    day = date.fromordinal(ordinal)
    return f"{day.day} {_MONTHS.split()[day.month - 1]}"


def place_in_words(kind: str, name: str) -> str:
    kind = kind.replace("_", " ")
    return name if kind.lower() in name.lower() or kind == "place" else f"{kind} {name}"


def of_symptoms(unwell: Chart, span: Span) -> str:
    """Each symptom with its own days, such as "had fever from 19 Dec to 21 Dec, and cough since 20 Dec"."""
    days_of: dict[str, tuple[int, ...]] = {}
    spelling: dict[str, str] = {}
    for day, symptoms, _ in unwell:
        for name in symptoms:
            name = spelling.setdefault(usual_symptom(name), name)
            days_of[name] = (*days_of.get(name, ()), day)
    if not days_of:
        return "no recent symptoms recorded"
    left_out = max(len(days_of) - _MOST_SYMPTOMS, 0)
    for name in sorted(days_of, key=lambda name: days_of[name][-1])[:left_out] if left_out else ():
        del days_of[name]  # those that ended first
    together: dict[tuple[int, ...], tuple[str, ...]] = {}
    for name, days in days_of.items():
        together[days] = (*together.get(days, ()), name)
    parts = [_of_symptoms_together(names, days, span) for days, names in together.items()]
    if left_out:
        parts.append("another symptom" if left_out == 1 else f"{left_out} other symptoms")
    return "had " + (f"{', '.join(parts[:-1])}, and {parts[-1]}" if len(parts) > 1 else parts[0])


def of_results(results: Sequence[DatedTest], rules: Rules) -> list[str]:
    """Such as "positive COVID-19 PCR on 21 Dec" and "negative influenza and RSV PCR on 21 Dec"."""
    days_of: dict[tuple[bool, str, str], dict[int, None]] = {}
    for day, test in results:
        key = not test.positive, _TESTS[usual_test(test.kind)], rules.disease_of(test)
        days_of.setdefault(key, {})[day] = None
    together: dict[tuple[bool, tuple[int, ...], str], list[str]] = {}
    for (negative, kind, disease), days in sorted(days_of.items()):
        together.setdefault((negative, tuple(days), kind), []).append(disease_title(disease))
    return [
        _spaced("negative" if negative else "positive", _listed(list(filter(None, diseases))), kind)
        + f" on {_listed([day_in_words(day) for day in days])}"
        for (negative, days, kind), diseases in sorted(together.items())
    ]


def of_swab(day: int, test: Test, rules: Rules) -> str:
    """Such as "the influenza PCR of 22 Dec"."""
    result = {None: "", True: "positive", False: "negative"}[test.positive]
    disease = disease_title(test.disease if test.positive is None else rules.disease_of(test))
    return _spaced("the", result, disease, _TESTS[usual_test(test.kind)], "of", day_in_words(day))


@lru_cache(maxsize=4096)  # In a large community, many people have the same symptoms on the same days.
def _of_symptoms_together(names: tuple[str, ...], days: tuple[int, ...], span: Span) -> str:
    return f"{_listed([_symptom_in_words(name) for name in names])} {_when(days, span)}"


@lru_cache(maxsize=256)
def _symptom_in_words(name: str) -> str:
    words = (
        name.lower() if name[1:].islower() else name
    )  # A column's title loses its capital, and "UTI" does not.
    return _NOUNS.get(usual_symptom(name), words.replace("_", " "))


@lru_cache(maxsize=4096)
def _when(days: tuple[int, ...], span: Span) -> str:
    spells: list[list[int]] = []
    for day in days:
        if spells and day == spells[-1][-1] + 1:
            spells[-1].append(day)
        else:
            spells.append([day])
    first, last = day_in_words(days[0]), day_in_words(days[-1])
    if len(spells) > _MOST_SPELLS:
        return f"on {len(days)} days between {first} and {last}"
    if all(len(spell) == 1 for spell in spells):
        return f"on {_listed([day_in_words(day) for day in days])}"
    return _listed([_spell(spell[0], spell[-1], span) for spell in spells])


def _spell(first: int, last: int, span: Span) -> str:
    if first == last:
        return f"on {day_in_words(first)}"
    start = f"{day_in_words(first)}{' or earlier' * (first == span.known_from)}"
    if last >= span.today:
        return f"since {start}"
    if last == span.complete:
        return f"since {start} (last recorded on {day_in_words(last)})"
    return f"from {start} to {day_in_words(last)}"


def _listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def _spaced(*words: str) -> str:
    return " ".join(filter(None, words))
