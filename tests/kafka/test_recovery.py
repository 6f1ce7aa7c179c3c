"""Workers that die, freeze, come and go. A read_committed reader must see `replay`'s records, once."""

import asyncio
import threading
import time

import pytest

from streamgchmm.transport.kafka import shard
from streamgchmm.transport.kafka.state import StateLog
from tests.kafka.mishap import POINTS
from tests.kafka.seasons import by_day, closed, day, joined, one_per_shard, season
from tests.kafka.soak import kill_repeatedly


def test_sigkill_before_a_commit_after_one_and_in_a_refit(site):
    events = closed(one_per_shard(2, days=18))
    days = by_day(events)
    for number, point in enumerate(POINTS):
        site.send(joined(days[6 * number : 6 * number + 6]))
        worker = site.process(mishap=("SIGKILL", point, 1))
        site.until(lambda worker=worker: worker.killed)
    site.thread()
    site.assert_replay(events)
    assert len(site.read("summary", "read_uncommitted")) > len(site.read("summary"))


def test_sigkill_at_random_moments(site):
    kill_repeatedly(site, kills=3, seed=1)


def test_a_day_left_open_by_a_kill_closes_once_with_nothing_more_sent(site):
    events = season(days=3)
    site.send(events)
    worker = site.process()
    site.await_consumed()
    worker.discard()
    assert day(2) not in [summary["day"] for summary in site.read("summary")]
    site.thread({"backfill_settle": 1})
    site.assert_replay(events)


def test_a_worker_frozen_in_a_transaction_is_replaced_and_commits_nothing_when_thawed(site):
    events = closed(one_per_shard(2))
    days = by_day(events)
    site.send(joined(days[:5]))
    frozen = site.process(mishap=("SIGSTOP", "uncommitted", 1))
    site.until(lambda: frozen.frozen)
    site.thread()
    site.await_days(2 * 3)
    frozen.thaw()
    site.send(joined(days[5:8]))
    assert site.await_members(2) == [1, 1]
    site.send(joined(days[8:]))
    site.assert_replay(events)
    assert len(site.read("summary", "read_uncommitted")) > len(site.read("summary"))


def test_one_three_and_one_workers_under_load(site):
    site.partitions = 3
    events = closed(one_per_shard(3, days=40, people=10))
    days, enough = by_day(events), threading.Event()

    def feed():
        for some in days[:-4]:
            site.send(some, partitioner="consistent_random")
            enough.wait(0.3)

    site.create()
    first, feeder = site.thread(session_timeout=30), threading.Thread(target=feed)
    feeder.start()
    site.until(lambda: first.metric("restores_total") == 3 and site.read("summary"))
    others = [site.thread(session_timeout=30) for _ in range(2)]
    assert site.await_members(3) == [1, 1, 1]
    site.until(lambda: all(worker.metric("restores_total") for worker in others))
    so_far = len(site.read("summary"))
    site.until(lambda: len(site.read("summary")) > so_far + 6 or not feeder.is_alive())
    assert first.metric("restores_total") == 3  # the shard that stayed kept its state
    first.stop()
    others[0].stop()
    assert site.await_members(1) == [3]
    enough.set()
    feeder.join()
    site.send(joined(days[-4:]), partitioner="consistent_random")
    site.assert_replay(events)


@pytest.fixture
def gate(monkeypatch):
    """While it is clear, restores stop half way: fenced, with the state read but not yet in use."""
    gate, read = threading.Event(), StateLog.read
    gate.set()
    gate.waiting = 0

    async def read_and_wait(*arguments):
        restored = await read(*arguments)
        gate.waiting += not gate.is_set()
        while not gate.is_set():
            await asyncio.sleep(0.02)
        return restored

    monkeypatch.setattr(StateLog, "read", read_and_wait)
    return gate


def test_a_handover_slower_than_the_session_timeout_causes_no_further_rebalance(site, gate, caplog):
    caplog.set_level("INFO", "streamgchmm")
    events = closed(one_per_shard(2, days=8))
    days = by_day(events)
    site.send(joined(days[:4]))
    site.thread(session_timeout=4)
    site.await_consumed()
    gate.clear()
    site.thread(session_timeout=4)
    site.until(lambda: gate.waiting)
    time.sleep(5)  # the slowness under test
    gate.set()
    site.send(joined(days[4:]))
    site.await_consumed()
    assert site.await_members(2) == [1, 1]
    assert caplog.text.count("shards assigned") == 3
    site.assert_replay(events)


