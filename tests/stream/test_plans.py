import json
from datetime import date

import msgspec
import pytest

from streamgchmm import Community, Options
from streamgchmm.model.options import Accuracy
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.stream.publish import record_size
from streamgchmm.study.simulate_home import home_events
from tests.support.engine import START, Worker, day, event, replay
from tests.support.ward import FLU, RESIDENTS, STAFF, days_on, ill, on, plans_of, swab, worker

LISTS = ("isolate", "test", "separate", "release")
CASE = ill("p00", range(5, 8)) + swab("p00", 6)


@pytest.fixture(scope="module")
def outbreak():
    home = Home(HomeScenario(days=39, tested_if_ill=0.3), "default", seed=5)
    events = [msgspec.json.decode(msgspec.json.encode(e)) for today in home for e in home_events(home, today)]
    return events, replay(events, disease="influenza")


@pytest.mark.parametrize("disease", ["influenza", "generic"])
def test_a_case_is_kept_apart_then_isolated_then_released_once(disease):
    found = plans_of(CASE, 20, disease=disease)
    isolated = days_on(found, "isolate", "p00")
    assert days_on(found, "separate", "p00") == days_on(found, "test", "p00") == [5]
    assert isolated == list(range(6, isolated[-1] + 1)) and 7 <= isolated[-1] <= 12
    assert days_on(found, "release", "p00") == [isolated[-1] + 1]
    assert all(on(found[n], "isolate")["p00"]["until"] >= found[n]["for_day"] == day(n + 1) for n in isolated)


def test_the_roommate_is_tested_first_and_a_quiet_home_tests_nobody():
    found = plans_of(CASE, 8)
    assert found[6]["test"][0]["person"] == "p01" and len(found[6]["test"]) <= 3
    assert not any(found[4][name] for name in LISTS)


def test_of_two_who_are_as_likely_the_one_who_meets_more_people_is_tested():
    meetings = [event("contact", n, a="p20", b=other) for n in range(6) for other in RESIDENTS[:12]]
    symptoms = ill("p18", [5], FLU[:2]) + ill("p20", [5], FLU[:2])
    assert list(on(plans_of(meetings + symptoms, 6, tests_per_day=1, separate_up_to=0)[5], "test")) == ["p20"]


def test_a_positive_that_the_model_doubts_isolates_for_a_whole_course():
    found = plans_of(swab("p00", 6, kind="rapid"), 20, tests={"rapid": Accuracy(0.7, 0.9)})
    assert on(found[6], "isolate")["p00"]["risk"] < 0.3
    assert 2 <= len(days_on(found, "isolate", "p00")) <= 8 and len(days_on(found, "release", "p00")) == 1


def test_a_late_positive_isolates_and_one_that_is_taken_back_releases():
    found = plans_of([], 14, late={12: swab("p00", 3)})
    assert days_on(found, "isolate", "p00") == [12] and days_on(found, "release", "p00") == [13]
    found = plans_of(swab("p00", 6), 9, {7: [event("retract", 6, "p00", what="test")]}, days_after_positive=9)
    assert days_on(found, "isolate", "p00") == [6] and days_on(found, "release", "p00") == [7]


@pytest.mark.parametrize(
    ("rule", "last"),
    [("days_after_onset", 5 + 18), ("days_after_positive", 6 + 18), ("days_symptom_free", 7 + 18)],
)
@pytest.mark.parametrize("window", [4, 28])
def test_a_sites_rule_is_a_floor_even_when_it_outlasts_the_window(rule, last, window):
    found = plans_of(CASE, 27, window=window, **{rule: 18})
    assert {on(found[n], "isolate")["p00"]["until"] for n in range(7, last)} == {day(last)}
    assert days_on(found, "release", "p00") == [last]
    assert on(found[last - 1], "isolate")["p00"]["rule"].startswith("the site's minimum of 18 days")


@pytest.mark.parametrize("places", [None, 2])
def test_a_sites_rule_also_holds_the_unconfirmed(places):
    events = ill("p00", [5]) + swab("p00", 6, positive=False)
    found = plans_of(events, 14, days_after_onset=7, separate_up_to=places, tests_per_day=0)
    assert set(days_on(found, "separate", "p00")) >= set(range(5, 12))
    assert not set(days_on(found, "release", "p00")) & set(range(5, 12))
    assert on(found[9], "separate")["p00"]["until"] == day(12) and found[9]["separate"][0]["risk"] < 0.05


