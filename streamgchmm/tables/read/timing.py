"""The community of a table's row, and its days and times."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import product
from typing import Any

from streamgchmm.tables.languages import spellings
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import CellError, is_answer, is_missing
from streamgchmm.tables.values.dates import Dates, Moment
from streamgchmm.tables.values.outcomes import is_inconclusive

Zones = Callable[[str], tzinfo]
_IN_UTC = re.compile(r"(utc|gmt)[)\]]?$", re.IGNORECASE)
_ONGOING = spellings("answers", "ongoing")
_NO_DATE = _ONGOING | spellings("answers", "no_symptoms")
# What databases write for a date that is empty or has no end.
_NEVER = (1, 2999, 9999)  # years
_BLANK_DAYS = range(date(1899, 12, 30).toordinal(), date(1900, 1, 2).toordinal())
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)? ?(Z|UTC|[+-][\d:]+)?$")


def is_ongoing(cell: str) -> bool:
    return cell.lower() in _ONGOING


def is_undated(cell: str) -> bool:
    """What people write for something that has not happened, such as "No", "Ongoing" or "Not done"."""
    if not cell or cell[0].isdigit():
        return not cell
    return is_missing(cell) or cell.lower() in _NO_DATE or is_answer(cell) or is_inconclusive(cell)


class Timing:
    """Takes the table's columns of community, day and time, and those of the `milestones` that it has.

    With `intervals`, a row has a start and an end. Without, it may have the day of a swab beside its own.
    """

    def __init__(
        self,
        table: Table,
        zones: Zones,
        intervals: bool = False,
        milestones: Iterable[str] = (),
        swabs: bool = True,
    ) -> None:
        self._table, self._zones = table, zones
        self._community = table.take("community")
        self._default_community = table.given.community or "default"
        self.milestones = {role: column for role in milestones if (column := table.take(role))}
        day = table.best("day")
        is_overruled = day and day.mapped and not any(column.mapped for column in table.every("swab"))
        self.swabs = table.every("swab") if swabs and not intervals and not is_overruled else []
        self.swab = table.take("swab", "day of the test") if self.swabs else None
        self._day, self._time = table.take("day"), table.take("time")
        self.end = table.take("end") if intervals else None
        if self._day and self._time and not intervals:
            # A diary's time is when it was filled in.
            only_time = self._time.mapped and not self._day.mapped
            self._day, self._time = (None, self._time) if only_time else (self._day, None)
        self.column = self._day or self._time or self.swab
        own = (self._day, self._time, self.end, *self.swabs, *self.milestones.values())
        self._columns = list(filter(None, own))
        # Databases write a date as its midnight, which no time zone may move to the day before.
        self._whole_days = [
            c for c in (self._day, *self.swabs) if c and table.share(c, _MIDNIGHT.search) == 1
        ]
        titles = " ".join(column.title for column in self._columns)
        self._dates = Dates(table.name, titles, self._cells, table.given)
        self._read = lru_cache(maxsize=4096)(self._moment_of)

    def include(self, column: Column) -> None:
        """One more column of dates, which may help to settle whether the day or the month is first."""
        self._columns.append(column)

    def community(self, cells: list[str]) -> str:
        return (self._community and self._community.cell(cells)) or self._default_community

    def milestone(self, role: str, cells: list[str]) -> date | None:
        column = self.milestones.get(role)
        return self.date_in(column, cells) if column else None

    def date_in(self, column: Column, cells: list[str]) -> date | None:
        moment = self.moment_in(column, cells)
        return moment.date() if isinstance(moment, datetime) else moment

    def moment_in(self, column: Column, cells: list[str]) -> date | datetime | None:
        """The date, or date and time, in a cell that may have none."""
        if is_undated(cell := column.cell(cells)) or cell in self._table.given.missing_code:
            return None
        moment = self._moment(column, cells, self.community(cells))
        if isinstance(moment, time):
            raise CellError(f"column `{column.title}` has no date; write one such as 2026-01-05")
        return None if moment.year in _NEVER or moment.toordinal() in _BLANK_DAYS else moment

    def fields(self, cells: list[str], column: Column | None = None) -> dict[str, Any]:
        """The `community`, and the `day` or `time`, of the row's event, or those in another `column`."""
        community, column = self.community(cells), column or self.column
        if column is None:
            return {"community": community}
        moment = self._moment(column, cells, community)
        if isinstance(moment, time):
            raise CellError(f"column `{column.title}` has no date; write one such as 2026-01-05")
        if isinstance(moment, datetime) and column in self._whole_days and moment.time() == time():
            moment = moment.date()
        if column is self._day and self._time and not is_missing(self._time.cell(cells)):
            start = self._moment(self._time, cells, community)
            moment = datetime.combine(moment, start) if isinstance(start, time) else start
        if not isinstance(moment, datetime):
            return {"community": community, "day": moment}
        return {"community": community, "time": moment}

    def minutes_until_end(self, cells: list[str], fields: dict[str, Any]) -> float | None:
        """Real time, which is an hour more or less than the clocks show on a night that they change."""
        if self.end is None or is_missing(self.end.cell(cells)):
            return None
        start, end = fields.get("time"), self._moment(self.end, cells, fields["community"])
        if start is None or not isinstance(end, datetime | time):
            raise CellError(f"column `{self.end.title}` ends an interval; give its start and end as times")
        days = [start.date(), start.date() + timedelta(days=1)]
        ends = [datetime.combine(day, end) for day in days] if isinstance(end, time) else [end]
        zone = start.tzinfo or self._zones(fields["community"])
        began = start.replace(tzinfo=zone).timestamp()
        # Within the hour that comes twice, the end can be in the second.
        for moment, fold in product(ends, (0, 1)):
            if (ended := moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp()) >= began:
                return (ended - began) / 60
        raise CellError(f"column `{self.end.title}` is before the start; correct one of them")

    def _moment(self, column: Column, cells: list[str], community: str) -> Moment:
        numbers_are_days = column is not self._time and column is not self.end
        try:
            return self._read(column.cell(cells), community, column.title, numbers_are_days)
        except CellError as error:
            raise column.fault(error) from None

    def _moment_of(self, cell: str, community: str, title: str, numbers_are_days: bool) -> Moment:
        moment = self._dates.read(cell, self._zones(community), numbers_are_days)
        if isinstance(moment, datetime | time) and not moment.tzinfo and _IN_UTC.search(title):
            return moment.replace(tzinfo=UTC)
        return moment

    def _cells(self) -> Iterator[tuple[int, str]]:
        for row in self._table.rows():
            for column in () if row.refused else self._columns:
                with suppress(CellError):
                    yield row.line, column.cell(row.cells)

    def day(self, fields: dict[str, Any]) -> date:
        moment = fields.get("time")
        if moment is None:
            return fields["day"]
        return (moment.astimezone(self._zones(fields["community"])) if moment.tzinfo else moment).date()
