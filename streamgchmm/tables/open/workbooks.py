"""The sheets of a spreadsheet file as grids."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from streamgchmm.errors import InputError
from streamgchmm.tables.open.archives import mended
from streamgchmm.tables.open.grid import Grid, Row
from streamgchmm.tables.open.source import Source, check_expansion
from streamgchmm.tables.values.cells import Exact, tidy

FILE_BYTES = 2**30  # packed or unpacked: a workbook is read into memory


def sheet_grids(source: Source, only: str | None) -> Iterator[Grid]:
    """The visible sheets, or the one that is named."""
    content = io.BytesIO()
    for chunk in source.rereadable()():
        content.write(chunk)
        _check_size(source.name, content.tell())
    try:
        if zipfile.is_zipfile(content):
            _check_unpacked_size(source.name, content)
            content = mended(source.name, content)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if only is not None:
            names = [name for name in book.sheet_names if name.casefold() == only.casefold()]
            if not names:
                raise InputError(f"{source.name} has no such sheet; give --sheet one of {book.sheet_names}")
        for name in names:
            rows = partial(_rows, source.name, book.get_sheet_by_name(name))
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


def _check_unpacked_size(name: str, content: io.BytesIO) -> None:
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    _check_size(name, unpacked)
    check_expansion(name, content.getbuffer().nbytes, unpacked, "save its sheets as CSV")


def _values(name: str, sheet: CalamineSheet) -> Iterator[list[Any]]:
    """An xls file cannot be mended beforehand, and a panic in the parser is no Exception."""
    rows, number = sheet.iter_rows(), 1
    while True:
        try:
            values = next(rows)
        except StopIteration:
            return
        except BaseException as error:
            if not isinstance(error, OverflowError | ValueError) and type(error).__name__ != "PanicException":
                raise
            raise InputError(f"{name}, line {number}: a date or a time is out of range; correct it") from None
        yield values
        number += 1


def _rows(name: str, sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    left = sheet.start[1]
    # A cell that is merged down a column stands for each of its rows.
    merged = {(top, column - left): bottom for (top, column), (bottom, _) in sheet.merged_cell_ranges or ()}
    above: dict[int, tuple[int, str]] = {}
    for number, values in enumerate(_values(name, sheet)):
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
