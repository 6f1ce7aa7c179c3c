"""Tells a table's header from the titles above it and the data below it."""

import re
from collections import Counter

from streamgchmm.tables.open.grid import Row
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.mapping import Flags
from streamgchmm.tables.recognise.names import key_of
from streamgchmm.tables.recognise.pairs import pair_ends
from streamgchmm.tables.recognise.roles import roles_of
from streamgchmm.tables.values.cells import is_answer, is_missing, is_number, is_result
from streamgchmm.tables.values.dates import lacks_year, looks_like_date

MOST_COLUMNS = 2000
_WIDE = 0.6  # of the fullest row
_NUMBERED_DATE = re.compile(r"4\d{4}|20\d\d[01]\d[0-3]\d")
_CHOICE = re.compile(r"(.*?) ?\(choice=(.*)\)|(.+?)___(.+)")  # REDCap's checkboxes
_PATH = re.compile(r"(.+)/([^/]+)|(\w+)[-.:] ?(\w[^/]*)")  # the groups of KoBo, ODK and Go.Data
_FORM_GROUP = re.compile(r"^(group|grp|section|page|data$|questionnaire)|(group|grp|section)$")


def is_title(cell: str) -> bool:
    return len(cell) < 100 and bool(roles_of(cell) or (cell[:1].isalpha() and pair_ends(key_of(cell))))


def header_score(cells: list[str], flags: Flags) -> int:
    cells = cells[: MOST_COLUMNS + 1]
    return len(
        {key_of(cell) for cell in cells if is_title(cell) or (flags.keys and key_of(cell) in flags.keys)}
    )


def date_in_title(title: str) -> str | None:
    """R writes the title 2026-01-05 as X2026.01.05, and a spreadsheet may leave it as the number 46027."""
    text = title.removeprefix("X")
    return text if looks_like_date(text) or _NUMBERED_DATE.fullmatch(text) else None


def heads_values(row: Row, head: list[Row]) -> bool:
    """Whether some column has a word in this row over dates or numbers, or a date over anything else."""
    below = [other.cells for other in head if other.line > row.line]
    for position, title in enumerate(row.cells[:MOST_COLUMNS]):
        cells = [cell for own in below for cell in own[position : position + 1] if not is_missing(cell)]
        if (
            not cells
            or is_missing(title)
            or (is_number(title) and not date_in_title(title))
            or (is_answer(title) and len(title) > 1)
        ):
            continue
        if date_in_title(title) or lacks_year(title):
            if not any(map(date_in_title, cells)):
                return True
        elif all(is_number(cell) or looks_like_date(cell) for cell in cells):
            return True
    return False


def _heads_grid(row: Row, head: list[Row]) -> bool:
    dates = Row(
        row.line,
        [cell if date_in_title(cell) or lacks_year(cell) else "" for cell in row.cells[:MOST_COLUMNS]],
    )
    return sum(map(bool, dates.cells)) > 1 and heads_values(dates, head)


def find_header(head: list[Row], flags: Flags) -> Row | None:
    """The row with most titles, among the first wide row of words and those around it."""

    def filled(row: Row) -> int:
        return sum(map(bool, row.cells))

    def named(row: Row) -> int:
        return len(flags.role_keys.intersection(map(key_of, row.cells[: MOST_COLUMNS + 1])))

    widest = max(map(filled, head), default=0)
    wide = [row for row in head if filled(row) >= _WIDE * widest]
    if wide and _heads_grid(wide[0], head):
        return wide[0]
    first = next((row for row in wide if not holds_values(row)), None)
    likely = [
        row
        for row in head
        if not first
        or row.line <= first.line
        or named(row)
        or (header_score(row.cells, flags) > 1 and not holds_values(row) and not is_data(row, head))
    ]
    return max(
        likely, key=lambda row: (named(row), header_score(row.cells, flags), filled(row)), default=None
    )


def holds_values(row: Row) -> bool:
    return any(
        is_number(cell) or looks_like_date(cell) or (len(cell) > 1 and (is_answer(cell) or is_result(cell)))
        for cell in row.cells[:MOST_COLUMNS]
        if not is_title(cell)
    )


def is_data(row: Row, head: list[Row]) -> bool:
    """Whether all that looks like a title in it, such as "Contact", is a value in other rows."""
    titles = [(index, cell) for index, cell in enumerate(row.cells) if is_title(cell)]
    others = [other.cells for other in head if other.cells != row.cells]
    return bool(titles) and all(any(cells[i : i + 1] == [cell] for cells in others) for i, cell in titles)


def is_checkbox(title: str) -> bool:
    return bool(_CHOICE.fullmatch(title))


def plain_titles(titles: list[str]) -> list[str]:
    """The titles without a form's groups: symptoms/fever and "Symptoms (choice=Fever)" are fever."""
    parts = [_group_and_option(title[:999]) for title in titles]
    groups, options = Counter(group for group, _ in parts), Counter(option for _, option in parts)
    plain = []
    for title, (group, option) in zip(titles, parts, strict=True):
        known = names.SYMPTOM.search(key_of(option)) or roles_of(option) & {"person", "day", "symptom"}
        grouped = names.SYMPTOM_GROUP.search(key_of(group)) or _FORM_GROUP.search(key_of(group))
        if (
            group
            and (grouped or (known and groups[group] > 1))
            and options[option] == 1
            and not option.isdigit()
        ):
            plain.append(option)
        else:
            plain.append(f"{group} {option}" if is_checkbox(title) else title)
    return plain


def _group_and_option(title: str) -> tuple[str, str]:
    found = _CHOICE.fullmatch(title) or (None if "(" in title else _PATH.fullmatch(title))
    return (found[1] or found[3] or "", found[2] or found[4] or "") if found else ("", title)
