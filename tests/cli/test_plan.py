import json
from datetime import timedelta

import pytest

from streamgchmm.web.page.wording import day
from tests.support.cli import cli
from tests.web import records
from tests.web.records import as_published, close, joined, write


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path, **joined(close(0, {"\x1b[2J[red]x": 0.9}), records.outbreak()))


def test_prints_the_morning_list_with_names_and_reasons(folder):
    result = cli("plan", folder, "--community", "oaks", "--people", records.roster(folder / "roster.csv"))
    lines = [line.strip() for line in result.out.splitlines()]
    assert (result.status, result.err, lines[1]) == (0, "", "Outbreak in Birch")
    at = lines.index("Test (2): swab today, most useful first")
    assert lines[at + 1 : at + 3] == [
        "Grace Castellanos-Whitaker (R27, Birch, room B4): risk 97%",
        "Cough since yesterday.",
    ]
    assert "Out of date" not in result.out and "hall" not in result.out.split()


def test_an_old_plan_says_so_and_ids_stay_text(folder):
    printed = cli("plan", folder, "--community", "hall").out
    assert "Out of date" in printed and "[red]x" in printed and "\x1b" not in printed


def test_json_is_each_communitys_latest_record_the_worst_first(folder):
    oaks, hall = map(json.loads, cli("plan", folder, "--json").out.splitlines())
    assert (oaks, hall["community"]) == (as_published(records.outbreak()["plan"][-1]), "hall")


def test_a_mistake_gets_one_line_with_its_cure(folder):
    def fails(status, words, *arguments):
        result = cli("plan", *arguments)
        return (result.status, result.err.count("\n")) == (status, 1) and words in result.err

    assert fails(1, "'oaks' has, for one", folder, "--community", "Oaks")
    assert fails(1, "does not exist", folder / "missing")
    assert fails(2, "both a folder and Kafka", folder, "--prefix", "site")
    assert fails(2, "or --brokers")
    (folder / "plan.jsonl").unlink()
    assert fails(1, "there is no plan", folder)


def test_a_release_that_fell_on_a_weekend_without_a_run_is_still_shown_with_its_date(tmp_path):
    def ago(days):
        return records.YESTERDAY - timedelta(days - 1)

    events = [{"type": "person", "person": f"p{n}", "day": str(ago(9))} for n in range(20)]
    events.append({"type": "isolate", "person": "p1", "day": str(ago(6)), "until": str(ago(3))})
    events.append({"type": "checked", "day": str(ago(1))})
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    assert cli("replay", tmp_path / "events.jsonl", "--out", tmp_path / "out").status == 0
    printed = cli("plan", tmp_path / "out").out
    assert f"p1: released on {day(ago(2))}" in printed.partition("Released earlier (1)")[2]
