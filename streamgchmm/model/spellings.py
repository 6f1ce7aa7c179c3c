"""The many names of one symptom, and of one kind of test."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

_SYMPTOMS = {
    "fever": "temperature, high temperature, raised temperature, temp, high temp, pyrexia, pyrexial, "
    "febrile, feverish, fevers",
    "cough": "coughing, coughs, new cough, dry cough, chesty cough, continuous cough",
    "sore throat": "sthroat, throat, throat pain, pharyngitis",
    "runny nose": "rnose, rhinorrhoea, rhinorrhea, coryza, nasal discharge, blocked nose, "
    "stuffy nose, congestion, nasal congestion, sniffles",
    "aches": "ache, aching, myalgia, muscle ache, muscle aches, muscle pain, pmuscle, body ache, body aches, "
    "aches and pains",
    "headache": "headaches",
    "fatigue": "tired, tiredness, malaise, lethargy, lethargic, exhaustion",
    "chills": "chill, shivers, shivering, rigors",
    "sneezing": "sneeze, sneezes",
    "breathlessness": "breathless, short of breath, shortness of breath, sob, dyspnoea, dyspnea, "
    "difficulty breathing",
    "wheeze": "wheezing, wheezy",
    "loss of smell": "anosmia, loss of taste, ageusia, loss of taste or smell, loss of smell or taste",
    "diarrhoea": "diarrhea, diarhea, diarhoea, diarrohea, loose stool, loose stools",
    "vomiting": "vomit, vomited, vomits, emesis, being sick",
    "nausea": "nauseous, nauseated, feeling sick",
    "stomach pain": "abdominal pain, stomach ache, stomach cramps, abdominal cramps, cramps, tummy ache",
}
USUAL_SYMPTOMS = tuple(_SYMPTOMS)
# The usual names of the symptoms that point to one part of the body.
_SYSTEMS = {
    "airway": ("cough", "sore throat", "runny nose", "sneezing", "breathlessness", "wheeze", "loss of smell"),
    "gut": ("diarrhoea", "vomiting", "nausea", "stomach pain"),
}
_JOINING = re.compile(r"\b(and|or)\b| ")
_USUAL_SYMPTOM = {
    _JOINING.sub("", other): usual
    for usual, others in _SYMPTOMS.items()
    for other in (usual, *others.split(", "))
}
# How to answer, or from what temperature: "cough y n", "fever over 37 8 c".
_INSTRUCTION = re.compile(r"( (y n|yes no|today|(over |above )?(3[789]|10[01])( \d)? ?[cf]?( or more)?))+$")
_QUESTION = re.compile(r"^((symptoms?|sx|any|has|had|have|do|did|you|they|an?) )+")

_PCR = re.compile(r"\b((rt ?)?q?pcrs?|naat?|lamp|molecular|nucleic acid|(gene)?xpert)\b")
_RAPID = re.compile(r"\b(rapid|lf[dta]s?|rats?|r[ia]?dt|art|ag|antigen|lateral ?flow|(self|home) test)\b")
_ANTIBODY = re.compile(r"\b(antibod(y|ies)|serolog\w+|ig[agm])\b")


@lru_cache(maxsize=1024)
def usual_symptom(name: str) -> str:
    words = _words(name)
    return _USUAL_SYMPTOM.get(_JOINING.sub("", _INSTRUCTION.sub("", _QUESTION.sub("", words))), words or name)


def distinct_symptoms(names: Iterable[str]) -> tuple[str, ...]:
    """One name for each symptom, sorted. Of `Fever`, `fever` and `pyrexia`, whichever comes first is kept."""
    kept: dict[str, str] = {}
    for name in names:
        kept.setdefault(usual_symptom(name), name)
    return tuple(sorted(kept.values()))


def symptom_columns(names: Sequence[str], among: Sequence[str]) -> list[tuple[int, int]]:
    """For each of `names` that is `among` the others under any spelling: its index here, and there."""
    there = {usual_symptom(name): k for k, name in enumerate(among)}
    return [(k, there[usual]) for k, usual in enumerate(map(usual_symptom, names)) if usual in there]


def body_system(name: str) -> str | None:
    """`airway` or `gut`, or None for a symptom such as fever that could come of either."""
    return next((system for system, symptoms in _SYSTEMS.items() if usual_symptom(name) in symptoms), None)


def is_symptom(name: str) -> bool:
    return usual_symptom(name) in _SYMPTOMS


@lru_cache(maxsize=1024)
def usual_test(kind: str) -> str | None:
    """`pcr` or `rapid`, or None if the name says neither. A "rapid PCR" is a PCR."""
    words = _words(kind)
    if _ANTIBODY.search(words):  # it tells of a past infection
        return None
    return "pcr" if _PCR.search(words) else "rapid" if _RAPID.search(words) else None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))
