import json
from datetime import date

import numpy as np
import pytest
from msgspec import structs
from scipy.special import expit

from streamgchmm.errors import SettingsError
from streamgchmm.model.history import Covariates
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.record import Setup, from_record, model_for, read_models, to_record

MINIMAL = {
    "community": "school",
    "coefficients": {
        "recovery": {"intercept": -1.0, "age": 0.01},
        "outside": {"intercept": -6.0},
        "contact": {"intercept": -3.0, "ward=b": 1.0},
    },
    "symptoms": {"cough": {"well": 0.1, "infectious": 0.6}},
}


def covariates(**columns):
    return Covariates(tuple(columns), np.float32(list(columns.values())).T)


@pytest.mark.parametrize("link", ["sigmoid", "beta-exp"])
def test_a_record_restores_the_model_exactly(link):
    rng = np.random.default_rng(0)
    start = Model.before_data(
        Options(link=link, contact_rate="sender", contact_model="duration", min_minutes=3)
    )
    model = structs.replace(
        start,
        covariates=("age", "intercept", "intercept_"),
        means=rng.normal(size=3),
        coefficients=rng.normal(size=(*start.coefficients.shape[:2], 4)),
        standard_errors=rng.random((3, 4)),
        symptoms=("cough", "fever"),
        symptom_rates=rng.random((2, 2)),
        calibration={"tests": 3.5},
    )
    restored = from_record(json.loads(json.dumps(to_record(model, "hall", date(2026, 1, 5)))))
    np.testing.assert_equal(structs.asdict(restored), structs.asdict(model))


def test_beta_exponential_coefficients_are_the_difference_of_its_two_vectors():
    record = to_record(Model.before_data(Options(link="beta-exp")), "hall", date(2026, 1, 5))
    vectors = record["beta_exp"]["contact"]
    difference = vectors["eta1"]["intercept"] - vectors["eta2"]["intercept"]
    assert difference == pytest.approx(record["coefficients"]["contact"]["intercept"])


def test_the_minimal_form_fills_in_the_communitys_own_mean():
    rates = from_record(MINIMAL).rates(("fever", "cough"), covariates(age=[10, 30, np.nan]))
    assert rates.recovery == pytest.approx(expit([-0.9, -0.7, -0.8]))
    assert rates.symptoms[:, 1].tolist() == [0.1, 0.6]
    assert 0 < rates.symptoms[0, 0] < rates.symptoms[1, 0] < 1


def test_another_value_of_a_category_is_not_a_missing_one():
    model = from_record(MINIMAL | {"covariate_means": {"ward=b": 0.5}})
    assert model.rates((), covariates(**{"ward=a": [1, np.nan]})).contact == pytest.approx(expit([-3, -2.5]))


def test_a_models_settings_replace_only_the_defaults(tmp_path):
    (path := tmp_path / "model").write_text(json.dumps(MINIMAL | {"link": "beta-exp", "min_minutes": 5}))
    options, _ = Setup(lambda _: Options(min_minutes=15, window=7, model=str(path)))("default")
    assert (options.link, options.min_minutes, options.window) == ("beta-exp", 15, 7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_file_as_an_editor_saves_it_is_read(tmp_path, encoding, indent):
    (tmp_path / "model").write_text(json.dumps(MINIMAL, indent=indent) + "\n\n", encoding, newline="\r\n")
    assert model_for(read_models(tmp_path / "model"), "any other")[0].symptoms == ("cough",)


@pytest.mark.parametrize("as_list", [False, True])
def test_each_community_gets_its_last_model(tmp_path, as_list):
    lines = [MINIMAL, MINIMAL | {"community": "hall"}, MINIMAL | {"initial": 0.3}]
    (tmp_path / "model").write_text(
        json.dumps(lines, indent=1) if as_list else "\n".join(map(json.dumps, lines))
    )
    models = read_models(tmp_path / "model")
    assert (model_for(models, "school")[0].initial, model_for(models, "other")) == (0.3, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "is empty"),
        ("person,risk", "line 1"),
        ("[3]", "Expected `object`"),
        ('{"person": "a", "risk": 0.5}', "coefficients"),
        (json.dumps(MINIMAL | {"version": 4}), "later release"),
        (json.dumps(MINIMAL | {"initial": 3}), "initial"),
        (json.dumps(MINIMAL).replace('"intercept": -6.0', ""), "outside"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "model").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        read_models(tmp_path / "model")
