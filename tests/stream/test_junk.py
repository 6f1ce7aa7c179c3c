"""One mistake, or one day of them, must not cost the good events."""

import pytest

from tests.support.engine import Worker, event, household, replay, report

JUNK = [event("symptoms", 1, f"j{n}", symptoms={f"field {n}": True}) for n in range(70)]


@pytest.mark.parametrize("number", [1, 2])
def test_a_day_of_junk_symptoms_shuts_out_no_familiar_one(number):
    fever = event("symptoms", number, "ann", symptoms={"Pyrexia": True, "cough": True, "one more": True})
    worker = (
        Worker(disease="influenza").send([report(0, "bob"), *JUNK]).restart().send([fever]).restart().end()
    )
    assert worker.reasons == ["limit"] * (6 + (number == 1))
    (entry,) = (each for each in worker.outputs["plan"][-1]["separate"] if each["person"] == "ann")
    assert {"Pyrexia", "cough"} <= set(entry["why"]["symptoms"][0]["symptoms"])
    assert entry["risk"] > 5 * worker.on(number)["bob"]["risk"]
    assert len(worker.engine.communities["default"].window.symptoms) <= 64


def test_a_sites_own_symptoms_outlast_the_junk_in_the_model():
    old, new = (
        event("symptoms", n, "ann", symptoms={name: True}) for n, name in ((0, "rash"), (2, "confusion"))
    )
    worker = replay([old, old | {"day": JUNK[0]["day"]}, *JUNK, new])
    assert {"rash", "confusion"} <= set(worker.engine.communities["default"].window.symptoms)


def test_junk_kinds_of_place_cost_only_themselves_and_lapse():
    def junk(number):
        return [event("stay", number, "bob", place="x", kind=f"kind {number} {n}") for n in range(17)]

    enrolled = event("person", 0, "ann", places={"room": "A1", "colour": "red"})
    worker = Worker(window=6).send([*junk(0), enrolled, event("stay", 1, "ann", place="choir", kind="club")])
    worker.send([*junk(2), *junk(3), *junk(4), *household(range(5, 13)), *junk(12)[:16]]).end()
    kinds = [{place["kind"] for place in plan["places"]} for plan in worker.outputs["plan"]]
    assert "room" in kinds[0] and "colour" not in kinds[0] and "club" in kinds[1]
    assert "The rest of the event was used" in worker.outputs["rejected"][1]["detail"]
    assert "kind 12 15" in kinds[12]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    ("mistake", "what"),
    [
        ([], "test"),
        ([event("test", 1, "amn", positive=True)], "test"),
        ([report(1, "amn", ill=True)], "symptoms"),
        ([event("isolate", 1, "amn")], "isolate"),
        ([event("contact", 1, a="amn", b="bob")], "contacts"),
    ],
)
def test_someone_whose_only_event_was_retracted_is_gone(mistake, what, closed):
    worker = Worker().send([*household(range(2)), *mistake, *[event("close", 1)] * closed]).restart()
    worker.send([event("retract", 1, "amn", what=what), *household([2, 3])]).restart().end()
    assert [set(worker.on(number)) for number in (2, 3)] == [{"ann", "bob"}] * 2


def test_someone_with_another_event_stays_after_a_retraction():
    events = [
        *household(range(3)),
        report(0, "cat"),
        report(1, "cat"),
        event("retract", 1, "cat", what="symptoms"),
    ]
    assert "cat" in replay(events).on(2)
