"""Tables that put several records in a row, rewritten with a row for each.

A *grid* has a column for each date. A *wide* table repeats columns: ward 1, from 1, ward 2, from 2.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path

from streamgchmm.model.spellings import is_symptom
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.open.grid import Grid, Row
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.headers import date_in_title
from streamgchmm.tables.recognise.roles import exact_roles, share
from streamgchmm.tables.recognise.table import CELL, Column, Table
from streamgchmm.tables.recognise.titles import english_symptom, words_of
from streamgchmm.tables.values.cells import is_answer, is_missing, is_number, is_result
from streamgchmm.tables.values.dates import lacks_year, nearest_date
from streamgchmm.tables.values.outcomes import is_inconclusive, is_pending
from streamgchmm.tables.values.statuses import on_duty
from streamgchmm.tables.values.temperatures import is_temperature

LINE = "line"  # the title, for flags, of the rows' numbers
_NUMBERED = re.compile(r"(.*?)[ _.#-]*(\d{1,3})(?!\d)[ _.-]*(\D*)")
_BEGINS = {"time", "admitted", "swab", "day"}
_HOLDS = {"place", "location", "positive"}


def one_record_a_row(table: Table) -> Table:
    if LINE in table.flags.keys and not any(names.key_of(title) == LINE for title in table.header.cells):
        table = _rewritten(table, [*table.header.cells, LINE], lambda row: [[*row.cells, str(row.line)]])
    return _by_date(table) or _by_group(table) or table


def _rewritten(table: Table, titles: list[str], split: Callable[[Row], list[list[str]]]) -> Table:
    def rows(coming: bool) -> Iterator[Row]:
        for row in table.rows(coming):
            yield from [row] if row.refused else (Row(row.line, cells) for cells in split(row) if any(cells))

    grid = Grid(table.name, table.delimiter, lambda: rows(False), lambda: rows(True))
    rewritten = Table(grid, Row(table.header.line, titles), table.flags)
    rewritten.skipped = table.skipped
    return rewritten


def _by_date(table: Table) -> Table | None:
    titles = table.header.cells
    ignored = {title for title, why in table.left_out.items() if why == "--ignore"}
    dates = {n: day for n, title in enumerate(titles) if (day := date_in_title(title))}
    if not dates and sum(map(lacks_year, titles)) > 1:
        dates = _with_years(table)
    if not dates or (len(dates) == 1 and table.best("day", "onset", "swab")):
        return None
    # An untitled column is kept out, or rows with nothing but their number would not be empty.
    kept = [n for n, title in enumerate(titles) if title and n not in dates]

    def split(row: Row) -> list[list[str]]:
        own = [row.cells[n] for n in kept]
        filled = (n for n in dates if row.cells[n] and titles[n] not in ignored)
        return [[*own, dates[n], row.cells[n]] for n in filled]

    grid = _rewritten(table, [*(titles[n] for n in kept), "date", CELL], split)
    grid.is_grid = True
    if cell := grid.look([CELL]):
        _recognise_cells(grid, cell)
    return grid


def _with_years(table: Table) -> dict[int, str]:
    near, cause = table.given.start or date.today(), "the dates in its header have no year"
    days = {n: nearest_date(title, near) for n, title in enumerate(table.header.cells) if lacks_year(title)}
    if None in days.values():
        raise table.error(f"{cause}; write them as 2026-01-05")
    if table.given.start is None:
        raise table.ask(cause, answer_with("if this is the first", "--start", min(map(str, days.values()))))
    return {n: str(day) for n, day in days.items()}


def _recognise_cells(grid: Table, cell: Column) -> None:
    """A grid holds results, symptoms, temperatures, shifts or places."""
    values, file = grid.filled(cell), Path(grid.name).name
    is_rota = grid.given.table == "rota" or names.ROTA_FILE.search(file)
    has_places = grid.best("place", "location") or grid.likely("place")
    said = share(values, lambda one: is_result(one) or is_inconclusive(one))
    if said > 0.5 and any(is_result(one) or is_pending(one) for one in values):
        grid.assign(cell, "positive")
    elif not is_rota and {one.lower() for one in values} == {"p", "n"}:
        raise grid.ask(
            "its cells have P and N",
            answer_with("for positive and negative", "--column", f"positive={CELL}==P"),
            answer_with("for present and not", "--column", f"present={CELL}==P"),
        )
    elif values and not is_rota and share(values, _names_symptom) > 0.3:
        grid.assign(cell, "symptom")
    elif values and not is_rota and share(values, is_temperature) > 0.5:
        grid.replace(cell, cell._replace(name="temperature", key="temperature"))
    elif not is_rota and (not has_places or grid.given.table == "diary" or names.DIARY_FILE.search(file)):
        raise grid.ask(
            "it has a column for each day, and nothing shows what the cells hold",
            answer_with("for shifts, attendance or places", "--table", "rota"),
            answer_with("for a symptom", "--column", f"ill={CELL}"),
            answer_with("for results", "--column", f"positive={CELL}"),
        )
    elif has_places or share(values, _is_attendance) == 1 or share(values, _says_came) > 0.5:
        grid.assign(cell, "shift")
        if not is_rota and share(values, is_answer) > 0.5:
            flag = f"--column fever={CELL} or --column positive={CELL}"
            warn(f"{grid.name}: its cells were read as attendance; if they are something else, give {flag}")
    else:
        grid.assign(cell, "place", name=names.ANY_PLACE)


def _names_symptom(cell: str) -> bool:
    return any(is_symptom(part) or english_symptom(part) for part in re.split(r"[,;/&+]", cell))


def _is_attendance(cell: str) -> bool:
    return is_answer(cell) or is_number(cell) or is_missing(cell) or on_duty(cell) is not None


def _says_came(cell: str) -> bool:
    return is_answer(cell) or is_number(cell) or cell.lower() in ("a", "absent") or bool(on_duty(cell))


def _by_group(table: Table) -> Table | None:
    titles = table.header.cells
    groups = _repeated_columns(titles)
    stems = list(dict.fromkeys(stem for group in groups for stem in group))
    roles = {role for stem in stems for role in exact_roles(words_of(stem))}
    if len(groups) < 2 or len(stems) < 2 or roles.isdisjoint(_BEGINS) or roles.isdisjoint(_HOLDS):
        return None
    grouped = {n for group in groups for n in group.values()}
    kept = [n for n, title in enumerate(titles) if title and n not in grouped]

    def split(row: Row) -> list[list[str]]:
        own = [row.cells[n] for n in kept]
        records = ([row.cells[group[stem]] if stem in group else "" for stem in stems] for group in groups)
        filled = [record for record in records if not all(map(is_missing, record))]
        return [own + record for record in filled or [[""] * len(stems)]]

    return _rewritten(table, [*(titles[n] for n in kept), *stems], split)


def _repeated_columns(titles: list[str]) -> list[dict[str, int]]:
    """Each repeat's columns, by their titles without its number. A repeat may also use the same titles."""
    positions: defaultdict[str, dict[str, int]] = defaultdict(dict)  # by that title, and then by the number
    spelled: dict[str, str] = {}
    seen: Counter[str] = Counter()
    for position, title in enumerate(titles):
        found = _NUMBERED.fullmatch(title[:200])
        stem = f"{found[1]} {found[3]}".strip() if found else title
        if key := names.key_of(stem):
            positions[key][f"{found[2] if found else ''} {seen[title]}"] = position
            spelled.setdefault(key, stem)
            seen[title] += 1
    groups: defaultdict[int, dict[str, int]] = defaultdict(dict)
    for key, repeats in positions.items():
        roles = exact_roles(words_of(spelled[key]))
        for turn, position in enumerate(repeats.values()) if len(repeats) > 1 and roles - {"person"} else ():
            groups[turn][spelled[key]] = position
    return list(groups.values())