def test_the_model_keeps_a_roommate_apart_and_says_on_what_grounds():
    entry = on(plans_of(CASE, 7)[6], "separate")["p01"]
    assert "rule" not in entry and entry["why"]["exposure"] is None and entry["disease"] == "influenza"
    assert entry["why"]["text"].startswith(
        "No recent symptoms recorded; shared room R0 with a confirmed case on 12 Jan; by the model"
    )


def test_more_caution_keeps_more_people_apart_and_cases_for_longer():
    events = CASE + [
        each for who in ("p04", "p08") for each in ill(who, range(6, 13), FLU[1:]) + swab(who, 6)
    ]
    low, normal, high = (
        plans_of(events, 16, disease="covid", caution=each) for each in ("low", "normal", "high")
    )
    for name in ("separate", "isolate"):
        days = [sum(len(plan[name]) for plan in found) for found in (low, normal, high)]
        assert days[0] <= days[1] <= days[2] and days[0] < days[2]
    entry = on(high[9], "isolate")["p04"]
    assert entry["rule"] == "5 days after onset" and entry["until"] > day(11)
    assert "the model adds" in entry["why"]["text"]


def test_a_release_stays_on_the_plans_of_the_next_week_with_its_day():
    found = plans_of(CASE, 24)
    (out,) = days_on(found, "release", "p00")
    assert days_on(found, "released", "p00") == list(range(out + 1, out + 8))
    assert {on(found[n], "released")["p00"]["day"] for n in range(out + 1, out + 8)} == {day(out + 1)}


def test_places_apart_are_filled_with_people_whom_the_model_is_not_swabbing():
    for plan in plans_of(CASE, 14, separate_up_to=4, tests_per_day=2):
        listed = [each["person"] for name in LISTS[:3] for each in plan[name] if "rule" not in each]
        assert len(plan["separate"]) == 4 and len(plan["test"]) <= 2 and len(set(listed)) == len(listed)


def test_why_holds_their_own_evidence_and_exposure():
    events = CASE + ill("p01", [8], ["fever", "cough"]) + swab("p01", 8, kind="LFD")
    why = on(plans_of(events, 9)[8], "isolate")["p01"]["why"]
    assert why["symptoms"] == [{"day": day(8), "symptoms": ["cough", "fever"]}]
    assert why["tests"] == [{"day": day(8), "kind": "lfd", "positive": True, "disease": "influenza"}]
    exposed = why["exposure"].pop("day")
    assert day(5) <= exposed <= day(6) and why["exposure"] == {
        "source": "place",
        "kind": "room",
        "place": "R0",
    }
    assert why["text"] == (
        "Positive influenza rapid test on 14 Jan; had cough and fever on 14 Jan; "
        f"likeliest exposure in room R0 on {exposed[-2:]} Jan."
    )


def test_why_does_not_blame_an_exposure_for_symptoms_that_came_before_it():
    events = CASE + ill("p01", range(1, 5), ["cough"]) + swab("p01", 4, False) + swab("p01", 8)
    why = on(plans_of(events, 9)[8], "isolate")["p01"]["why"]
    assert why["exposure"]["day"] >= day(4) and "had cough from 7 Jan to 10 Jan; likeliest" in why["text"]
    assert why["text"].endswith(", so the symptoms up to then may be another illness.")


def test_forget_reaches_the_plan_and_what_it_remembers():
    running = worker(CASE, 16, {8: [event("forget", 8, "p00")]}, days_after_positive=20)
    assert "p00" in json.dumps(running.outputs["plan"][7])
    assert "p00" not in json.dumps(running.outputs["plan"][8:])
    assert not any(b"p00" in piece for piece in running.store.values())


