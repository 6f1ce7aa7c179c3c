"""The report of recorded facts, on records written by hand. Day 0 is Monday 6 January 2025."""

import json
import stat

import pytest

from tests.review.reading import case, of_ward, reviewed, ward_events
from tests.support import ward
from tests.support.cli import cli
from tests.support.engine import day, event

FACTS = "--facts-only"
TWO_CASES = case("p00", 5) + case("p02", 7)


def test_an_outbreak_has_the_dates_and_the_cases_of_the_daily_plan(tmp_path):
    events = TWO_CASES + ward.ill("p04", [9]) + case("p20", 8) + case("s0", 6) + ward.shifts("s0", range(6))
    written = of_ward(tmp_path, events, FACTS, days=12)
    (planned,) = ward.plans_of(events, 12)[-1]["outbreaks"]
    assert (planned["name"], planned["since"], planned["cases"], planned["earliest_end"]) == (
        "Ash",
        day(7),
        4,
        day(19),
    )
    assert (
        "The definition was met on Mon 13 Jan 2025: 2 confirmed cases in one place within 5 days"
        in written.text
    )
    assert "Ash: met on 13 Jan, with 4 cases in all" in written.text
    assert "It is not over when the records end. With no more cases it will be on Sat 25 Jan" in written.text
    assert "Confirmed4 Suspected1 First onset11 Jan Last onset15 Jan" in written.text
    # The lone case on Birch is in no place's outbreak, and still counts in that wing's rate.
    assert written.rates()[0][("Residents", "Birch")] == (1, 0, 14)
    assert written.rates()[0][("Staff", "No wing")] == (0, 0, 5)


def test_a_line_has_all_that_was_recorded_of_the_illness_and_a_death_ends_its_days_apart(tmp_path):
    events = [
        *TWO_CASES,
        event("person", 0, "p00", covariates={"flu_vaccine": False}),
        event("person", 8, "p00", covariates={"flu_vaccine": True}),
        *ward.swab("p00", 5, False, "rapid"),
        *ward.swab("p00", 6, False, disease="SARS-CoV-2"),
        event("isolate", 5, "p00", until=day(5)),
        event("isolate", 6, "p00"),
        event("away", 7, "p00", where="General Hospital"),
        event("leave", 9, "p00", reason="died"),
        event("away", 8, "p02", where="her daughter's"),
        event("away", 11, "p02", until=day(10)),
        event("isolate", 7, "p02"),
        event("clear", 11, "p02"),
    ]
    written = of_ward(tmp_path, events, FACTS)
    assert written.row("p00") == {
        "Community": "default",
        "Outbreak": "influenza from 2025-01-11",
        "ID": "p00",
        "Name": "",
        "Role": "resident",
        "Staff": "no",
        "Wing": "Ash",
        "Places": "Ash, room R0",
        "Disease": "influenza",
        "Status": "confirmed",
        "Onset": "2025-01-11",
        "Symptoms": "aches, cough, fever",
        "Last symptoms": "2025-01-13",
        "First positive swab": "2025-01-12",
        "Swabs and results": "2025-01-11 rapid test: negative influenza; "
        "2025-01-12 PCR: positive influenza, negative COVID-19",
        "Apart by order": "2025-01-11 to 2025-01-15",
        "Apart by guidance": "2025-01-11 to 2025-01-15",
        "Hospital": "General Hospital 2025-01-13 to 2025-01-15",
        "Other absence": "",
        "Died by": "2025-01-15",
        "Left by": "",
        "Vaccination": "flu vaccine: no",
    }
    assert written.row("p02")["Other absence"] == "her daughter's 2025-01-14 to 2025-01-16"
    assert written.row("p02")["Apart by order"] == "2025-01-13 to 2025-01-17"
    assert "In hospital1 Died1" in written.text and "1 more was away" in written.text


def test_each_disease_and_each_time_has_its_own_outbreak(tmp_path):
    events = (
        TWO_CASES + case("p00", 40) + case("p06", 41) + case("p20", 6, "covid") + case("p22", 15, "covid")
    )
    written = of_ward(tmp_path, events + case("p28", 30), FACTS, days=60)
    assert [(row["ID"], row["Outbreak"]) for row in written.rows] == [
        ("p00", "influenza from 2025-01-11"),
        ("p20", "COVID-19 from 2025-01-12"),
        ("p02", "influenza from 2025-01-11"),
        ("p22", "COVID-19 from 2025-01-12"),
        ("p28", ""),
        ("p00", "influenza from 2025-02-15"),
        ("p06", "influenza from 2025-02-15"),
    ]
    assert written.rows[0]["Swabs and results"] == "2025-01-12 PCR: positive influenza"
    assert "it was over on Thu 23 Jan" in written.text and "Cases outside the outbreaks" in written.text


