import json

import pytest

from streamgchmm.stream.window.silence import Silence, Tally
from tests.support.cli import cli
from tests.support.engine import Worker, event, replay, report, simulated

ROSTER = [event("person", 0, f"r{n}", places={"wing": "Ash"}) for n in range(40)]


def read(entries, well=0, people=100, unlisted="auto", before=Silence()):  # noqa: B008
    tallies = {10 + t: Tally(people, count + well, count) for t, count in enumerate(entries)}
    return before.after(tallies, unlisted)


def test_auto_tells_a_sheet_of_the_ill_from_diaries():
    assert read([0, 1]) == Silence(True, since=11)
    assert read([0, 0]).counts_on(10)  # nobody has been written down, so nobody is known to be ill
    assert not read([0, 0], before=Silence(False, since=3)).sheet  # the diaries have stopped
    assert not read([2, 3], well=4).sheet  # diaries missing at random, however many
    assert not read([60, 70]).sheet
    assert not read([1, 1], people=4).sheet


def test_the_reading_does_not_come_and_go():
    assert not read([10, 10], well=2).sheet
    assert read([10, 10], well=2, before=Silence(True, 1)).sheet
    assert read([0] * 28, before=Silence(True, 1)).counts_on(20)


def test_a_stated_reading_stands():
    assert read([2, 3], well=50, unlisted="well").counts_on(1)
    assert not read([2, 3], unlisted="unknown", before=Silence(True, 1)).counts_on(10)


def test_an_empty_weekend_is_a_gap_only_in_the_middle_of_an_outbreak():
    assert read([1, 0, 2, 1, 0, 0, 1]).gaps == ()
    assert read([1, 4, 7, 9, 8, 0, 0, 10]).gaps == (15, 16)
    assert read([9, 8, 7, *[0] * 14]).counts_on(20)  # an outbreak does end


def test_a_sheet_that_begins_in_an_outbreak_says_nothing_of_the_days_just_before():
    assert read([0, 0, 0, 0, 0, 5]).gaps == (12, 13, 14)


def test_a_checked_day_is_never_a_gap():
    tallies = {10: Tally(100, 9, 9), 11: Tally(100, 0, 0), 12: Tally(100, 0, 0, checked=True)}
    assert Silence().after(tallies, "auto").gaps == (11,)


def test_tests_alone_are_a_sign_of_illness_unless_they_are_screening():
    def reading(tests, positives):
        return Silence(True).after({day: Tally(1000, 0, 0, tests, positives) for day in range(1, 8)}, "auto")

    assert reading(5, 2).tests_only
    assert reading(40, 20).tests_only
    assert not reading(40, 1).sheet


@pytest.mark.parametrize("disease", ["generic", "influenza"])
def test_dropping_off_the_sheet_is_recovery_but_a_lost_weekend_is_not(disease):
    def risk(others_listed, **options):
        ill = [report(n, f"r{k}", True) for n in range(5) for k in range(8) if n < 3 or (k and others_listed)]
        found = replay(
            [*ROSTER, report(0, "r39", True), *ill, event("close", 4)],
            disease=disease,
            refit_every=0,
            **options,
        )
        return found.on(4)["r0"]["risk"]

    assert risk(True) < 0.5 * risk(False)
    assert risk(False) > 0.3


def test_diaries_missing_at_random_give_what_they_give_with_no_reading_of_silence():
    events = simulated(people=60, days=15, missing=0.9)
    assert replay(events).finals == replay(events, unlisted="unknown").finals


def test_the_model_record_says_which_was_chosen_and_a_restart_keeps_it():
    events = [*ROSTER, *(report(n, f"r{n}", True) for n in range(8))]
    whole = replay(events)
    assert whole.outputs["model"][-1]["unlisted"] == "well"
    assert whole.outputs["model"][-1]["noticed"].keys() == {"others", "staff"}
    assert Worker().send(events[:-3]).restart().send(events[-3:]).end().finals == whole.finals


def test_a_frozen_model_outlasts_another_reading():
    worker = Worker().send([*simulated(people=60, days=5), event("close", 4)])
    frozen = worker.restart(refit_every=0).engine.communities["default"].diseases[0].learner.mean_rates()
    worker.restart(refit_every=0, unlisted="well").send([event("close", 5)])
    assert worker.engine.communities["default"].diseases[0].learner.mean_rates() == frozen


def test_replay_says_when_it_took_the_unlisted_to_be_well(tmp_path):
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, [*ROSTER, report(0, "r1", True)])))
    said = [
        cli("replay", tmp_path / "events.jsonl", "--out", tmp_path / way, "--unlisted", way).err
        for way in ("auto", "unknown")
    ]
    assert ["taken to be well" in each for each in said] == [True, False]
