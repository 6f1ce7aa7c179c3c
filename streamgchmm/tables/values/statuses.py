"""What a cell says of where someone is: in a Status column, or in a rota."""

import re
from functools import cache, lru_cache
from typing import Literal, get_args

from streamgchmm.tables.languages import any_of, spaced, spellings

Status = Literal["back", "died", "hospital", "leave", "gone", "isolated", "recovered", "here"]
_HOURS = re.compile(
    r"\d{1,2}([:.h]?\d\d)? ?([ap]m?)? ?(-|\u2013|to) ?\d{1,2}([:.h]?\d\d)? ?([ap]m?)?|\d{1,2}:\d\d.*"
)


@cache
def _pattern(status: Status) -> re.Pattern[str]:
    return re.compile(any_of(spellings("statuses", status)))


@lru_cache(maxsize=1024)
def status_in(cell: str) -> Status | None:
    """ "Died in hospital" is died, and "Back from hospital" is back."""
    words = spaced(cell)
    found = [status for status in get_args(Status) if _pattern(status).search(words)]
    return "died" if "died" in found else next(iter(found), None)


@cache
def _shifts() -> dict[str, bool]:
    meanings = (("on", True), ("off", False))
    return {spaced(one).replace(" ", ""): came for key, came in meanings for one in spellings("shifts", key)}


@lru_cache(maxsize=1024)
def on_duty(cell: str) -> bool | None:
    """Whether a rota's word, such as "Early", "07:00-15:00" or "A/L", says that they came.

    None if unknown.
    """
    return True if _HOURS.fullmatch(cell.lower()) else _shifts().get(spaced(cell).replace(" ", ""))


def is_day_off(cell: str) -> bool:
    """Among the names of places, a single letter is a wing and no code."""
    return len(cell) > 1 and not cell[-1].isdigit() and on_duty(cell) is False


@cache
def _elsewhere() -> frozenset[str]:
    return frozenset(map(spaced, spellings("statuses", "elsewhere")))


@lru_cache(maxsize=1024)
def is_elsewhere(place: str) -> bool:
    """ "Hospital" or "On leave", where the name of a ward or room would be."""
    return not place[-1:].isdigit() and spaced(place) in _elsewhere()
