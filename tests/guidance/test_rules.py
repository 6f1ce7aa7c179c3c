"""Day 0 is 6 January."""

import pytest

from tests.support.engine import day, event
from tests.support.ward import FLU, apart, days_on, ill, on, plans_of, ruled_days, shifts, swab

STOMACH = ("vomiting", "diarrhoea")


def panel(who, number, found):
    targets = ("Influenza A", "Influenza B", "SARS-CoV-2", "RSV")
    return [each for name in targets for each in swab(who, number, name == found, disease=name)]


def test_a_positive_for_a_disease_that_is_not_followed_isolates_and_is_named():
    events = ill("p00", [3, 4, 5], FLU[:2]) + panel("p00", 3, "SARS-CoV-2") + panel("p00", 5, "SARS-CoV-2")
    entry = on(plans_of(events, 6)[5], "isolate")["p00"]
    assert (entry["disease"], entry["rule"], entry["until"]) == ("covid", "5 days after onset", day(8))
    assert entry["risk"] < 0.1 and entry["why"]["exposure"] is None
    assert entry["why"]["text"] == (
        "Positive COVID-19 PCR on 9 Jan and 11 Jan; negative influenza and RSV PCR on 9 Jan and 11 Jan; "
        "had cough and fever since 9 Jan."
    )
    assert {(test["disease"], test["positive"]) for test in entry["why"]["tests"]} == {
        ("covid", True),
        ("influenza", False),
        ("rsv", False),
    }


def test_a_panels_other_row_for_the_same_disease_does_not_cancel_its_positive():
    entry = on(plans_of(ill("p00", [3]) + panel("p00", 3, "Influenza B"), 4)[3], "isolate")["p00"]
    assert entry["risk"] > 0.9 and "negative influenza" not in entry["why"]["text"]


@pytest.mark.parametrize("window", [2, 28])
@pytest.mark.parametrize(
    ("events", "mornings"),
    [
        (ill("p00", [2, 3, 4, 5], ["cough"]) + swab("p00", 2), range(3, 8)),
        (swab("p00", 2), range(3, 8)),  # the swab stands for the onset
        (swab("p00", 2) + ill("p00", [4], ["cough"]), range(3, 10)),  # the onset comes after the swab
        (ill("p00", range(2, 11)) + swab("p00", 3), range(3, 12)),  # the fever goes on
        (ill("p00", range(1, 12), ["cough"]) + swab("p00", 9), range(10, 15)),  # an old cough is no onset
        (swab("p00", 2) + swab("p00", 3, False, "rapid") + swab("p00", 4, False), range(3, 8)),
    ],
)
def test_a_confirmed_case_serves_the_guidances_days(events, mornings, window):
    assert ruled_days(plans_of(events, 16, disease="covid", window=window), "p00") == list(mornings)


def test_lingering_symptoms_do_not_list_a_case_again_but_a_new_fever_does():
    events = ill("p00", range(2, 16), ["cough", "aches"]) + swab("p00", 2) + ill("p00", [14])
    found = plans_of(events, 16)
    assert ruled_days(found, "p00") == [3, 4, 5, 6, 7, 15, 16]
    assert "p00" in on(found[14], "separate") and "p00" in on(found[14], "test")


@pytest.mark.parametrize("disease", ["norovirus", "influenza"])
@pytest.mark.parametrize("result", [[], swab("p00", 3), swab("p00", 3, False)])
def test_diarrhoea_holds_for_two_days_after_the_last_whatever_the_tests_say(result, disease):
    found = plans_of(ill("p00", [2, 3, 4, 5, 6], ["diarrhoea"]) + result, 8, disease=disease)
    assert ruled_days(found, "p00") == [3, 4, 5, 6, 7, 8]
    assert apart(found[7])["p00"]["rule"] in ("2 days without diarrhoea", "5 days after onset")


def test_the_suspected_are_kept_apart_and_swabbed_on_top_of_the_default():
    pairs = {"p00": "breathlessness", "p03": "sore_throat", "p06": "aches", "s1": "sore_throat"}
    events = [each for who, other in pairs.items() for each in ill(who, [3, 4], ["cough", other])]
    events += ill("p20", [4], STOMACH) + ill("p22", [4], ["cough"]) + shifts("s1", [2], "Birch")
    plan = plans_of(events, 5)[4]
    for name in ("separate", "test"):
        assert {who for who, entry in on(plan, name).items() if "rule" in entry} == {*pairs, "p20"}
    assert all("rule" in entry for entry in plan["test"][:5])
    carer = on(plan, "separate")["s1"]
    assert carer["staff"] and carer["places"] == {"wing": "Birch"}
    assert "disease" not in on(plan, "separate")["p20"]


