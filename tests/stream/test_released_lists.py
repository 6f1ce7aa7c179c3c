"""The lists carry on from the state of commit a693155, which had no charts. See `released/make_2.py`."""

import lzma
from pathlib import Path

import msgpack
import pytest

from tests.support.engine import Worker
from tests.support.released import records
from tests.support.ward import apart, on

STORED = msgpack.unpackb(lzma.decompress((Path(__file__).parent / "released/version-2.xz").read_bytes()))
SETTINGS = {"window": STORED["window"], "disease": "influenza", "refit_every": 0}


def ruled(plan):
    return {who: entry["rule"] for who, entry in apart(plan).items() if "rule" in entry}


@pytest.fixture(scope="module")
def upgraded():
    worker = Worker(dict(STORED["pieces"]), **SETTINGS)
    return worker.commit().restart().send(records(STORED["later"])).end()


def test_nobody_who_was_apart_drops_off_without_a_release(upgraded):
    last, first = records(STORED["before"]["plan"])[-1], upgraded.outputs["plan"][0]
    assert len(apart(last)) > 3 and apart(last).keys() <= apart(first).keys() | on(first, "release").keys()
    assert not any(key.endswith("/followed") for key in upgraded.store)


def test_the_rules_say_what_they_would_have_said_had_there_always_been_charts(upgraded):
    events = records(STORED["earlier"] + STORED["later"])
    anew = Worker(**SETTINGS).send(events).end().outputs["plan"][-len(upgraded.outputs["plan"]) :]
    assert [ruled(plan) for plan in upgraded.outputs["plan"]] == [ruled(plan) for plan in anew]
    assert "the site's order" in ruled(anew[0]).values() and anew[0]["outbreaks"]
    assert {each["name"] for each in upgraded.outputs["plan"][0]["outbreaks"]} == {
        each["name"] for each in anew[0]["outbreaks"]
    }


def test_a_sites_minimum_outlasts_the_upgrade():
    last = records(STORED["before"]["plan"])[-1]
    worker = Worker(dict(STORED["pieces"]), **SETTINGS, days_after_positive=30)
    final = worker.send(records(STORED["later"])).end().outputs["plan"][-1]
    assert on(last, "isolate").keys() <= on(final, "isolate").keys()
