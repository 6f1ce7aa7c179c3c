"""The symptoms that a cell lists, as a form or a person writes them: "cough and fever", "fever cough"."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from streamgchmm.model.spellings import is_symptom
from streamgchmm.tables.languages import in_english, spaced, spellings
from streamgchmm.tables.recognise import names
from streamgchmm.tables.values.cells import is_missing, words
from streamgchmm.tables.values.temperatures import is_fever, is_temperature

_NO_SYMPTOMS = spellings("answers", "no_symptoms")
_CLAUSES = re.compile(r"[,;|\n]|\.(?!\d)|\bbut\b| [-\u2013] ")
_JOINS = re.compile(r"[/&+]|\b(?:and|with|plus|or|also)\b")
_DENIAL = re.compile(
    r"(.*?)\b(?:no|not|nil|denies|without)\s+(?:longer\s+)?(.+)|(.+?)\s+(?:resolved|gone|stopped)"
)
_AILING = re.compile(r"\b(not|no) (eating|drinking|sleeping|(feeling )?well|(him|her)self|appetite|energy)\b")
_RUN_OF_WORDS = re.compile(r"[^\W\d_]+(?:[ '\u2019][^\W\d_]+)*")
_HAVING = re.compile(r"^((has|had|have|an?) )+")
_SHORTHAND = {
    re.compile(r"\bd ?(?:[&+/]|and) ?v\b"): "diarrhoea, vomiting",
    re.compile(r"\bn ?(?:[&+/]|and) ?v\b"): "nausea, vomiting",
    re.compile(r"\b(afebrile|apyrexial|temp\w* normal|normal temp\w*)\b"): ", no fever,",
    re.compile(r"\bhay fever\b"): "hayfever",
    re.compile(r"\bcough (syrup|mixture|medicine)\b"): "",
}
_READING = re.compile(
    r"\b(?:temp(?:erature)?|t|(fever|pyrexia))[ :=(]*(?:of |was |is )?(\d{2,3}(?:[.,]\d)?)\b ?°?[cf]?\b\)?"
)
_FILLERS = words(
    "a an the has had have is was very some slight slightly mild bad severe high low grade new still "
    "persistent bit of today overnight this morning again feels feeling complains c o"
)
_VAGUE = words("ache aches cramps throat temp temperature")  # an ear ache is not "aches"
_LONGEST_PHRASE = 5
_LONGEST_UNKNOWN = 3  # words. More is a remark, which may name people and so must not name a symptom.
_REMARK = "other"


def says_none(cell: str) -> bool:
    return cell.lower().replace("_", " ").rstrip(".") in _NO_SYMPTOMS


class Phrases:
    """Reads one column. What stands alone in any of its cells is a symptom in the others too."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._alone = {
            clause.strip() for cell in cells for clause in _CLAUSES.split(_in_english(cell.lower()))
        }
        self.read = lru_cache(maxsize=4096)(self._read)

    def _read(self, cell: str) -> dict[str, bool]:
        """Each symptom as it is written, and whether it is present."""
        text = _READING.sub(_as_fever, _in_english(names.unmarked(cell).lower()))
        for shorthand, meaning in _SHORTHAND.items():
            text = shorthand.sub(meaning, text)
        found: dict[str, bool] = {}
        for clause in map(str.strip, _CLAUSES.split(text)):
            if says_none(clause) or says_none(" ".join(w for w in clause.split() if w not in _FILLERS)):
                found["none"] = True
            elif not is_missing(clause):
                found |= self._clause(clause)
        if len(found) > 1 and _REMARK not in text:
            found.pop(_REMARK, None)
        return found

    def _clause(self, clause: str) -> Iterator[tuple[str, bool]]:
        present = True
        for part in [clause] if is_symptom(clause) else filter(None, map(str.strip, _JOINS.split(clause))):
            denied = None if is_symptom(part) or _AILING.search(part) else _DENIAL.fullmatch(part)
            if denied:
                yield from ((name, present) for name in self._known(denied[1] or ""))
                part, present = denied[2] or denied[3], False  # "no fever or cough" denies both
            yield from ((_HAVING.sub("", name), present) for name in self._symptoms(part))

    def _symptoms(self, part: str) -> list[str]:
        """A form's codes, or the known symptoms among its words, or else all of it as one."""
        found = list(_phrases(part.split()))
        if all(map(str.isdigit, found)) or any("_" in phrase for phrase in found):
            return [phrase for phrase in found if phrase not in _FILLERS]
        known = self._known(part)
        qualified = len(set(found) - _FILLERS) > 1 and not _VAGUE.isdisjoint(known)
        if len(known) > 1 or (any(map(is_symptom, known)) and not qualified):
            return known
        return [part if len(found) <= _LONGEST_UNKNOWN or names.COMPLAINT.search(part) else _REMARK]

    def _known(self, part: str) -> list[str]:
        return [
            phrase
            for phrase in _phrases([word.strip("()!?:") for word in part.split()])
            if is_symptom(phrase)
            or (phrase and phrase in self._alone and phrase not in _FILLERS and not says_none(phrase))
        ]


def _in_english(text: str) -> str:
    """ "toux, pas de fièvre" is "cough, no fever". Text that names no foreign symptom is left as it is."""
    if in_english(plain := spaced(text), "symptoms") == plain:
        return text
    return _RUN_OF_WORDS.sub(lambda run: in_english(in_english(spaced(run[0]), "symptoms"), "joins"), text)


def _phrases(tokens: list[str]) -> Iterator[str]:
    start = 0
    while start < len(tokens):
        sizes = range(min(_LONGEST_PHRASE, len(tokens) - start), 1, -1)
        size = next((size for size in sizes if is_symptom(" ".join(tokens[start : start + size]))), 1)
        yield " ".join(tokens[start : start + size])
        start += size


def _as_fever(reading: re.Match[str]) -> str:
    """Whoever wrote "fever" has judged the number already."""
    if not is_temperature(reading[2]):
        return reading[0]
    return ", fever," if reading[1] or is_fever(float(reading[2].replace(",", "."))) else ", no fever,"
