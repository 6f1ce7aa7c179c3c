import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from streamgchmm.errors import SettingsError
from streamgchmm.inference.calibration.calibrator import Calibrator
from streamgchmm.inference.calibration.features import Profiles
from streamgchmm.model import history as observed
from streamgchmm.model.options import Options
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.stream.state.checkpoint import pack, unpack

PEOPLE = 4000


@pytest.fixture(scope="module")
def cases():
    history, _ = Simulation(Scenario(people=PEOPLE, days=5), Options(contact_model="threshold")).run()
    return Profiles.of(history, -1, np.random.default_rng(0).normal(-3, 3, PEOPLE).clip(max=4))


def swabs(person, positive, sensitivity=1.0, specificity=1.0):
    each = np.ones(len(person))
    return observed.Tests(np.int32(person), np.bool_(positive), sensitivity * each, specificity * each)


def taught(cases, true_risk, days=10, chance=0.05, sensitivity=1.0, chance_if_ill=None):
    rng, calibrator = np.random.default_rng(1), Calibrator.start()
    for _ in range(days):
        ill = rng.random(PEOPLE) < true_risk
        person = np.flatnonzero(rng.random(PEOPLE) < np.where(ill, chance_if_ill or chance, chance))
        positive = ill[person] & (rng.random(len(person)) < sensitivity)
        calibrator = calibrator.learn(cases, swabs(person, positive, sensitivity))
    return calibrator


def overstated(cases):
    """The true risk, were the model far too sure and blind to the first symptom."""
    return expit(0.4 * cases.log_odds - 1.5 + (cases.reports[:, 0] == 1))


@pytest.mark.parametrize("sensitivity", [1, 0.7])
def test_an_overconfident_model_is_put_right_even_by_a_test_that_misses_cases(cases, sensitivity):
    truth = overstated(cases)
    calibrator = taught(cases, truth, days=5, chance=0.2, sensitivity=sensitivity)
    risk = expit(calibrator.adjust(cases))
    assert calibrator.active
    assert np.abs(risk - truth).mean() < 0.02 < 0.08 < np.abs(expit(cases.log_odds) - truth).mean()
    assert risk.mean() == pytest.approx(truth.mean(), rel=0.12)


def test_on_a_sheet_of_the_ill_it_leaves_alone_those_with_no_entry(cases):
    history, _ = Simulation(Scenario(people=PEOPLE, days=1)).run()
    sheet = Profiles.of(history._replace(days=[history.days[0]._replace(sheet=True)]), 0, cases.log_odds)
    calibrator, listed = taught(sheet, overstated(sheet)), (sheet.reports >= 0).any(axis=1)
    assert ((calibrator.adjust(sheet) != sheet.log_odds) == listed).all() and 0 < listed.mean() < 1
    assert calibrator.learn(sheet, swabs([listed.argmin()], [True])).correction is calibrator.correction


def test_one_batch_gives_the_posterior_mode(cases):
    person = np.arange(1000)
    positive = np.random.default_rng(2).random(1000) < overstated(cases)[person]
    learned = Calibrator.start().learn(cases, swabs(person, positive, 0.9, 0.99)).correction
    nothing = Calibrator.start().learn(cases, swabs([0], [True], 0.5, 0.5)).correction  # a coin toss
    design = np.column_stack([cases.features()[name][person] for name in learned.names])

    def loss(weights):
        chance, shift = 0.01 + 0.89 * expit(design @ weights), weights - nothing.mean
        return shift @ nothing.precision @ shift / 2 - np.log(np.where(positive, chance, 1 - chance)).sum()

    np.testing.assert_allclose(learned.mean, minimize(loss, np.zeros(design.shape[1])).x, atol=2e-3)


def test_a_model_that_is_right_is_left_alone(cases):
    calibrator = taught(cases, expit(cases.log_odds), days=30)
    assert not calibrator.active and calibrator.adjust(cases) is cases.log_odds
    assert calibrator.error < 0.02


@pytest.mark.parametrize(("positives", "negatives"), [(3, 10), (500, 0), (500, 20)])
def test_too_few_tests_or_nearly_only_positive_ones_change_nothing(cases, positives, negatives):
    person = np.argsort(cases.log_odds)[: positives + negatives]
    calibrator = Calibrator.start().learn(cases, swabs(person, np.arange(len(person)) < positives))
    assert not calibrator.active and np.isfinite(calibrator.brier)


