"""The sheets of a spreadsheet file as grids."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import partial

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from streamgchmm.errors import InputError
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.open.grid import Grid, Row
from streamgchmm.tables.open.source import CHUNK_BYTES, Chunks, Source, check_expansion
from streamgchmm.tables.values.cells import Exact, tidy

FILE_BYTES = 2**30  # packed or unpacked: a workbook is read into memory
SHEET_CELLS = 50_000_000  # from A1 to the last row and column, since the empty ones take memory too
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d{1,12})["']""")


def sheet_grids(source: Source, only: str | None) -> Iterator[Grid]:
    """The visible sheets, or the one that is named."""
    content = io.BytesIO()
    for chunk in source.rereadable()():
        content.write(chunk)
        _check_size(source.name, content.tell())
    try:
        if zipfile.is_zipfile(content):
            _check_archive(source.name, content)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if only is not None:
            names = [name for name in book.sheet_names if name.casefold() == only.casefold()]
            if not names:
                raise InputError(f"{source.name} has no such sheet; give --sheet one of {book.sheet_names}")
        for name in names:
            rows = partial(_rows, book.get_sheet_by_name(name))
            yield Grid(source.name if len(names) == 1 else f"{source.name}[{name}]", "\t", rows, rows)
    except PasswordError:
        raise InputError(f"{source.name} has a password; save a copy without one") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise InputError(
            f"{source.name} is damaged or not a spreadsheet; save it again as xlsx or CSV, "
            "or unzip it if it is an archive"
        ) from None


def _check_size(name: str, size: int) -> None:
    if size > FILE_BYTES:
        raise InputError(f"{name} holds over {FILE_BYTES} bytes; save its sheets as CSV")


def _check_archive(name: str, content: io.BytesIO) -> None:
    """Refuse what would exhaust memory, which in the parser would abort the process."""
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        _check_size(name, unpacked)
        check_expansion(name, content.getbuffer().nbytes, unpacked, "save its sheets as CSV")
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_sheet(name, iter(partial(file.read, CHUNK_BYTES), b""))


def _check_sheet(name: str, chunks: Chunks) -> None:
    height, width, errors, rest = 0, 0, False, b""
    for chunk in chunks:
        tags, _, rest = (rest[-CHUNK_BYTES:] + chunk).rpartition(b">")
        # Cells that are only formatted have no value, and are never stored.
        cells = _REFERENCE.findall(re.sub(rb"<[^<>]*/>", b"", tags + b">"))
        height = max([height, *(int(row) for _, row in cells)])
        width = max([width, *map(_column_number, {letters for letters, _ in cells})])
        errors |= b' t="e"' in tags
    if errors:
        warn(f"{name} has cells with errors such as #DIV/0!, which were read as empty")
    if height * width > SHEET_CELLS:
        raise InputError(
            f"{name} has a sheet that spans over {SHEET_CELLS} cells; "
            "delete the cells far from the table, or save it as CSV"
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8].upper())))


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    left = sheet.start[1]
    # A cell that is merged down a column stands for each of its rows.
    merged = {(top, column - left): bottom for (top, column), (bottom, _) in sheet.merged_cell_ranges or ()}
    above: dict[int, tuple[int, str]] = {}
    for number, values in enumerate(sheet.iter_rows()):
        cells = list(map(_text, values))
        for column, cell in enumerate(cells if merged else ()):
            if (number, column) in merged:
                above[column] = (merged[number, column], cell)
            elif column in above and number <= above[column][0]:
                cells[column] = above[column][1]
        if any(cells):
            yield Row(number + 1, cells)


def _text(value: object) -> str:
    match value:
        case str():
            return tidy(value)
        case float():
            return Exact(f"{value:.0f}" if value.is_integer() else f"{value:.15g}")
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        case datetime() | time():
            return value.isoformat()
    return str(value)