def test_the_alarm_names_the_wing_and_one_case_does_not_set_it_off():
    assert not any(summary["alarm"] for summary in worker(CASE, 16).outputs["summary"])
    more = [each for n, who in enumerate(("p03", "p06", "p09")) for each in ill(who, range(8 + n // 2, 11))]
    outputs = worker(CASE + more, 11).outputs
    wings = {place["name"]: place for place in outputs["plan"][-1]["places"] if place["kind"] == "wing"}
    assert outputs["summary"][-1]["alarm"] and outputs["plan"][-1]["places"][0] == wings["Ash"]
    assert (
        wings["Ash"]["outbreak"] > 0.9 and wings["Birch"]["outbreak"] < 0.05 and wings["Ash"]["people"] == 16
    )


def test_a_place_that_is_shut_today_keeps_its_verdict():
    stays = [event("stay", 3, who, place="choir", kind="club") for who in RESIDENTS[:5]]
    found = plans_of(stays, 11)
    choirs = [[place["people"] for place in plan["places"] if place["name"] == "choir"] for plan in found]
    assert choirs == [[]] * 3 + [[5]] * 7 + [[]]


@pytest.mark.parametrize("most", [9000, 6000, 2500])
def test_a_record_is_capped_and_still_names_everyone_whom_a_rule_holds(monkeypatch, most):
    events = [each for who in RESIDENTS[:20] for each in ill(who, [2]) + swab(who, 2)]
    whole = plans_of(events, 3)[2]
    monkeypatch.setattr(record_size, "MOST_BYTES", most)
    capped = plans_of(events, 3)[2]
    assert len(msgspec.json.encode(capped)) < most + 1000 < len(msgspec.json.encode(whole))
    by_id = [who for group in capped["also_held"] for who in group["people"] if group["on"] == "isolate"]
    assert [*on(capped, "isolate"), *by_id] == RESIDENTS[:20] and bool(by_id) == (most == 2500)
    for name in (*LISTS, "places"):
        assert len(capped[name]) + capped["left_off"][name] == len(whole[name])


def test_an_outbreaks_lists_are_steady_and_name_nobody_else(outbreak):
    found, apart, returns = outbreak[1].outputs["plan"], set(), 0
    for before, plan in zip([None, *found], found, strict=False):
        listed = on(plan, "isolate") | on(plan, "separate")
        assert apart - set(listed) <= set(on(plan, "release"))
        # Anyone else was suspected and swabbed negative on the same day.
        for person in on(plan, "release").keys() - apart:
            assert on(plan, "release")[person]["why"]["tests"][-1]["day"] == plan["day"]
        returns += bool(before) and len(set(on(plan, "separate")) & set(on(before, "release")))
        apart = set(listed)
        assert not set(on(plan, "test")) & set(on(plan, "isolate"))
        whys = json.dumps([entry["why"] for name in LISTS for entry in plan[name]])
        assert not any(person in whys for person in outbreak[1].on(0))
    assert returns <= 0.1 * sum(len(plan["release"]) for plan in found) > 1


def test_the_alarm_and_the_forecast_follow_an_outbreak(outbreak):
    outputs = outbreak[1].outputs
    alarms = [summary["alarm"] for summary in outputs["summary"]]
    assert not any(alarms[:21]) and all(alarms[28:38])
    for plan in outputs["plan"]:
        assert [each["day"] for each in plan["forecast"]][0::6] == [
            date.fromordinal(date.fromisoformat(plan["day"]).toordinal() + ahead).isoformat()
            for ahead in (1, 7)
        ]
        for interval in (plan["reproduction"], *(each["infectious"] for each in plan["forecast"])):
            assert 0 <= interval["low"] <= interval["median"] <= interval["high"]
    assert outputs["plan"][15]["forecast"][-1]["infectious"]["median"] <= 1
    assert outputs["plan"][30]["forecast"][-1]["infectious"]["median"] >= 5


def test_restarts_and_the_python_api_give_the_same_plans(outbreak):
    events, whole = outbreak
    restarted, stepped = Worker(disease="influenza"), Community(options=Options(disease="influenza"))
    assert stepped.plan is None
    for number, plan in enumerate(whole.outputs["plan"][:36]):
        today = [each for each in events if each["day"] == day(number)]
        restarted.send([*today, event("close", number)]).restart()
        stepped.step(date.fromordinal(START.toordinal() + number), today)
        assert restarted.outputs["plan"][-1] == stepped.plan == plan


def test_a_community_that_everyone_has_left_has_an_empty_plan():
    plan = plans_of([*CASE, *(event("leave", 7, who) for who in RESIDENTS + STAFF)], 10)[9]
    assert not any(plan[name] for name in LISTS) and plan["forecast"][-1]["infectious"]["high"] == 0
