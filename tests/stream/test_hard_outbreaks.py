"""Records of the kinds that real sites send: an outbreak is never invented, and never lost."""

import pytest
from scipy.special import expit

from tests.support.engine import event, replay, report


def summaries(events, last, **options):
    return replay([*events, event("close", last)], **options).outputs["summary"]


def pupils(count, kinds):
    def places(n):
        return dict(
            list({"class": n // 25, "year": n // 75, "school": "A", "bus": n % 6, "club": n % 11}.items())[
                :kinds
            ]
        )

    return [event("person", 0, f"p{n}", places=places(n)) for n in range(count)]


def cases(days, each_day, first=0):
    """Each has a fever and a cough for three days, and every other one a positive test."""
    events, onsets = [], [number for number in days for _ in range(each_day)]
    for n, onset in enumerate(onsets, first):
        events += [report(onset + later, f"p{n}", True) for later in range(3)]
        events += [event("test", onset, f"p{n}", positive=True, kind="pcr")] * (n % 2 == 0)
    return sorted(events, key=lambda each: each["day"])


def unplaced(count):
    return [event("person", 0, f"p{n}", lasting=True) for n in range(count)]


@pytest.mark.parametrize(
    ("disease", "kinds"), [("generic", 5), ("influenza", 3), ("covid", 5), ("rsv", 2), ("norovirus", 3)]
)
def test_a_roster_alone_stays_quiet(disease, kinds):
    days = summaries(pupils(300, kinds), 20, disease=disease)
    assert max(day["outbreak"] for day in days) < 0.3
    assert max(day["expected_infectious"] for day in days) < 1.5


def test_the_prior_alone_never_sounds_the_alarm():
    days = summaries(pupils(300, 2), 25, disease="norovirus", unlisted="unknown", refit_every=0)
    assert max(day["outbreak"] for day in days) < 0.3 < 5 < days[-1]["expected_infectious"]


def test_a_large_roster_alone_stays_quiet():
    assert not any(day["alarm"] for day in summaries(pupils(2000, 3), 10, disease="covid"))


@pytest.mark.parametrize("diaries", [False, True])
def test_a_few_targeted_swabs_say_nothing_of_a_whole_town(diaries):
    town = [event("person", 0, f"p{n}", places={"household": n // 3}) for n in range(2100)]
    swabs = [event("test", 1 + n // 10, f"p{7 * n}", positive=n % 3 == 0, kind="pcr") for n in range(40)]
    well = [report(number, f"p{n}") for number in range(7 * diaries) for n in range(1, 2100, 7)]
    found = replay(
        [*town, *sorted(swabs + well, key=lambda each: each["day"]), event("close", 6)], disease="covid"
    )
    assert found.on(6)["p0"]["calibrated"] == diaries
    assert max(day["expected_infectious"] for day in found.outputs["summary"]) < 100
    assert (
        found.on(6)["p210"]["risk"] > 0.45
    )  # positive two days before; a PCR can outlast the infectious days


@pytest.mark.parametrize("start", [3, 24])
def test_the_alarm_stays_on_while_cases_continue_and_ends_after_them(start):
    last_case = start + 29
    days = summaries(
        [*unplaced(150), *cases(range(start, last_case + 1), 2)], last_case + 21, disease="influenza"
    )
    alarms = [day["alarm"] for day in days]
    assert not any(alarms[:start])
    assert all(alarms[start + 2 : last_case + 7])
    assert not alarms[-1]


def test_a_day_with_no_new_case_does_not_make_an_outbreak_surer():
    days = summaries([*pupils(50, 1), *cases([10], 2), event("checked", 15)], 17, disease="influenza")
    chances = [day["outbreak"] for day in days]
    assert days[14]["alarm"] and max(chances[15:]) <= max(chances[:15]) < 0.99


def test_an_outbreak_does_not_dull_the_alarm_for_the_next():
    events = [*unplaced(150), *cases(range(24, 44), 2), *cases(range(70, 74), 1, first=60)]
    alarms = [day["alarm"] for day in summaries(events, 76, disease="influenza")]
    assert not alarms[69]
    assert alarms[75]


def test_a_second_strain_is_reported_and_does_not_teach_that_everyone_has_symptoms():
    waves = [*cases(range(2, 14), 4), *cases(range(44, 56), 4)]
    models = replay([*pupils(70, 2), *waves, event("close", 63)], disease="influenza").outputs["model"]
    too_soon = ["fall ill again" in " ".join(model["contradictions"]) for model in models]
    assert too_soon[-1] and not any(too_soon[:-3])
    assert expit(models[-1]["coefficients"]["silent"]["intercept"]) == pytest.approx(0.33, abs=0.07)


def test_a_stomach_bug_is_not_taken_for_influenza():
    upset = {"fever": False, "cough": False, "aches": False, "vomiting": True, "diarrhoea": True}
    ill = [event("symptoms", number, f"p{n}", symptoms=upset) for number in (8, 9) for n in range(4)]
    days = summaries([*pupils(50, 1), *ill], 9, disease="influenza")
    assert days[-1]["expected_infectious"] < 0.5 and not days[-1]["alarm"]


def test_the_reproduction_number_and_forecast_fall_when_a_site_stops_the_spread():
    growing = [*cases([8], 1), *cases([10], 2, 1), *cases([12], 4, 3), *cases([14, 15], 5, 7)]
    growing.sort(key=lambda each: each["day"])
    checked = [event("checked", number) for number in range(18, 24)]
    plans = replay([*pupils(100, 2), *growing, *checked], disease="influenza").outputs["plan"]
    during, after = plans[15], plans[23]
    assert during["reproduction"]["median"] > 1.2 > 0.7 > after["reproduction"]["median"]
    assert after["forecast"][-1]["infectious"]["median"] < 3 < during["forecast"][-1]["infectious"]["median"]


@pytest.mark.parametrize("minutes", [5, 240, None])
@pytest.mark.parametrize("by_stays", [False, True])
def test_a_visitor_never_protects_the_roommate(minutes, by_stays):
    def roommates_risk(visitors):
        events = [
            event("person", 0, name, places={} if by_stays else {"room": "A"}) for name in ("case", "mate")
        ]
        for number in range(4):
            events.append(report(number, "case", True))
            events += [
                event("stay", number, name, kind="room", place="A") for name in ("case", "mate") * by_stays
            ]
            events += [
                event("stay", number, f"v{n}", kind="room", place="A", minutes=minutes)
                for n in range(visitors)
            ]
        return replay(events, disease="influenza", refit_every=0, unlisted="unknown").on(3)["mate"]["risk"]

    if by_stays and minutes != 5:
        assert roommates_risk(6) < roommates_risk(0)  # with no standing places, these are no visitors
    else:
        assert roommates_risk(6) >= roommates_risk(0) > 0.1