def test_the_ruled_out_the_withdrawn_and_the_forgotten_are_in_no_count(tmp_path):
    events = (
        TWO_CASES + case("p04", 7) + ward.ill("p06", [7]) + ward.swab("p06", 7, False) + ward.swab("p08", 7)
    )
    events += [event("retract", 7, "p08", what="test"), event("forget", 15, "p04")]
    written = of_ward(tmp_path, events)
    assert {row["ID"]: row["Status"] for row in written.rows} == {
        "p00": "confirmed",
        "p02": "confirmed",
        "p06": "ruled out",
    }
    assert written.rates()[0][("Residents", "Ash")] == (2, 0, 15)
    assert "1 suspected case was ruled out" in written.text
    assert not [path for path in (tmp_path / "out").iterdir() if "p04" in path.read_text()]


def test_someone_who_was_away_throughout_is_not_among_the_exposed(tmp_path):
    events = [*TWO_CASES, event("away", 3, "p10", until=day(7)), event("away", 3, "p12", until=day(6))]
    assert of_ward(tmp_path, events, FACTS).rates()[0][("Residents", "Ash")] == (2, 0, 15)


def test_a_case_without_symptoms_has_no_onset(tmp_path):
    written = of_ward(tmp_path, TWO_CASES + ward.swab("p04", 9), FACTS)
    assert (written.row("p04")["Onset"], written.row("p04")["First positive swab"]) == ("", day(9))
    assert (
        "Last onset13 Jan" in written.text
        and "1 case had no recorded symptoms, and is dated by the swab" in written.text
    )


def test_a_community_with_no_cases_gets_a_short_report(tmp_path):
    written = of_ward(tmp_path, [])
    assert "The records begin on Mon 6 Jan 2025 and end on Sat 25 Jan 2025" in written.text
    assert "There was no confirmed or suspected case" in written.text
    assert "The model finds nobody who probably had influenza" in written.text
    assert len(written.text) < 500 and written.rows == written.cases == []


def test_dates_that_the_records_do_not_reach_are_said_to_be_so(tmp_path):
    assert "hold none of the days" in of_ward(tmp_path, TWO_CASES, "--from", "2026-01-01").text


def test_users_text_stays_text_and_names_can_be_left_out(tmp_path):
    nasty, names = "=cmd|' /C calc'!A0", tmp_path / "names.csv"
    names.write_text("ID,Name\np00,<script>Ann</script>\np02,@SUM(1)\n")
    events = TWO_CASES + case(nasty, 6) + [event("person", 0, nasty, places={"wing": "+<i>1"})]
    written = of_ward(tmp_path, events, "--people", names)
    assert "<script>" not in written.page and "<i>1" not in written.page and "<script>Ann" in written.text
    assert written.row("p02")["Name"] == "'@SUM(1)" and written.row(f"'{nasty}")["Wing"] == "'+<i>1"
    assert not [cell for row in written.rows for cell in row.values() if cell.startswith(tuple("=+-@"))]
    assert "Ann" not in json.dumps(written.cases)
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "out").iterdir()} == {0o600}

    written = of_ward(tmp_path, events, "--people", names, "--ids", FACTS)
    assert "Ann" not in written.page and not any(row["Name"] for row in written.rows)


def test_each_community_is_reviewed_or_only_the_one_that_is_named(tmp_path):
    path = tmp_path / "events.jsonl"
    events = [each | {"community": name} for name in ("oaks", "elms") for each in ward_events(TWO_CASES, 12)]
    path.write_text("".join(json.dumps(each) + "\n" for each in events))
    assert [row["Community"] for row in reviewed(tmp_path, path, FACTS).rows] == ["elms"] * 2 + ["oaks"] * 2
    assert "elms" not in reviewed(tmp_path, path, FACTS, "--community", "oaks").page
    assert "no events about anyone in ash" in cli("review", path, "--community", "ash", "--out", tmp_path).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "there is nothing to review"),
        (("cases.jsonl",), "is an input, and the review would replace it"),
        (("cases.jsonl", "--brokers", "127.0.0.1:1"), "both files and Kafka are given"),
        (("cases.jsonl", "--from", "2025-02-01", "--to", "2025-01-01"), "--from is after --to"),
        (("cases.jsonl", "--from", "Monday"), "is not a date"),
    ],
)
def test_bad_usage_names_its_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.jsonl").write_text("{}\n")
    ran = cli("review", *arguments, "--out", ".")
    assert ran.status == 2 and cause in ran.err and (tmp_path / "cases.jsonl").read_text() == "{}\n"
