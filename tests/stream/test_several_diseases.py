"""A small home that follows several diseases, from its events to its records and its stored state."""

import json
import logging
import pickle
from importlib.resources import files

import msgspec
import pytest

from streamgchmm import Options, SettingsError, fit, load
from streamgchmm.inference.learning import methods
from streamgchmm.inference.learning.learner import Learner
from streamgchmm.model.disease import followed_diseases
from streamgchmm.service.settings import load_settings
from streamgchmm.stream.community import Community
from tests.support.cli import cli
from tests.support.engine import START, Worker, day, event, replay

PEOPLE = [f"r{n:02}" for n in range(24)]
SYMPTOMS = ("fever", "cough", "aches", "runny_nose", "vomiting", "diarrhoea")
FLU, STOMACH, COLD = {"fever", "cough", "aches"}, {"vomiting", "diarrhoea"}, {"runny_nose"}
BOTH = {"disease": "influenza,norovirus"}


def roster():
    places = ({"wing": f"w{n // 12}", "room": f"room{n // 2}"} for n in range(len(PEOPLE)))
    return [
        event("person", 0, who, places=where, lasting=True) for who, where in zip(PEOPLE, places, strict=True)
    ]


def ill(who, days, symptoms):
    return [event("symptoms", n, who, symptoms={name: name in symptoms for name in SYMPTOMS}) for n in days]


def panel(number, who, **results):
    return [
        event("test", number, who, kind="pcr", disease=name, positive=found)
        for name, found in results.items()
    ]


def in_order(*parts):
    return sorted((each for part in parts for each in part), key=lambda each: each["day"])


def two_outbreaks(first=0, last=11):
    """Influenza on the first wing from day 4, and norovirus on the second from day 8."""
    events = [*roster(), *ill("r20", [1, 2], COLD)]
    for who, onset in {"r00": 4, "r01": 6, "r03": 7, "r06": 8, "r08": 9}.items():
        events += [
            *ill(who, range(onset, onset + 4), FLU),
            *panel(onset + 1, who, influenza=True, norovirus=False),
        ]
    for who, onset in {"r12": 8, "r13": 9, "r15": 10, "r17": 10}.items():
        events += [
            *ill(who, [onset, onset + 1], STOMACH),
            *panel(onset, who, influenza=False, norovirus=True),
        ]
    return [each for each in in_order(events) if day(first) <= each["day"] <= day(last)]


def last_day(*events, **options):
    worker = replay(in_order(roster(), *events), **{"disease": "winter", "refit_every": 0} | options)
    return worker.on(worker.closed[-1])


@pytest.fixture(scope="module")
def season():
    return replay(two_outbreaks(), disease="winter")


def test_each_disease_has_its_own_risks_alarm_and_forecast(season):
    risks, summary = season.on(11), season.outputs["summary"][-1]
    assert risks["r08"]["diseases"]["influenza"] > 0.8 > 0.1 > risks["r08"]["diseases"]["norovirus"]
    assert risks["r15"]["diseases"]["norovirus"] > 0.8 > 0.1 > risks["r15"]["diseases"]["influenza"]
    for record in season.finals:
        each = record["diseases"].values()
        assert max(each) - 1e-5 <= record["risk"] <= sum(each) + 1e-5

    def alarms(summary):
        return {name for name, own in summary["diseases"].items() if own["alarm"]}

    assert [alarms(season.outputs["summary"][n]) for n in (3, 11)] == [
        set(),
        {"influenza", "norovirus"},
    ]
    assert all(each["alarm"] == bool(alarms(each)) for each in season.outputs["summary"])
    assert summary["followed"] == list(summary["diseases"]) == ["influenza", "covid", "rsv", "norovirus"]
    tomorrow = {name: own["forecast"][0]["infectious"]["median"] for name, own in summary["diseases"].items()}
    assert tomorrow["covid"] == 0 < tomorrow["influenza"]
    assert season.outputs["plan"][-1]["forecast"][0]["infectious"]["median"] == pytest.approx(
        sum(tomorrow.values()), abs=2
    )


