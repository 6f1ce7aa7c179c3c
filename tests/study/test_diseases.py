"""Presets, learned and changed, as a user would run them."""

from importlib.resources import files

import msgspec
import numpy as np
import pytest

from streamgchmm import Community, Options, SettingsError, fit, load
from streamgchmm.inference.learning import methods
from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.learning.methods import learn
from streamgchmm.model.history import Covariates
from streamgchmm.model.record import from_record, to_record
from streamgchmm.model.simulate.epidemic import STAGED, Scenario, Simulation
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.study.scores import score
from streamgchmm.study.simulate_home import home_events
from tests.support.cli import cli
from tests.support.engine import START, Worker, event, replay, report, simulated
from tests.support.seasons import online

FLU = {"disease": "influenza"}


@pytest.fixture(autouse=True)
def fewer_sweeps(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_SWEEPS", methods._FEWEST_SWEEPS)


def home(seed=0, **scenario):
    """Each day's events, and who was infectious, by day and id."""
    site, days, truth = (
        Home(HomeScenario(**{"days": 40, "outbreak_day": 10} | scenario), "default", seed),
        [],
        {},
    )
    for day in site:
        days.append(msgspec.json.decode(msgspec.json.encode(list(home_events(site, day)))))
        truth |= {
            (day.date.isoformat(), name): ill for name, ill in zip(site.people, day.infectious, strict=True)
        }
    return days, truth


def flat(days):
    return [each for day in days for each in day]


def scored(records, truth):
    return score([truth[r["day"], r["person"]] for r in records], [r["risk"] for r in records])


@pytest.fixture(scope="module")
def outbreak():
    return home(rates={"room": 0.3, "wing": 0.45})


@pytest.fixture(scope="module")
def learned(outbreak):
    return replay(flat(outbreak[0]), **FLU)


def test_records_gain_the_stages_that_the_disease_has(learned):
    last = list(learned.on(39).values())
    assert all(r["risk"] + r["incubating"] + r["immune"] < 1.0001 for r in last)
    assert sum(r["immune"] for r in last) > 10 and max(r["other_illness"] for r in learned.finals) > 0.8
    assert (
        not {"incubating", "immune", "other_illness"} & replay(simulated(people=20, days=2)).finals[0].keys()
    )


def test_learning_is_no_worse_than_the_preset_and_finds_the_wings_rate(outbreak, learned):
    quiet = home(1, outbreak_day=None)
    frozen, found = (
        scored(replay(flat(outbreak[0]), refit_every=0, **FLU).finals, outbreak[1]),
        scored(learned.finals, outbreak[1]),
    )
    assert found.brier < frozen.brier and found.average_precision > frozen.average_precision - 0.02
    model = learned.outputs["model"][-1]
    assert 0.25 < model["places"]["wing"] < 0.7 and not model["contradictions"]
    assert model["course"]["days"]["silent"] == pytest.approx(4, abs=0.5)
    assert (
        np.mean([day["expected_infectious"] for day in replay(flat(quiet[0]), **FLU).outputs["summary"]])
        < 0.6
    )


def test_negative_tests_put_a_wave_of_coughs_down_to_another_illness():
    def coughing(*tests):
        people = [event("person", 0, f"r{n}", places={"wing": "Ash"}) for n in range(30)]
        ill = [
            event("symptoms", t, f"r{n}", symptoms={"cough": True, "pyrexia": t == 1})
            for t in range(1, 4)
            for n in range(8)
        ]
        return replay([*people, *ill, *tests], refit_every=0, **FLU).on(3)

    untested, tested = coughing(), coughing(*(event("test", 3, f"r{n}", positive=False) for n in range(6)))
    assert untested["r7"]["risk"] > 0.4
    assert tested["r0"]["other_illness"] > 0.5 > 0.05 > tested["r0"]["risk"]
    assert tested["r7"]["risk"] < untested["r7"]["risk"] - 0.05  # though nobody swabbed them


def test_a_feverish_person_with_a_negative_rapid_test_stays_above_the_well():
    people = [event("person", 0, f"r{n}", lasting=True) for n in range(30)]
    found = replay(
        [*people, report(1, "r0", True), event("test", 1, "r0", positive=False, kind="LFD")], **FLU
    ).on(1)
    assert found["r0"]["risk"] > 5 * found["r1"]["risk"]


def test_symptoms_that_the_preset_does_not_name_are_learned():
    def scores(renamed):
        simulation = Simulation(Scenario(people=300, days=36, disease=STAGED))
        simulation.symptoms = tuple(f"s{k}" for k in range(6)) if renamed else simulation.symptoms
        return score(simulation.run()[1][14:], online(simulation, Options(**FLU))[0][14:])

    assert scores(True).average_precision > scores(False).average_precision - 0.05


def test_illness_that_comes_again_and_again_contradicts_influenza():
    worker = replay(simulated(people=400, days=43, contacts=16), **FLU)
    assert "do not follow its course" in " ".join(worker.outputs["model"][-1]["contradictions"])
    assert worker.engine.communities["default"].report.contradicted


@pytest.mark.parametrize(
    ("before", "after"), [("generic", "influenza"), ("influenza", "covid"), ("influenza", "generic")]
)
def test_changing_the_disease_loses_no_one_and_no_evidence(outbreak, before, after, monkeypatch):
    # A change sweeps the whole window, so the run that it is held against must too.
    monkeypatch.setattr("streamgchmm.stream.community.EARLIER_DAYS", 28)
    days, frozen = outbreak[0], {"refit_every": 0}
    worker = Worker(disease=before).send([*flat(days[:22]), event("close", 21)])
    changed = worker.restart(disease=after, **frozen).send(flat(days[22:24])).restart().end().on(23)
    fresh = replay(flat(days[:24]), disease=after, **frozen).on(23)
    assert {name: r["risk"] for name, r in changed.items()} == pytest.approx(
        {name: r["risk"] for name, r in fresh.items()}, abs=0.002
    )


def test_a_model_record_brings_its_preset_and_refuses_another(learned, tmp_path):
    record = learned.outputs["model"][-1]
    assert to_record(from_record(record), "default", START, record["converged"]) == record | {
        "day": START.isoformat()
    }
    (tmp_path / "model.jsonl").write_bytes(msgspec.json.encode(record))
    (tmp_path / "events.jsonl").write_bytes(msgspec.json.encode(report(0, "ann", True)))
    given = "replay", tmp_path / "events.jsonl", "--model", tmp_path / "model.jsonl", "--out"
    assert cli(*given, tmp_path / "a").status == 0 and "immune" in (tmp_path / "a/risk.jsonl").read_text()
    refused = cli(*given, tmp_path / "b", "--disease", "covid")
    assert refused.status == 2 and "learned for 'influenza'" in refused.err


def test_an_edited_file_keeps_what_was_learned_while_its_stages_stay(learned, tmp_path):
    preset = files("streamgchmm.model").joinpath("diseases/influenza.toml").read_text()
    (tmp_path / "mine.toml").write_text(preset.replace("per_day = 0.005", "per_day = 0.01"))
    before = learned.engine.communities["default"].diseases[0].learner
    after = before.for_options(Options(disease=str(tmp_path / "mine.toml")))
    assert after.carried is before.carried and after.model.places == before.model.places
    assert from_record(after.record("default", START)).disease.other_illness.per_day == 0.01


def test_the_library_reads_a_file_anew(tmp_path):
    def immune(days):
        (tmp_path / "d.toml").write_text(f'name = "d"\n[days]\nlatent = 0\nill = 3\nimmune = {days}\n')
        ward = Community(options=Options(disease=str(tmp_path / "d.toml")))
        return ward.step(START, [{"type": "person", "person": "ann"}])[0].immune

    assert immune(0) is None and immune(30) is not None


@pytest.mark.parametrize("method", ["bgem", "baum-welch", "gibbs"])
def test_fit_takes_a_disease(outbreak, learned, method):
    result = fit(load(flat(outbreak[0]), options=Options(**FLU)), method=method)
    truth = np.array([[outbreak[1][day.isoformat(), name] for name in result.people] for day in result.days])
    assert score(truth, result.risk).brier < scored(learned.finals, outbreak[1]).brier
    assert (result.state == truth).mean() > 1 - truth.mean()


@pytest.mark.parametrize("method", ["bgem-fast", "two-step"])
def test_a_method_that_cannot_says_so(outbreak, method):
    with pytest.raises(SettingsError, match=f"--method {method} cannot"):
        fit(load(flat(outbreak[0][:3]), options=Options(**FLU)), method=method)


@pytest.mark.parametrize("link", ["sigmoid", "beta-exp"])
def test_a_covariate_can_act_on_the_branch_without_symptoms(link):
    history = Simulation(Scenario(people=400, days=25, disease=STAGED, missing=0, tested=0.3)).run()[0]
    stoic = np.arange(400) % 2 == 0
    for day in history.days:
        day.reports[stoic] = np.random.default_rng(day.date).random((200, 6)) < 0.05
    history = history._replace(covariates=Covariates(("stoic",), np.float32(stoic)[:, None]))
    silent = learn(history, Options(link=link, **FLU), "bgem", None, np.random.default_rng(0)).rates.silent
    assert silent[stoic].mean() > silent[~stoic].mean() + 0.15


def test_a_refit_that_runs_out_of_memory_leaves_the_old_model(monkeypatch):
    def fail(*_):
        raise MemoryError

    events = simulated(people=20, days=4)
    monkeypatch.setattr(Learner, "refit", fail)
    worker = replay(events)
    monkeypatch.setattr(Learner, "refit", lambda learner, *_: learner)
    assert not worker.outputs["model"] and worker.finals == replay(events).finals
