import asyncio
import threading

import pytest

from streamgchmm.errors import StateError
from streamgchmm.service.metrics import Monitor
from streamgchmm.stream import engine
from streamgchmm.stream.community import Community
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.transport import memory
from tests.support.daemon import Stored, running, until
from tests.support.engine import Worker, household, replay, simulated


@pytest.fixture
def gate(monkeypatch):
    """Closes in the community called `slow` block until this is set."""
    opened, close = threading.Event(), Community.close

    def gated(self, *arguments):
        if self.name == "slow":
            opened.wait()
        return close(self, *arguments)

    monkeypatch.setattr(Community, "close", gated)
    yield opened
    opened.set()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_thread_count_changes_no_record(threads):
    seasons = {
        name: [e | {"community": name} for e in simulated(seed, people=40, days=16)]
        for seed, name in enumerate("abc")
    }
    transport = Stored([each for events in seasons.values() for each in events])
    tally = asyncio.run(running(transport, threads=threads))
    assert (tally.events, tally.days, tally.stopped) == (transport.read_so_far, 48, False)
    assert all(transport.of(name) == replay(events).finals for name, events in seasons.items())


def test_a_slow_community_stops_neither_the_others_nor_a_clean_stop(gate):
    slow, quick = household(range(5), community="slow"), household(range(5), community="quick")
    transport = Stored(slow + quick)

    async def scenario():
        stop = asyncio.Event()
        daemon = asyncio.create_task(running(transport, stop=stop))
        await until(lambda: len(transport.of("quick")) == 10)
        stop.set()
        return await daemon

    assert asyncio.run(scenario()).stopped
    assert transport.of("slow") == []
    gate.set()
    assert Worker(transport.store).commit().finals == replay(slow).finals


def test_reading_stops_while_too_much_waits(gate, monkeypatch):
    monkeypatch.setattr(engine, "_MOST_WAITING", 5000)
    monkeypatch.setattr(memory, "_RECORDS_PER_READ", 10)
    transport, monitor, beats = Stored(household(range(100), community="slow")), Monitor(), []
    monitor.beat = lambda: beats.append(transport.read_so_far)

    async def scenario():
        daemon = asyncio.create_task(running(transport, monitor=monitor))
        await until(lambda: len(beats) > 3 and beats[-1] == beats[-3] > 0)
        assert transport.read_so_far < 60
        gate.set()
        await daemon

    asyncio.run(scenario())
    assert len(transport.finals) == 200


def test_a_failing_community_is_set_aside_and_loses_nothing(monkeypatch):
    broken, sound = household(range(8), community="broken"), household(range(8), community="sound")
    transport, close = Stored(broken + sound), Community.close
    with monkeypatch.context() as patch:
        patch.setattr(
            Community, "close", lambda c, *a: 1 / 0 if c.name == "broken" and c.closed else close(c, *a)
        )
        assert asyncio.run(running(transport)).failed == ["broken"]
    assert transport.of("sound") == replay(sound).finals
    assert transport.of("broken") + Worker(transport.store).commit().finals == replay(broken).finals


def test_a_failed_refit_keeps_the_old_model(monkeypatch):
    events = simulated(people=30, days=6)
    monkeypatch.setattr("streamgchmm.inference.learning.learner.Learner.refit", lambda learner, *_: learner)
    frozen = replay(events).finals
    monkeypatch.setattr("streamgchmm.inference.learning.learner.Learner.refit", lambda *_: 1 / 0)
    transport, monitor = Stored(events), Monitor()
    asyncio.run(running(transport, monitor=monitor))
    assert transport.finals == frozen
    assert monitor.registry.get_sample_value("streamgchmm_refits_total", {"outcome": "failed"}) > 0


def test_a_communitys_gauges_survive_a_restart():
    worker, monitor = Worker().send(household(range(4))), Monitor()

    class Quiet(Stored):
        async def read(self, timeout, paused):
            self.people = monitor.registry.get_sample_value("streamgchmm_people", {"community": "default"})
            return Delivery(ended=True)

    transport = Quiet([], worker.store)
    asyncio.run(running(transport, monitor=monitor))
    assert (transport.people, transport.finals) == (2, [])


def test_damaged_state_stops_the_daemon_with_its_own_error():
    with pytest.raises(StateError, match="damaged"):
        asyncio.run(running(Stored([], {"head": b"rubbish"})))