def test_a_set_number_of_swabs_goes_to_the_ill_and_the_plan_says_whom_it_cut():
    events = swab("p10", 3) + [each for n in range(4) for each in ill(f"p0{n}", [4])]
    plan = plans_of(events, 5, tests_per_day=3)[4]
    assert len(plan["test"]) == 3 and {*on(plan, "test"), *on(plan, "untested")} == {
        "p00",
        "p01",
        "p02",
        "p03",
    }


def test_a_suspected_case_waits_for_the_result_and_is_not_asked_for_again():
    events = ill("p00", [2], ["cough", "aches"]) + swab("p00", 3, None)
    found = plans_of(events, 9, {6: swab("p00", 3, False)})
    assert days_on(found, "test", "p00") == [2] and days_on(found, "awaited", "p00") == [3, 4, 5]
    assert ruled_days(found, "p00") == [3, 4, 5, 6] and days_on(found, "release", "p00") == [6]
    entry = on(found[4], "separate")["p00"]
    assert entry["open_ended"] and entry["why"]["tests"] == []
    assert entry["why"]["text"].startswith(
        "The result of the PCR of 9 Jan is awaited; had aches and cough on"
    )


def test_a_swab_that_never_comes_back_is_asked_for_again():
    found = plans_of(ill("p00", range(2, 13), ["cough", "aches"]) + swab("p00", 3, None), 12)
    assert days_on(found, "test", "p00") == [2, 10, 11]
    assert "No result was recorded for the PCR of 9 Jan" in on(found[10], "test")["p00"]["why"]["text"]


def test_a_rapid_result_does_not_settle_the_pcr_of_the_same_day():
    events = ill("p00", [2], ["cough", "aches"]) + swab("p00", 3, None) + swab("p00", 3, False, "rapid")
    assert "p00" in on(plans_of(events, 5)[4], "awaited") and 5 in ruled_days(plans_of(events, 5), "p00")


def test_a_negative_ends_the_suspicion_but_not_a_fever_and_one_for_another_disease_ends_neither():
    unwell = ill("p00", range(2, 7), ["cough", "aches"])
    assert ruled_days(plans_of(unwell + swab("p00", 3, False), 8), "p00") == [3]
    assert ruled_days(plans_of(ill("p00", range(2, 7)) + swab("p00", 3, False), 8), "p00") == [3, 4, 5, 6, 7]
    assert ruled_days(plans_of(unwell + swab("p00", 3, False, disease="rsv"), 8), "p00") == [3, 4, 5, 6, 7]


def test_the_sites_order_stands_until_its_date_or_until_another_ends_it():
    order = [event("isolate", 2, "p00", until=day(9)), *swab("p00", 3, False)]
    found = plans_of(order, 11)
    assert ruled_days(found, "p00") == list(range(3, 10)) and days_on(found, "release", "p00") == [9]
    ended = plans_of([*order, event("isolate", 5, "p00", until=day(5))], 11)
    assert ruled_days(ended, "p00") == [3, 4, 5]


def test_an_order_with_no_end_outlasts_the_window_and_the_charts():
    entry = on(plans_of([event("isolate", 2, "p00")], 45, window=3)[44], "separate")["p00"]
    assert entry["open_ended"] and entry["rule"] == "the site's order, which has no end date"
    assert "order of 8 Jan" in entry["why"]["text"]


def test_a_clearance_ends_every_rule_and_only_new_evidence_lists_them_again():
    events = ill("p00", range(2, 9), ["cough", "aches"]) + swab("p00", 2) + [event("isolate", 2, "p00")]
    events.append(event("clear", 4, "p00", reason="seen by the doctor"))
    found = plans_of(events, 10)
    assert [n for n, plan in enumerate(found) if "p00" in apart(plan) | on(plan, "test")] == [2, 3]
    assert "cleared on 10 Jan (seen by the doctor)" in on(found[4], "release")["p00"]["why"]["text"]
    assert ruled_days(plans_of(events + ill("p00", [6]), 7), "p00") == [3, 4, 7]
    undone = plans_of(events, 6, {5: [event("retract", 4, "p00", what="clear")]})
    assert days_on(undone, "isolate", "p00") == [2, 3, 5]


@pytest.mark.parametrize("news", [swab("p00", 3), swab("p00", 4), ill("p00", [4], ["fever"])])
def test_what_arrives_after_a_clearance_is_new_evidence_even_on_the_same_day(news):
    clear = [event("clear", 4, "p00")]
    assert "p00" in apart(plans_of([], 5, {4: clear + news})[4])
    assert "p00" not in apart(plans_of([], 5, {4: news + clear})[4])
    assert "p00" not in apart(plans_of([], 5, {4: clear + news + clear})[4])


def test_the_symptoms_that_a_clinician_cleared_may_come_and_go():
    events = [*ill("p00", [1, 5, 7], ["cough", "aches"]), event("clear", 4, "p00", reason="hay fever")]
    assert ruled_days(plans_of(events, 8), "p00") == [2]


