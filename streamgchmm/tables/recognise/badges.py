"""A badge log as a grid. Each line is `seconds person person`, perhaps with an index, a header or more."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from math import gcd
from statistics import mode

from streamgchmm.tables.open.charsets import decoded
from streamgchmm.tables.open.grid import HEAD_ROWS, Grid, Row
from streamgchmm.tables.open.source import Source, lines
from streamgchmm.tables.recognise.names import key_of
from streamgchmm.tables.recognise.pairs import paired
from streamgchmm.tables.recognise.roles import roles_of
from streamgchmm.tables.values.cells import tidy

_TIME = re.compile(r"\d{1,13}(\.\d*)?([eE]\+?\d+)?")
_OF_A_TABLE = frozenset({"person", "day", "minutes", "duration", "end"})
_PLAIN = re.compile(r"\d+( \d+){2,5}|\d+(\t\d+){2,5}", re.ASCII)  # most lines, which need no tidying
_INDEX = ("", "index", "row", "unnamed0", "x")
_MOST_FIELDS = 12
_CURE = "write each line as `seconds person person`, in UTF-8"


def is_badge_log(head: bytes) -> bool:
    """Under --format tij, any text but a table with a header of its own."""
    rows = [fields for _, fields in islice(_split([head], None), 20) if fields[0][:1] not in ("#", "%")]
    titles = [fields for fields in rows if not _TIME.fullmatch(fields[0])]
    if len(rows) > 2 and len(titles) == len(rows):
        return False
    if any(roles_of(title) & _OF_A_TABLE for fields in titles for title in fields):
        return False
    # A header can put the columns in another order.
    leading = next((title for title in rows[0] if key_of(title) not in _INDEX), "t") if titles else "t"
    has_pair = any(paired(list(map(key_of, fields))) for fields in titles)
    return (
        not has_pair
        or bool(roles_of(leading) & {"clock", "time", "seconds"})
        or key_of(leading) == "contacttime"
    )


def badge_grid(head: bytes, source: Source, charset: str | None) -> tuple[Grid, Row]:
    """The lines, and a header for them. Of a pipe only the head is looked at beforehand."""
    whole_lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
    first = [fields for _, fields in islice(_split([whole_lines], charset), HEAD_ROWS)]
    data = [fields for fields in first if _is_timed(fields)]
    width = mode(map(len, data)) if data else 3
    above = first[: first.index(data[0])] if data else []
    titles = next((row for row in reversed(above) if len(row) in (width, width - 1) and len(row) > 2), [])
    start = int(width > 3 and _is_indexed(data, titles))
    more = [*[""] * (start and len(titles) < width), *titles, *[""] * width][start + 3 : width]
    header = ["t", "i", "j", *(title or f"column{n}" for n, title in enumerate(more, start + 4))]

    def rows(chunks: Iterable[bytes]) -> Iterator[Row]:
        header_allowed = True
        for number, fields in _split(chunks, charset):
            if fields[0][:1] in ("#", "%"):
                continue
            if _is_timed(cells := fields[start : start + len(header)]):
                yield Row(number, cells)
            elif not header_allowed or fields[0][:1].isdigit() or len(fields) < 3:
                yield Row(number, [" ".join(fields)], ("malformed", _CURE))
            header_allowed = False

    reopen = source.reopen or (lambda: iter([whole_lines]))
    return Grid(source.name, " ", lambda: rows(reopen()), lambda: rows(source.chunks)), Row(0, header)


def _is_timed(fields: list[str]) -> bool:
    return len(fields) >= 3 and all(fields[:3]) and bool(_TIME.fullmatch(fields[0]))


def _is_indexed(rows: list[list[str]], titles: list[str]) -> bool:
    """Whether the lines are numbered, and the times come second. R gives that column no title."""
    if titles:
        rising = all(a[0].isdigit() and b[0].isdigit() and int(a[0]) < int(b[0]) for a, b in pairwise(rows))
        times = all(len(row) > len(titles) and _TIME.fullmatch(row[1]) for row in rows)
        return key_of(titles[0]) in _INDEX or (rising and times and rows[0][0] in ("0", "1"))
    if len(rows) < 3 or not all(row[0].isdigit() and row[1].isdigit() for row in rows):
        return False
    steps = [(int(b[0]) - int(a[0]), int(b[1]) - int(a[1])) for a, b in pairwise(rows)]
    tick = gcd(*(later for _, later in steps))
    timelike = tick >= 10 or int(rows[0][1]) >= 10**9 or (tick == 0 and int(rows[0][1]) % 20 == 0)
    return int(rows[0][0]) <= 1 and all(line == 1 for line, _ in steps) and timelike


def _split(chunks: Iterable[bytes], charset: str | None) -> Iterator[tuple[int, list[str]]]:
    encodings = tuple(filter(None, ("utf-8", charset)))
    for number, line in enumerate(lines(chunks), 1):
        text = decoded(line, encodings) or "?" * bool(line)
        if _PLAIN.fullmatch(text):
            yield number, text.split()
            continue
        delimiter = next((mark for mark in "\t;," if mark in text.strip()), None)
        fields = [tidy(field).strip('"') for field in text.split(delimiter, _MOST_FIELDS)]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield number, fields
