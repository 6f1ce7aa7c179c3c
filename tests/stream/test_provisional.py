import pytest

from streamgchmm.stream.community import Community
from streamgchmm.stream.live import nearby, publisher, schedule
from tests.support.engine import Worker, contact, day, event, household, simulated


@pytest.fixture(autouse=True, params=["small", "large"])
def size(request, monkeypatch):
    """Each test runs on a copy of the whole community, and on the people nearby as in a large one."""
    if request.param == "large":
        monkeypatch.setattr(publisher, "_SMALL", 0)
        monkeypatch.setattr(schedule, "_REST_AFTER_RULES", 0)
    return request.param


def positive(number, person):
    return event("test", number, person, positive=True)


def housemates(days):
    return [contact(n, a, b) for n in days for a, b in (("ann", "bob"), ("eve", "joe"))]


@pytest.mark.parametrize("closed", [None, 4, 5])
@pytest.mark.parametrize("swabbed", [4, 5])
def test_a_positive_test_reaches_a_housemate_at_once(closed, swabbed):
    worker = Worker().send(housemates(range(4, 6) if closed is None else range(6)))
    if closed is not None:
        worker.send([event("close", closed)])
    assert worker.assess() == {}
    moved = worker.send([positive(swabbed, "ann")]).assess()
    assert set(moved) == {"ann", "bob"}
    assert (moved["bob"]["final"], moved["bob"]["day"]) == (False, day(6 if closed == 5 else 5))
    assert moved["ann"]["risk"] > moved["bob"]["risk"] > 0.03
    assert worker.send([positive(swabbed, "ann")]).assess() == {}


@pytest.mark.parametrize("closed", [3, 4])
@pytest.mark.parametrize("restart", [False, True])
def test_a_retracted_positive_takes_its_provisional_risk_back(closed, restart):
    worker = Worker().send([*housemates(range(5)), event("close", closed)])
    raised = worker.send([positive(4, "ann")]).assess()
    worker.send([event("retract", 4, "ann", what="test")])
    lowered = (worker.restart() if restart else worker).assess()
    assert raised["ann"]["risk"] > 0.5 and raised["bob"]["risk"] > 0.1
    assert lowered["ann"]["risk"] < 0.06 and lowered["bob"]["risk"] < 0.06
    assert lowered["ann"]["day"] == raised["ann"]["day"]


def test_a_late_contact_counts():
    worker = Worker().send([*housemates(range(5)), event("close", 4)])
    assert (
        "eve"
        in worker.send([contact(3, "ann", "eve"), contact(4, "ann", "eve"), positive(3, "ann")]).assess()
    )


def test_only_changes_above_the_set_size_are_published():
    def moved(**options):
        return set(Worker(**options).send([*housemates(range(4)), positive(3, "ann")]).assess())

    assert (moved(min_change=0.3), moved(min_change=1)) == ({"ann"}, set())
    assert Worker().send(household(range(9))).assess() == {}


def test_nothing_is_published_for_someone_who_has_left_or_asked_to_be_forgotten():
    for going in (event("leave", 0, "bob"), event("leave", 2, "bob"), event("forget", 3, "bob")):
        events = sorted([*housemates(range(4)), going, positive(3, "ann")], key=lambda each: each["day"])
        assert set(Worker().send(events).assess()) == {"ann"}


def test_provisional_risks_are_close_to_the_final_ones():
    events = simulated(people=600, days=20, tested_if_ill=0.3)
    worker = Worker().send([each for each in events if each["day"] < day(19)]).send([event("close", 18)])
    today, latest = [each for each in events if each["day"] == day(19)], {}
    for start in range(0, len(today), 200):
        latest |= worker.send(today[start : start + 200]).assess()
    final, forecast = worker.end().on(19), worker.on(18)
    assert len(latest) > 30
    errors = [abs(latest[p]["risk"] - final[p]["risk"]) for p in latest]
    moves = [abs(forecast[p]["tomorrow"] - final[p]["risk"]) for p in latest]
    assert sum(errors) < 0.15 * sum(moves)
    assert all(abs(forecast[p]["tomorrow"] - final[p]["risk"]) < 0.1 for p in final.keys() - latest.keys())


@pytest.mark.parametrize("size", ["large"], indirect=True)
def test_the_message_passing_does_not_grow_with_the_community(monkeypatch):
    sizes, smooth = [], nearby.smooth_together
    monkeypatch.setattr(
        nearby, "smooth_together", lambda h, *a, **k: sizes.append(h.people) or smooth(h, *a, **k)
    )
    for people in (50, 5000):
        ring = [event("contacts", n, a=list(range(people)), b=[*range(1, people), 0]) for n in range(5)]
        Worker(refit_every=0).send([*ring, positive(4, 7)]).assess()
    assert sizes == [5, 5]


def test_a_failure_costs_only_the_provisional_records(monkeypatch, caplog):
    worker = Worker().send([*housemates(range(4)), positive(3, "ann")])
    with monkeypatch.context() as broken:
        broken.setattr(nearby, "smooth_together", lambda *_, **__: 1 / 0)
        broken.setattr(Community, "close", lambda *_, **__: 1 / 0)
        assert worker.assess() == {}
    assert "the live plan is without the model" in caplog.text
    assert worker.end().closed == [0, 1, 2, 3]


def test_with_several_diseases_a_positive_raises_a_housemates_risk_of_that_one():
    worker = Worker(disease="influenza,norovirus").send([*housemates(range(6)), event("close", 4)])
    worker.assess()
    found = worker.send([positive(5, "ann") | {"disease": "Norovirus GII"}]).assess()
    assert found["ann"]["diseases"]["norovirus"] > 0.3 > 0.01 > found["ann"]["diseases"]["influenza"]
    assert found["bob"]["diseases"]["norovirus"] > 5 * found["bob"]["diseases"]["influenza"]
