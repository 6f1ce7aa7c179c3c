"""The alarm and the forecast follow the published risks, and not the model's before calibration."""

from msgspec.structs import replace

from streamgchmm.inference.calibration.correction import Correction
from tests.support.engine import Worker, event, report


def last_day(correction):
    worker = Worker(disease="influenza", refit_every=0, unlisted="unknown")
    worker.send([*(event("person", 0, n, places={"wing": "Ash"}) for n in range(40)), event("close", 8)])
    (disease,) = worker.engine.communities["default"].diseases
    disease.calibrator = replace(disease.calibrator, correction=correction)
    worker.send([report(number, n, n < 4) for number in (9, 10, 11) for n in range(40)]).end()
    return worker.outputs["summary"][-1], worker.outputs["plan"][-1]["forecast"][1]["infectious"]


def test_illnesses_that_the_tests_have_discounted_sound_no_alarm():
    discounting = Correction(weights={"intercept": -4.0, "log_odds": 0.3}, scale=0.1)
    (model, its_forecast), (published, forecast) = last_day(Correction()), last_day(discounting)
    assert model["expected_infectious"] > 3 and model["alarm"]
    assert published["expected_infectious"] < 1 and not published["alarm"]
    assert forecast["median"] < 1 < its_forecast["median"]
