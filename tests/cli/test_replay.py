import io
import json
import os
import random
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import msgspec
import pytest

from streamgchmm.model.options import Options
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.stream.wire.outputs import KEYED
from streamgchmm.study.simulate import Gateway
from tests.support.cli import cli
from tests.support.files import json_lines, read, report, write

KILLS = int(os.environ.get("REPLAY_KILLS", "3"))
MANUAL = Path(__file__).parents[2] / "docs" / "files.md"


def season(people, days):
    simulation = Simulation(Scenario(people=people, days=days, tested=0.05), Options())
    gateway = Gateway(simulation)
    return [msgspec.to_builtins(list(gateway.events(day))) for day in simulation]


@pytest.fixture(scope="module")
def days():
    return season(30, 12)


@pytest.fixture
def events(tmp_path, days):
    return write(tmp_path / "events.jsonl", b"".join(map(json_lines, days)))


def replay(*arguments):
    ran = cli("replay", *arguments)
    assert ran.status == 0, ran.err
    return ran


def outputs(folder):
    """The final ones. Each run adds live plans and charts of its own."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.stem not in KEYED}


def records(path):
    """Those that are whole, of a file that may be growing."""
    return [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]] if path.exists() else []


@contextmanager
def running(*arguments, **streams):
    command = [sys.executable, "-m", "streamgchmm", "replay", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_sorting_piping_and_running_again_change_nothing(tmp_path, days, events, monkeypatch):
    replay(events, "--out", out := tmp_path / "out")
    first = outputs(out)
    assert sorted(first) == ["model.jsonl", "plan.jsonl", "rejected.jsonl", "risk.jsonl", "summary.jsonl"]
    assert [record["final"] for record in records(out / "risk.jsonl")] == [True] * 30 * 12
    replay(write(tmp_path / "backwards", b"".join(map(json_lines, reversed(days)))), "--out", out)
    assert outputs(out) == first
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(events.read_bytes())))
    replay("-", "--out", out)
    assert outputs(out) == first


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_nightly_job_adds_up_to_one_replay(tmp_path, days, events, cumulative):
    flags = ("--window", 4)
    replay(events, "--out", tmp_path / "whole", *flags)
    nightly = ("--out", tmp_path / "out", "--state", tmp_path / "state", *flags)
    lines = [b"torn\n", *events.read_bytes().splitlines(keepends=True)]
    cuts = [len(lines) * night // 5 for night in range(6)]
    for start, end in pairwise(cuts):
        replay(
            export := write(tmp_path / "export", b"".join(lines[0 if cumulative else start : end])), *nightly
        )
        before = outputs(tmp_path / "out")
        assert ("warning" in replay(export, *nightly).err, outputs(tmp_path / "out")) == (False, before)
    assert len(records(tmp_path / "out" / "summary.jsonl")) == 10
    assert re.search("2025-01-17 has no results yet.*--close", replay(export, *nightly).err)
    assert "--close" not in replay(export, *nightly, "--close").err + replay(export, *nightly).err
    assert len(records(tmp_path / "out" / "rejected.jsonl")) == 1
    assert outputs(tmp_path / "out") | {"rejected.jsonl": b""} == outputs(tmp_path / "whole")


def test_killing_it_at_random_changes_no_output(tmp_path):
    events = write(tmp_path / "events", b"".join(map(json_lines, season(150, 15 * KILLS))))
    replay(events, "--out", whole := tmp_path / "whole")
    arguments = (events, "--out", out := tmp_path / "out", "--state", tmp_path / "state", "--close")
    rng, risk, statuses = random.Random(0), out / "risk.jsonl", set()
    for size in sorted(rng.sample(range((whole / "risk.jsonl").stat().st_size), KILLS)):
        with running(*arguments) as process:
            wait_until(lambda size=size: risk.exists() and risk.stat().st_size > size, process)
            time.sleep(rng.uniform(0, 0.02))
        statuses.add(process.returncode)
    assert statuses - {0} == {-signal.SIGKILL}
    replay(*arguments)
    assert outputs(out) == outputs(whole)


def test_forget_leaves_no_trace_in_the_state(tmp_path):
    def state_has_the_id():
        return any(b"patient-zero" in piece for piece in outputs(tmp_path / "state").values())

    def night(*events):
        replay(
            write(tmp_path / "e", json_lines(events)),
            "--out",
            tmp_path / "out",
            "--state",
            tmp_path / "state",
        )

    night(*(report(person, day) for day in range(5, 10) for person in ("patient-zero", "other")))
    assert state_has_the_id()
    night({"type": "forget", "person": "patient-zero", "day": "2026-01-08"})
    assert not state_has_the_id()


def test_following_gives_provisional_records_and_closes_days_by_the_clock(tmp_path):
    today = datetime.now(UTC).date()
    past = [{**report("a", 5, fever=False), "day": today - timedelta(days=ago)} for ago in (3, 2, 1)]
    log, risk = write(tmp_path / "log", json_lines(past)), tmp_path / "out" / "risk.jsonl"
    clock = ("--grace", 0, "--settle", 0, "--backfill-settle", 0)
    with running(log, "--follow", "--out", risk.parent, *clock) as process:
        wait_until(lambda: len(records(risk)) >= 3, process)
        with log.open("ab") as file:
            file.write(json_lines([{"type": "test", "person": "a", "positive": True, "day": today}]))
        wait_until(lambda: any(record["day"] == str(today) for record in records(risk)), process)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    assert sum(record["final"] for record in records(risk)) == 3
    assert (records(risk)[-1]["final"], records(risk)[-1]["risk"] > 0.1) == (False, True)


def test_a_run_that_is_stopped_keeps_the_earlier_outputs(tmp_path, events):
    replay(events, "--out", out := tmp_path / "out")
    before = outputs(out)
    os.mkfifo(slow := tmp_path / "slow")
    with running(slow, "--out", out) as process, slow.open("wb"):
        process.send_signal(signal.SIGTERM)
        assert (process.wait(), b"stopped before the end" in process.stderr.read()) == (1, True)
    assert outputs(out) == before


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "nothing usable.*no events"),
        ('{"type": "symptoms"}', "nothing usable.*line 1"),
        (json_lines([{**report("a", 5), "day": "2999-01-01"}]), "nothing usable.*ahead"),
        ("person,day,fever\na,01/02/2026,1", "--date-order"),
    ],
)
def test_a_failed_run_says_why_and_keeps_the_earlier_outputs(tmp_path, content, cause):
    replay(write(tmp_path / "good", json_lines([report("a", 5)])), "--out", out := tmp_path / "out")
    before = outputs(out)
    ran = cli("replay", write(tmp_path / "bad", content), "--out", out)
    assert (ran.status, bool(re.search(cause, ran.err)), outputs(out)) == (1, True, before)


@pytest.mark.parametrize("command", ["replay", "fit"])
def test_a_stated_default_beats_the_models_own_setting(tmp_path, events, command):
    cli("simulate", "--out", tmp_path / "given", "--days", 1, "--link", "beta-exp", "--min-minutes", 5)
    config = write(tmp_path / "site.toml", b"[communities.simulated]\nmin_minutes = 10")
    for flags, expected in [
        ((), ("beta-exp", 5)),
        (("--link", "sigmoid"), ("sigmoid", 5)),
        (("--config", config), ("beta-exp", 10)),
    ]:
        cli(command, events, "--out", tmp_path / "out", "--model", tmp_path / "given" / "model.jsonl", *flags)
        model = records(tmp_path / "out" / "model.jsonl")[-1]
        assert (model["link"], model["min_minutes"]) == expected


def test_rejected_rows_are_counted_and_located(tmp_path):
    diary = write(tmp_path / "diary.csv", "person,day,fever\na,2026-01-05,1\nb,2026-01-05,perhaps\n")
    assert "1 rejected (1 invalid)" in replay(diary, "--out", tmp_path).err
    [rejected] = records(tmp_path / "rejected.jsonl")
    assert (rejected["file"], rejected["line"]) == (str(diary), 3)


def test_bad_usage_touches_nothing(tmp_path, events):
    named_like_an_output = write(tmp_path / "summary.jsonl", events.read_bytes())
    before = outputs(tmp_path)
    for arguments in [
        (named_like_an_output, "--out", tmp_path),
        (events, "--out", events),
        (events, "--out", tmp_path / "out", "--start", "03/04/2026"),
        (events, "--out", tmp_path / "out", "--charset", "klingon"),
        (events, "--out", tmp_path / "out", "--column", "person"),
    ]:
        assert (cli("replay", *arguments).status, outputs(tmp_path)) == (2, before)


@pytest.mark.parametrize(
    ("log", "min_minutes", "pair_days"),
    [("workplace_InVS15", 0, 7441), ("workplace_InVS15", 10, 645), ("SFHH", 0, 10385), ("SFHH", 10, 452)],
)
def test_published_badge_logs_give_their_pair_days(tmp_path, shared_data, log, min_minutes, pair_days):
    flags = f"--format tij --start 2015-01-05 --contact-model threshold --min-minutes {min_minutes}"
    ran = replay(shared_data / "sensors" / f"{log}_tij.dat.gz", *flags.split(), "--out", tmp_path)
    described, assumed = ran.err.splitlines()
    assert "proximity log of 20-second ticks" in described and "taken to be well" in assumed
    assert sum(day["contacts"] for day in records(tmp_path / "summary.jsonl")) == pair_days


def test_the_manuals_command_reads_the_published_diary(shared_data, monkeypatch):
    [command] = re.findall(r"streamgchmm (replay diary-as-published(?:.*\\\n)*.*)", MANUAL.read_text())
    monkeypatch.chdir(shared_data / "hongkong")
    given = {}

    def note(inputs, input_options, *_, **__):
        given.update(inputs=inputs, flags=msgspec.structs.asdict(input_options))
        raise KeyboardInterrupt

    monkeypatch.setattr("streamgchmm.transport.files.transport.FileTransport", note)
    cli(*shlex.split(command.replace("\\\n", "")))
    expected = [event for event in read("events.jsonl.gz").events if event["type"] == "symptoms"]
    assert read(*given["inputs"], **given["flags"]) == (expected, [])
    assert len(expected) == 9671
