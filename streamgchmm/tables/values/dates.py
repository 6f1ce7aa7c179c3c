"""Dates and times as people spell them.

03/04/2026 has two readings, and 03/04/26 has three. The order is one for the whole table: it is the flag's,
or the column title's, or the only one under which the table's dates exist. It is never guessed.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property
from itertools import islice

from dateutil import parser

from streamgchmm.tables.doubts import Question, answer_with, warn
from streamgchmm.tables.languages import in_english, spaced
from streamgchmm.tables.options import DateOrder, InputOptions
from streamgchmm.tables.values.cells import CellError

Moment = date | datetime | time

_NUMBER = re.compile(r"-?\d{1,16}([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,2})(?!\d)[.日]?[T ,]*(.*)")
_UNORDERED = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])[T ,]*(.*)")
_NAMED_MONTH = re.compile(
    r"(?:[^\W\d]+\.?,? )?(?:\d{1,2}(?:st|nd|rd|th|er|\.| de)?[ -][^\W\d]{3,10}(?:\.| de)?[ -,-]+\d{2,4}"
    r"|[^\W\d]{3,9} \d{1,2}(?:st|nd|rd|th)?,? \d{4})|\d\d[A-Za-z]{3}\d{4}"
)
_CLOCK = re.compile(r"(\d{1,2}:\d\d|\d{1,2} ?[ap]\.?m)[\w:.,+\- ]*", re.IGNORECASE)
_MONTH_OR_COMPACT = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^\d{8}T", re.IGNORECASE)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = range(20_000, 80_000)  # the years 1954 to 2119
EPOCH_SECONDS = 10**8  # from 1973; a smaller number counts from something else
_ENGLISH = parser.parserinfo()
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_TITLES: dict[DateOrder, str] = {"dmy": r"dd\W?mm\W?yy", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}


def looks_like_date(cell: str) -> bool:
    return bool(_YEAR_FIRST.match(cell) or _UNORDERED.match(cell) or _NAMED_MONTH.match(cell))


def lacks_year(cell: str) -> bool:
    """A day such as "Mon 2 Mar" or "2/3"."""
    if not 2 < len(cell) < 25 or cell.isalpha() or cell.isdigit():
        return False
    text = _month_in_english(cell)
    named = re.fullmatch(
        r"(\w+,? )?(\d{1,2}(st|nd|rd|th)?[ -]([a-z]{3,9})|([a-z]{3,9})[ -]\d{1,2})", text.lower()
    )
    month = named and (named[4] or named[5])
    return bool(re.fullmatch(r"([^\W\d]+,? )?\d{1,2}/\d{1,2}", cell) or (month and _ENGLISH.month(month)))


def nearest_date(cell: str, near: date) -> date | None:
    """A day such as "Mon 2 Mar", in the year that puts it nearest. "2/3" could be either of two."""
    found = []
    for year in (near.year - 1, near.year, near.year + 1):
        with suppress(ValueError, ArithmeticError):
            day = _spelled_out(f"{_month_in_english(cell).replace('-', ' ')} {year}", UTC)
            found += [day] if isinstance(day, date) else []
    return min(found, key=lambda day: abs(day - near), default=None)


def is_clock(cell: str) -> bool:
    """A time of day without a date."""
    return bool(_CLOCK.fullmatch(cell)) and not re.search(r"\d{4}\b", re.split(r"[+-]", cell)[0])


class Dates:
    """Reads the dates and times of one table. `cells` gives every such cell, with its line."""

    def __init__(
        self, name: str, titles: str, cells: Callable[[], Iterable[tuple[int, str]]], given: InputOptions
    ) -> None:
        self._name, self._cells, self._start = name, cells, given.start
        titled = (order for order, title in _TITLES.items() if re.search(title, titles, re.IGNORECASE))
        self._given = given.date_order or next(titled, None)

    def read(self, cell: str, zone: tzinfo, numbers_are_days: bool) -> Moment:
        """A date, a time of day or both. A time has no zone unless the cell states one."""
        try:
            if _NUMBER.fullmatch(cell):
                return self._numbered(float(cell.replace(",", ".")), numbers_are_days)
            if found := _YEAR_FIRST.fullmatch(cell):
                return _at(date(*map(int, found.groups()[:3])), found[4], zone)
            if found := _UNORDERED.fullmatch(cell):
                return _at(_in_order(found, self._given or self._order), found[5], zone)
            if is_clock(cell):
                return _clock(cell, zone)
            return _spelled_out(_month_in_english(cell), zone)
        except (ValueError, ArithmeticError):
            raise CellError("write a date such as 2026-01-05, or a time such as 2026-01-05 14:30") from None

    def _numbered(self, number: float, numbers_are_days: bool) -> Moment:
        if 0 < number < 1 and not numbers_are_days:  # a spreadsheet's time of day
            return (_SPREADSHEET_EPOCH + timedelta(seconds=round(86400 * number))).time()
        if 19_000_101 <= number <= 21_001_231:
            return datetime.strptime(f"{number:.0f}", "%Y%m%d").date()
        if 19_700_101e6 <= number <= 21_001_231e6:
            return datetime.strptime(f"{number:.0f}", "%Y%m%d%H%M%S")
        if number >= EPOCH_SECONDS:
            return datetime.fromtimestamp(number / 1000 if number >= 1e11 else number, UTC)
        if int(number) in _SPREADSHEET_DAYS and (numbers_are_days or not self._start):
            moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(86400 * number))
            return moment.date() if number.is_integer() else moment
        if not numbers_are_days:
            raise CellError(
                "write a date or time; for numbered days give --column day=COLUMN and --start, "
                "and for a badge log --format tij and --start"
            )
        if self._start is None and (abs(number) >= _SPREADSHEET_DAYS.start or self._are_mostly_dates):
            raise ValueError(number)
        if self._start is None:
            start = date.today() - timedelta(days=365)
            advice = answer_with("with the real date of day 0 in place of this one", "--start", str(start))
            raise Question(self._name, "its days are numbered", [advice])
        if not number.is_integer():
            raise CellError("write a whole number of days")
        return self._start + timedelta(days=number)

    @cached_property
    def _are_mostly_dates(self) -> bool:
        cells = [cell for _, cell in islice(self._cells(), 1000) if cell[:1].isdigit()]
        return 2 * sum(map(looks_like_date, cells)) > len(cells)

    @cached_property
    def _order(self) -> DateOrder:
        seen: dict[tuple[str, ...], tuple[int, re.Match[str]]] = {}
        for line, cell in self._cells():
            if found := _UNORDERED.fullmatch(cell):
                seen.setdefault(found.groups()[:4], (line, found))
        readings: dict[DateOrder, dict[int, date]] = defaultdict(dict)
        for number, (_, found) in enumerate(seen.values()):
            for order in _TITLES:
                try:
                    readings[order][number] = _in_order(found, order)
                except ValueError:
                    continue
        # A date that exists in no order is a slip, and settles nothing.
        real = set().union(*readings.values())
        orders = [order for order, days in readings.items() if len(days) == len(real)]
        years = {order: len({day.year for day in readings[order].values()}) for order in orders}
        # With short years, the field that changes least is the year.
        orders = [order for order in orders if years[order] == min(years.values())]
        if not real or (orders and all(readings[order] == readings[orders[0]] for order in orders)):
            return orders[0] if orders else "dmy"
        if "dmy" in orders and "ymd" not in orders and all(mark == "." for _, mark, *_ in seen):
            warn(f"{self._name}: dates with points were read day first; if not, give --date-order")
            return "dmy"
        examples = list(seen.values())
        if orders:
            first, second = (readings[order] for order in orders[:2])
            line, found = examples[next(number for number in first if first[number] != second[number])]
            cause = f"{found[0]} is ambiguous, and no other date settles it"
        else:
            line, found = examples[min(real - max(readings.values(), key=len).keys())]
            cause = f"{found[0]} has its day and month in another order than the other dates"
        likely = [order for order in _TITLES if order in (orders or ("dmy", "mdy"))]
        answers = [answer_with(f"if the {_FIRST[order]} is first", "--date-order", order) for order in likely]
        raise Question(self._name, cause, answers, line=line)


def _in_order(found: re.Match[str], order: DateOrder) -> date:
    parts = dict(zip(order, found.group(1, 3, 4), strict=True))
    year = datetime.strptime(parts["y"], "%Y" if len(parts["y"]) == 4 else "%y").year
    return date(year, int(parts["m"]), int(parts["d"]))


def _at(day: date, clock: str, zone: tzinfo) -> Moment:
    if clock in ("24:00", "24:00:00"):
        return datetime.combine(day + timedelta(days=1), time())
    return datetime.combine(day, _clock(clock, zone)) if clock else day


def _clock(text: str, zone: tzinfo) -> time:
    if not _CLOCK.fullmatch(text):
        raise ValueError(text)
    try:
        return time.fromisoformat(text)
    except ValueError:
        return _parse(text, zone, datetime(2000, 1, 1)).timetz()


def _month_in_english(text: str) -> str:
    """ "2 de marzo de 2026" is "2 mar 2026"."""

    def english(word: re.Match[str]) -> str:
        month = in_english(plain := spaced(word[0]), "months")
        return word[0] if month == plain else month

    return re.sub(r"[^\W\d]{3,}", english, re.sub(r" de\b|(?<=\d)(er\b|\.(?= ))", "", text[:99]))


def _spelled_out(text: str, zone: tzinfo) -> Moment:
    """Parsed over two different defaults, to find what the text leaves out."""
    if len(text) > 64 or not _MONTH_OR_COMPACT.search(text):
        raise ValueError(text)
    one, other = (_parse(text, zone, default) for default in (datetime(2000, 1, 1), datetime(2004, 3, 3, 1)))
    if one.date() != other.date():
        raise ValueError(text)
    return one if one.hour == other.hour else one.date()


def _parse(text: str, zone: tzinfo, default: datetime) -> datetime:
    def named_zone(name: str | None, seconds: int | None) -> tzinfo | None:
        if seconds is not None:
            return timezone(timedelta(seconds=seconds))
        if name is None:
            return None
        # CST and IST mean different things in different places, so only the community's own are known.
        for season in (datetime(date.today().year, month, 1, tzinfo=zone) for month in (1, 7)):
            if season.tzname() == name:
                return timezone(season.utcoffset() or timedelta())
        raise CellError(f"write the zone as an offset such as +01:00, or give the --timezone that has {name}")

    # dateutil would take GMT+2 to be two hours behind GMT.
    text = re.sub(r"(?:GMT|UTC) ?(?=[+-])", "", text)
    return parser.parse(text, default=default, tzinfos=named_zone)
