"""Small communities in helper processes."""

import asyncio
import json
import os
import signal
from collections import defaultdict
from importlib.resources import files
from operator import itemgetter

import msgspec
import pytest

from streamgchmm.cli.main import execute
from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.service import daemon, lending
from streamgchmm.service.metrics import Monitor
from streamgchmm.stream import engine
from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.study.simulate_home import home_events
from tests.support.daemon import Stored, until
from tests.support.engine import FILE, Worker, event, household, replay, report, simulated


class Fed(Stored):
    """A daemon for which any small job is a rush. `play` runs a script once its helpers are ready."""

    def __init__(self, monkeypatch):
        super().__init__([])
        self.records, self.waiting = defaultdict(list), []
        monkeypatch.setattr(lending, "_RUSH_COMMUNITIES", 1)
        monkeypatch.setattr(lending, "_RUSH_JOBS", 1)
        self.monitor, self.stop_now, self.helpers = Monitor(), asyncio.Event(), lending.Helpers(2)
        monkeypatch.setattr(daemon, "Helpers", lambda _: self.helpers)

    def _keep(self, output):
        for record in map(json.loads, filter(None, output.values)):
            self.records[output.name, record["community"]].append(record)

    async def read(self, timeout, paused):
        await asyncio.sleep(0 if self.waiting else min(timeout, 0.02))
        events, self.waiting = self.waiting, []
        return Delivery([Batch(FILE, [PlainRecord(json.dumps(each).encode(), 0) for each in events])])

    @property
    def processes(self):
        return [helper._process for helper in self.helpers._started]

    @property
    def lent(self):
        return [helper.communities for helper in self.helpers._started]

    async def close(self, events, community, day):
        self.waiting += [*events, event("close", day, community=community)]
        await until(lambda: len(self.records["summary", community]) > day)

    def play(self, script, setup=None):
        async def acting():
            await self.close(household([0], community="first"), "first", 0)
            await until(lambda: all(helper.ready for helper in self.helpers._started))
            await script()
            self.stop_now.set()

        async def both():
            serving = daemon.serve(
                self, setup or Setup(lambda _: Options()), monitor=self.monitor, stop=self.stop_now
            )
            return (await asyncio.gather(serving, acting()))[0]

        try:
            return asyncio.run(both())
        finally:
            assert len(self.processes) == 2 and all(each.poll() is not None for each in self.processes)


@pytest.fixture
def fed(monkeypatch):
    return Fed(monkeypatch)


def test_lending_and_recalling_change_no_record_and_no_checkpoint(fed, monkeypatch, tmp_path):
    monkeypatch.setattr(engine, "SMALL", 60)
    (disease := tmp_path / "own.toml").write_bytes(
        (files("streamgchmm.model") / "diseases/covid.toml").read_bytes()
    )
    home = Home(HomeScenario(people=40, days=16, outbreak_day=2, tested_if_ill=0.5), "home")
    newcomers = [report(9, f"new{number}") for number in range(40)]
    seasons = {
        "home": msgspec.to_builtins([each for day in home for each in home_events(home, day)]),
        "grows": [e | {"community": "grows"} for e in simulated(people=30, days=16, tested=0.1) + newcomers],
    }
    seasons["home"].append(event("forget", 12, "R01", community="home"))
    options = {"home": {"disease": str(disease)}}
    on = lambda name, days: [e for e in seasons[name] if int(e["day"][-2:]) - 6 in days]  # noqa: E731
    whole = {}
    for name in seasons:
        whole[name] = Worker(**options.get(name, {}))
        for day in range(16):
            whole[name].send([*on(name, [day]), event("close", day, community=name)])
    disease.write_text("edited since the start")

    ran_elsewhere, run = set(), lending.Loans.run
    monkeypatch.setattr(
        lending.Loans, "run", lambda loans, work: ran_elsewhere.add(work.name) or run(loans, work)
    )

    async def script():
        for day in range(14):
            ran_elsewhere.clear()
            await asyncio.gather(*(fed.close(on(name, [day]), name, day) for name in seasons))
            assert ran_elsewhere == ({"home", "grows"} if day < 9 else {"home"})
            if day == 0:
                for process in fed.processes:  # as systemd stops a service, and Ctrl-C a terminal's group
                    process.send_signal(signal.SIGTERM)
                    process.send_signal(signal.SIGINT)
        fed.waiting += on("home", [14])
        await until(lambda: not fed.records["risk", "home"][-1]["final"])
        assert fed.lent == [0, 0]
        await fed.close([], "home", 14)

    fed.play(script, Setup(lambda name: Options(**options.get(name, {}))))
    for name, last in (("home", 14), ("grows", 13)):
        rest = [e for d in range(last + 1, 16) for e in (*on(name, [d]), event("close", d, community=name))]
        restarted = Worker(dict(fed.store), **options.get(name, {})).send(rest)
        for kind in ("risk", "summary", "model", "plan"):
            found = [record for record in fed.records[kind, name] if record.get("final", True)]
            assert found + restarted.outputs[kind] == whole[name].outputs[kind]
    assert fed.monitor.registry.get_sample_value("streamgchmm_refits_total", {"outcome": "converged"})


def test_a_failure_in_a_helper_sets_one_community_aside_and_a_death_loses_nothing(fed, caplog):
    broken, sound = household(range(4), community="broken"), household(range(4), community="sound")
    run = lending.Loans.run

    def spoiling(self, work):
        return run(self, work._replace(inboxes=["ann"]) if work.name == "broken" else work)

    async def script():
        fed.waiting += broken
        await fed.close(sound[:6], "sound", 1)
        await until(lambda: "community set aside" in caplog.text)
        for process in fed.processes:
            os.kill(process.pid, signal.SIGKILL)
        await asyncio.sleep(60)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(lending.HelperLost, match="--threads 1"):
        patch.setattr(lending.Loans, "run", spoiling)
        fed.play(script)
    (failure,) = (record for record in caplog.records if record.message == "closing a day failed")
    assert (failure.community, failure.error) == ("broken", "AttributeError") and failure.frames
    restarted = Worker(fed.store).send(sound[6:]).end()
    for name, events in (("broken", broken), ("sound", sound)):
        later = [record for record in restarted.finals if record["community"] == name]
        assert fed.records["risk", name] + later == replay(events).finals


@pytest.mark.parametrize(("count", "names"), [(1, "abcdef"), (2, "abc")])
def test_one_thread_or_a_few_communities_start_no_helper(count, names):
    helpers = lending.Helpers(count)
    assert not any(helpers.one_for(name) for name in names * 200) and not helpers._started


def test_a_file_of_many_communities_starts_the_helpers_without_a_rush(monkeypatch, tmp_path):
    names = [f"home{number}" for number in range(lending._RUSH_JOBS)]
    events = [each for name in names for each in household(range(2), community=name)]
    (path := tmp_path / "homes.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    monkeypatch.setattr(lending, "_RUSH_SECONDS", 0)  # so that no rush is ever seen
    helpers = lending.Helpers(2)
    monkeypatch.setattr(daemon, "Helpers", lambda _: helpers)
    assert execute(["replay", str(path), "--out", str(tmp_path / "out")]) == 0
    assert len(helpers._started) == 2
    found = map(json.loads, (tmp_path / "out/risk.jsonl").read_text().splitlines())
    by_home = itemgetter("community", "day", "person")
    assert sorted(found, key=by_home) == sorted(replay(events).finals, key=by_home)
