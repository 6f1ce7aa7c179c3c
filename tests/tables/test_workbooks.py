"""Workbooks that the parser would misread, or that would bring it down."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest

from streamgchmm.errors import InputError
from tests.support.files import briefly, read, workbook, write

DAY = date(2026, 1, 5)


@pytest.mark.parametrize(
    ("cell", "said"), [('=IF(38.6>=37.8,"x","")', "no stored value"), ("#DIV/0!", "errors")]
)
def test_a_formula_without_a_value_is_no_answer_on_a_sheet_of_ticks(tmp_path, caplog, cell, said):
    rows = [["id", "date", "fever", "cough"], ["a", DAY, cell, "x"], ["b", DAY, None, "x"]]
    found = read(write(tmp_path / "t.xlsx", workbook(sheet=rows)))
    assert [event["symptoms"] for event in found.events] == [{"cough": True}, {"fever": False, "cough": True}]
    assert said in caplog.text


@pytest.mark.parametrize(
    ("number", "style"), [(7700900123456, "[h]:mm:ss"), (-1e15, "yyyy-mm-dd"), (1e300, "h:mm")]
)
def test_a_date_that_is_out_of_range_costs_only_its_row(tmp_path, capfd, number, style):
    book = openpyxl.Workbook()
    for row in [["id", "date", "fever"], ["a", DAY, 1], ["b", number * 1000, 1]]:
        book.active.append(row)
    book.active["B3"].number_format = style
    book.save(path := tmp_path / "t.xlsx")
    found = read(path)
    assert (briefly(found.events), [line for line, *_ in found.rejected]) == (["symptoms a @5 fever"], [3])
    assert "panicked" not in capfd.readouterr().err


def ods(last_rows):
    def row(*cells):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        inside = "".join(cell if cell.startswith("<") else text.format(cell) for cell in cells)
        return f"<table:table-row>{inside}</table:table-row>"

    formula = '<table:table-cell table:formula="of:=1"/>'
    rows = row("id", "date", "fever", "cough") + row("a", "2026-01-05", formula, "x") + last_rows(row)
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


def test_an_ods_sheet_may_be_padded_but_not_filled_far_away(tmp_path):
    padding = '<table:table-cell table:number-columns-repeated="1000"/>'
    gap = f'<table:table-row table:number-rows-repeated="90000">{padding}</table:table-row>'
    (event,) = read(write(tmp_path / "t.ods", ods(lambda row: gap))).events
    assert event["symptoms"] == {"cough": True}
    with pytest.raises(InputError, match="far from the table"):
        read(write(tmp_path / "t.ods", ods(lambda row: gap + row(padding, "note"))))
