from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgchmm.stream.wire.outputs import Origin
from tests.support.engine import Worker, contact, day, event, household, moment, replay, report

CONTACTS, DIARIES = Origin("contacts", 0), Origin("diaries", 0)


def test_a_day_closes_on_a_close_or_two_days_later_or_at_the_end():
    worker = Worker().send(household([0, 1]))
    assert worker.closed == []
    assert worker.send(household([2])).closed == [0]
    assert worker.send([event("close", 1), event("close", 0), event("close", 1)]).closed == [0, 1]
    assert worker.end().closed == [0, 1, 2]
    assert worker.reasons == []


def test_contacts_act_on_the_next_day():
    ill = [report(n, "ann", ill=True) for n in range(3)] + [event("person", 0, "bob")]
    apart, met = (
        replay(sorted(ill + more, key=lambda e: e["day"]), refit_every=0)
        for more in ([], [contact(1, "ann", "bob")])
    )
    assert met.on(1)["bob"]["risk"] == apart.on(1)["bob"]["risk"]
    assert met.on(1)["bob"]["tomorrow"] > apart.on(1)["bob"]["tomorrow"]
    assert met.on(2)["bob"]["risk"] > apart.on(2)["bob"]["risk"]
    assert met.on(2)["bob"]["source"]["contacts"] > 0 == apart.on(2)["bob"]["source"]["contacts"]


def test_empty_days_close_but_a_gap_longer_than_the_window_starts_afresh():
    assert replay(household([0, 6]), window=5).closed == list(range(7))
    worker = replay(household([0, 1, 2]) + household([9, 10], ("bob", "eve")), window=5)
    assert worker.closed == [0, 1, 2, 9, 10]
    assert set(worker.on(9)) == {"bob", "eve"}
    assert (worker.on(9)["bob"]["earlier"], worker.on(9)["bob"]["source"]["outside"]) == ([], 1)
    learner = worker.engine.communities["default"].diseases[0].learner
    assert learner.model.symptoms == ("cough", "fever")


def test_a_late_event_shows_in_the_next_update_as_if_it_had_been_on_time():
    late = [event("test", 2, "ann", positive=True), contact(2, "ann", "eve"), report(3, "eve", ill=True)]
    on_time = replay(sorted(household(range(8)) + late, key=lambda e: e["day"]), refit_every=0)
    worker = replay(household(range(7)) + late + household([7]), refit_every=0)
    assert worker.on(4) == replay(household(range(8)), refit_every=0).on(4)
    for person, record in on_time.on(5).items():
        assert worker.on(5)[person]["risk"] == pytest.approx(record["risk"], abs=1e-5)
        assert worker.on(5)[person]["earlier"] == pytest.approx(record["earlier"], abs=1e-5)


def test_a_late_event_may_come_before_the_first_day():
    worker = replay([*household(range(2, 6)), report(0, "ann", ill=True)], refit_every=0)
    assert (worker.closed, worker.reasons) == ([2, 3, 4, 5], [])
    assert worker.on(4)["ann"]["earlier"][3] > 0.1


def test_an_event_older_than_the_window_is_too_late():
    worker = Worker(window=4).send(household(range(10)))
    assert worker.send([report(4, "ann")]).reasons == []
    assert worker.send([report(3, "ann")]).reasons == ["too_late"]


@pytest.mark.parametrize("place", [0, 1, 7, 15])
@pytest.mark.parametrize(
    ("wrong", "reasons"),
    [("2099-01-01", {"future"}), ("2025-09-01", {"stray"}), ("1970-01-01", {"stray", "too_late"})],
)
@pytest.mark.parametrize("kind", [report(0, "eve"), event("close", 0), event("contacts", 0, a=[1], b=[2])])
def test_one_wrong_date_moves_no_clock(place, wrong, reasons, kind):
    good, bad = household(range(5)), kind | {"day": wrong}
    worker = Worker().send([*good[:place], bad, bad]).restart().send(good[place:]).end()
    assert worker.finals == replay(good).finals
    assert set(worker.reasons) <= reasons
    assert worker.reasons or kind["type"] == "close"


def test_both_badges_of_a_pair_do_not_bear_each_other_out():
    worker = Worker().send([*household([0, 1]), contact(9, "ann", "bob"), contact(9, "bob", "ann")])
    assert worker.closed == []
    assert worker.send([report(10, "ann")]).closed == list(range(9))


def test_a_held_event_is_used_when_the_stream_reaches_its_day():
    early = report(4, "eve", ill=True)
    assert (
        replay([*household([0]), early, *household(range(1, 6))]).finals
        == replay([*household(range(5)), early, *household([5])]).finals
    )


