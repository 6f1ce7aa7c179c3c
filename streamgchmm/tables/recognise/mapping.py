"""--column and --only: a column under another name, joined from several, or compared with a threshold."""

import operator
import re
from functools import cache
from typing import NamedTuple

from streamgchmm.errors import SettingsError
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.recognise.names import key_of
from streamgchmm.tables.recognise.roles import roles_of
from streamgchmm.tables.recognise.titles import words_of
from streamgchmm.tables.values.cells import CellError, Numbers, is_missing, is_number, is_result
from streamgchmm.tables.values.outcomes import is_inconclusive, is_pending, is_undetected, outcome, pathogens
from streamgchmm.tables.values.temperatures import degrees, in_scale_of

EVERY_SYMPTOM = "*"
NO_SUCH_COLUMN = "fits no table; check the spelling of its column"
_COMPARE = {">=": operator.ge, "<=": operator.le, "==": operator.eq, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(rf"(.+?)\s*({'|'.join(_COMPARE)})\s*([^=<>]+)")
_BOUND = re.compile(r"([<>≤≥])=? ?(\d.*)")
_BRACED = re.compile(r"\{([^{}]+)\}")
_CURE = "write it as person=Badge, 'person={house}-{member}' or 'fever=temp>=37.8', in quotes"


class Rule(NamedTuple):
    flag: str  # as it was given
    name: str
    source: str  # a column's title, or titles in braces among other text
    comparison: str | None = None
    threshold: str = ""

    @property
    def titles(self) -> list[str]:
        return _BRACED.findall(self.source) or [self.source]

    def value(self, cells: list[str], numbers: Numbers) -> str:
        """The mapped cell, from the cells under `titles`."""
        if self.comparison:
            if _is_of_test(self.name) and is_pending(cells[0]):
                return cells[0]
            return {True: "yes", False: "no", None: ""}[self.holds(cells[0], numbers)]
        if not _BRACED.search(self.source):
            return cells[0]
        parts = iter(cells)
        return "" if any(map(is_missing, cells)) else _BRACED.sub(lambda _: next(parts), self.source)

    def holds(self, cell: str, numbers: Numbers) -> bool | None:
        of_test = _is_of_test(self.name)
        if not is_number(self.threshold):
            if cell.casefold() in (wanted := self.threshold.casefold(), *wanted.split("|")):
                return True
            return None if is_missing(cell) or (of_test and is_inconclusive(cell)) else False
        if not is_number(cell):
            if of_test and is_undetected(cell):
                return False
            if is_result(cell) or is_inconclusive(cell):  # "not detected", in a column of cycle counts
                return outcome(cell)
        threshold = float(self.threshold.replace(",", "."))
        bound = _BOUND.fullmatch(cell)
        if (number := degrees(bound[2] if bound else cell, numbers)) is None:
            return None
        if of_test and number <= 0 and self.comparison in ("<", "<=") and threshold > 1:
            return False  # a Ct of 0 is a reaction that never rose
        if not of_test and _is_of_temperature(self.name + self.source):
            number = in_scale_of(threshold, number)
        if bound:
            above = bound[1] in ">≥"
            if number < threshold if above else number > threshold:
                if of_test and not above and self.comparison in (">", ">="):
                    return False  # a load under what the assay can measure
                raise CellError("the bound does not settle the threshold; write the number")
            number += 1e-9 if above else -1e-9
        return _COMPARE[self.comparison or ""](number, threshold)


@cache
def _is_of_test(name: str) -> bool:
    return "positive" in roles_of(name) or bool({"pcr", "rapid"} & {*words_of(name)} or pathogens(name))


@cache
def _is_of_temperature(words: str) -> bool:
    return bool(re.search("fever|temp", key_of(words)))


class Flags:
    """The flags of one file.

    `unused` is shared by the run, and says why each flag has done nothing so far.
    """

    def __init__(self, given: InputOptions, unused: dict[str, str]) -> None:
        self.given, self._unused = given, unused
        self.rules = list(map(parse_rule, given.column))
        self.filters = list(map(_parse_filter, given.only))
        for flag in (*(rule.flag for rule in (*self.rules, *self.filters)), *map(ignoring, given.ignore)):
            unused.setdefault(flag, NO_SUCH_COLUMN)
        self.keys = {key_of(title) for rule in (*self.rules, *self.filters) for title in rule.titles}
        roles = [rule for rule in self.rules if roles_of(rule.name) or rule.name in ("a", "b")]
        self.role_keys = {key_of(title) for rule in roles for title in rule.titles}

    def use(self, flag: str) -> None:
        self._unused[flag] = ""

    def note_idle(self, flag: str, why: str) -> None:
        if self._unused[flag]:
            self._unused[flag] = why


def ignoring(title: str) -> str:
    return f"--ignore {title}"


def parse_rule(flag: str) -> Rule:
    """Raises SettingsError."""
    found = re.fullmatch(r"\s*(?:([^=<>]+?)\s*=(?!=))?\s*(.*?)\s*", flag, re.DOTALL)
    assert found
    name, source = found.groups()
    if compared := _compared(source):
        return Rule(f"--column {flag}", name or compared[0], *compared)
    if not name or not source or (source.count("{") + source.count("}") != 2 * len(_BRACED.findall(source))):
        raise SettingsError(f"--column {flag} is not valid; {_CURE}")
    return Rule(f"--column {flag}", name, source)


def _parse_filter(flag: str) -> Rule:
    if not (compared := _compared(re.sub(r"^([^=<>]+)=(?!=)", r"\1==", flag.strip()))):
        raise SettingsError(
            f"--only {flag} is not valid; write it as 'rssi>=-75' or 'site==north', in quotes"
        )
    return Rule(f"--only {flag}", "", *compared)


def _compared(text: str) -> tuple[str, str, str] | None:
    if found := _COMPARISON.fullmatch(text):
        source, comparison, threshold = found.groups()
        if re.fullmatch(r"-?\d+([.,]\d+)?", threshold) or (comparison == "==" and not is_number(threshold)):
            return source, comparison, threshold
    return None
