"""Finding a person by what a nurse would type. `templates/report.js` has the same rules, for use offline."""

import re
import unicodedata

_ACCENTS_AND_APOSTROPHES = re.compile("[\u0300-\u036f'`\u2018\u2019\u02bc]")
_WORD = re.compile(r"[^\W_]+")
_NUMBER = re.compile("[0-9]+")


def plain(text: str) -> str:
    """The text without case, accents or apostrophes, which phones and spreadsheets type differently."""
    return _ACCENTS_AND_APOSTROPHES.sub("", unicodedata.normalize("NFKD", text.replace("\xb4", ""))).lower()


class Query:
    """Words in any order, so that "Hughes, Harold" finds Harold Hughes."""

    def __init__(self, typed: str) -> None:
        self.text = plain(typed.strip())
        self._words = _WORD.findall(self.text)

    def is_id(self, person: str) -> bool:
        return plain(person) == self.text

    def is_part_of_id(self, person: str) -> bool:
        return self.text in plain(person)

    def matches(self, person: str, name: str = "", where: str = "", role: str = "") -> bool:
        """Letters may be part of a word, but a number must be whole: "room 1" is not room 12."""
        text = plain(f"{person} {name} {where} {role}")
        if not self._words:
            return self.is_id(person)
        if not all(map(text.__contains__, self._words)):
            return False
        place, anywhere = _WORD.findall(plain(where)), _WORD.findall(text)
        # The 1 of "room 1" has to be in the place, and not in the id of someone in another room.
        return all(
            _has_whole(word, place if before in place else anywhere)
            for before, word in zip(["", *self._words], self._words, strict=False)
            if _NUMBER.search(word)
        )


def _has_whole(code: str, words: list[str]) -> bool:
    """A bare number also finds the codes that hold it, so "room 4" finds room B4."""
    return any(code == word or code in _NUMBER.findall(word) for word in words)
