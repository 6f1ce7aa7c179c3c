"""The rooms, wings and other places in a row, under one name each across all the files."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache

from streamgchmm.tables.context import Context, PlaceKey
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.names import field_name
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import CellError, is_missing, words
from streamgchmm.tables.values.statuses import is_day_off, is_elsewhere, status_in

_EVERYWHERE = re.compile(r"(all|both|every)( ?(wing|ward|unit|floor|area|room|class)e?s?)?|float(ing|er)?")
_MOST_CACHED = 16_384  # names of places
_NOWHERE = words("none tbc tba tbd")
_BETWEEN = re.compile(r" ?(?:[,;/&+]|\band\b) ?")


def place_columns(table: Table) -> list[tuple[str, Column]]:
    """The columns of places, each with its kind."""
    found: dict[str, Column] = {}
    able = table.every("place")
    for column in (column for column in table.columns if column in able):
        kind = next((word for word in column.words if word in names.PLACE_KINDS), column.name)
        if column.role:
            found[kind] = column
        elif not table.says_whether(column):
            found.setdefault(kind, column)
    return list(found.items())


class Places:
    """Takes a table's columns of places."""

    def __init__(
        self, table: Table, context: Context, community: Callable[[list[str]], str], standing: bool
    ) -> None:
        self._context, self.columns = context, dict(place_columns(table))
        self._missing_codes = table.given.missing_code
        self._around = {kind: self._enclosing(table, kind) for kind in self.columns}
        self._stated_kind = table.take("kind") if names.ANY_PLACE in self.columns and not standing else None
        for kind, column in self.columns.items():
            table.claim(column, "place", f"place ({kind})")
        self._known = lru_cache(maxsize=1024)(self._names_of)
        within: defaultdict[PlaceKey, set[str]] = defaultdict(set)
        for cells in table.readable_rows() if self.columns else ():
            for kind, name in self._named(cells):
                key = (community(cells), kind, _compared(name, kind))
                if not _EVERYWHERE.fullmatch(name.lower()) and (standing or not _BETWEEN.search(name)):
                    if standing and key not in context.standing:
                        context.standing.add(key)
                        context.place_names[key] = name
                    context.place_names.setdefault(key, name)
                    within[key].add(self._surroundings(key[0], kind, cells))
        context.repeated.update(key for key, around in within.items() if len(around - {""}) > 1)

    def standing(self, community: str, cells: list[str]) -> dict[str, str]:
        """Where someone is every day. Whoever covers all the wings lives in none."""
        return {
            kind: self._in_full(community, kind, name, cells)
            for kind, name in self._named(cells)
            if not _EVERYWHERE.fullmatch(name.lower())
        }

    def elsewhere(self, cells: list[str]) -> str | None:
        """`hospital` or `leave`, if the row has one of those in place of a ward or room."""
        for column in self.columns.values():
            if is_elsewhere(cell := column.cell(cells)):
                return status_in(cell) or "leave"
        return None

    def visited(self, community: str, cells: list[str]) -> Iterator[tuple[str | None, list[str]]]:
        """Each kind of place that someone was in, with those among which their time was shared."""
        for kind, name in self._named(cells):
            kind = self._kind_in_roster(community, kind, name)
            known = self._known(community, kind)
            parts = [] if _compared(name, kind) in known else _BETWEEN.split(name)
            if _EVERYWHERE.fullmatch(name.lower()) and known:
                places = [self._context.place_names[community, kind, each] for each in known]
            elif parts and all(_compared(part, kind) in known for part in parts):
                places = [self._in_full(community, kind, part, cells) for part in parts]
            else:
                places = [self._in_full(community, kind, name, cells)]
            yield None if kind == names.ANY_PLACE else kind, places

    def _named(self, cells: list[str]) -> Iterator[tuple[str, str]]:
        for kind, column in self.columns.items():
            if (name := _place_in(column.cell(cells))) and name not in self._missing_codes:
                if kind == names.ANY_PLACE and self._stated_kind and self._stated_kind.cell(cells):
                    kind = field_name(self._stated_kind.cell(cells))
                yield kind, name

    def _enclosing(self, table: Table, kind: str) -> list[tuple[str, Column]]:
        if kind == "class":
            return [(key, column) for key in names.AROUND_CLASS if (column := table.look([key]))]
        tier = names.PLACE_TIERS.get(kind, 0)
        return [(outer, c) for outer, c in self.columns.items() if names.PLACE_TIERS.get(outer, tier) < tier]

    def _surroundings(self, community: str, kind: str, cells: list[str]) -> str:
        if not self._around.get(kind):
            return ""
        around = ((outer, column.cell(cells)) for outer, column in self._around[kind])
        return " ".join(
            self.spelled(community, outer, name) for outer, name in around if not is_missing(name)
        )

    def spelled(self, community: str, kind: str, name: str) -> str:
        return self._context.place_names.get((community, kind, _compared(name, kind)), name)

    def _in_full(self, community: str, kind: str, name: str, cells: list[str]) -> str:
        spelled = self.spelled(community, kind, name)
        if (community, kind, _compared(name, kind)) not in self._context.repeated:
            return spelled
        if around := self._surroundings(community, kind, cells):
            return f"{around} {spelled}"
        raise CellError(f"there is more than one {kind} of that name; fill in its wing, floor or building")

    def _names_of(self, community: str, kind: str) -> list[str]:
        own = [key for key in self._context.place_names if key[:2] == (community, kind)]
        return [name for *_, name in [key for key in own if key in self._context.standing] or own]

    def _kind_in_roster(self, community: str, kind: str, name: str) -> str:
        """A rota's "Unit" or "Location" is the roster's "Wing", if it has the wings' names."""
        standing = self._context.standing
        if any((community, kind, each) in standing for each in self._known(community, kind)):
            return kind
        if _EVERYWHERE.fullmatch(name.lower()):
            own = self._known(community, kind)
        else:
            own = [part for part in _BETWEEN.split(name) if not part.isdigit()]
        kinds = (
            k for k in names.PLACE_TIERS if any((community, k, _compared(n, k)) in standing for n in own)
        )
        return next(kinds, kind)


def place_key(community: str, kind: str, name: str) -> PlaceKey:
    """The same for every spelling of one place."""
    return community, kind, _compared(name, kind)


@lru_cache(maxsize=_MOST_CACHED)
def _place_in(cell: str) -> str:
    name = " ".join(cell.split())
    return "" if is_missing(name) or name.lower() in _NOWHERE or is_day_off(name) else name.removesuffix(".0")


@lru_cache(maxsize=_MOST_CACHED)
def _compared(name: str, kind: str) -> str:
    """ "Ash wing" is "ash", and "Room 01" is "1"; but 1-12 is not 11-2."""
    parts = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(part.lstrip("0") or "0" for part in parts if part != kind) or name