def test_a_kafka_timestamp_bears_a_date_out_or_shows_it_is_in_the_future():
    worker = Worker().send([event("close", 0)], DIARIES, stamp=int(moment(0, 23) * 1000))
    assert worker.closed == [0]
    worker.send([report(2, "ann"), report(3, "ann")], DIARIES, stamp=int(moment(1, 12) * 1000))
    assert worker.reasons == ["future"] and "Kafka timestamp" in worker.outputs["rejected"][0]["detail"]
    assert worker.outputs["rejected"][0].items() >= {"topic": "diaries", "partition": 0, "offset": 2}.items()


def stamped(worker, events, ahead=0.0, now=None):
    """Send each event at noon of its day, with a timestamp that is some days ahead of that."""
    for each in events:
        noon = datetime.fromisoformat(each["day"] + "T12:00Z").timestamp()
        worker.send([each], DIARIES, now=now or noon, stamp=int((noon + ahead * 86400) * 1000))
    return worker


@pytest.mark.parametrize("ahead", [2, 10, 365])
@pytest.mark.parametrize("kind", [report(0, "eve"), event("close", 0), contact(0, "ann", "bob")])
def test_a_fast_clock_moves_nothing_although_date_and_timestamp_agree(ahead, kind):
    worker = stamped(Worker(), household(range(3)))
    fast = [kind | {"day": day(2 + ahead)}, report(2 + ahead, "joe")]
    stamped(worker, fast, now=moment(2, 13)).restart(now=moment(2, 14))
    assert (worker.closed, worker.reasons) == ([0], ["future", "future"])
    assert "worker's clock" in worker.outputs["rejected"][0]["detail"]
    assert stamped(worker, household([3, 4])).closed == [0, 1, 2]
    assert worker.end().finals == replay(household(range(5))).finals


@pytest.mark.parametrize("pending", [False, True], ids=["at rest", "with jobs waiting"])
@pytest.mark.parametrize("ahead", [10, 365])
def test_a_community_that_was_carried_into_the_future_comes_back(ahead, pending):
    worker = stamped(Worker(refit_every=0), household(range(6)))
    fast = [report(5 + ahead, "eve"), event("forget", 5 + ahead, "joe")]
    worker.send(fast, DIARIES, now=moment(5 + ahead), stamp=int(1000 * moment(5 + ahead)), work=not pending)
    worker.restart(now=moment(5, 14)).commit().restart(now=moment(5, 15))
    assert worker.closed == list(range(14 if ahead == 10 else 6))
    worker.outputs["risk"].clear()
    worker.outputs["summary"].clear()
    assert stamped(worker, household(range(6, 10), ("ann", "bob", "joe"))).closed == [6, 7]
    expected = replay(household(range(10)), refit_every=0)
    assert worker.end().on(9).keys() == {"ann", "bob"}
    assert worker.on(9)["bob"]["earlier"] == pytest.approx(expected.on(9)["bob"]["earlier"], abs=1e-5)


def test_a_community_whose_whole_window_was_closed_away_begins_again():
    worker = stamped(stamped(Worker(), household(range(3))), [event("close", 400)])
    assert stamped(worker, household([3])).reasons == ["too_late"] * 3
    worker.restart(now=moment(3, 14)).commit().restart(now=moment(3, 15))
    assert stamped(worker, household(range(3, 7))).closed == [0, 1, 2, 400, 3, 4]


def test_a_close_from_kafka_never_closes_tomorrow():
    worker = stamped(stamped(Worker(), household([0, 1])), [event("close", 2)], now=moment(1, 23))
    assert worker.closed == [0, 1]


@pytest.mark.parametrize("ahead", [-20_094.5, -20_000, -400, -3, 5, 10**8])
@pytest.mark.parametrize("now", [None, moment(300)], ids=["live", "in a backlog"])
def test_good_events_are_used_whatever_their_timestamps(ahead, now):
    events = household([0, 1, 2, 5, 6, 7])
    worker = stamped(Worker(), events, ahead, now).end()
    assert (worker.reasons, worker.finals) == ([], replay(events).finals)


@pytest.mark.parametrize("now", [None, moment(300)], ids=["live", "in a backlog"])
def test_a_gateway_whose_clock_is_reset_loses_nothing(now):
    worker = stamped(stamped(Worker(), household([0, 1]), now=now), household([4, 5]), -9000, now).end()
    assert (worker.reasons, worker.closed) == ([], list(range(6)))


def test_communities_keep_their_own_clocks():
    slow, fast = household(range(4), community="slow"), household(range(40), community="fast")
    worker = replay(fast + slow)
    assert worker.reasons == []
    assert [r for r in worker.finals if r["community"] == "slow"] == replay(slow).finals


