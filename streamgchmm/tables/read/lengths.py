"""How long a contact or a stay lasted."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamgchmm.stream.wire import limits
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import MINUTES_IN, CellError, is_number

log = logging.getLogger(__name__)

LengthReader = Callable[[list[str], dict[str, Any]], float | None]  # of a row, and its day or time
_UNITS = {"minutes": "m", "seconds": "s", "hours": "h", "milliseconds": "ms", "duration": "m"}
_SMALLER = {"h": "minutes", "m": "seconds", "s": "milliseconds"}


def has_lengths(table: Table) -> bool:
    keys = [key for role in (*_UNITS, "end") for key in names.ROLES[role]]
    return bool(table.look(keys)) or any(names.LENGTH_LIKE.search(column.key) for column in table.columns)


def length_reader(table: Table, placing: Placing) -> LengthReader:
    """Takes the column of lengths, and gives minutes."""
    roles = [role for role in _UNITS if role != "duration" or not placing.end]
    length = table.look(key for role in roles for key in names.ROLES[role])
    if (finest := table.look(names.ROLES["milliseconds"])) and finest.mapped:
        length = finest  # the flag that was asked for, beside the one that was wrong
    role = next((role for role in roles if length and length.key in names.ROLES[role]), "minutes")
    if length:
        table.claim(length, "minutes" if role == "duration" else role)
        _check_unit(table, length, _UNITS[role])
        if role == "duration" and table.share(length, is_number) > 0:
            log.warning(
                "%s: durations were read as minutes; if not, give --column seconds=COLUMN", table.name
            )
    elif not placing.end and (unclear := [c for c in table.columns if names.LENGTH_LIKE.search(c.key)]):
        title = unclear[0].title
        raise table.error(
            f"the unit of `{title}` is unclear; give --column 'minutes={title}', or the same with seconds, "
            f"milliseconds or hours, or --ignore '{title}'"
        )

    def read(cells: list[str], fields: dict[str, Any]) -> float | None:
        minutes = (
            length.read(cells, lambda cell: table.numbers.minutes(cell, _UNITS[role])) if length else None
        )
        return placing.minutes_until_end(cells, fields) if minutes is None else minutes

    return read


def _check_unit(table: Table, column: Column, unit: str) -> None:
    """In too large a unit, the short rows count and the long ones are rejected."""
    numbers: Counter[float] = Counter()
    for cell, count in table.filled(column).items():
        with suppress(CellError):
            numbers[table.numbers(cell) or 0] += count
    if unit not in _SMALLER or not numbers:
        return
    over = sum(count for number, count in numbers.items() if number * MINUTES_IN[unit] > limits.MINUTES)
    round_thousands = all(number % 1000 == 0 for number in numbers) and any(n % 60 for n in numbers)
    smaller = "milliseconds" if unit == "m" and max(numbers) > 60 * limits.MINUTES else _SMALLER[unit]
    cause = f"the lengths in `{column.title}` look like {smaller}"
    cure = f"--column '{smaller}={column.title}'"
    share = over / numbers.total()
    if (over >= 3 and share >= 0.02) or (
        over and numbers.total() > 1 and (share > 0.5 or (unit == "s" and share > 0.3))
    ):
        raise table.error(f"{cause}, as some are over a day; give {cure}")
    if unit == "s" and round_thousands and len(numbers) > 1:
        log.warning("%s: %s; if so, give %s", table.name, cause, cure)
