import numpy as np
import pytest

from streamgchmm.advice.outbreak import Infections, alarm, outbreak


def verdict(infected, imported=0.0):
    return outbreak(Infections(np.array(infected, float), np.array([imported])))


@pytest.mark.parametrize(
    ("sure", "unseen"), [(0, 0.3), (0, 2), (1, 0.3), (1, 1.5), (2, 0.1), (2, 1.5), (3, 0.1)]
)
def test_the_verdict_is_the_chance_of_three_infections_when_unseen_ones_come_in_clusters(sure, unseen):
    rng = np.random.default_rng(0)
    counts = [sure + rng.logseries(1 / 3, rng.poisson(unseen * 2 * np.log(1.5))).sum() for _ in range(5000)]
    assert np.mean(counts) == pytest.approx(sure + unseen, rel=0.06)
    assert verdict([1] * sure + [unseen / 500] * 500, imported=0.5 / 1.3) == pytest.approx(
        np.mean(np.array(counts) >= 3), abs=0.03
    )


@pytest.mark.parametrize("imported", [7, 70, 7000])
def test_a_trickle_from_outside_with_short_chains_is_no_outbreak_at_any_size(imported):
    assert verdict([0.6] * int(1.3 * imported / 0.6), imported) < 0.2
    assert verdict([0.6] * int(2.6 * imported / 0.6), imported) > 0.95


def test_the_alarm_stays_on_through_a_dip_that_would_not_have_set_it_off():
    states = [False]
    for probability in (0.1, 0.5, 0.95, 0.5, 0.95, 0.05, 0.5):
        states.append(alarm(probability, states[-1]))
    assert states[1:] == [False, False, True, True, True, False, False]