def test_people_who_test_because_they_feel_ill_do_not_inflate_everyone_else(cases):
    truth = expit(cases.log_odds)
    calibrator = taught(cases, truth, chance=0.02, chance_if_ill=0.2)
    assert np.abs(expit(calibrator.adjust(cases)) - truth).mean() < 0.02


def test_a_few_swabs_of_people_who_look_like_anyone_else_add_few_cases(cases):
    quiet = cases._replace(log_odds=np.where(np.arange(PEOPLE) < 3990, -6.0, 2.0))
    calibrator = Calibrator.start().learn(quiet, swabs(range(45), np.arange(45) % 3 == 0))
    risk = expit(calibrator.adjust(quiet))
    assert calibrator.active and risk.sum() < expit(quiet.log_odds).sum() + 5 * 15
    assert risk[-10:] == pytest.approx(expit(2))  # nobody like them was tested


def test_a_persons_own_positive_is_never_discounted(cases):
    calibrator, likely = taught(cases, overstated(cases)), cases.log_odds > 1
    assert (calibrator.adjust(cases) < cases.log_odds)[likely].all()
    assert (calibrator.adjust(cases._replace(confirmed=likely)) >= cases.log_odds)[likely].all()


def test_higher_log_odds_mean_higher_risk_even_if_the_tests_say_otherwise(cases):
    calibrator = taught(cases, expit(-cases.log_odds - 6))
    lower = cases._replace(log_odds=cases.log_odds - 1)
    assert calibrator.active and (calibrator.adjust(cases) > calibrator.adjust(lower)).all()


def test_the_running_scores_use_the_risk_from_before_each_test(cases):
    assert (Calibrator.start().brier, Calibrator.start().error) == (None, None)
    sure = cases._replace(log_odds=np.full(PEOPLE, np.log(0.85 / 0.15)))
    calibrator = Calibrator.start().learn(sure, swabs(range(200), np.arange(200) < 50))
    assert calibrator.active
    assert calibrator.brier == pytest.approx(0.25 * 0.15**2 + 0.75 * 0.85**2)
    assert calibrator.error == pytest.approx(0.6)


def test_a_steady_epidemic_is_forecast_to_stay_steady(cases):
    calibrator, raw = taught(cases, overstated(cases)), expit(cases.log_odds)
    risk, recovery = expit(calibrator.adjust(cases)), np.float32(0.2)
    infection = calibrator.correction.scale * recovery * raw.sum() / (1 - raw).sum()
    tomorrow = risk * (1 - recovery) + (1 - risk) * infection
    assert tomorrow.sum() == pytest.approx(risk.sum(), rel=0.04)


def test_a_symptom_that_comes_later_joins_in(cases):
    calibrator = taught(cases, overstated(cases))
    renamed = cases._replace(symptoms=("rash", *cases.symptoms[1:]))
    later = calibrator.learn(renamed, swabs(range(20), [False] * 20))
    assert later.correction.names == (*calibrator.correction.names, "symptom:rash")
    assert np.abs(expit(later.adjust(cases)) - expit(calibrator.adjust(cases))).max() < 0.05


def test_symptom_names_that_come_and_go_do_not_pile_up(cases):
    calibrator, sizes = taught(cases, overstated(cases)), []
    risk = expit(calibrator.adjust(cases))
    for week in range(30):
        renamed = cases._replace(symptoms=(*cases.symptoms[:-1], f"symptom {week}"))
        calibrator = calibrator.learn(renamed, swabs([week], [False]))
        sizes.append(len(calibrator.correction.names))
    assert sizes[10] == sizes[-1]
    assert np.abs(expit(calibrator.adjust(cases)) - risk).mean() < 0.01


def test_it_survives_a_checkpoint_and_a_model_record_exactly(cases):
    calibrator = taught(cases, overstated(cases))
    assert unpack(pack(calibrator), Calibrator) == calibrator
    assert Calibrator.start(json.loads(json.dumps(calibrator.saved()))).correction == calibrator.correction
    assert Calibrator.start().saved() is None


@pytest.mark.parametrize("damage", [{"mean": [0]}, {"precision": [[1, 0], [0, -1]]}, {"names": ["a", "b"]}])
def test_a_damaged_record_is_refused(damage):
    sound = {"names": ["intercept", "log_odds"], "mean": [0, 1], "precision": [[1, 0], [0, 1]]}
    assert Calibrator.start({"correction": sound}).correction.mean == (0, 1)
    with pytest.raises(SettingsError, match="calibration"):
        Calibrator.start({"correction": sound | damage})
