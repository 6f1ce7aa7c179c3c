"""The accuracy that `replay` must keep on the reference data, with default settings."""

import json

from tests.support.cli import cli


def online_scores(data, out):
    assert cli("replay", data / "events.jsonl.gz", "--out", out).status == 0
    scored = cli("evaluate", out, "--truth", data / "truth.csv.gz", "--from-day", 28, "--json")
    return {name: score["model"] for name, score in json.loads(scored.out)["scores"].items()}


def test_dorm84(shared_data, tmp_path):
    scores = online_scores(shared_data / "dorm84", tmp_path)
    assert scores["average_precision"] >= 0.85
    assert scores["accuracy"] >= 0.978


def test_roommates(shared_data, tmp_path):
    scores = online_scores(shared_data / "roommates", tmp_path)
    assert scores["average_precision"] >= 0.765
    assert scores["log_loss"] <= 0.071
