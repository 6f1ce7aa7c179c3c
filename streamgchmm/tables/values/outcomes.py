"""What a laboratory's words say: the outcome of a test, and the pathogen that it is about."""

import re
from functools import lru_cache

from streamgchmm.model.disease import Disease
from streamgchmm.tables.values.cells import CellError, answer, folded, is_answer, is_missing, is_result

_SNOMED = {
    "260373001": True,
    "10828004": True,
    "260415000": False,
    "260385009": False,
    "419984006": None,
    "455371000124106": None,
}
_INCONCLUSIVE = re.compile(
    r"\b(inconcl\w*|invalid|indeterm\w*|undeterm\w*|equivocal|void|pending|await\w*|in progress|unclear|"
    r"not (done|tested|performed|taken|processed|known)|no (result|sample)|insufficient|qns|rejected|error|"
    r"cancell?ed|failed|refused|declined|unsatisfactory|inhibit\w*|borderline|unreadable|tbc)\b"
)
_UNDETECTED = re.compile(
    r"undet\w*|no ?(ct|cq|amp\w*|signal)|n ?d|tnd|(below |b)?(l?lo[dq]|lq|dl)|target not detected"
)
_NEGATIVE = re.compile(
    r"\b(no[tn]? ?(\w+ ){0,5}?(detected|found|isolated|reactive)|undetect\w+|neg(ative)?|absent)\b"
)
_POSITIVE = re.compile(r"\b(pos(itive)?|detected|reactive|present)\b|^p$")
_DOUBTED = re.compile(r"\b(not|no|non|false|previous\w*|prior|history|if)\b")
_PATHOGENS = {
    name: re.compile(rf"\b({spellings})\b")
    for name, spellings in {
        "influenza": r"(influenza|flu) ?[ab]?|inf ?[ab]|h[13]n[12]\w*",
        "covid": r"covid ?(19)?|sars( ?cov)? ?2?|(2019 ?)?ncov|sc2",
        "rsv": r"h?rsv ?[ab]?|respiratory syncytial",
        "norovirus": r"noro(virus)?|norwalk",
        "rhinovirus": r"rhino\w*|hrv|entero(virus)?",
        "adenovirus": r"adeno\w*|h?adv",
        "metapneumovirus": r"metapneumo\w*|h?mpv",
        "parainfluenza": r"para ?(influenza|flu)\w*|h?piv ?\d?",
        "seasonal coronavirus": r"hcov\w*|229e|oc43|nl63|hku1",
        "bocavirus": r"boca\w*",
        "rotavirus": r"rotavirus",
        "sapovirus": r"sapo\w*",
        "astrovirus": r"astro\w*",
        "mycoplasma": r"mycoplasma|m pneumoniae",
        "pertussis": r"(para)?pertussis|bordetella",
        "streptococcus": r"strep\w*",
        "haemophilus": r"ha?emophilus|h influenzae",
        "c. difficile": r"c ?diff\w*|difficile",
    }.items()
}


def spaced(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text[:999].casefold()))


def is_inconclusive(cell: str) -> bool:
    return bool(_INCONCLUSIVE.search(spaced(cell)))


def is_undetected(cell: str) -> bool:
    """What a machine writes in place of a Ct or a load when it finds nothing."""
    return not is_missing(cell) and bool(_UNDETECTED.fullmatch(spaced(cell)))


@lru_cache(maxsize=4096)
def outcome(cell: str) -> bool | None:
    """Positive, negative, or None for no answer."""
    if is_answer(cell) or is_result(cell) or is_missing(cell) or folded(cell) == "none":
        return answer(cell)
    if cell in _SNOMED or is_inconclusive(cell):
        return _SNOMED.get(cell)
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
def pathogens(text: str, also: tuple[str, ...] = ()) -> frozenset[str]:
    """Those that a title or cell names. `also` has the names of one more, and the first stands for it."""
    words = spaced(text)
    if any(f" {spaced(name)} " in f" {words} " for name in also) and not _PATHOGENS["parainfluenza"].search(
        words
    ):
        return frozenset({also[0]}) | (pathogens(text) - pathogens(" ".join(also)))
    found = {name for name, pattern in _PATHOGENS.items() if pattern.search(words)}
    if "parainfluenza" in found and not _PATHOGENS["influenza"].search(
        _PATHOGENS["parainfluenza"].sub("", words)
    ):
        found.discard("influenza")
    return frozenset(found)


def without_pathogens(text: str) -> str:
    words = spaced(text)
    for pattern in _PATHOGENS.values():
        words = pattern.sub("", words)
    return " ".join(words.split())


def names_of(disease: Disease | None) -> tuple[str, ...]:
    return (disease.name, *disease.also_called) if disease else ()
