from datetime import date, timedelta
from importlib.resources import files

import numpy as np
import pytest

from streamgchmm import Community, Options
from streamgchmm.advice.situation import hazard_from, hazard_to
from streamgchmm.advice.spreaders import spreaders
from tests.advice.test_forecast import COURSES, hazards, three_people

COVID = files("streamgchmm.model").joinpath("diseases", "covid.toml").read_text()


@pytest.mark.parametrize("by_sender", [False, True])
def test_hazards_are_those_of_the_matrix_of_all_pairs(by_sender):
    met, weights = three_people(COURSES["influenza"], by_sender).mixing[0], np.array([0.5, -0.2, 0.9])
    assert hazard_to(met, weights) == pytest.approx(hazards(by_sender) @ weights, rel=1e-5)
    assert hazard_from(met, weights) == pytest.approx(weights @ hazards(by_sender), rel=1e-5)


def after_a_night(caught, present=(True, True, True)):
    """The first was surely infectious, and met the others, who were susceptible."""
    now = three_people(COURSES["influenza"])
    now.risks[0], now.caught[0], now.susceptible = (1, 0, 0), caught, np.array([0, 1, 1]) - caught
    now.days[1].present[:] = present
    return now, spreaders(now, dispersion=2)


def test_infectiousness_follows_the_slope_of_the_likelihood():
    now, found = after_a_night(np.array([0, 1, 0]))
    hazard, outside = hazards(False)[0] * now.ahead.shedding_share, now.rates.outside

    def log_likelihood(factor):  # of one Poisson hit on the second, and none on the third
        return np.log(outside[1] + factor * hazard[1]) - factor * hazard.sum()

    slope = (log_likelihood(1.001) - log_likelihood(0.999)) / 0.002
    assert found.infectiousness == pytest.approx([np.exp(slope / 2), 1, 1], rel=1e-4)
    assert 1 < found.exposure[1] < found.infectiousness[0]


def test_those_who_left_say_nothing_of_the_case_that_they_met():
    assert after_a_night(np.zeros(3))[1].infectiousness[0] < 0.9
    assert after_a_night(np.zeros(3), (True, False, False))[1].infectiousness[0] == 1


def chosen_for_a_test(disease):
    """Three of one case's contacts are positive. The other case spent longer with each of theirs."""
    site = Community(
        options=Options(
            disease=disease, contact_model="duration", refit_every=0, unlisted="unknown", tests_per_day=3
        )
    )
    for number in range(9):
        events = [{"type": "person", "person": f"other{n}"} for n in range(100) if not number]
        for case, minutes in (("a", 60), ("b", 180)):
            met = {"type": "contact", "a": case, "minutes": minutes}
            events += [met | {"b": f"{case}{n}"} for n in range(4)]
            events += [{"type": "test", "person": case, "positive": True}] * (number == 2)
        events += [{"type": "test", "person": f"a{n}", "positive": True} for n in (1, 2, 3) if number == 8]
        events += [{"type": "contact", "a": who, "b": "other0", "minutes": 300} for who in ("a0", "b0")]
        risks = site.step(date(2025, 1, 6) + timedelta(number), events)
    return [entry["person"] for entry in site.plan["test"] if entry["person"] in ("a0", "b0")], risks


def test_the_last_contact_of_a_case_who_infected_the_rest_comes_first_and_no_risk_changes(tmp_path):
    alike = tmp_path / "alike.toml"
    alike.write_text(COVID.replace("\ndispersion", "\n# dispersion"))
    (traced, risks), (untraced, same_risks) = map(chosen_for_a_test, ("covid", str(alike)))
    assert (traced[0], untraced[0]) == ("a0", "b0") and risks == same_risks
