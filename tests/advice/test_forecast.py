import itertools

import numpy as np
import pytest

from streamgchmm.advice import forecast
from streamgchmm.advice.prospects import reach, shedding_ahead
from streamgchmm.advice.situation import Situation
from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.model import history
from streamgchmm.model.course import course_of, generic_course, transitions
from streamgchmm.model.disease import disease_named
from streamgchmm.model.history import NOBODY, Contacts, Day, Places, Rates
from streamgchmm.model.priors import MULTIPLIER_LOG_SD, MULTIPLIER_PERSISTENCE

PEOPLE = 3
COURSES = {
    "generic": generic_course(),
    "convalescence": generic_course(convalescence=True),
    "influenza": course_of(disease_named("influenza")),
}
CONTACT, DOSE, WARD, SHARES = np.array([0.1, 0.3, 0.2]), 1.5, 0.5, np.array([1, 0.5, 0.8])


def each(*values):
    return np.array(values, np.float32)


def three_people(course, by_sender=False, isolated=NOBODY):
    """The first is ill and the second may be. Those two meet, and all three share a ward."""
    rates = Rates(
        each(0.3, 0.5, 0.4), each(0.01, 0.02, 0.03), each(*CONTACT), by_sender, 0.01, np.zeros((4, 0)),
        course, silent=each(0.2, 0.3, 0.4) if course.branches else each(), places={"ward": WARD},
    )  # fmt: skip
    today, ill = np.zeros((len(course.stages), PEOPLE)), np.flatnonzero(course.among("ill"))[-1]
    today[ill], today[0] = (1, 0.3, 0), (0, 0.7, 1)
    if course.disease:
        today[[0, course.among("immune").argmax()], 2] = 0.6, 0.4
    ward = Places.of({("ward", "A"): dict(enumerate(SHARES))})
    seen = (np.ones(PEOPLE, bool), np.zeros((PEOPLE, 0), np.int8), history.Tests.none())
    days = [
        Day(date, *seen, Contacts.between([0], [1], [DOSE]), NOBODY, ward, apart)
        for date, apart in ((1, NOBODY), (2, isolated))
    ]
    return Situation(days, [Beliefs.blank(len(today), PEOPLE, 1)] * 2, rates, today, today.copy())


def hazards(by_sender):
    """[from, to]"""
    matrix = WARD / 2 * np.outer(SHARES, SHARES) * (1 - np.eye(PEOPLE))
    for i, j in ((0, 1), (1, 0)):
        matrix[i, j] -= DOSE * np.log1p(-CONTACT[i if by_sender else j])
    return matrix


def exact_means(now):
    """The expected number infectious on each day, from the chain of all three people's stages at once."""
    course, rates, between = now.course, now.rates, hazards(now.rates.by_sender)
    silent = rates.silent if course.branches else np.zeros(PEOPLE)
    ends = [[transitions(now.chain, rates.recovery[n], silent[n], c) for c in (0, 1)] for n in range(PEOPLE)]
    joint = np.einsum("a,b,c->abc", *now.today.T)
    for _ in range(7):
        following = np.zeros_like(joint)
        for stages in itertools.product(range(len(joint)), repeat=PEOPLE):
            if joint[stages] > 1e-9:
                escape = (1 - rates.outside) * np.exp(-course.sheds[list(stages)] @ between)
                moves = [
                    q * end[0][k] + (1 - q) * end[1][k]
                    for q, end, k in zip(escape, ends, stages, strict=True)
                ]
                following += joint[stages] * np.einsum("a,b,c->abc", *moves)
        joint = following
        yield sum(joint.sum(axis=others) @ course.infectious for others in ((1, 2), (0, 2), (0, 1)))


def mean_counts(now, rounds=150):
    rng = np.random.default_rng(0)
    return np.hstack([forecast.simulate(now, np.ones((7, 100)), 0.0, rng) for _ in range(rounds)]).mean(
        axis=1
    )


@pytest.mark.parametrize(
    ("course", "by_sender"), [("generic", False), ("convalescence", True), ("influenza", False)]
)
def test_the_runs_average_to_the_exact_chain_of_everyones_stages(course, by_sender):
    now = three_people(COURSES[course], by_sender)
    assert mean_counts(now) == pytest.approx(list(exact_means(now)), abs=0.025)


def test_someone_isolated_today_stays_apart_on_the_days_copied_from_before():
    free, apart = (
        three_people(COURSES["generic"], isolated=who) for who in (NOBODY, np.array([0], np.int32))
    )
    assert mean_counts(apart, 50)[1] < mean_counts(free, 50)[1] - 0.08


def test_a_multiplier_is_the_same_as_rates_that_much_higher():
    now, rng = three_people(COURSES["generic"]), np.random.default_rng(0)
    doubled = three_people(COURSES["generic"])
    doubled.mixing = [met._replace(contact=2 * met.contact, hazard=2 * met.hazard) for met in now.mixing]
    runs = [forecast.simulate(now, np.full((7, 100), 2.0), 0.0, rng) for _ in range(100)]
    assert np.hstack(runs).mean(axis=1) == pytest.approx(mean_counts(doubled, 100), abs=0.04)


def test_the_multiplier_ahead_returns_to_its_prior():
    logs, kept = (
        np.log(forecast.multipliers_ahead(3.0, 0.1, 4000, np.random.default_rng(0))),
        MULTIPLIER_PERSISTENCE ** np.arange(7),
    )
    assert logs.mean(axis=1) == pytest.approx(
        kept * (np.log(3) - 0.005) - (1 - kept) * MULTIPLIER_LOG_SD**2 / 2, abs=0.01
    )
    assert logs.var(axis=1) == pytest.approx(kept**2 * 0.01 + (1 - kept**2) * MULTIPLIER_LOG_SD**2, rel=0.06)


def test_the_interval_is_the_runs_own_quantiles(monkeypatch):
    runs = np.random.default_rng(1).poisson(20, (7, 100))
    monkeypatch.setattr(forecast, "simulate", lambda *_: runs)
    expected = np.quantile(runs, [0.5, 0.05, 0.95], axis=1, method="hazen").T.round()
    assert (
        forecast.intervals(
            forecast.forecast_runs(three_people(COURSES["generic"]), 0.5, np.random.default_rng(0))
        ).tolist()
        == expected.tolist()
    )


@pytest.mark.parametrize("by_sender", [False, True])
def test_reach_is_the_hazard_put_on_those_who_can_still_catch_it(by_sender):
    now = three_people(COURSES["influenza"], by_sender)
    assert reach(now) == pytest.approx(hazards(by_sender) @ [0, 0.7, 0.6], rel=1e-5)


def test_shedding_ahead_follows_each_persons_own_recovery():
    now = three_people(COURSES["generic"])
    now.tomorrow[:] = [[0.1] * 3, [0.9] * 3]
    expected = 0.9 * (1 - now.rates.recovery[:, None]) ** np.arange(5)
    assert shedding_ahead(now, np.arange(3))[:, :5] == pytest.approx(expected, rel=1e-5)
