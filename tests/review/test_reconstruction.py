"""The model's account of small outbreaks whose story is plain. Day 0 is Monday 6 January 2025."""

import json
import re
from datetime import date

import numpy as np
import pytest
from scipy.special import logit

from streamgchmm.inference.sampling.tracing import NO_PLACE, OUTSIDE, Infections, Traced
from streamgchmm.model.course import course_of, transitions, with_latent_days
from streamgchmm.model.disease import PRESETS, disease_named
from streamgchmm.review.cases import Epidemics, cases_in
from streamgchmm.review.epidemics import own_dispersion
from streamgchmm.review.latency import latent_days
from streamgchmm.review.spread import CONTACTS, spread_in
from tests.review.reading import case, of_ward, reviewed
from tests.support import ward
from tests.support.engine import day, event
from tests.support.exact import random_rates

# A carer brings it to Ash. One resident there gives it to her roommate, and a second carer takes it to Birch.
STORY = [
    *case("s0", 6),
    *ward.shifts("s0", range(7)),
    *case("p00", 8),
    *case("p01", 11),
    *case("s1", 11, days=4),
    *ward.shifts("s1", range(11)),
    *ward.shifts("s1", range(11, 15), "Birch"),
    *case("p20", 14),
    *case("p26", 3, "covid"),
]


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    return of_ward(tmp_path_factory.mktemp("story"), STORY, days=25)


def test_each_case_has_its_likeliest_source_place_and_day(story):
    likeliest = {who: story.case(who)["sources"][0] for who in ("s0", "p00", "p01", "p20")}
    assert {who: (source["person"], source.get("place")) for who, source in likeliest.items()} == {
        "s0": (None, None),
        "p00": ("s0", "Ash"),
        "p01": ("p00", "R0"),
        "p20": ("s1", "Birch"),
    }
    p01 = story.case("p01")
    assert (p01["community"], p01["disease"], p01["confirmed"], p01["onset"]) == (
        "default",
        "influenza",
        True,
        day(11),
    )
    assert day(7) <= p01["caught"]["low"] <= p01["caught"]["median"] <= p01["caught"]["high"] < day(11)
    for each in story.cases:
        chances = [source["probability"] for source in each["sources"]]
        assert chances == sorted(chances, reverse=True) and (each["confirmed"] or each["infected"] >= 0.1)
        assert each["infected"] is None or 0.9 < sum(chances) < 1.01


def test_a_disease_that_is_not_followed_is_confirmed_and_not_traced(story):
    (covid,) = [each for each in story.cases if each["disease"] == "covid"]
    assert (covid["person"], covid["confirmed"], covid["infected"], covid["sources"]) == (
        "p26",
        True,
        None,
        [],
    )
    assert "It does not follow COVID-19" in story.text


def test_the_links_are_marked_as_the_models_and_kept_out_of_the_report(story):
    report, _, spread = story.page.partition('class="inferred"')
    assert (
        "It is not proof, and it is not blame" in spread
        and "does not show what any measure did" not in report
    )
    assert "% from" not in report and "model" not in report
    assert re.findall(r'class="heading"><bdi>(\w+)', spread) == ["Ash", "Birch"]
    assert spread.count('marker-end="url(#arrow)"') >= 3


def test_a_silent_link_in_a_chain_is_found(tmp_path):
    """Only s2 met both, and was never ill or swabbed."""
    pairs = [("a", "s2", range(4, 9)), ("s2", "b", range(6, 11)), ("s2", "c", range(6, 11))]
    events = [event("contact", n, a=a, b=b) for a, b, days in pairs for n in days]
    events += [event("person", 0, who, lasting=True) for who in "abc"]
    written = of_ward(tmp_path, events + case("a", 5) + case("b", 10) + case("c", 10))
    silent = written.case("s2")
    assert (silent["confirmed"], silent["onset"], silent["sources"][0]["person"]) == (False, None, "a")
    assert written.case("b")["sources"][0].keys() == {"person", "probability", "day"}
    assert (
        silent["infected"] > 0.5 and "unnoticed" in written.text and "from recorded contacts" in written.text
    )


def test_several_diseases_are_traced_apart(tmp_path):
    events = case("p00", 5) + case("p01", 7) + case("p20", 5, "covid", 5) + case("p21", 10, "covid", 5)
    written = of_ward(tmp_path, events, "--disease", "influenza,covid,rsv")
    confirmed = [each for each in written.cases if each["confirmed"]]
    assert {(each["person"], each["disease"], each["sources"][0]["person"]) for each in confirmed} == {
        ("p00", "influenza", None),
        ("p01", "influenza", "p00"),
        ("p20", "covid", None),
        ("p21", "covid", "p20"),
    }
    assert "The model finds nobody who probably had RSV" in written.text