def test_a_shard_that_moves_away_and_back_even_in_mid_restore_resumes_from_the_newest_state(site, gate):
    events = closed(one_per_shard(2))
    days = by_day(events)
    site.send(joined(days[:4]))
    gate.clear()
    site.thread()
    site.until(lambda: gate.waiting == 2)
    second = site.thread()  # takes a shard from the first in mid-restore
    site.until(lambda: gate.waiting >= 3)
    gate.set()
    site.send(joined(days[4:8]))
    site.await_days(2 * 6)

    gate.clear()
    gate.waiting = 0
    second.stop()
    site.until(lambda: gate.waiting)
    third = site.thread()
    assert site.await_members(2) == [1, 1]
    third.stop()  # gives its shard back without ever having restored it
    gate.set()
    site.send(joined(days[8:]))
    site.assert_replay(events)


def test_state_levels_off_over_five_windows_with_restarts_and_needs_no_old_input(site):
    site.partitions = 1
    events = closed(season(days=35))
    days, sizes = by_day(events), []
    for window in range(5):
        site.send(joined(days[7 * window : 7 * window + 7]))
        worker = site.thread()
        site.await_days(7 * window + 5)
        site.await_consumed()
        worker.stop()
        site.delete_records("events")
        # The charts keep four weeks or more, however short the window is. `stream/test_soak.py` covers them.
        state = {key: piece for key, piece in site.state().items() if b"/chart/" not in key[1]}
        sizes.append((len(state), sum(map(len, state.values()))))
    site.thread()
    site.assert_replay(events)
    assert all(pieces <= sizes[1][0] + 2 and size < 1.2 * sizes[1][1] for pieces, size in sizes[2:])


def test_a_state_larger_than_a_message_is_restored_and_shrinks_again(site):
    site.partitions = 1
    crowd = [f"visitor-{number:0200}" for number in range(6000)]
    visit = {"type": "contacts", "community": "hall", "day": day(0)}
    visits = [
        visit | {"a": crowd[at : at + 1000], "b": crowd[at + 1000 : at + 2000]} for at in (0, 2000, 4000)
    ]
    days = by_day(closed(season(days=7)))
    events, flags = visits + joined(days), ("--window", 2, "--refit-every", 0)

    site.send(visits + joined(days[:3]))
    first = site.thread({"window": 2, "refit_every": 0})
    site.await_days(1)
    first.stop()
    assert any(
        key.endswith(b"/1") and len(site.state()[0, key[:-1] + b"0"]) > 900_000 for _, key in site.state()
    )
    site.send(joined(days[3:]))
    site.thread({"window": 2, "refit_every": 0})
    site.assert_replay(events, flags=flags)
    assert sum(map(len, site.state().values())) < 900_000


def test_a_refused_output_stops_the_worker_with_no_offset_past_it_and_nothing_is_lost(site):
    site.partitions = 1
    events = closed(season(days=6))
    days = by_day(events)
    site.send(days[0])
    worker = site.thread()
    site.await_consumed()
    site.configure("risk", max_message_bytes=100)
    site.send(joined(days[1:]))
    assert f"too large for {site.topic('risk')}; raise that topic's max.message.bytes" in str(
        worker.failure()
    )
    assert not site.read("summary") and not any(risk["final"] for risk in site.read("risk"))

    site.configure("risk", max_message_bytes=1000)  # room for a record, though not for a usual batch
    site.thread()
    site.assert_replay(events)


def test_forget_leaves_no_trace_in_the_state_topic_once_it_is_compacted(site, monkeypatch):
    site.partitions = 1
    secret = {"type": "symptoms", "community": "hall", "person": "secret-id", "symptoms": {"cough": True}}
    days = by_day(season(days=6))
    site.thread()
    site.send(joined([*some, secret | {"day": some[0]["day"]}] for some in days[:4]))
    site.await_days(2)

    def traces():
        return [m for m in site.messages("state", "read_uncommitted") if b"secret-id" in (m.value() or b"")]

    assert traces()
    site.send(
        [
            {"type": "forget", "community": "hall", "person": "secret-id", "day": day(3)},
            *closed(joined(days[4:])),
        ]
    )
    site.await_days(6)
    assert not [value for value in site.state().values() if b"secret-id" in value]
    site.configure("state", max_compaction_lag_ms=1000)  # half a day as created
    monkeypatch.setattr(shard, "_KEEP_ALIVE_SECONDS", 1)  # only a write ends the segment in use
    site.until(lambda: not traces())
