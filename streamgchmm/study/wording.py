"""Figures as people read them."""

from datetime import date


def percent(chance: float) -> str:
    """Never 0% or 100%: the model is not certain of anyone."""
    return "<1%" if chance < 0.005 else ">99%" if chance >= 0.995 else f"{chance:.0%}"


def amount(number: float) -> str:
    return f"{number:.1f}" if isinstance(number, float) and number < 10 else f"{number:,.0f}"


def day(day: date, year: bool = False) -> str:
    return f"{day:%a} {day.day} {day:%b}" + (f" {day.year}" if year else "")
