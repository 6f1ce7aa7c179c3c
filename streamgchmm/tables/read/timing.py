"""The community and the day or time of a table's row."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import product
from typing import Any

from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import CellError, is_answer, is_missing, words
from streamgchmm.tables.values.dates import Dates, Moment, looks_like_date

Zones = Callable[[str], tzinfo]
_IN_UTC = re.compile(r"(utc|gmt)[)\]]?$", re.IGNORECASE)
_NOT_YET = words("ongoing still_ill not_yet no n none tbc current")
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)? ?(Z|UTC|[+-][\d:]+)?$")


def milestone_column(table: Table, role: str) -> Column | None:
    """A column such as the date of onset. "Recovered? yes" is no date."""
    columns = (table.look([key]) for key in names.MILESTONES[role])
    dated = (c for c in columns if c and (c.mapped or not _says_whether(table, c)))
    return min(dated, key=lambda column: not column.mapped, default=None)


def swab_column(table: Table) -> Column | None:
    """The day on which a sample was taken, under any title that says so."""
    if usual := table.look(names.SWAB_DAYS):
        return usual if "date" in usual.key or not _says_whether(table, usual) else None
    likely = [c for c in table.columns if names.SWAB.search(c.key) and not names.AFTER_SWAB.search(c.key)]
    dated = (
        c for c in likely if "date" in c.key or (table.filled(c) and table.share(c, looks_like_date) > 0.5)
    )
    return min(dated, key=lambda column: "test" in column.key, default=None)


def day_column(table: Table) -> Column | None:
    day = table.look(names.ROLES["day"] + names.ROLES["time"])
    return day if day and (day.mapped or day.key in ("date", "day")) else swab_column(table) or day


def _says_whether(table: Table, column: Column) -> bool:
    cells = table.filled(column)
    return bool(cells) and all(is_answer(cell) or not re.search(r"\d", cell) for cell in cells)


class Placing:
    """Takes the table's columns of community, day and time."""

    def __init__(
        self, table: Table, zones: Zones, intervals: bool = False, milestones: Iterable[str] = ()
    ) -> None:
        self._table, self._zones, self._intervals = table, zones, intervals
        self._community = table.take("community")
        self.milestones = {
            role: table.claim(column, role)
            for role in milestones
            if (column := milestone_column(table, role))
        }
        self._swab = None if intervals else swab_column(table)
        day = table.look(names.ROLES["day"])
        if day and day.mapped:
            self._swab = None
        elif self._swab and not (day and (table.names_symptoms() or table.look(names.ROLES["symptom"]))):
            if day:
                table.leave(day, "the swab's date is used")
            day, self._swab = self._swab, None
        self._day, self._time = day and table.claim(day, "day"), table.take("time")
        self.dates_swabs = bool(self._swab)
        if self._swab:
            table.claim(self._swab, "day of the test")
        self.end = table.take("end") if intervals else None
        if intervals and not self._time and (begins := table.look(["from"])) and (ends := table.look(["to"])):
            self._time, self.end = table.claim(begins, "time"), table.claim(ends, "end")
        if self._day and self._time and not intervals:
            # A diary's time is when it was filled in.
            only_time = self._time.mapped and not self._day.mapped
            self._day, self._time = (None, self._time) if only_time else (self._day, None)
        self.column = self._day or self._time
        # Databases write a date as its midnight, which no time zone may move to the day before.
        self._whole_days = bool(self.column and table.share(self.column, _MIDNIGHT.search) == 1)
        self._columns = [
            column
            for column in (self._day, self._time, self.end, self._swab, *self.milestones.values())
            if column
        ]
        titles = " ".join(column.title for column in self._columns)
        self._dates = Dates(table.name, titles, self._cells, table.given)

    def community(self, cells: list[str]) -> str:
        return (
            (self._community.cell(cells) if self._community else "")
            or self._table.given.community
            or "default"
        )

    def milestone(self, role: str, cells: list[str]) -> date | None:
        column = self.milestones.get(role)
        if column is None or is_missing(column.cell(cells)) or column.cell(cells).lower() in _NOT_YET:
            return None
        moment = self._moment(column, cells, self.community(cells))
        if isinstance(moment, time):
            raise CellError(f"column `{column.title}` has no date; write one such as 2026-01-05")
        return moment.date() if isinstance(moment, datetime) else moment

    def fields(self, cells: list[str]) -> dict[str, Any]:
        """The `community`, and the `day` or `time`, of the row's event."""
        community = self.community(cells)
        if self.column is None:
            return {"community": community}
        moment = self._moment(self.column, cells, community)
        if isinstance(moment, time):
            raise CellError(f"column `{self.column.title}` has no date; name one with --column day=COLUMN")
        if isinstance(moment, datetime) and self._whole_days and self._day and moment.time() == time():
            moment = moment.date()
        if self._day and self._time and not is_missing(self._time.cell(cells)):
            start = self._moment(self._time, cells, community)
            moment = datetime.combine(moment, start) if isinstance(start, time) else start
        if not isinstance(moment, datetime):
            return {"community": community, "day": moment}
        return {"community": community, "time": moment}

    def fields_of_swab(self, cells: list[str]) -> dict[str, Any]:
        """The same for the row's test, which a diary or a line list can date apart."""
        community = self.community(cells)
        if self._swab and not is_missing(self._swab.cell(cells)):
            moment = self._moment(self._swab, cells, community)
            if isinstance(moment, date):
                return {"community": community, "time" if isinstance(moment, datetime) else "day": moment}
        if self.column is None and "onset" in self.milestones:
            if (onset := self.milestone("onset", cells)) is None:
                raise CellError("the result has no date; add a column for the date of the swab")
            return {"community": community, "day": onset}
        return self.fields(cells)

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
        zone = self._zones(community)
        numbers_are_days = column is not self._time and column is not self.end
        moment = column.read(cells, lambda cell: self._dates.read(cell, zone, numbers_are_days))
        if isinstance(moment, datetime | time) and not moment.tzinfo and _IN_UTC.search(column.title):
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
