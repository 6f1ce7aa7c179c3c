"""What a laboratory's words say: the outcome of a test, and the pathogen that it is about."""

import re
from functools import lru_cache

from streamgchmm.model.disease_names import PATHOGENS, usual_disease
from streamgchmm.stream.wire.labs.codes import SNOMED_RESULTS, TESTS
from streamgchmm.tables.languages import any_of, in_english, spaced, spellings
from streamgchmm.tables.recognise.names import unmarked
from streamgchmm.tables.values.cells import CellError, answer, folded, is_answer, is_missing, is_result

Followed = tuple[tuple[str, ...], ...]  # the names of each disease that is followed, with its own first

_PENDING = re.compile(any_of(spellings("answers", "pending")))
_INCONCLUSIVE = re.compile(any_of(spellings("answers", "inconclusive")))
_UNDETECTED = re.compile(
    r"undet\w*|no ?(ct|cq|amp\w*|signal)|n ?d|tnd|(below |b)?(l?lo[dq]|lq|dl)|target not detected"
)
_NEGATIVE = re.compile(
    r"\b(no[tn]? ?(\w+ ){0,5}?(detected|found|isolated|reactive)|undetect\w+|absent)\b|"
    + any_of(spellings("answers", "negative"))
)
_POSITIVE = re.compile(r"\bpresent\b|^p$|" + any_of(spellings("answers", "positive")))
_DOUBTED = re.compile(r"\b(not|no|non|nicht|kein|pas|false|previous\w*|prior|history|if)\b")


@lru_cache(maxsize=4096)
def is_pending(cell: str) -> bool:
    """The swab was taken, and its result is awaited. "Positive, typing to follow" has its result."""
    words = spaced(cell)
    if not _PENDING.search(words):
        return False
    rest = _PENDING.sub("", words)
    decided = _POSITIVE.search(rest) or _NEGATIVE.search(rest)
    return not decided and not _INCONCLUSIVE.search(words.replace("no result yet", ""))


def is_inconclusive(cell: str) -> bool:
    """Neither positive nor negative, for now or for good."""
    return bool(_INCONCLUSIVE.search(spaced(cell))) or is_pending(cell)


def is_undetected(cell: str) -> bool:
    """What a machine writes in place of a Ct or a load when it finds nothing."""
    return not is_missing(cell) and bool(_UNDETECTED.fullmatch(spaced(cell)))


@lru_cache(maxsize=4096)
def outcome(cell: str) -> bool | None:
    """Positive, negative, or None for no answer."""
    if is_answer(cell) or is_result(cell) or is_missing(cell) or folded(cell) == "none":
        return answer(cell)
    if cell in SNOMED_RESULTS or is_inconclusive(cell):
        return SNOMED_RESULTS.get(cell)
    text = spaced(re.sub(r"(?<!\w)-ve\b", " negative", re.sub(r"\+(ve\b|$)", " positive", cell.lower())))
    rest, negatives = _NEGATIVE.subn("", text)
    if bool(negatives) != bool(_POSITIVE.search(rest)) and not _DOUBTED.search(rest):
        return not negatives
    raise CellError("write positive or negative, 1 or 0, or leave it empty")


def is_outcome(cell: str) -> bool:
    try:
        outcome(cell)
    except CellError:
        return False
    return True


@lru_cache(maxsize=4096)
def pathogens(text: str, followed: Followed = ()) -> tuple[str, ...]:
    """The usual names of those that a title or cell names, among the well known and the `followed`."""
    if text in TESTS:
        return TESTS[text][:1]
    words = in_english(spaced(unmarked(text)), "diseases")
    found = [name for name, pattern in PATHOGENS.items() if pattern.search(words)]
    for names in followed:
        if any(f" {spaced(name)} " in f" {words} " for name in names) and "parainfluenza" not in found:
            own = set(map(usual_disease, names))
            found += [usual_disease(names[0])] * own.isdisjoint(found)
    return tuple(found)


def without_pathogens(text: str, followed: Followed = ()) -> str:
    words = in_english(spaced(text), "diseases")
    for pattern in PATHOGENS.values():
        words = pattern.sub("", words)
    for name in (name for names in followed for name in names):
        words = f" {words} ".replace(f" {spaced(name)} ", " ")
    return " ".join(words.split())
