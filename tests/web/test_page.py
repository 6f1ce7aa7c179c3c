"""What the page says, in the templates that `serve` and `report` share."""

import csv
import io
import re
from datetime import datetime

import pytest
from openpyxl import Workbook

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.plan import LeftOff
from streamgchmm.web.page import freshness
from streamgchmm.web.results.finished import read_folder
from tests.support.cli import cli
from tests.web import records
from tests.web.reading import items, report_of, section, spreadsheet, words
from tests.web.records import close, entry, joined, plan, write


@pytest.fixture
def oaks(tmp_path):
    write(tmp_path, **records.outbreak(last=records.on(13)))
    return report_of(tmp_path, "--people", records.roster(tmp_path / "roster.csv"))


def test_it_opens_on_the_verdict_and_the_lists_and_ends_with_the_model(oaks):
    parts = "Outbreak in Birch", "card isolate", "card test", "card separate", "card release", "card places"
    positions = [oaks.index(part) for part in (*parts, "card curve", "card model")]
    assert positions == sorted(positions)
    assert items(section(oaks, "isolate"))[1] == (
        "Bert Castellanos-Whitaker Birch, room B1 · R22 New Until end of Fri 23 Jan "
        "Positive PCR yesterday. Chance still infectious 97%."
    )
    assert "New" not in items(section(oaks, "isolate"))[0]
    assert items(section(oaks, "places"))[:2] == ["Birch 4.2 of 20 Spreading", "Ash 0.1 of 20"]
    assert "By Sun 25 Jan, expect about 12 infectious (likely 2 to 20)." in section(oaks, "curve")
    assert 'class="band"' in section(oaks, "curve")


def test_a_persons_view_dates_their_symptoms_tests_and_exposure(oaks):
    events = re.search('<table class="events">(.*?)</table>', oaks, re.S)[1]
    assert [words(row.replace("<td", " <td")) for row in events.strip().splitlines()] == [
        "Fri 16 Jan S Symptoms: fever, sore throat",
        "Fri 16 Jan + Positive rapid test",
        "Thu 15 Jan S Symptoms: fever",
    ]
    assert "They most likely caught it in Birch, around Tue 13 Jan." in oaks


def test_the_overview_puts_an_alarm_before_a_doubt_and_a_doubt_before_numbers(tmp_path):
    outputs = joined(
        close(0, {"a": 0.5, "b": 0.5}, "calm", outbreak=0.01),
        close(0, {"a": 0.4}, "unsure", outbreak=0.4),
        close(0, {"a": 0.3}, "worst", outbreak=0.9, alarm=True),
    )
    assert [item.partition(".")[0] for item in items(report_of(write(tmp_path, **outputs)))[:3]] == [
        "worst Outbreak",
        "unsure Possible outbreak",
        "calm No sign of an outbreak",
    ]


def test_a_capped_list_says_how_many_are_missing(tmp_path):
    capped = plan(0, isolate=[entry("a")], left_off=LeftOff(isolate=7))
    page = report_of(write(tmp_path, **close(0, {"a": 0.9}) | {"plan": [capped]}))
    assert "8 Isolate" in words(page)
    assert "7 more did not fit" in section(page, "isolate") and "7 more did not fit" in spreadsheet(page)


def test_the_spreadsheet_holds_the_lists_in_order(oaks):
    rows = list(csv.DictReader(io.StringIO(spreadsheet(oaks))))
    assert [(row["Action"], row["ID"], row["Last day apart"]) for row in rows] == [
        ("Isolate", "R21", "2026-01-21"),
        ("Isolate", "R22", "2026-01-23"),
        ("Test", "R27", ""),
        ("Test", "R28", ""),
        ("Keep apart", "R33", "2026-01-22"),
        ("Release", "R25", ""),
    ]
    assert (rows[4]["Name"], rows[4]["Where"]) == ("Clara Doyle", "Birch, room B7")


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\uff1d1", 'a;"=1', "a;=1"]
)
@pytest.mark.parametrize("separator", ",;")
def test_nothing_in_the_spreadsheet_runs_as_a_formula(tmp_path, text, separator):
    listed = plan(0, text, isolate=[entry(text, text)])
    page = report_of(write(tmp_path, **close(0, {text: 0.9}, text) | {"plan": [listed]}))
    rows = list(csv.reader(io.StringIO(spreadsheet(page), newline=""), delimiter=separator))
    assert len(rows) >= 2
    assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@\uff1d"))]


