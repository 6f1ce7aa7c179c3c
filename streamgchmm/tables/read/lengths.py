"""How long a contact or a stay lasted."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamgchmm.stream.wire import limits
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import MINUTES_IN, CellError, is_number

LengthReader = Callable[[list[str], dict[str, Any]], float | None]  # of a row, and its day or time
_UNITS = {"minutes": "m", "seconds": "s", "hours": "h", "milliseconds": "ms", "duration": "m"}
_SMALLER = {"h": "minutes", "m": "seconds", "s": "milliseconds"}


def has_lengths(table: Table) -> bool:
    return bool(table.best(*_UNITS, "end")) or any(
        names.LENGTH_LIKE.search(column.key) for column in table.columns
    )


def length_reader(table: Table, timing: Timing) -> LengthReader:
    """Takes the column of lengths, and gives minutes."""
    roles = [role for role in _UNITS if role != "duration" or not timing.end]
    length = table.best(*roles)
    flagged = [column for role in roles for column in table.every(role) if column.mapped]
    if len(flagged) > 1 and len({column.title for column in flagged}) == 1:
        length = min(flagged, key=lambda column: MINUTES_IN[_UNITS[next(iter(table.fitting(column)))]])
        for column in flagged:  # the flag that was asked for stands beside the one that was wrong
            if column != length:
                table.columns.remove(column)
    role = next((role for role in roles if length and role in table.fitting(length)), "minutes")
    if length:
        table.claim(length, "minutes" if role == "duration" else role)
        _check_unit(table, length, _UNITS[role])
        if role == "duration" and table.share(length, is_number) > 0:
            warn(
                f"{table.name}: durations were read as minutes; if not, give --column "
                f"'seconds={length.title}'"
            )
    elif not timing.end and (unclear := [c for c in table.columns if names.LENGTH_LIKE.search(c.key)]):
        title = unclear[0].title
        units = (answer_with(f"for {unit}", "--column", f"{unit}={title}") for unit in list(_UNITS)[:4])
        leave_out = answer_with("to leave it out", "--ignore", title)
        raise table.ask(f"the unit of `{title}` is unclear", *units, leave_out)

    def read(cells: list[str], fields: dict[str, Any]) -> float | None:
        minutes = (
            length.read(cells, lambda cell: table.numbers.minutes(cell, _UNITS[role])) if length else None
        )
        return timing.minutes_until_end(cells, fields) if minutes is None else minutes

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
    flag = f"{smaller}={column.title}"
    share = over / numbers.total()
    if (over >= 3 and share >= 0.02) or (
        over and numbers.total() > 1 and (share > 0.5 or (unit == "s" and share > 0.3))
    ):
        raise table.ask(f"{cause}, as some are over a day", answer_with("", "--column", flag))
    if unit == "s" and round_thousands and len(numbers) > 1:
        warn(f"{table.name}: {cause}; if so, give --column '{flag}'")