def epidemics_of(rows):
    """From (sample, person, day, source, place). Each infection lasts three days, and person 0 is staff."""
    sample, person, day, source, place = np.array(sorted(rows), np.int32).T
    infections = Infections(sample, person, day, np.zeros(len(day), bool), day + 1, day + 3, day + 3)
    traced = Traced(2, infections, source[:, None], place[:, None], [("room", "1"), ("wing", "Ash")])
    dates = np.arange(30, dtype=np.int32) + date(2025, 1, 1).toordinal()
    return Epidemics("oaks", "influenza", list("abcd"), np.arange(4) == 0, dates, traced)


TWO_SAMPLES = [
    *[(0, 0, 1, OUTSIDE, NO_PLACE), (0, 1, 2, 0, 1), (0, 2, 3, 1, 0), (0, 3, 4, 1, NO_PLACE)],
    *[(1, 0, 1, OUTSIDE, NO_PLACE), (1, 1, 3, 0, 1), (1, 2, 8, OUTSIDE, NO_PLACE), (1, 1, 9, 2, 0)],
]


def test_the_summary_counts_each_sampled_tree():
    spread = spread_in(epidemics_of(TWO_SAMPLES), date(2025, 1, 1), date(2025, 1, 14), "ab")
    assert (spread.infections, spread.unrecorded) == ((4, 4, 4), (1, 1, 2))
    assert spread.introductions == spread.spreading_introductions == (1, 1, 2)
    assert {kind: share.mean for kind, share in spread.routes.items()} == {
        "room": 0.4,
        "wing": 0.4,
        CONTACTS: 0.2,
    }
    assert spread.from_staff == pytest.approx((0.4, 1 / 3, 0.5))
    assert [(week.caught, week.onward) for week in spread.weeks] == [((2, 2, 4), 4 / 6), ((0, 0, 2), 0.5)]


@pytest.mark.parametrize(("ill_on", "sources"), [(4, [("a", 1)]), (11, [("a", 0.5), ("c", 0.5)])])
def test_of_two_infections_a_case_is_the_one_nearest_the_confirmed_illness(ill_on, sources):
    cases = cases_in(
        epidemics_of(TWO_SAMPLES), date(2025, 1, 1), date(2025, 1, 30), {"b": date(2025, 1, ill_on)}
    )
    assert {each.person: each.infected for each in cases} == {"a": 1, "b": 1, "c": 1, "d": 0.5}
    assert [(each.person, each.probability) for each in cases[1].sources] == sources


@pytest.mark.parametrize("name", PRESETS)
def test_the_latent_period_has_the_stated_distribution_and_the_usual_mean(name):
    disease = disease_named(name)
    chances, found = latent_days(disease.days.latent), []
    course = with_latent_days(disease, chances)
    night = transitions(course.usual_chain({}, 0.0), course.recovery, course.silent, 1.0)
    latent, now = course.among("latent"), night[0]
    for _ in chances:
        found.append(now[~latent].sum())
        now = (now * latent) @ night
    assert found == pytest.approx(chances, abs=1e-6)
    usual = course_of(disease)
    chain = usual.usual_chain({}, 0.0)
    days = transitions(chain, usual.recovery, usual.silent, 1.0)[0] @ usual.days_ahead(
        chain, usual.recovery, usual.silent
    )
    assert np.dot(chances, range(len(chances))) == pytest.approx(days[usual.among("latent")].sum(), abs=0.03)


def test_infectiousness_adds_only_the_dispersion_that_the_course_lacks():
    """Under `generic` the days of shedding are geometric, with a mean of 5 and a mean square of 45."""
    rates = random_rates(np.random.default_rng(0), 3)._replace(recovery=np.full(3, 0.2, np.float32))
    assert own_dispersion(rates, 0.5) == pytest.approx(1 / (3 * 25 / 45 - 1), rel=1e-4)
    assert own_dispersion(rates, 2) == np.inf


def test_under_a_frozen_model_the_command_gives_the_shares_of_the_hazards(tmp_path):
    """Both a and b are surely ill on day 0, and c, who met b for twice as long, surely catches it then."""
    chances = {"recovery": 0.2, "outside": 0.05, "contact": 0.3}
    model = {"coefficients": {name: {"intercept": float(logit(chance))} for name, chance in chances.items()}}
    (tmp_path / "model.jsonl").write_text(json.dumps(model))
    events = [
        event("test", number, who, positive=who != "c" or number == 1, kind=kind)
        for number in (0, 1)
        for who in "abc"
        for kind in ("pcr", "default")
    ]
    events += [event("contact", 0, a=who, b="c", minutes=minutes) for who, minutes in (("a", 60), ("b", 120))]
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    flags = "--model", tmp_path / "model.jsonl", "--refit-every", 0, "--contact-model", "duration"
    sources = reviewed(tmp_path / "out", tmp_path / "events.jsonl", *flags).case("c")["sources"]
    hazards = {"b": -2 * np.log(0.7), "a": -np.log(0.7), None: -np.log(0.95)}
    assert {each["person"]: each["probability"] for each in sources} == pytest.approx(
        {who: hazard / sum(hazards.values()) for who, hazard in hazards.items()}, abs=0.02
    )