@pytest.mark.parametrize(
    ("table", "encoding", "flags"),
    [
        ("ID,Name,Room\nR1,Zoë Hart,4\n", "utf-8-sig", ()),
        ("Resident ID;Surname;First name;Room\r\nR1;Hart;Zoë;4\r\n", "cp1252", ()),
        ("Resident ID\tResident\tRoom\nR1\tZoë Hart\t4\n", "utf-16", ()),
        (
            "Ref,Known as,Room\nR1,Zoë Hart,4\n",
            "utf-8",
            ("--column", "person=Ref", "--column", "name=Known as"),
        ),
        ([("ID", "Name", "Room"), ("R1", "Zoë Hart", 4)], None, ()),
    ],
)
def test_a_roster_is_read_as_people_save_it(tmp_path, table, encoding, flags):
    path = tmp_path / ("roster.csv" if encoding else "roster.xlsx")
    if encoding:
        path.write_bytes(table.encode(encoding))
    else:
        book = Workbook()
        for row in table:
            book.active.append(row)
        book.save(path)
    page = report_of(write(tmp_path, **close(0, {"R1": 0.9})), "--people", path, *flags)
    assert items(section(page, "isolate"))[0].startswith("Zoë Hart room 4 · R1 ")


def test_an_id_that_two_communities_share_gets_a_name_only_with_its_community(tmp_path):
    write(tmp_path, **joined(close(0, {"R1": 0.9}), close(0, {"R1": 0.8}, "inn")))
    (roster := tmp_path / "roster.csv").write_text("ID,Name\nR1,Zoe Hart\n")
    page = report_of(tmp_path, "--people", roster)
    assert "Zoe" not in page and "needs a Community column" in page
    roster.write_text("Community,ID,Name\ninn,R1,Zoe Hart\n")
    assert "Zoe" in report_of(tmp_path, "--people", roster, "--community", "inn")
    assert "Zoe" not in report_of(tmp_path, "--people", roster, "--community", "hall")


def test_a_roster_with_nothing_to_show_names_the_cure(tmp_path):
    (roster := tmp_path / "roster.csv").write_text("ID,Age\nR1,80\n")
    result = cli("report", write(tmp_path, **close(0, {"R1": 0.9})), "--people", roster)
    assert result.status == 1 and "--column name=COLUMN" in result.err


@pytest.mark.parametrize(
    ("now", "zone", "late"),
    [
        ("2026-01-06T23:00Z", "UTC", False),
        ("2026-01-07T00:30Z", "UTC", False),  # the 6th is not due to close yet
        ("2026-01-07T08:00Z", "UTC", True),
        ("2026-01-07T08:00Z", "America/Los_Angeles", False),
    ],
)
def test_results_are_out_of_date_once_the_next_day_should_have_closed(tmp_path, now, zone, late):
    community = read_folder(write(tmp_path, **close(0, {"a": 0.1})), None)["hall"]
    sentence = freshness.overdue(community, Options(timezone=zone), datetime.fromisoformat(now))
    assert sentence.startswith("Out of date: this is from records up to Mon 5 Jan, 2 days ago") == late


@pytest.mark.parametrize(
    ("reports", "warned"),
    [
        ([80] * 10 + [75], False),
        ([80] * 10 + [0], True),
        ([80] * 10 + [5], True),
        ([80] * 10 + [0] * 30, True),
        ([0, 1, 0, 0, 2, 0, 1, 0, 0, 0], False),  # a sheet of the ill
        ([0] * 10, False),
    ],
)
def test_it_is_loud_when_reports_dry_up(tmp_path, reports, warned):
    days = (close(day, {"a": 0.1}, reports=count) for day, count in enumerate(reports))
    assert ("Data may have stopped" in report_of(write(tmp_path, **joined(*days)))) == warned
