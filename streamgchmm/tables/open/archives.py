"""Looks through an xlsx or ods file before the parser does, for what the parser would get wrong.

The parser keeps every cell between a sheet's corners, and aborts the process if memory runs out. It gives a
formula that was never worked out as an empty cell, which on a sheet of ticks means no. It panics on a date
or a length of time that is out of range.
"""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import partial

from streamgchmm.errors import InputError
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.open.source import CHUNK_BYTES

# Each cell between a sheet's corners takes 32 bytes. A sheet may span the larger number if it is filled.
SHEET_CELLS, SPARSE_CELLS, _SPARSE = 50_000_000, 5_000_000, 0.05
_LAST_DATE = 2_958_465  # 31 December 9999, as a spreadsheet counts days
_NO_ANSWER = b"#N/A"

_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d{1,12})["']""")
_ODD = re.compile(rb"""<(?:\w+:)?f[ >/]|t=["']e["']|v>[-+]?(?:\d{7}|[\d.]+[eE]\+?\d)|:formula=""")
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^<>]*)(?<!/)>((?:(?!<(?:\w+:)?c\b).)*?)</\1c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_STYLE = re.compile(rb"""\ss=["']\d+["']""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([\s/][^<>]*)?>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["']\+?0*(\d{1,18})""")
_ODS_FORMULA = re.compile(rb"<table:table-cell(?![^<>]*value-type)(?=[^<>]*:formula=)")
_WARNINGS = {
    "formula": "formulas with no stored value, which count as no answer; open it and save it again",
    "error": "errors such as #DIV/0!, which count as no answer",
}


def mended(name: str, content: io.BytesIO) -> io.BytesIO:
    """The workbook, or a copy with such cells rewritten. Raises InputError if a sheet is too large."""
    with zipfile.ZipFile(content) as archive:
        # Some programs store 0 for every formula, and leave a note to work them out on opening.
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        mender = _Mender(zeros_are_unknown=b'fullCalcOnLoad="1"' in settings)
        for member in archive.infolist():
            extent = _Extent(name)
            for block in _blocks(archive, member):
                extent.add(block)
                mender(block)
        for fault in filter(mender.found.get, _WARNINGS):
            warn(f"{name} has cells that hold {_WARNINGS[fault]}")
        if not mender.found:
            return content
        with zipfile.ZipFile(copied := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
            for member in archive.infolist():
                with copy.open(member.filename, "w") as file:
                    file.writelines(map(mender, _blocks(archive, member)))
        return copied


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member's bytes, cut between rows where it has them, and otherwise between tags."""
    rest = b""
    with archive.open(member) as file:
        for chunk in iter(partial(file.read, CHUNK_BYTES), b""):
            text = rest + chunk
            row_end = text.rfind(b"row>")
            cut = row_end + 4 if row_end >= 0 else text.rfind(b">") + 1 or len(text)
            yield text[:cut]
            rest = text[cut:]
    yield rest


class _Mender:
    def __init__(self, zeros_are_unknown: bool) -> None:
        self.found: Counter[str] = Counter()
        self._unknown = (b"", b"0") if zeros_are_unknown else (b"",)

    def __call__(self, block: bytes) -> bytes:
        if not _ODD.search(block):
            return block
        unanswered = b'<table:table-cell office:value-type="string" office:string-value="%b"' % _NO_ANSWER
        block, count = _ODS_FORMULA.subn(unanswered, block)
        self.found.update(["formula"] * count)
        return _CELL.sub(self._cell, block)

    def _cell(self, cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inside = cell.groups()
        kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
        value = found[1].strip() if (found := _VALUE.search(inside)) else b""
        # A formula that came to empty text has the type `str`.
        if kind == b"e" or (kind == b"n" and value in self._unknown and _FORMULA.search(inside)):
            self.found["error" if kind == b"e" else "formula"] += 1
            attributes, inside = (
                _TYPE.sub(b"", attributes) + b' t="str"',
                b"<%bv>%b</%bv>" % (prefix, _NO_ANSWER, prefix),
            )
        elif kind == b"n" and _STYLE.search(attributes) and _is_past_dates(value):
            self.found["number"] += 1
            attributes = _STYLE.sub(b"", attributes)  # without its format, it is a plain number
        return b"<%bc%b>%b</%bc>" % (prefix, attributes, inside, prefix)


def _is_past_dates(value: bytes) -> bool:
    try:
        return abs(float(value)) > _LAST_DATE
    except ValueError:
        return False


class _Extent:
    """How far a sheet's filled cells reach."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._height = self._width = self._filled = 0
        self._row = self._column = 0  # of the last ods cell

    def add(self, block: bytes) -> None:
        if b"<table:" in block:
            self._add_ods(block)
        else:
            # Cells that are only formatted have no value, and are never stored.
            cells = _REFERENCE.findall(re.sub(rb"<[^<>]*/>", b"", block))
            self._height = max([self._height, *(int(row) for _, row in cells)])
            self._width = max([self._width, *map(_column_number, {letters for letters, _ in cells})])
            self._filled += len(cells)
        self._check()

    def _add_ods(self, block: bytes) -> None:
        """An ods cell has no address. Its place follows from how often those before it are repeated."""
        for tag, attributes in _ODS_TAG.findall(block):
            repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                self._check()
                self._height = self._width = self._filled = self._row = 0
            elif tag == b"table-row":
                self._row, self._column = self._row + repeats, 0
            else:
                self._column += repeats
                if b"value" in attributes or b":formula" in attributes:
                    self._height, self._width = self._row, max(self._width, self._column)
                    self._filled += 1

    def _check(self) -> None:
        spanned = self._height * self._width
        if spanned > SHEET_CELLS or (spanned > SPARSE_CELLS and self._filled < _SPARSE * spanned):
            raise InputError(
                f"{self._name} has a sheet that spans {spanned:,} cells, which is too many; "
                "delete the cells far from the table, or save it as CSV"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8].upper())))
