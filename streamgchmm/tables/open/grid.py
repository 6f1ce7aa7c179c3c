"""Delimited text and spreadsheets as rows of tidy text cells."""

import csv
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.outputs import Reason
from streamgchmm.tables.open.charsets import decoded, encodings
from streamgchmm.tables.open.records import NOT_UTF8, TOO_LONG
from streamgchmm.tables.open.source import Source, lines
from streamgchmm.tables.values.cells import PADDING, tidy

HEAD_ROWS = 50  # the header is among this many
_DELIMITERS = ",;\t|"


class Row(NamedTuple):
    line: int
    cells: list[str]
    refused: tuple[Reason, str] | None = None


class Grid(NamedTuple):
    """Rows that are not empty."""

    name: str
    delimiter: str
    rows: Callable[[], Iterator[Row]]  # those there are now, any number of times
    coming: Callable[[], Iterator[Row]]  # once; a followed file's do not end


def text_grid(source: Source, charset: str | None, header_score: Callable[[list[str]], int]) -> Grid:
    """The text, split at whichever delimiter gives the best header."""
    reopen = source.rereadable()
    known = encodings(lines(reopen()), source.name, charset)
    head = list(islice(filter(bytes.strip, lines(reopen())), HEAD_ROWS))

    def merit(delimiter: str) -> tuple[int, int]:
        found = [row.cells for row in _rows(head, known, delimiter) if not row.refused]
        return max(((header_score(cells), len(cells)) for cells in found), default=(0, 0))

    present = [mark for mark in _DELIMITERS if any(mark.encode() in line for line in head)]
    one_column = not present and merit(",")[0] > 0
    delimiter = "," if one_column else max(present, key=merit, default=" ")
    return Grid(
        source.name,
        delimiter,
        lambda: _rows(lines(reopen()), known, delimiter),
        lambda: _rows(lines(source.chunks if source.reopen else reopen()), known, delimiter),
    )


class _Lines:
    """Lines for the csv module, which can be put back."""

    def __init__(self, lines: Iterable[bytes], encodings: tuple[str, ...]) -> None:
        self._lines, self._encodings = enumerate(lines, 1), encodings
        self.put_back: deque[tuple[int, bytes]] = deque()
        self.taken: list[tuple[int, bytes]] = []
        self.refused: tuple[Reason, str] | None = None

    def __iter__(self) -> "_Lines":
        return self

    def plain_rows(self, delimiter: str) -> Iterator[Row]:
        """The rows up to the next line that needs the csv module.

        Most need none, and are split much faster.
        """
        longest = csv.field_size_limit()
        for number, line in () if self.put_back else self._lines:
            if b'"' in line or not line.isascii() or len(line) > longest:
                self.put_back.append((number, line))
                return
            if any(cells := [cell.strip(PADDING) for cell in line.decode().split(delimiter)]):
                yield Row(number, cells)

    def __next__(self) -> str:
        number, line = self.put_back.popleft() if self.put_back else next(self._lines)
        self.taken.append((number, line))
        if len(line) > limits.RECORD_BYTES:
            self.refused = ("limit", TOO_LONG)
            return "?\n"
        if (text := decoded(line, self._encodings)) is None:
            self.refused, text = ("malformed", NOT_UTF8), line.decode(errors="replace")
        return text.removeprefix("\ufeff") + "\n"


def _csv_fault(line: bytes) -> tuple[Reason, str]:
    if len(line) > csv.field_size_limit():
        return "limit", f"a cell is over {csv.field_size_limit()} characters; shorten it"
    return "malformed", 'a quote is not closed; close it, and write a quote inside a cell as ""'


def _rows(raw: Iterable[bytes], encodings: tuple[str, ...], delimiter: str) -> Iterator[Row]:
    source = _Lines(raw, encodings)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    while True:
        if delimiter != " " and encodings[0] == "utf-8":
            yield from source.plain_rows(delimiter)
        source.taken, source.refused = [], None
        try:
            cells = next(reader)
            if len(source.taken) > 1 or (cells and cells[-1].endswith("\n")):
                # A stray quote would swallow the rows after it without a word.
                again = _Lines((line for _, line in source.taken), encodings)
                next(csv.reader(again, delimiter=delimiter, skipinitialspace=True, strict=True))
        except StopIteration:
            return
        except csv.Error:
            (number, line), *rest = source.taken
            source.put_back.extendleft(reversed(rest))
            yield Row(number, [line[: limits.REJECTED_BYTES + 1].decode(errors="replace")], _csv_fault(line))
            continue
        cells = list(map(tidy, cells))
        if any(cells):
            yield Row(source.taken[0][0], cells, source.refused)
