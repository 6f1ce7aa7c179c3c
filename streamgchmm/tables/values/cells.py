"""What one cell says: nothing, yes or no, a number or a length of time."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

from streamgchmm.tables.doubts import Question, answer_with
from streamgchmm.tables.languages import spellings
from streamgchmm.tables.options import DecimalMark


def words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


PADDING = " \t\r\n\0\x1a"
TICKS = words("x ✓ ✔ ☑ √ ✅")
_MISSING = {"", ".", "-", "--", "\u2013", "?"} | spellings("answers", "missing")
# Dutch, Swedish, Italian and Portuguese have no file of their own, but their yes and no are understood.
_YES = spellings("answers", "yes") | words("sì sim") | TICKS
_NO = spellings("answers", "no") | words("nee nej não")
_POSITIVE = spellings("answers", "positive") | {"+", "+ve"}
_NEGATIVE = spellings("answers", "negative") | {"-ve"}

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand, or one and a bit
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_CLOCK_DURATION = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_WITH_UNIT = re.compile(r"([\d.,]+) ?(ms|s|sec|second|m|min|minute|h|hr|hour)s?\.?", re.IGNORECASE)
_FULL_NAME = re.compile(r"[^\W\d_]+([ ,.'\u2019-]+[^\W\d_]+)*\.?")
NO_ANSWER_CODE = re.compile(r"-\d+|([789])\1*|98")  # as surveys usually write it
MINUTES_IN = {"s": 1 / 60, "m": 1.0, "h": 60.0, "ms": 1 / 60_000}


class CellError(Exception):
    """A cell that cannot be read, which costs what its row says of that matter.

    The message gives the cure.
    """


class Skipped(Exception):
    """A row that is sound but makes no event. The message says what it is."""


class Exact(str):
    """A spreadsheet's own number, whose decimal mark is a point whatever the text around it uses."""


def tidy(cell: str) -> str:
    cell = cell.strip(PADDING)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\u200e\u200f"))
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # keeps 007 from Excel


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


@lru_cache(maxsize=4096)
def folded(cell: str) -> str:
    """A word without the differences that mean nothing: "Yes." is yes, and 1.00 is 1."""
    word = _in_ascii(cell).lower().rstrip(".")
    return word[0] if re.fullmatch(r"[01]([.,]0+)?(e\+?0+)?", word) else word


def is_answer(cell: str) -> bool:
    return folded(cell) in _YES or folded(cell) in _NO


def is_result(cell: str) -> bool:
    return folded(cell) in _POSITIVE or folded(cell) in _NEGATIVE


def is_full_name(cell: str) -> bool:
    return " " in cell and len(cell) < 80 and bool(_FULL_NAME.fullmatch(cell))


def is_number(cell: str) -> bool:
    cell = _in_ascii(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


@lru_cache(maxsize=4096)
def answer(cell: str) -> bool | None:
    """Yes, no, or None for no answer."""
    word = folded(cell)
    if word in _YES or word in _POSITIVE:
        return True
    if word in _NO or word in _NEGATIVE:
        return False
    if word in _MISSING or word == "none":
        return None
    raise CellError("write yes or no, positive or negative, 1 or 0, or leave it empty")


def _in_ascii(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


class Numbers:
    """Reads the numbers of one table, whose other cells settle what 1,234 means."""

    def __init__(
        self, name: str, cells: Callable[[], Iterable[str]], given: DecimalMark | None, delimiter: str
    ) -> None:
        self._name, self._cells, self._delimiter = name, cells, delimiter
        self._given = {"point": ".", "comma": ",", None: None}[given]

    def __call__(self, cell: str) -> float | None:
        if is_missing(cell):
            return None
        text = _in_ascii(cell)
        if _EITHER.fullmatch(text) and type(cell) is not Exact:
            if self._decimal_mark(text) not in text:
                text = re.sub("[.,]", "", text)
        elif not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise CellError("write a plain number, or leave it empty")
            text = text.replace(grouped[1], "")
        number = float(text.replace(",", "."))
        if abs(number) == float("inf"):
            raise CellError("write a smaller number")
        return number

    def minutes(self, cell: str, unit: str) -> float | None:
        """A length of time. A bare number is in `unit`, a key of MINUTES_IN."""
        if clock := _CLOCK_DURATION.fullmatch(cell):
            return 60 * int(clock[1]) + int(clock[2]) + float(clock[3]) / 60
        if ":" in cell:
            raise CellError("write minutes, or hours:minutes:seconds in full")
        if stated := _WITH_UNIT.fullmatch(cell):
            cell, unit = stated[1], "ms" if stated[2].lower() == "ms" else stated[2][0].lower()
        number = self(cell)
        return None if number is None else round(number * MINUTES_IN[unit], 12)

    def _decimal_mark(self, text: str) -> str:
        if self._given:
            return self._given
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        if "." in text and self._delimiter != ";" and "," not in self._marks_in_use:
            return "."
        thousands = "comma" if "." in text else "point"
        raise Question(
            self._name,
            f"nothing shows whether the mark in {text} is for decimals or for thousands",
            [
                answer_with("for decimals", "--decimal", "point" if thousands == "comma" else "comma"),
                answer_with("for thousands", "--decimal", thousands),
            ],
        )

    @cached_property
    def _marks_in_use(self) -> set[str]:
        marks = set()
        for cell in self._cells():
            if type(cell) is Exact or _EITHER.fullmatch(cell) or not is_number(cell):
                continue
            if last := re.search(r"([.,])[^.,]*$", cell):
                repeated = cell.count(last[1]) > 1
                marks.add({".": ",", ",": "."}[last[1]] if repeated else last[1])
        return marks