def test_an_alarm_under_the_wrong_name_goes_off_once_the_results_are_corrected():
    cases = [ill(who, range(3 + n // 2, 7 + n // 2), FLU) for n, who in enumerate(PEOPLE[:12])]
    mistaken = [panel(3 + n // 2, who, covid=True, influenza=False) for n, who in enumerate(PEOPLE[:4])]
    worker = Worker(disease="influenza,covid", refit_every=0)
    worker.send([*in_order(roster(), *cases[:8], *mistaken)][:-2]).send([event("close", 8)])
    assert worker.outputs["summary"][-1]["diseases"]["covid"]["alarm"]
    for n, who in enumerate(PEOPLE[:4]):
        worker.send([event("retract", 3 + n // 2, who, what="test"), *panel(3 + n // 2, who, influenza=True)])
    after = worker.send(in_order(*cases[8:])).end().outputs["summary"][-1]["diseases"]
    assert after["influenza"]["alarm"] and not after["covid"]["alarm"]


def test_roommates_who_fall_ill_together_are_not_given_a_cold_as_well():
    symptoms = {"cough", "runny_nose", "fever"}
    found = last_day(ill("r00", [3], symptoms), ill("r01", [3], symptoms), disease="influenza,covid")["r00"]
    assert sum(found["diseases"].values()) + found["other_illness"] < 1.2


def test_a_room_has_no_more_infectious_than_people():
    both = [*ill("r00", [2, 3], FLU | STOMACH), *panel(3, "r00", influenza=True, norovirus=True)]
    worker = replay(
        in_order(roster(), both, ill("r01", [3], FLU), panel(3, "r01", rsv=True)), disease="winter"
    )
    room = next(place for place in worker.outputs["plan"][-1]["places"] if place["name"] == "room0")
    assert room["expected_infectious"] == pytest.approx(
        sum(worker.on(3)[who]["risk"] for who in PEOPLE[:2]), abs=1e-3
    )


def test_a_sheet_with_no_column_for_the_stomach_does_not_point_to_norovirus():
    def norovirus(**symptoms):
        events = [event("symptoms", 3, "r00", symptoms=symptoms), event("test", 3, "r00", positive=True)]
        return last_day(events)["r00"]["diseases"]["norovirus"]

    assert norovirus(sore_throat=True, fever=False, cough=False, aches=False) < 0.5
    assert norovirus(aches=True) < 0.5


def test_look_alikes_share_an_illness_until_a_panel_tells_them_apart():
    illness = ill("r00", range(2, 6), {"fever", "cough", "runny_nose"})
    unswabbed = last_day(illness)["r00"]
    assert unswabbed["risk"] > 0.8 and sum(unswabbed["diseases"].values()) < 1.02
    assert sorted(unswabbed["diseases"].values())[-2] > 0.1
    swabbed = last_day(illness, panel(4, "r00", influenza=False, covid=True, rsv=False))
    assert swabbed["r00"]["diseases"]["covid"] > 0.9 > 0.02 > swabbed["r00"]["diseases"]["influenza"]
    roommate = swabbed["r01"]["diseases"]
    assert max(roommate, key=roommate.get) == "covid"


def test_two_infections_at_once_are_both_found():
    found = last_day(ill("r00", [2, 3], FLU | STOMACH), panel(3, "r00", influenza=True, norovirus=True))[
        "r00"
    ]
    assert min(found["diseases"][name] for name in ("influenza", "norovirus")) > 0.8


def test_a_result_that_names_no_disease_is_for_any_of_them():
    illness = ill("r00", [3], {"cough", "runny_nose"})
    negative, none, positive = (
        last_day(illness, [event("test", 3, "r00", positive=result)])["r00"] for result in (False, None, True)
    )
    assert positive["risk"] > 0.7 > 0.3 > none["risk"] > 5 * negative["risk"]
    assert max(positive["diseases"].values()) < 0.7


def test_a_result_for_a_disease_that_is_not_followed_moves_no_risk():
    illness = ill("r00", [2, 3], FLU)
    tested, untested = last_day(illness, panel(3, "r00", rhinovirus=True)), last_day(illness)
    assert tested["r00"]["diseases"] == pytest.approx(untested["r00"]["diseases"], abs=0.01)


def test_the_order_of_the_list_hardly_matters():
    one, other = (
        last_day(two_outbreaks(), disease=setting)["r09"]["diseases"]
        for setting in ("influenza,covid,norovirus", "norovirus,covid,influenza")
    )
    assert one == pytest.approx(other, abs=0.001)


def test_an_absent_disease_is_seldom_refitted_but_no_day_goes_uncounted(monkeypatch):
    refits, refit = {}, Learner.refit

    def noted(learner, history, *more):
        after = refit(learner, history, *more)
        assert learner.carried_until >= history.days[0].date - 1 or history.days[0].date == START.toordinal()
        refits.setdefault(learner.model.disease_name, []).append(after)
        return after

    monkeypatch.setattr(Learner, "refit", noted)
    colds = [each for n in range(20) for each in ill(PEOPLE[n], [n, n + 1], COLD)]
    record = replay(in_order(roster(), colds), window=10, refit_every=2, **BOTH).outputs["model"][-1]
    assert 0 < len(refits["norovirus"]) < len(refits["colds"]) / 3
    background = [
        own["symptoms"]["fever"]["well"] for own in (record["colds"], record["diseases"]["norovirus"])
    ]
    assert background[1] == pytest.approx(background[0], rel=0.5)


def test_restarts_change_no_record(season):
    worker = Worker(disease="winter")
    for number in range(12):
        worker.send(two_outbreaks(number, number)).restart()
    worker.end()
    assert all(worker.outputs[name] == season.outputs[name] for name in ("risk", "summary", "plan", "model"))
    assert pickle.loads(pickle.dumps(worker.engine.communities["default"])).diseases.names[-1] == "norovirus"


def test_messagepack_records_equal_the_json_ones(monkeypatch):
    closes, close = [], Community.close
    monkeypatch.setattr(Community, "close", lambda *a: closes.append(close(*a)) or closes[-1])
    worker = replay(
        [event("person", 0, name) for name in range(150)] + ill("7", [1], FLU), refit_every=0, **BOTH
    )
    values = [
        value for closed in closes for output in closed.risks.outputs("msgpack") for value in output.values
    ]
    assert values == [msgspec.msgpack.encode(record) for record in worker.finals]


def test_someone_who_is_forgotten_leaves_every_chain():
    worker = Worker(**BOTH).send([*two_outbreaks(last=9), event("close", 9)])
    community = worker.engine.communities["default"]
    row = community.window.roster.rows["r03"]
    worker.send([event("forget", 10, "r03"), event("close", 10)])
    assert not any(day.risk[row] for chain in community.diseases.chains for day in chain.beliefs)
    assert "r03" not in worker.on(10)


def stored(**options):
    """A worker that has closed day 9, with a short window that has already lost the first cases."""
    return Worker(window=4, **options).send([*two_outbreaks(last=9), event("close", 9)])


def immune(worker, who):
    community = worker.engine.communities["default"]
    influenza = next(disease for disease in community.diseases if disease.name == "influenza")
    had_it = ~influenza.learner.model.course.among("susceptible")
    return had_it @ influenza.beliefs[-1].forward[:, community.window.roster.rows[who]]


@pytest.mark.parametrize("setting", ["influenza", "influenza,norovirus", "FILE", "norovirus,FILE"])
def test_stored_state_keeps_its_diseases_when_none_is_stated(setting, tmp_path, caplog):
    preset = files("streamgchmm.model").joinpath("diseases/influenza.toml").read_text()
    (path := tmp_path / "own.toml").write_text(preset.replace("immune = 365", "immune = 200"))
    setting = setting.replace("FILE", str(path))
    stated, unstated = stored(disease=setting), stored(disease=setting)
    stated.send(two_outbreaks(10)).end()
    path.unlink()
    unstated.restart(window=4).send(two_outbreaks(10)).end()
    assert unstated.finals == stated.finals
    assert "--disease" not in caplog.text


@pytest.mark.parametrize(
    ("before", "after", "warning"),
    [
        ("influenza", "winter", "what was learned so far is kept"),
        ("winter", "influenza", "about covid, rsv, norovirus, and who is immune, is discarded"),
        ("influenza,norovirus", "rsv,influenza", "about norovirus, and who is immune, is discarded"),
    ],
)
def test_adding_or_removing_a_disease_is_warned_of_and_keeps_the_others(before, after, warning, caplog):
    worker = stored(disease=before)
    frozen = {"window": 4, "refit_every": 0}
    learned = worker.restart(disease=before, **frozen).engine.communities["default"].diseases[0].learner.model
    with caplog.at_level(logging.WARNING):
        worker.restart(disease=after, **frozen).send([*two_outbreaks(10, 10), event("close", 10)])
    assert caplog.text.count("--disease has changed") == 1 and warning in caplog.text

    caplog.clear()
    diseases = worker.restart().send(two_outbreaks(11)).end().engine.communities["default"].diseases
    assert "--disease" not in caplog.text
    kept = diseases[diseases.names.index("influenza")].learner.model
    assert kept.places == learned.places and kept.mean_rates() == learned.mean_rates()
    assert kept.symptom_rates[1].tolist() == learned.symptom_rates[1].tolist()
    assert immune(worker, "r00") > 0.9 > 0.2 > immune(worker, "r20")
    folders = {key.split("/")[2] for key in worker.store if key.startswith("default/disease/")}
    assert folders == set(diseases.names)
    assert any(key.startswith("default/colds/") for key in worker.store) == (len(diseases) > 1)


@pytest.mark.parametrize(
    ("flags", "followed"),
    [((), ["influenza", "covid", "rsv", "norovirus"]), (("--disease", "norovirus"), ["norovirus"])],
)
def test_a_model_record_of_several_diseases_starts_all_or_one_of_them(season, tmp_path, flags, followed):
    record = season.outputs["model"][-1]
    assert record["version"] == 3 and record["disease"] == "influenza"
    (tmp_path / "model.jsonl").write_text(json.dumps(record))
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, two_outbreaks(last=1))))
    given = "--model", tmp_path / "model.jsonl", "--refit-every", 0, "--state", tmp_path / "state", "--close"
    assert cli("replay", tmp_path / "events.jsonl", "--out", tmp_path / "out", *given, *flags).status == 0
    assert json.loads((tmp_path / "out/summary.jsonl").read_text().splitlines()[-1])["followed"] == followed
    _, models = load_settings({"model": str(tmp_path / "model.jsonl")}).setup()("default")
    assert [model.places for model in models] == [
        each["places"] for each in (*record["diseases"].values(), record["colds"])
    ]


def test_fit_tells_the_diseases_apart(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_SWEEPS", 20)
    monkeypatch.setattr(methods, "_BGEM", methods._BGEM._replace(most=20))
    found = fit(load(two_outbreaks(), options=Options(**BOTH)), progress=False)
    flu, stomach = (found.people.index(who) for who in ("r03", "r13"))
    assert found.diseases["influenza"][8, flu] > 0.9 > 0.1 > found.diseases["norovirus"][8, flu]
    assert found.diseases["norovirus"][9, stomach] > 0.9 > 0.1 > found.diseases["influenza"][9, stomach]
    assert found.state[8, flu] == found.state[9, stomach] == 1
    cough, vomiting = (found.symptoms.index(name) for name in ("cough", "vomiting"))
    assert found.next_day_symptoms[8, flu, cough] > 0.3 > found.next_day_symptoms[8, flu, vomiting]
    assert found.imputed_symptoms.min() >= 0 and list(found.model["diseases"]) == list(found.diseases)


@pytest.mark.parametrize(
    ("setting", "names"),
    [
        ("Winter", "influenza covid rsv norovirus"),
        (" RSV, covid ,", "rsv covid"),
        ("norovirus,winter", "norovirus influenza covid rsv"),
        ("generic", ""),
    ],
)
def test_a_list_names_each_disease_once(setting, names):
    assert [disease.name for disease in followed_diseases(setting)] == names.split()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("generic,covid", "generic stands for any one infection, so it cannot be listed with others"),
        ("covid,flu", "flu is no preset or file .* did you mean influenza"),
        ("winter,COPY", "influenza and .*copy.toml are both named 'influenza'"),
    ],
)
def test_a_bad_list_is_refused_by_its_cause(setting, cause, tmp_path):
    (copy := tmp_path / "copy.toml").write_text('name = "influenza"\n[days]\nlatent = 1\nill = 3\n')
    with pytest.raises(SettingsError, match=cause):
        load_settings({"disease": setting.replace("COPY", str(copy))})


@pytest.mark.parametrize("value", ['"winter, own.toml"', '["winter", "own.toml"]'])
def test_a_configuration_file_lists_presets_and_files_beside_it(value, tmp_path):
    (tmp_path / "own.toml").write_text('name = "measles"\n[days]\nlatent = 8\nill = 6\n')
    (tmp_path / "config.toml").write_text(f"[communities.oaks]\ndisease = {value}\n")
    setting = load_settings({}, tmp_path / "config.toml", {}).options("oaks").disease
    assert [disease.name for disease in followed_diseases(setting)][-2:] == ["norovirus", "measles"]
    found = last_day(panel(3, "r00", measles=True), ill("r00", [2, 3], {"fever"}), disease=setting)
    assert found["r00"]["diseases"]["measles"] > 0.5
