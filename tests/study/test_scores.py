import numpy as np
import pytest
from sklearn import metrics

from streamgchmm.study.scores import baseline, calibration_table, score


@pytest.mark.parametrize("decimals", [1, 8])
def test_scores_equal_those_of_scikit_learn_with_and_without_ties(decimals):
    rng = np.random.default_rng(0)
    risk = rng.beta(0.5, 2, 3000).round(decimals).clip(0.01, 0.99)
    truth = rng.random(3000) < risk
    assert score(truth, risk) == pytest.approx(
        (
            metrics.accuracy_score(truth, risk > 0.5),
            metrics.recall_score(truth, risk > 0.5),
            metrics.precision_score(truth, risk > 0.5),
            metrics.average_precision_score(truth, risk),
            metrics.roc_auc_score(truth, risk),
            metrics.log_loss(truth, risk),
            metrics.brier_score_loss(truth, risk),
        )
    )


def test_the_baseline_gives_everyone_the_base_rate():
    entropy = -0.1 * np.log(0.1) - 0.9 * np.log(0.9)
    assert baseline([1] + [0] * 9) == pytest.approx((0.9, 0, 0.1, 0.1, 0.5, entropy, 0.09))


def test_undefined_scores_are_none_and_a_sure_mistake_is_finite():
    nobody = score([0, 0], [0.1, 0.2])
    assert (nobody.recall, nobody.precision, nobody.average_precision, nobody.auc) == (None,) * 4
    everybody = score([1, 1], [0.0, 1.0])
    assert everybody.auc is None and np.isfinite(everybody.log_loss)


def test_the_calibration_table_holds_everyone_once():
    table = calibration_table(np.array([0, 0, 1, 1], bool), np.array([0.0, 0.5, 0.6, 1.0]))
    found = [(band.low, band.high, band.person_days, band.mean_risk, band.infectious) for band in table]
    assert found == [(0, 0.01, 1, 0, 0), (0.5, 0.65, 2, 0.55, 0.5), (0.9, 1, 1, 1, 1)]
