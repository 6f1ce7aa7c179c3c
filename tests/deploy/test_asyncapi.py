import json

import pytest

from deploy.asyncapi import EVENTS, OUTPUTS, document
from tests.support.cli import cli
from tests.support.deployment import ASYNCAPI, problems

DAY = {"day": "2025-01-08"}
GOOD = [
    {"type": "contact", "a": "p1", "b": 17, "time": "2025-01-08T09:00:00+01:00", "minutes": 12.5},
    {"type": "contacts", "a": ["p1"], "b": ["p2"], "time": [1736330000], "unknown": "ignored"},
    {"type": "symptoms", "person": "p1", "symptoms": {"fever": True, "cough": None}} | DAY,
    {"type": "test", "person": "p1", "positive": True, "kind": "rapid"} | DAY,
    {"type": "person", "person": "p3", "covariates": {"age": 30, "floor": "top", "smokes": False}} | DAY,
    {"type": "person", "person": "p4", "places": {"room": 12, "wing": None}, "lasting": True} | DAY,
    {"type": "stay", "person": "p4", "place": "hall", "kind": "meal", "minutes": 45} | DAY,
    {"type": "isolate", "person": "p4", "until": "2025-01-10"} | DAY,
    {"type": "retract", "person": "p4", "what": "test"} | DAY,
    {"type": "test", "person": "p1", "positive": None, "disease": "SARS-CoV-2", "by": "Night nurse"} | DAY,
    {"type": "away", "person": "p3", "until": "2025-01-09", "where": "hospital"} | DAY,
    {"type": "clear", "person": "p4", "reason": "seen by the doctor"} | DAY,
    {"type": "checked"} | DAY,
    *({"type": kind, "person": kind} | DAY for kind in ("offline", "leave", "forget")),
    [{"type": "close"} | DAY],
]
BAD = [
    {"type": "contact", "a": "p1", "b": "p2"},
    {"type": "contact", "a": "p1", "b": "p2", "minutes": -1} | DAY,
    {"type": "symptoms", "person": "p1", "symptoms": {"fever": "yes"}} | DAY,
    {"type": "test", "person": "", "positive": True} | DAY,
    {"type": "sneeze", "person": "p1"} | DAY,
    {"type": "close", "day": "08/01/2025"},
]


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The outputs of a simulated community and of the events above."""
    folder = tmp_path_factory.mktemp("asyncapi")
    assert cli("simulate", "--out", folder / "simulated", "--people", 12, "--days", 10).status == 0
    (folder / "more.jsonl").write_text("".join(json.dumps(event) + "\n" for event in GOOD + BAD))
    assert (
        cli("replay", folder / "simulated/events.jsonl", folder / "more.jsonl", "--out", folder).status == 0
    )
    return folder


def test_the_document_is_up_to_date():
    assert document() == ASYNCAPI, "run: python -m deploy.asyncapi > docs/asyncapi.yml"


def test_the_document_and_the_daemon_accept_the_same_events(folder):
    assert problems("events", GOOD + lines(folder / "simulated/events.jsonl")) == []
    assert all(problems("events", [event]) for event in BAD)
    rejected = sorted(record["line"] for record in lines(folder / "rejected.jsonl"))
    assert rejected == list(range(len(GOOD) + 1, len(GOOD + BAD) + 1))
    assert {event["type"] for event in GOOD[:-1] + GOOD[-1]} == EVENTS.keys()


@pytest.mark.parametrize("name", OUTPUTS)
def test_real_outputs_fit_the_document(folder, name):
    records = lines(folder / f"{name}.jsonl")
    assert problems(name, records) == []
    described = ASYNCAPI["components"]["schemas"][OUTPUTS[name].__name__]["properties"]
    assert {field for record in records for field in record} <= described.keys()
