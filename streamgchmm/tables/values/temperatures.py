"""Body temperatures. The two scales do not overlap, so each number shows its own."""

import re

from streamgchmm.tables.values.cells import CellError, Numbers, answer, is_answer, is_number

FEVER_CELSIUS, FEVER_FAHRENHEIT = 37.8, 100.0
_UNIT = re.compile(r" ?[°º]? ?[CF℃℉]$|[°º]$", re.IGNORECASE)


def degrees(cell: str, numbers: Numbers) -> float | None:
    return numbers(cell if is_number(cell) or not cell[:1].isdigit() else _UNIT.sub("", cell))


def is_temperature(cell: str) -> bool:
    found = re.fullmatch(r"\d{1,3}([.,]\d+)?([eE]\+?0?\d)?", _UNIT.sub("", cell))
    return bool(found and _fever_from(float(found[0].replace(",", "."))))


def in_scale_of(threshold: float, number: float) -> float:
    scales = _fever_from(number), _fever_from(threshold)
    if scales == (FEVER_FAHRENHEIT, FEVER_CELSIUS):
        return round((number - 32) / 1.8, 1)
    return round(number * 1.8 + 32, 1) if scales == (FEVER_CELSIUS, FEVER_FAHRENHEIT) else number


def has_fever(cell: str, numbers: Numbers) -> bool | None:
    if is_answer(cell) and not is_number(cell):
        return answer(cell)
    if not (number := degrees(cell, numbers)):  # forms write 0 for "not taken"
        return None
    if _fever_from(number) is None:
        raise CellError("write a body temperature in °C or °F, or leave it empty")
    return is_fever(number)


def is_fever(number: float) -> bool:
    return number >= (_fever_from(number) or number)


def _fever_from(number: float) -> float | None:
    return FEVER_CELSIUS if 30 <= number <= 45 else FEVER_FAHRENHEIT if 86 <= number <= 113 else None
