"""What HL7 and FHIR have in common: observations, and the events that they come to."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from typing import Literal, NamedTuple

from streamgchmm.model.disease_names import PATHOGENS
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.events import Result, Retract
from streamgchmm.stream.wire.labs.codes import ORGANISMS, RESULTS, TESTS

Status = Literal["final", "awaited", "corrected", "withdrawn"]
_NOT_OF_INFECTION = re.compile(r"\b(ab|antibod\w+|ig[agm]|serolog\w+|ct|cycle|vaccin\w+|expos\w+|history)\b")
_NEGATIVE = re.compile(r"\b(not? (\w+ ){0,4}detected|undetected|neg(ative)?|non ?reactive)\b")
_POSITIVE = re.compile(r"\b(detected|pos(itive)?|reactive)\b")
_AWAITED = re.compile(r"\b(pending|awaited|to follow|in progress)\b")
_NO_ANSWER = re.compile(r"\b(inconclusive|invalid|indeterminate|equivocal|unsatisfactory|not performed)\b")
_LOINC_CODE = re.compile(r"\d{3,6}-\d")


class Concept(NamedTuple):
    """A test or a result, as its codes and its wording."""

    codes: tuple[str, ...] = ()
    text: str = ""


class Observation(NamedTuple):
    person: str
    swabbed: date | datetime | None
    test: Concept
    value: Concept
    status: Status


class Unread(NamedTuple):
    """Something in a lab's format that is not used. Its cause has no detail of the patient."""

    cause: str


Found = Result | Retract | Unread


def events(observations: Iterable[Observation], community: str) -> list[Found]:
    """The events of one message. It is refused if none of its observations is a test for an infection.

    A swab has one result for each disease, so influenza is positive if either A or B is. A correction first
    takes back the person's results for that disease and day.
    """
    retractions: dict[tuple[object, ...], Retract] = {}
    results: dict[tuple[object, ...], Result] = {}
    faults: list[Unread] = []
    others: list[str] = []
    is_known = False
    for one in observations:
        diseases, kind = _tested_for(one.test)
        if not (diseases := _organisms(one.value) or diseases):
            others += filter(_LOINC_CODE.fullmatch, one.test.codes)
            continue
        is_known = True
        if not 0 < len(one.person) <= limits.NAME_LENGTH or one.swabbed is None:
            lacks = "patient id" if one.swabbed else "date of the swab"
            faults.append(Unread(f"a result has no {lacks} that can be read; have the lab send one"))
            continue
        moment = one.swabbed if isinstance(one.swabbed, datetime) else None
        day = None if moment else one.swabbed
        for disease, positive in _findings(one, diseases, faults):
            result = Result(
                community=community,
                day=day,
                time=moment,
                person=one.person,
                positive=positive,
                kind=kind,
                disease=disease,
            )
            swab = one.person, one.swabbed, disease, kind
            results[swab] = max(
                result, results.get(swab, result), key=lambda r: (r.positive is not None, r.positive or False)
            )
        for disease in diseases if one.status in ("corrected", "withdrawn") else ():
            retractions[one.person, one.swabbed, disease] = Retract(
                community=community, day=day, time=moment, person=one.person, what="test", disease=disease
            )
    if not is_known:
        codes = f" (LOINC {', '.join(others[:3])})" if others else ""
        faults.append(Unread(f"it has no result of a test for a known infection{codes}; send only those"))
    return [*retractions.values(), *results.values(), *dict.fromkeys(faults)]


def _tested_for(test: Concept) -> tuple[list[str], str | None]:
    for code in filter(TESTS.__contains__, test.codes):
        return [TESTS[code][0]], TESTS[code][1]
    words = _words(test.text)
    if _NOT_OF_INFECTION.search(words):
        return [], None
    return _named(words), usual_test(re.sub(r"\brna\b", "pcr", words))


def _organisms(value: Concept) -> list[str]:
    """Those that a result gives by their codes, as a test of the "identified" sort does."""
    return [ORGANISMS[code] for code in value.codes if code in ORGANISMS]


def _findings(
    one: Observation, diseases: list[str], faults: list[Unread]
) -> Iterator[tuple[str, bool | None]]:
    if one.status == "withdrawn":
        return
    words = _words(one.value.text)
    coded = [RESULTS[code] for code in one.value.codes if code in RESULTS]
    if coded[:1] == [None] or (not coded and _NO_ANSWER.search(words)):
        return
    rest, denials = _NEGATIVE.subn("", words)
    named = _named(words)
    positive: bool | None
    if coded or _organisms(one.value):
        positive = coded[0] if coded else True
    elif bool(denials) != bool(_POSITIVE.search(rest)):
        positive = not denials
    elif one.status == "awaited" or _AWAITED.search(words):
        positive = None
    elif named and not denials:
        positive = True
    else:
        if any(code in TESTS for code in one.test.codes) or not words.replace(" ", "").isdigit():
            faults.append(
                Unread("a result is neither detected nor not detected; have the lab send SNOMED codes")
            )
        return
    if positive and len(named or diseases) > 1 and not named:
        yield "respiratory infection", True  # one of a panel's diseases, and it does not say which
    else:
        yield from ((disease, positive) for disease in named or diseases)


def _named(words: str) -> list[str]:
    # LOINC's own names spell it "SARS coronavirus 2".
    words = re.sub(r"\bsars (related )?coronavirus( 2)?", "covid", words)
    return [name for name, spellings in PATHOGENS.items() if spellings.search(words)]


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text[:999].casefold()))