def test_a_withdrawn_result_ends_the_isolation_and_is_said_to_be_withdrawn():
    events = swab("p00", 3, disease="flu") + swab("p02", 3, disease="flu") + swab("p02", 3, disease="rsv")
    retractions = [event("retract", 3, who, what="test", disease="Influenza A") for who in ("p00", "p02")]
    plan = plans_of(events, 6, {5: retractions})[5]
    assert on(plan, "release")["p00"]["why"]["text"] == (
        "The positive influenza PCR of 9 Jan was withdrawn; no recent symptoms recorded; "
        "no rule holds them now."
    )
    assert on(plan, "isolate")["p02"]["disease"] == "rsv"


@pytest.mark.parametrize(
    "events",
    [
        ill("p00", [3], ["fever"]) + swab("p00", 4, False),
        [event("isolate", 4, "p00", until=day(4))],
        [*swab("p00", 4), event("retract", 4, "p00", what="test")],
    ],
)
def test_someone_who_was_held_only_between_two_final_plans_is_released_too(events):
    assert days_on(plans_of([], 7, {4: events}), "release", "p00") == [4]


def test_a_late_positive_still_isolates_for_a_day_and_a_repeat_of_it_does_not():
    again = [event("retract", 3, "p00", what="test"), *swab("p00", 3)]
    assert ruled_days(plans_of([], 16, {12: swab("p00", 3), 14: again}), "p00") == [13]


def test_the_away_and_the_dead_are_on_no_list_and_a_case_is_isolated_on_return():
    events = [each for who in ("p00", "p02") for each in ill(who, [2, 3]) + swab(who, 2)]
    events += [event("leave", 4, "p00", reason="died"), event("away", 4, "p02", where="hospital")]
    events += [event("away", 2, "p04", until=day(5)), *swab("p04", 4)]
    found = plans_of(events, 6)
    assert not {"p00", "p02"} & {who for name in ("isolate", "test", "release") for who in on(found[5], name)}
    absent = on(found[5], "absent")
    assert absent["p00"]["text"] == "Recorded on 10 Jan as having died; positive influenza PCR on 8 Jan."
    assert (absent["p02"]["status"], absent["p02"]["where"]) == ("away", "hospital")
    assert "p04" in on(found[4], "absent") and days_on(found, "isolate", "p04") == [5]


def test_each_symptom_has_its_own_dates_however_long_ago_it_began():
    events = (
        ill("p00", [2, 3, 4], ["fever"])
        + ill("p00", range(3, 16), ["cough"])
        + ill("p00", [12, 15], ["aches"])
    )
    text = on(plans_of(events, 16)[15], "separate")["p00"]["why"]["text"]
    assert text.startswith(
        "Had fever from 8 Jan to 10 Jan, cough since 9 Jan, and aches on 18 Jan and 21 Jan"
    )


def test_where_the_well_keep_diaries_general_holds_only_the_confirmed():
    well = [each for n in range(1, 28) for each in ill(f"p{n:02}", range(4), [])]
    events = well + ill("p00", [3], ["diarrhoea"]) + swab("p28", 3)
    assert [
        who for who, entry in apart(plans_of(events, 4, unlisted="auto")[3]).items() if "rule" in entry
    ] == ["p28"]
    assert "rule" in apart(plans_of(events, 4, unlisted="auto", guidance="care-home-uk")[3])["p00"]


def test_a_sheet_that_follows_a_few_cases_until_they_are_well_is_no_daily_diary():
    recovered = [each for n in range(1, 7) for each in ill(f"p{n:02}", range(4), [])]
    assert "rule" in apart(plans_of(recovered + ill("p00", [3], ["diarrhoea"]), 4)[3])["p00"]


def test_residents_and_staff_can_differ():
    events = [each for who in ("p00", "s0") for each in ill(who, [2]) + swab(who, 2)]
    found = plans_of(events, 12, guidance="care-home-us")
    assert (ruled_days(found, "p00")[-1], ruled_days(found, "s0")[-1]) == (9, 7)


def test_without_guidance_symptoms_hold_nobody_by_rule():
    plan = plans_of(ill("p00", [3], STOMACH), 4, guidance="none")[3]
    assert plan["guidance"] is None and not ruled_days([plan], "p00")


def test_roommates_with_different_diseases_are_warned_of():
    events = swab("p00", 3, disease="covid") + swab("p01", 3, disease="flu") + swab("p02", 3) + swab("p03", 3)
    assert plans_of(events, 4)[3]["shared_rooms"] == [
        {"room": "R0", "people": ["p00", "p01"], "diseases": ["covid", "influenza"]}
    ]


def test_an_id_that_is_not_on_the_roster_is_named_and_still_held():
    plan = plans_of(swab("p0O", 3), 4)[3]
    assert plan["unenrolled"] == ["p0O"] and "staff" not in on(plan, "isolate")["p0O"]
