import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, poisson

from streamgchmm.inference.learning.transmission import Transmission, posterior
from streamgchmm.inference.messages.sweeps import smooth
from streamgchmm.model import priors
from tests.support.exact import exact_risk, in_places, likelihood, random_history, random_rates


def tree(seed):
    """A contact on the first night and a shared room on the second, under two multipliers.

    Each source then leaves, so that the graph has no loop.
    """
    rng = np.random.default_rng(seed)
    history = random_history(rng, 3, [[(0, 1)], [], []], absent=[(1, 0), (2, 0), (2, 1)])
    history = in_places(history, [{}, {("room", "A"): {1: 1.0, 2: 1.0}}, {}])
    dates = [day.date for day in history.days]
    rates = random_rates(rng, 3)
    multipliers = dict(zip(dates, (2.0, 0.5, 1.0), strict=True))
    return (
        history,
        dates,
        rates._replace(contact=rates.contact / 20, places={"room": 0.1}, transmission=multipliers),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_risks_are_exact_under_a_multiplier_that_changes(seed):
    history, _, rates = tree(seed)
    found = np.array([day.risk for day in smooth(history, rates).days])
    assert found == pytest.approx(exact_risk(history, rates), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_found_less_expected_is_the_slope_of_the_exact_likelihood(seed):
    history, dates, rates = tree(seed)
    nights = Transmission().after(dates, smooth(history, rates).days, rates).nights
    for date in dates[:2]:
        now = rates.transmission[date]
        nudged = (
            rates._replace(transmission=rates.transmission | {date: now * np.exp(h)}) for h in (0.01, -0.01)
        )
        up, down = (np.log(likelihood(history, each)) for each in nudged)
        slope = nights[date].found - now * nights[date].expected
        assert slope == pytest.approx((up - down) / 0.02, rel=0.06, abs=1e-5)


def test_the_estimate_is_the_mode_of_the_posterior():
    dates, found, expected = np.array([1, 2, 3, 6, 7]), np.array([9, 6, 0, 1, 0]), np.array([1, 2, 4, 5, 0.1])
    lags = np.abs(np.subtract.outer(dates, dates))
    prior = multivariate_normal(
        np.full(5, priors.MULTIPLIER_LOG_MEAN),
        priors.MULTIPLIER_LOG_SD**2 * priors.MULTIPLIER_PERSISTENCE**lags,
    )

    def cost(x):
        return -prior.logpdf(x) - poisson.logpmf(found, expected * np.exp(x)).sum() / priors.CLUSTER_SIZE

    assert posterior(dates, found, expected)[0] == pytest.approx(minimize(cost, np.zeros(5)).x, abs=1e-3)


def test_without_evidence_the_multiplier_is_the_priors():
    modes, variances = posterior(np.arange(5), np.zeros(5), np.zeros(5))
    assert np.exp(modes + variances / 2) == pytest.approx(1)
    assert variances == pytest.approx(priors.MULTIPLIER_LOG_SD**2)
