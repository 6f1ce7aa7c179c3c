import doctest
import json
from datetime import date, timedelta
from pathlib import Path

import msgspec
import numpy as np
import pytest

import streamgchmm
from streamgchmm import Community, InputError, Options, SettingsError, fit, load
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from tests.support.cli import cli
from tests.support.seasons import daily_events

MONDAY = date(2026, 1, 5)
COUGH = {"type": "symptoms", "person": "ann", "symptoms": {"cough": True}}


@pytest.fixture(scope="module")
def days():
    return list(daily_events(Simulation(Scenario(people=40, days=35, tested=0.05))))


def records_of(command, days, folder):
    (folder / "in.jsonl").write_text("\n".join(json.dumps(event) for _, events in days for event in events))
    assert cli(command, folder / "in.jsonl", "--out", folder).status == 0
    return [json.loads(line) for line in (folder / "risk.jsonl").read_text().splitlines()]


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    assert cli("simulate", "--out", "study", "--people", 120, "--days", 40).status == 0
    examples = doctest.DocTestParser().get_doctest(page.replace("```", ""), {}, "python.md", None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert (failed, tried > 10) == (0, True)
    assert all(f"`{name}" in page and getattr(streamgchmm, name) for name in streamgchmm.__all__)


def test_stepping_gives_the_records_of_replay(days, tmp_path):
    community = Community()
    stepped = [record for day, events in days for record in community.step(day, events)]
    assert msgspec.to_builtins(stepped) == records_of("replay", days, tmp_path)


def test_fit_gives_the_records_of_the_command(days, tmp_path):
    result = fit(load(event for _, events in reversed(days) for event in events))
    assert msgspec.to_builtins(list(result.records())) == records_of("fit", days, tmp_path)
    assert result.risk.ravel() == pytest.approx([record.risk for record in result.records()], abs=2e-6)
    assert result.imputed_symptoms.shape == result.next_day_symptoms.shape == (35, 40, 6)


def test_someone_forgotten_is_in_no_result():
    events = [COUGH | {"day": MONDAY}, COUGH | {"day": MONDAY, "person": np.int64(17)}]
    result = fit(load(events, [{"type": "forget", "day": MONDAY + timedelta(1), "person": "ann"}]))
    assert (result.people, result.risk.shape, len(result.rates["contact"])) == (["17"], (2, 1), 1)


def test_skipped_days_close_and_a_closed_day_is_refused():
    community = Community()
    community.step(MONDAY, [COUGH])
    assert [record.day.day for record in community.step(MONDAY + timedelta(3))] == [6, 7, 8]
    with pytest.raises(InputError, match="is closed"):
        community.step(MONDAY)


def test_a_bad_event_in_a_step_is_rejected_alone():
    community = Community("hall")
    assert len(community.step(MONDAY, [COUGH, {"type": "contact", "a": "ann"}])) == 1
    assert [(record.reason, record.line) for record in community.rejected] == [("invalid", 2)]


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: load(), InputError, "nothing usable"),
        (lambda: load(["a.csv", "b.csv"]), InputError, "one by one"),
        (lambda: load([COUGH], options=Options(window=0)), SettingsError, "window"),
        (lambda: Community(options=Options(timezone="Paris")), SettingsError, "timezone"),
        (
            lambda: Community("hall").step(MONDAY, [COUGH | {"community": "x"}]),
            InputError,
            "another community",
        ),
        (lambda: fit(load([COUGH | {"day": MONDAY}]), method="em"), SettingsError, "baum-welch"),
        (lambda: fit(load([COUGH | {"day": MONDAY}]), link="logit"), SettingsError, "link"),
        (
            lambda: fit(load([COUGH | {"day": MONDAY, "community": c} for c in "ab"])),
            InputError,
            "one of the 2",
        ),
    ],
)
def test_misuse_names_the_cure(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_live_has_events_that_no_step_has_closed():
    def isolated():
        return ward.live["for_day"], [entry["person"] for entry in ward.live["isolate"]]

    ward, monday, tuesday = Community(options=Options(disease="covid")), date(2026, 1, 5), date(2026, 1, 6)
    assert ward.live is None
    ward.step(monday, [{"type": "contact", "a": "ann", "b": "bo"}])
    assert isolated() == ("2026-01-06", [])
    assert ward.add(tuesday, [{"type": "test", "person": "ann", "positive": True}]) == []
    assert isolated() == ("2026-01-06", ["ann"]) and ward.plan["isolate"] == []
    ward.add(tuesday, [{"type": "retract", "person": "ann", "what": "test"}])
    assert isolated() == ("2026-01-06", [])
