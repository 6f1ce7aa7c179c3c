"""What commit a693155 stored opens whole, and either release's state can take on more diseases."""

import json
from collections import defaultdict

import pytest

from streamgchmm.stream.state.checkpoint import VERSION, version_of
from tests.support.cli import cli
from tests.support.engine import Worker
from tests.support.released import assert_close_to_version_2, later_events, records, version_1, version_2


def replayed(folder, *flags):
    (folder / "events.jsonl").write_text(version_2()["later"])
    flags = "--window", version_2()["window"], "--refit-every", 0, *flags
    ran = cli("replay", folder / "events.jsonl", "--out", folder / "out", *flags)
    assert ran.status == 0, ran.err
    return {path.stem: records(path.read_text()) for path in (folder / "out").glob("*.jsonl")}, ran.err


@pytest.mark.parametrize("flags", [("--disease", "influenza"), ()], ids=["stated", "left off"])
def test_a_state_folder_carries_on(tmp_path, flags):
    (state := tmp_path / "state").mkdir()
    for name, content in version_2()["files"].items():
        (state / name).write_bytes(content)
    outputs, said = replayed(tmp_path, "--state", state, "--close", *flags)
    assert_close_to_version_2(outputs, "frozen")
    assert outputs["summary"][0]["alarm"] and "--disease" not in said


def test_a_checkpoint_carries_on_through_restarts_and_leaves_no_piece_behind():
    worker = Worker(dict(version_2()["pieces"]), window=version_2()["window"]).commit().restart()
    events = records(version_2()["later"])
    for start in range(0, len(events), 40):
        worker.send(events[start : start + 40]).restart()
    assert_close_to_version_2(worker.end().outputs, "refits")
    unbroken = Worker(dict(version_2()["pieces"]), window=version_2()["window"]).send(events).end()
    assert worker.finals == unbroken.finals and worker.outputs["model"] == unbroken.outputs["model"]
    assert not [
        key for key in worker.store if key.startswith(("oaks/beliefs", "oaks/learner", "oaks/calibrator"))
    ]
    assert version_of(worker.store["oaks/disease/influenza/learner"]) == VERSION


def test_a_model_record_carries_on(tmp_path):
    (tmp_path / "model.jsonl").write_text(version_2()["model"] + "\n")
    outputs, _ = replayed(tmp_path, "--model", tmp_path / "model.jsonl")
    assert_close_to_version_2(outputs, "from_model")


def test_a_model_record_of_influenza_starts_that_part_of_winter(tmp_path):
    (tmp_path / "model.jsonl").write_text(version_2()["model"] + "\n")
    outputs, _ = replayed(
        tmp_path, "--model", tmp_path / "model.jsonl", "--disease", "winter", "--refit-every", 7
    )
    given, learned = json.loads(version_2()["model"]), outputs["model"][0]["diseases"]
    gaps = {name: abs(own["places"]["wing"] - given["places"]["wing"]) for name, own in learned.items()}
    assert gaps["influenza"] < gaps["covid"] / 2


def test_influenza_keeps_its_cases_and_its_alarm_when_winter_is_added():
    worker = Worker(
        dict(version_2()["pieces"]), window=version_2()["window"], refit_every=0, disease="winter"
    )
    worker.send(records(version_2()["later"])).end()
    then, now = (
        records(version_2()["outputs"]["frozen"]["summary"])[0],
        worker.outputs["summary"][0]["diseases"],
    )
    assert now["influenza"]["alarm"]
    assert now["influenza"]["expected_infectious"] == pytest.approx(then["expected_infectious"], rel=0.3)


def test_generic_state_of_version_1_can_go_on_under_winter():
    worker = Worker(
        dict(version_1()["pieces"]), window=version_1()["window"], refit_every=0, disease="winter"
    )
    worker.commit().restart().send(later_events()).end()
    people = defaultdict(set), defaultdict(set)
    for found, finals in zip(
        people, (worker.finals, records(version_1()["outputs"]["frozen"]["risk"])), strict=True
    ):
        for record in finals:
            found[record["community"], record["day"]].add(record["person"])
    assert people[0] == people[1]
    assert not [key for key in worker.store if "/disease/generic/" in key or key.endswith("ward/learner")]
