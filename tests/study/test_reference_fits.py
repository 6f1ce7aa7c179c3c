"""The accuracy that `fit` must keep on the reference data."""

import json
from typing import get_args

import pytest

from benchmarks.fit_methods import scored, truth_of
from streamgchmm import fit, load
from streamgchmm.model.options import Method


@pytest.fixture(scope="module")
def dorm(shared_data):
    return load(shared_data / "dorm84" / "events.jsonl.gz"), truth_of(shared_data / "dorm84")


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize(("link", "reading"), [("sigmoid", "receiver"), ("beta-exp", "sender")])
def test_dorm84_reaches_the_papers_accuracy(dorm, method, link, reading):
    scores = scored(fit(dorm[0], method=method, link=link, contact_rate=reading), dorm[1])
    assert scores.accuracy >= 0.985
    assert scores.average_precision >= 0.915


def test_roommates_gives_up_its_coefficients(shared_data):
    folder = shared_data / "roommates"
    result = fit(load(folder / "events.jsonl.gz"))
    true = json.loads((folder / "model.jsonl").read_text())["coefficients"]
    assert scored(result, truth_of(folder)).average_precision >= 0.875
    for rate in ("recovery", "contact"):
        assert result.model["coefficients"][rate] == pytest.approx(true[rate], abs=0.2)
