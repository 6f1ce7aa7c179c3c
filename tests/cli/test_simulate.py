import csv
import json
import stat

import msgspec
import numpy as np
import pytest

from streamgchmm.model.options import Options
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.model.simulate.home import Home, HomeScenario, homes
from streamgchmm.study.load import load
from streamgchmm.study.simulate_home import TABLES, home_events
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.reading import read_deliveries
from tests.support.cli import cli


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def truth(folder):
    with (folder / "truth.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("contact_model", ["threshold", "duration"])
def test_the_files_hold_what_was_simulated(tmp_path, contact_model):
    flags = "--people", 9, "--days", 6, "--tested", 0.3, "--seed", 4, "--contact-model", contact_model
    assert cli("simulate", "--out", tmp_path, *flags).status == 0
    options = Options(seed=4, contact_model=contact_model)
    history, infectious = Simulation(Scenario(people=9, days=6, tested=0.3), options).run()

    deliveries = read_deliveries([tmp_path / "events.jsonl"], InputOptions(), lambda _: options)
    loaded = load(deliveries, lambda _: options)
    found = loaded.studies["simulated"].history
    assert not loaded.rejected
    np.testing.assert_array_equal(found.covariates.values, history.covariates.values)
    for read, made in zip(found.days, history.days, strict=True):
        for first, second in zip(
            (read.reports, *read.tests, *read.contacts),
            (made.reports, *made.tests, *made.contacts),
            strict=True,
        ):
            np.testing.assert_allclose(first, second, rtol=1e-6)
    assert [row["infectious"] == "1" for row in truth(tmp_path)] == infectious.ravel().tolist()
    assert lines(tmp_path / "model.jsonl")[0]["contact_model"] == contact_model
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert modes == dict.fromkeys(["events.jsonl", "truth.csv", "model.jsonl"], 0o600)


def test_real_contacts_keep_their_ids_and_minutes_and_repeat(tmp_path):
    real = tmp_path / "contacts.csv"
    real.write_text('day,a,b,minutes\n2025-03-01,"Li, Na",bo,4.5\n2025-03-02,bo,cy,90\n')
    assert cli("simulate", "--out", tmp_path / "out", "--contacts", real, "--days", 3).status == 0
    events = [event for event in lines(tmp_path / "out" / "events.jsonl") if event["type"] == "contacts"]
    assert [(e["day"], e["a"], e["b"], e["minutes"]) for e in events] == [
        ("2025-03-01", ["Li, Na"], ["bo"], [4.5]),
        ("2025-03-02", ["bo"], ["cy"], [90]),
        ("2025-03-03", ["Li, Na"], ["bo"], [4.5]),
    ]
    assert {row["person"] for row in truth(tmp_path / "out")} == {"Li, Na", "bo", "cy"}


def test_ids_are_no_formulas_in_the_truth_and_are_still_scored(tmp_path):
    contact = {"type": "contacts", "community": "@hall", "day": "2025-03-01"}
    real, out = tmp_path / "real.jsonl", tmp_path / "out"
    real.write_text(json.dumps(contact | {"a": ["=1+1", "'=1+1", "-"], "b": ["+bo", "'cy", "d=e"]}))
    assert cli("simulate", "--out", out, "--contacts", real).status == 0
    assert {row["person"] for row in truth(out)} == {"'=1+1", "''=1+1", "'-", "'+bo", "'cy", "d=e"}
    assert {row["community"] for row in truth(out)} == {"'@hall"}
    assert cli("replay", out / "events.jsonl", "--out", tmp_path / "results").status == 0
    scored = json.loads(cli("evaluate", tmp_path / "results", "--truth", out / "truth.csv", "--json").out)
    assert (scored["person_days"], scored["unmatched"]) == (6, 0)


def test_a_given_model_sets_the_rates_and_symptoms(tmp_path):
    never = {"intercept": -20}
    coefficients = {"recovery": never, "outside": never | {"wing=east": 40}, "contact": never | {"age": 0}}
    model = {"coefficients": coefficients, "symptoms": {"rash": {"well": 0, "infectious": 1}}, "initial": 0}
    (tmp_path / "given.jsonl").write_text(json.dumps(model))
    flags = "--model", tmp_path / "given.jsonl", "--people", 40, "--days", 2, "--missing", 0
    assert cli("simulate", "--out", tmp_path, *flags).status == 0
    events = lines(tmp_path / "events.jsonl")
    east = {e["person"] for e in events if e["type"] == "person" and e["covariates"]["wing"] == "east"}
    with_rash = {e["person"] for e in events if e["type"] == "symptoms" and e["symptoms"]["rash"]}
    assert 10 < len(east) < 30 and east <= with_rash and len(with_rash - east) <= 1


@pytest.mark.parametrize(
    "flags",
    [
        ("--people", 0),
        ("--missing", "nan"),
        ("--tested", 2),
        ("--start", "9999-12-30"),
        ("--disease", "x"),
        ("--disease", "x", "--home"),
        ("--disease", "staged", "--home"),
        ("--disease", "generic", "--home"),
        ("--outbreaks", 1),
    ],
)
def test_a_bad_flag_is_named(tmp_path, flags):
    ran = cli("simulate", "--out", tmp_path, *flags)
    assert ran.status == 2 and flags[0] in ran.err and not list(tmp_path.iterdir())


def test_contacts_that_cannot_serve_are_refused_and_left_whole(tmp_path):
    cli("simulate", "--out", tmp_path, "--people", 1, "--days", 2)
    assert (
        "no usable contact"
        in cli("simulate", "--out", tmp_path / "b", "--contacts", tmp_path / "events.jsonl").err
    )
    cli("simulate", "--out", tmp_path, "--people", 5, "--days", 2)
    before = (tmp_path / "events.jsonl").read_bytes()
    assert "overwritten" in cli("simulate", "--out", tmp_path, "--contacts", tmp_path / "events.jsonl").err
    assert (tmp_path / "events.jsonl").read_bytes() == before


def test_a_homes_tables_are_read_as_the_events_that_it_would_send(tmp_path):
    flags = "--homes", 2, "--outbreaks", 1, "--people", 40, "--days", 12, "--outbreak-day", 3, "--seed", 2
    assert cli("simulate", "--out", tmp_path, "--disease", "norovirus", *flags).status == 0
    made = list(homes(HomeScenario(people=40, days=12, outbreak_day=3, disease="norovirus"), 2, 1, seed=2))
    sent = [event for home in made for day in home for event in home_events(home, day)]
    read = read_deliveries([tmp_path / name for name in TABLES], InputOptions(), lambda _: Options())
    found = [json.loads(r.value) for delivery in read for batch in delivery.batches for r in batch.records]
    found = [event for record in found for event in (record if isinstance(record, list) else [record])]
    assert sorted(map(alike, found)) == sorted(map(alike, msgspec.to_builtins(sent)))
    states = [state for home in made for day in home for state in day.infectious]
    assert [row["infectious"] == "1" for row in truth(tmp_path)] == states
    assert {row["community"] for row in truth(tmp_path) if row["infectious"] == "1"} == {"home1"}


def test_a_home_with_several_diseases_has_panels_late_results_and_a_truth_for_each(tmp_path):
    flags = "--people", 40, "--days", 14, "--outbreak-day", 3, "--tested", 0.2, "--result-days", 2
    assert cli("simulate", "--home", "--out", tmp_path, "--disease", "covid,norovirus", *flags).status == 0
    rows = truth(tmp_path)
    assert all(row["infectious"] == max(row["covid"], row["norovirus"]) for row in rows)
    first = [min(row["day"] for row in rows if row[name] == "1") for name in ("covid", "norovirus")]
    assert first == ["2025-01-09", "2025-01-16"]
    tests = [line.split(",") for line in (tmp_path / "tests.csv").read_text().splitlines()[1:]]
    assert [row[4] for row in tests] == ["COVID-19", "norovirus"] * (len(tests) // 2)
    assert all((row[5] == "Pending") == (row[3] == "PCR" and row[1] > "2025-01-17") for row in tests)

    home = Home(HomeScenario(people=40, days=14, outbreak_day=3, tested=0.2, result_days=2, disease="winter"))
    sent = [(day.date, e) for day in home for e in home_events(home, day) if getattr(e, "kind", "") == "PCR"]
    assert {((today - each.day).days, each.positive is None) for today, each in sent} == {
        (0, True),
        (2, False),
    }


def alike(fields):
    return json.dumps(fields, sort_keys=True).lower()
