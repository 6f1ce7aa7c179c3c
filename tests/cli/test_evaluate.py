import gzip
import json

import pytest

from tests.support.cli import cli

TRUTH = """community,person,day,infectious
hall,a,2025-01-13,1
hall,b,2025-01-13,0
hall,a,2025-01-14,0
hall,b,2025-01-14,0
"""


def write_lines(path, records):
    path.write_text("".join(json.dumps({"community": "hall"} | record) + "\n" for record in records))


@pytest.fixture
def folder(tmp_path):
    risks = [
        ("a", 13, 0.9, True),
        ("b", 13, 0.2, True),
        ("a", 14, 0.6, True),
        ("b", 14, 0.1, True),
        ("b", 14, 1, False),
    ]
    records = [
        {"person": person, "day": f"2025-01-{day}", "risk": risk, "final": final, "state": 0}
        for person, day, risk, final in risks
    ]
    write_lines(tmp_path / "risk.jsonl", records)
    (tmp_path / "truth.csv").write_text(TRUTH)
    return tmp_path


def evaluated(folder, *flags, truth="truth.csv"):
    ran = cli("evaluate", folder, "--truth", folder / truth, "--json", *flags)
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def test_final_records_are_scored_beside_the_baseline(folder):
    result = evaluated(folder)
    assert (result["person_days"], result["infectious"], result["unmatched"]) == (4, 1, 0)
    assert result["scores"]["brier"] == pytest.approx({"model": 0.42 / 4, "baseline": 3 / 16})
    assert result["scores"]["precision"] == {"model": 0.5, "baseline": 0.25}
    assert result["next_day_symptoms"] is None
    table = cli("evaluate", folder, "--truth", folder / "truth.csv").out
    assert ["Brier", "score", "0.1050", "0.1875"] in [line.split() for line in table.splitlines()]


@pytest.mark.parametrize("day", [1, "2025-01-14"])
def test_scoring_can_start_later(folder, day):
    result = evaluated(folder, "--from-day", day)
    assert result["person_days"] == 2 and result["scores"]["auc"]["model"] is None


def test_a_truth_as_a_spreadsheet_saves_it_gives_the_same_scores(folder):
    rows = [
        "a;13.01.2025;Yes",
        "b;13.01.2025;no",
        "",
        "a;14.01.2025;NO",
        "b;14.01.2025;no",
        "c;14.01.2025;NA",
    ]
    saved = "\r\n".join(["Person;Date;Infectious", *rows])
    (folder / "saved.csv.gz").write_bytes(gzip.compress(saved.encode("utf-16")))
    assert evaluated(folder, truth="saved.csv.gz") == evaluated(folder)


def test_truth_without_a_risk_record_is_counted_and_a_repeated_row_is_not(folder):
    (folder / "truth.csv").write_text(TRUTH + "hall,c,2025-01-13,1\nhall,a,2025-01-13,1\n")
    result = evaluated(folder)
    assert (result["person_days"], result["unmatched"]) == (4, 1)


def test_next_day_symptoms_are_scored_against_the_following_entry(folder):
    entries = [
        ("a", 13, {"cough": True}, {"cough": 0.7, "fever": 0.6}),
        ("b", 13, {"cough": True}, {"cough": 0.1, "fever": 0.1}),
        ("a", 14, {"cough": True, "fever": True}, {"cough": 0.7}),
        ("b", 14, {"cough": False, "fever": True}, {"cough": 0.1}),
        ("a", 16, {"cough": False}, {}),
    ]
    records = [{"person": p, "day": f"2025-01-{d}", "reported": r, "tomorrow": t} for p, d, r, t in entries]
    write_lines(folder / "symptoms.jsonl", records)
    expected = {"answers": 4, "model": 0.75, "baseline": 0.75, "unchanged": 0.25}
    assert evaluated(folder)["next_day_symptoms"] == expected


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("truth.csv", TRUTH + "hall,a,2025-01-13,0\n", "both infectious and not"),
        ("truth.csv", TRUTH.replace("hall", "dorm"), "no row of the truth has a risk record"),
        ("truth.csv", TRUTH + "hall,c,2025-01-13,perhaps\n", "line 6"),
        ("risk.jsonl", "", "no final records"),
        ("risk.jsonl", '{"community": "ha', "line 1, is damaged"),
    ],
)
def test_what_cannot_be_scored_is_explained_in_one_line(folder, name, text, cause):
    (folder / name).write_text(text)
    ran = cli("evaluate", folder, "--truth", folder / "truth.csv")
    assert ran.status == 1 and cause in ran.err and ran.err.count("\n") == 1 and not ran.out
