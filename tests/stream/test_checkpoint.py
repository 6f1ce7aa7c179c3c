import json
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamgchmm import Accuracy
from streamgchmm.errors import StateError
from streamgchmm.inference.calibration.correction import Correction
from streamgchmm.stream.state.checkpoint import VERSION, pack, unpack
from tests.support.engine import Worker, contact, day, event, household, replay, report, simulated

VERSION_1 = Path(__file__).parent / "checkpoint-v1.msgpack"


@given(arrays.arrays(st.sampled_from(["?", "i1", "i4", "u8", "f4", "f8"]), arrays.array_shapes(min_side=0)))
def test_arrays_round_trip(array):
    for laid_out in (array, array.T):
        found = unpack(pack(laid_out), np.ndarray)
        assert (found.dtype, found.shape, found.tobytes()) == (
            array.dtype,
            laid_out.shape,
            laid_out.tobytes(),
        )


@given(
    st.lists(
        st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(6, 9)), max_size=9), max_size=6
    )
)
def test_a_restart_after_every_commit_changes_nothing(commits):
    batches = [
        [e for n, a, b in rows for e in (contact(n, a, b), report(n, a, ill=b > 7))] for rows in commits
    ]
    worker = Worker(window=3, refit_every=0)
    for batch in batches:
        worker.send(batch).restart()
    expected = replay([each for batch in batches for each in batch], window=3, refit_every=0)
    assert (worker.end().finals, worker.reasons) == (expected.finals, expected.reasons)


def test_damaged_missing_stale_or_newer_state_is_refused_by_name():
    worker = Worker().send(household(range(5)))
    earlier = dict(worker.store)
    store = worker.send(household([5])).store
    for key, piece in store.items():
        flipped = piece[:-1] + bytes([piece[-1] ^ 1])
        newer = piece[:4] + (VERSION + 1).to_bytes(2, "little") + piece[6:]
        for bad, message in ((flipped, f"{key} is damaged"), (b"", f"{key} is damaged"), (newer, "upgrade")):
            with pytest.raises(StateError, match=message):
                Worker(store | {key: bad})
        with pytest.raises(StateError, match="incomplete"):
            Worker({other: store[other] for other in store if other != key})
        if earlier.get(key, piece) != piece:
            with pytest.raises(StateError, match="mixed"):
                Worker(store | {key: earlier[key]})


def test_a_commit_writes_in_proportion_to_what_changed():
    worker = Worker(refit_every=0).send(simulated(people=300, days=32))
    total = sum(map(len, worker.store.values()))
    assert worker.send([event("close", 30)]).written < total / 3
    written = [worker.send([report(31, f"p{n}")]).written for n in range(300)]
    assert np.mean(written) < total / 500
    assert sum("/inbox/" in key for key in worker.store) < 12
    assert worker.send([]).written == 0


@pytest.mark.parametrize(
    "changed",
    [
        {"window": 4},
        {"window": 20},
        {"link": "beta-exp"},
        {"contact_rate": "sender"},
        {"contact_model": "duration"},
        {"min_minutes": 45},
        {"refit_every": 0},
        {"timezone": "Asia/Tokyo"},
    ],
    ids=str,
)
def test_a_restart_with_changed_settings_carries_on(changed):
    events = simulated(people=150, days=26)
    for n, each in enumerate(e for e in events if e["type"] == "contacts"):
        each["minutes"] = [30 + 30 * ((n + pair) % 3) for pair in range(len(each["a"]))]
    before, after = ([e for e in events if (e["day"] < day(16)) == early] for early in (True, False))
    described = [event("person", 16, f"p{n}", covariates={"height": n % 7}) for n in range(150)]
    settings = {"window": 10, "contact_model": "threshold"}
    worker = (
        Worker(**settings).send(before).restart(**settings | changed).send(described + after).restart().end()
    )
    assert (worker.closed, worker.reasons) == (list(range(26)), [])
    fresh = replay(before + described + after, **settings | changed).on(25)
    assert (
        np.mean([abs(record["risk"] - fresh[person]["risk"]) for person, record in worker.on(25).items()])
        < 0.02
    )
    if changed.get("refit_every") != 0:
        model = worker.outputs["model"][-1]
        assert "height" in model["coefficients"]["contact"]
        assert all(model.get(name, value) == value for name, value in changed.items())


def test_version_1_opens_whole(monkeypatch):
    """The fixture is never regenerated: it stands for state that a release has stored."""
    # That release gave its whole correction to the untested, which was wrong. Doing the same here lets its
    # risks show whether any stored figure was lost.
    monkeypatch.setattr(Correction, "_reach", lambda self: (np.ones(len(self.tested_by_level)),) * 2)
    fixture = msgpack.unpackb(VERSION_1.read_bytes())
    then = {"default": Accuracy(0.98, 0.995), "pcr": Accuracy(0.98, 0.995), "rapid": Accuracy(0.7, 0.99)}
    worker = Worker(fixture["pieces"], **fixture["options"], tests=then).commit()
    worker.send(json.loads(fixture["later_events"])).end()
    expected = json.loads(fixture["later_risks"])
    assert [(r["community"], r["person"], r["day"]) for r in worker.finals] == [
        tuple(row[:3]) for row in expected
    ]
    # Loose enough for a better sampler, and far tighter than lost evidence or a reset model would be.
    assert [r["risk"] for r in worker.finals] == pytest.approx([row[3] for row in expected], abs=0.05)
    assert worker.reasons == ["stray"]
