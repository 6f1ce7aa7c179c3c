"""Figures as people read them."""

import math
from datetime import date, datetime

from streamgchmm.web.results.learned import Effect


def percent(chance: float) -> str:
    """Never 0% or 100%: the model is not certain of anyone."""
    return "<1%" if chance < 0.005 else ">99%" if chance >= 0.995 else f"{chance:.0%}"


def amount(number: float) -> str:
    return f"{number:.1f}" if isinstance(number, float) and number < 10 else f"{number:,.0f}"


def counted(number: float, one: str, several: str = "") -> str:
    return f"{number:,.0f} {one if round(number) == 1 else several or one + 's'}"


def day(day: date, year: bool = False) -> str:
    return f"{day:%a} {day.day} {day:%b}" + (f" {day.year}" if year else "")


def moment(time: datetime) -> str:
    return f"{time:%H:%M %Z} on {day(time)}"


def joined(words: list[str], last: str = "and") -> str:
    """As in "Ash, Birch and Cedar"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def spaced(name: str) -> str:
    """A table's "Sore throat" is `sore_throat` in the records."""
    return name.replace("_", " ")


def place_name(kind: str, name: str) -> str:
    """A name stands alone, and a code follows its kind: Birch, but room B4."""
    is_code = len(name) < 3 or any(map(str.isdigit, name))
    return f"{spaced(kind)} {name}".lstrip() if is_code and kind not in name.lower() else name


def ratio(effect: Effect) -> str:
    """The ratio and its interval, with as many digits as it takes to tell them from 1."""
    distance = abs(effect.ratio - 1)
    digits = 2 if distance >= 0.05 else min(math.ceil(1 - math.log10(distance or 0.1)), 12)
    middle, low, high = (
        f"{value:.{digits}f}" if 0.01 <= value < 1000 else f"{value:.2g}" for value in effect[2:]
    )
    return f"{middle} ({low} to {high})"
