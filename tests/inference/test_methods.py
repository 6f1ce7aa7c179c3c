from typing import get_args

import numpy as np
import pytest

from streamgchmm.inference.learning import methods
from streamgchmm.inference.learning.methods import learn
from streamgchmm.inference.messages.sweeps import smooth
from streamgchmm.inference.missing.symptoms import next_day_stages, next_day_symptoms, symptom_chance
from streamgchmm.model.options import Method, Options
from streamgchmm.model.record import from_record
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.study.scores import score
from tests.support.exact import exact_risk, random_history, random_rates


@pytest.fixture(autouse=True)
def fewer_sweeps(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_SWEEPS", methods._FEWEST_SWEEPS)


def season(options, people=200, days=50, model=None):
    simulation = Simulation(Scenario(people=people, days=days), options, model=model)
    return simulation, *simulation.run()


def learned(history, options, method="bgem"):
    return learn(history, options, method, None, np.random.default_rng(0))


@pytest.mark.parametrize("method", get_args(Method))
def test_every_method_finds_the_states_nearly_as_well_as_the_true_parameters(method):
    simulation, history, truth = season(Options(seed=1), people=120)
    fit = learned(history, Options(), method)
    found, best = ([day.risk for day in smooth(history, r).days] for r in (fit.rates, simulation.rates))
    assert fit.converged
    assert score(truth, np.array(found)).log_loss < 1.1 * score(truth, np.array(best)).log_loss


@pytest.mark.parametrize(
    "variant", [{}, {"contact_rate": "sender", "link": "beta-exp"}, {"contact_model": "duration"}]
)
def test_bgem_recovers_the_coefficients_within_its_errors(variant):
    options = Options(seed=2, **variant)
    simulation, history, truth = season(options, people=400)
    model = learned(history, options).model
    misses = (model.coefficients - simulation.model.coefficients)[:, 0] / model.standard_errors
    assert np.abs(misses).max() < 3
    assert model.standard_errors[0, 2] < 0.15  # so that sleep's effect of 0.3 shows
    ill = np.array([day.reports for day in history.days])[truth]
    assert model.symptom_rates[1] == pytest.approx((ill == 1).sum(axis=0) / (ill >= 0).sum(axis=0), abs=0.06)


def test_errors_widen_as_the_states_get_harder_to_see():
    def error(missing):
        simulation = Simulation(Scenario(people=200, days=50, missing=missing), Options(seed=3))
        return learned(simulation.run()[0], Options()).model.standard_errors[0, 2]

    assert error(0.85) > 1.25 * error(0)


def test_beta_exponential_rates_follow_differences_that_no_covariate_explains():
    shapes = {"eta1": {"intercept": 0.3}, "eta2": {}}
    means = {"recovery": -1.2, "outside": -3.5, "contact": -4.5}
    symptoms = {name: {"well": 0.03, "infectious": 0.7} for name in "abcd"}
    model = from_record(
        {
            "link": "beta-exp",
            "coefficients": {rate: {"intercept": mean} for rate, mean in means.items()},
            "beta_exp": dict.fromkeys(means, shapes),
            "symptoms": symptoms,
        }
    )
    options = Options(seed=4, link="beta-exp")
    simulation, history, _ = season(options, people=120, days=120, model=model)
    fit = learned(history, options)
    assert np.corrcoef(fit.rates.recovery, simulation.rates.recovery)[0, 1] > 0.5
    assert fit.model.coefficients[0, 1, 0] == pytest.approx(0.3, abs=0.5)


def test_running_out_of_iterations_is_not_convergence(monkeypatch):
    monkeypatch.setattr(methods, "_BAUM_WELCH", methods._BAUM_WELCH._replace(least=2, most=3))
    assert not learned(season(Options(), people=60, days=20)[1], Options(), "baum-welch").converged


def test_the_next_days_risk_is_exact_for_a_lone_chain_and_knows_nothing_later():
    rng = np.random.default_rng(5)
    history, rates = random_history(rng, 2, [[]] * 5), random_rates(rng, 2)
    unseen = history.days[3]._replace(
        reports=np.full((2, 2), -1, np.int8), tests=history.days[0].tests.none()
    )
    exact = exact_risk(history._replace(days=[*history.days[:3], unseen]), rates)[3]
    assert next(next_day_stages(history, [rates]))[2, 1] == pytest.approx(exact, abs=1e-5)


def test_next_day_symptoms_follow_the_model_unless_one_persists_by_itself():
    simulation, history, _ = season(Options(seed=6))
    rates = simulation.rates
    plain = np.array([symptom_chance(chance, rates) for chance in next(next_day_stages(history, [rates]))])
    assert np.abs(list(next_day_symptoms(history, [rates])) - plain).mean() < 0.015
    for day in history.days:
        day.reports[:, 0] = np.arange(200) < 40
    found = np.array(list(next_day_symptoms(history, [rates])))
    assert found[:, :40, 0].min() > 0.9 > 0.1 > found[:, 40:, 0].max()
