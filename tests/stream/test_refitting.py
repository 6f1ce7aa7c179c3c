import pytest

from streamgchmm.inference.learning.learner import Learner
from streamgchmm.stream import refitting
from tests.support.engine import replay, simulated


def test_a_huge_community_learns_as_much_from_a_shorter_window(monkeypatch):
    events, lengths, refit = simulated(people=600, days=43), [], Learner.refit
    whole = replay(events).engine.communities["default"].diseases[0].learner
    monkeypatch.setattr(refitting, "_PERSON_DAYS", 600 * 8)
    monkeypatch.setattr(Learner, "refit", lambda *a: lengths.append(len(a[1].days)) or refit(*a))
    short = replay(events).engine.communities["default"].diseases[0].learner
    assert max(lengths) == 9
    # Few infections come from outside, and another seed alone moves that rate by almost half.
    for rate, tolerance in (("recovery", 0.25), ("contact", 0.25), ("outside", 0.6)):
        assert short.mean_rates()[rate] == pytest.approx(whole.mean_rates()[rate], rel=tolerance)
    assert short.model.standard_errors[0, 0] == pytest.approx(whole.model.standard_errors[0, 0], rel=0.3)


def test_a_huge_communitys_short_run_up_stores_less_and_hardly_moves_a_risk(monkeypatch):
    events = simulated(people=1000, days=16)
    usual = replay(events)
    monkeypatch.setattr("streamgchmm.stream.community._HUGE", 1000)
    huge = replay(events)
    gaps = [abs(a["risk"] - b["risk"]) for a, b in zip(usual.finals, huge.finals, strict=True)]
    assert 0 < sum(gaps) / len(gaps) < 0.001
    assert sum(map(len, huge.store.values())) < 0.9 * sum(map(len, usual.store.values()))