def idle(worker, until):
    return worker.send([], DIARIES, now=until + 86400, until={DIARIES: until}).closed


def test_the_clock_closes_a_day_after_its_grace_once_input_is_proved_quiet():
    worker = Worker().send(household([0]), DIARIES, now=moment(0, 20))
    assert idle(worker, moment(1, 1.9)) == []
    worker.send([report(0, "eve")], DIARIES, now=moment(1, 2))
    assert idle(worker, moment(1, 2) + 29) == []
    assert idle(worker, moment(1, 2) + 31) == [0]
    assert idle(worker.restart(now=moment(1, 3)), moment(9)) == [0]


def test_a_backfill_is_given_an_hour():
    worker = Worker().send(household([0]), DIARIES, now=moment(9))
    assert idle(worker, moment(9, 0.9)) == []
    assert idle(worker, moment(9, 1.1)) == [0]


def test_a_close_waits_for_a_slower_topic_and_the_faster_is_paused():
    events, behind = household(range(12)), {CONTACTS: 0.0, DIARIES: 0.0}
    contacts = [each for each in events if each["type"] == "contact"]
    worker = Worker().send([each for each in events if each not in contacts], DIARIES, until=behind)
    assert (worker.closed, worker.engine.router.paused()) == ([], {DIARIES})
    assert worker.restart().send(contacts[:5], CONTACTS, until=behind).closed == [0, 1, 2, 3]
    worker.send(contacts[5:], CONTACTS, until=behind)
    assert worker.engine.router.paused() == set()
    assert worker.end().finals == replay(events).finals


def test_a_topic_that_is_caught_up_holds_nothing_back():
    worker = Worker().send(
        household(range(4)), DIARIES, now=moment(3, 9), until={CONTACTS: 0.0, DIARIES: 0.0}
    )
    assert worker.closed == []
    assert worker.send([], until={CONTACTS: moment(3, 9), DIARIES: 0.0}).closed == [0, 1]


def test_events_without_a_key_make_a_close_wait_for_every_partition():
    behind = {DIARIES: 0.0, Origin("diaries", 1): 0.0}
    assert Worker().send(household(range(4)), DIARIES, until=behind).closed == [0, 1]
    assert Worker().send(household(range(4)), DIARIES, until=behind, key=None).closed == []


def test_a_misplaced_event_is_forwarded_as_it_came():
    worker = Worker(owns=lambda name: name == "ours")
    worker.send([[report(0, "ann", community="theirs"), report(0, "bob", community="ours")]], DIARIES).end()
    (forward,) = worker.forwards
    assert (forward.community, forward.origin, forward.record.offset) == ("theirs", DIARIES, 1)
    assert set(Worker().send([forward.record.value]).end().on(0)) == {"ann"}
    assert set(worker.on(0)) == {"bob"}


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 40), st.booleans()), min_size=1, max_size=25))
def test_in_any_order_days_close_once_and_every_event_is_used_or_rejected(dated):
    events = [event("close", n) if closes else report(n, f"p{i}") for i, (n, closes) in enumerate(dated)]
    worker = Worker(window=6, refit_every=0).send(events).end()
    assert worker.closed == sorted(set(worker.closed))
    rejected = {record["line"] - 1 for record in worker.outputs["rejected"]}
    published = {(record["person"], record["day"]) for record in worker.finals}
    known = {person for person, _ in published}
    intake = worker.engine.router.intakes["default"]
    known |= {name for inbox in intake.open.values() for name in inbox.names}  # late, with no close after
    for i, (n, closes) in enumerate(dated):
        if not closes and i in rejected:
            assert f"p{i}" not in known
        elif not closes and f"p{i}" not in known:  # late, and lapsed by the next close
            assert any(later >= n + 6 for later, _ in dated[:i]) or not any(
                n < d < n + 6 for d in worker.closed
            )
    assert all(when >= day(dated[int(person[1:])][0]) for person, when in published)


def test_a_late_event_reaches_days_whose_messages_were_let_go():
    late = event("test", 1, "ann", positive=True)
    worker = replay([*household(range(20)), late, *household([20])], refit_every=0)
    on_time = replay([*household([0, 1]), late, *household(range(2, 21))], refit_every=0)
    found, expected = (each.engine.communities["default"].diseases[0].beliefs for each in (worker, on_time))
    assert found[2].messages.size == 0 < found[-1].messages.size
    assert found[2].risk == pytest.approx(expected[2].risk, abs=1e-3)
    assert found[2].risk[0] > 5 * found[10].risk[0]
