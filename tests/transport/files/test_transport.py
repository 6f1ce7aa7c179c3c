"""The file transport under a stand-in for the loop, which publishes each record that it is given."""

import asyncio
import contextlib
import io
import itertools
import json
import os
import shutil
import stat
import sys
import time
from pathlib import Path

import pytest

from streamgchmm.errors import StateError, StreamGCHMMError
from streamgchmm.model.options import Options
from streamgchmm.stream.wire.delivery import Commit
from streamgchmm.stream.wire.outputs import Output
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files import ordering, parcel, state
from streamgchmm.transport.files.state import StateFolder
from streamgchmm.transport.files.transport import FileTransport
from tests.support.files import json_lines, report, workbook, write

EVENTS = [report(f"p{person}", day) for day in (5, 6, 7) for person in range(5)]


class Echo:
    def __init__(self, folder, *inputs, out="out", follow=False):
        paths, self.risk = map(Path, inputs), folder / out / "risk.jsonl"
        self.files = FileTransport(
            list(paths),
            InputOptions(),
            lambda _: Options(),
            folder / out,
            state=folder / "state",
            follow=follow,
        )
        self.seen = []

    async def until(self, done):
        deadline = time.monotonic() + 30
        while True:
            assert time.monotonic() < deadline
            delivery = await self.files.read(0.05, set())
            values = [record.value for batch in delivery.batches for record in batch.records]
            self.seen += map(json.loads, values)
            self.count += len(values)
            pieces = {"count": b"%d" % self.count} if values else {}
            await self.files.commit(Commit([Output("risk", [], values)], pieces))
            if done(delivery):
                return

    async def catch_up(self):
        now = time.time()
        await self.until(lambda delivery: min(delivery.complete_until.values()) > now)

    async def __aenter__(self):
        self.closing = contextlib.AsyncExitStack()
        self.closing.enter_context(self.files)
        self.closing.push_async_callback(self.files.stop)
        async with self.closing:
            self.count = int((await self.files.restore()).get("count", 0))
            self.closing = self.closing.pop_all()
        return self

    async def __aexit__(self, *_):
        await self.closing.aclose()


def run(folder, *inputs, **how):
    async def to_the_end():
        async with Echo(folder, *inputs, **how) as echo:
            await echo.until(lambda delivery: delivery.ended)
            return echo

    return asyncio.run(to_the_end())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def events(tmp_path):
    return write(tmp_path / "e.jsonl", json_lines(EVENTS))


@pytest.fixture
def pipe_in(monkeypatch):
    return lambda events: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json_lines(events))))


class Crash(BaseException):
    pass


@pytest.mark.parametrize("piped", [False, True])
def test_a_crash_at_any_step_of_any_commit_loses_and_repeats_nothing(
    tmp_path, events, monkeypatch, pipe_in, piped
):
    monkeypatch.setattr(parcel, "_RECORDS", 6)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    for step in itertools.count():
        folder, steps = tmp_path / str(step), itertools.count()

        def failing(real, step=step, steps=steps):
            def call(*arguments, **more):
                if next(steps) >= step:
                    raise Crash
                return real(*arguments, **more)

            return call

        pipe_in(EVENTS)
        with monkeypatch.context() as patch, contextlib.suppress(Crash):
            for name in ("fsync", "replace", "unlink"):
                patch.setattr(os, name, failing(getattr(os, name)))
            run(folder, "-" if piped else events)
            break
        pipe_in(EVENTS)
        echo = run(folder, "-" if piped else events)
        assert (echo.risk.read_bytes(), echo.count) == (events.read_bytes(), len(EVENTS))
        assert len(list((folder / "state").glob("*.pack"))) <= 2
    assert step > 25


def test_a_file_given_again_changes_nothing_whatever_its_name(tmp_path, events):
    run(tmp_path, events)
    again = write(tmp_path / "copy.jsonl", json_lines(sorted(EVENTS, key=lambda event: event["person"])))
    before = contents(tmp_path)
    echo = run(tmp_path, again)
    assert (contents(tmp_path), echo.files.repeats) == (before, len(EVENTS))


def test_only_what_a_file_has_gained_is_read(tmp_path, events):
    run(tmp_path, events)
    gained = [report("late", 5), report("q", 7), report("p0", 8)]
    assert run(tmp_path, write(events, json_lines([gained[2], *EVENTS, *gained[:2]]))).seen == gained
    assert run(tmp_path, write(events, json_lines(EVENTS))).seen == []


def test_an_undated_roster_enrols_its_people_once(tmp_path):
    roster = write(tmp_path / "people.csv", "person,age\np0,30\n")
    nights = [write(tmp_path / f"{day}.jsonl", json_lines([report("p0", day)])) for day in (5, 6)]
    assert [len(run(tmp_path, roster, night).seen) for night in nights] == [2, 1]


def test_an_event_from_the_future_is_offered_again_when_its_day_has_come(tmp_path, events, monkeypatch):
    class Earlier(ordering.date):
        @classmethod
        def today(cls):
            return cls(2026, 1, 6)

    with monkeypatch.context() as patch:
        patch.setattr(ordering, "date", Earlier)
        assert [len(run(tmp_path, events).seen) for _ in range(2)] == [15, 0]
    assert run(tmp_path, events).seen == EVENTS[10:]


def test_a_stream_skips_the_beginning_that_was_read_before(tmp_path, pipe_in):
    other = [*EVENTS[:4], report("z", 5), report("y", 5)]
    given = [EVENTS[:3], EVENTS[:11], EVENTS[:11], EVENTS[:3], EVENTS, other, EVENTS, other, EVENTS[::-1]]
    fresh = [EVENTS[:3], EVENTS[3:11], [], [], EVENTS[11:], other[4:], [], [], EVENTS[::-1]]
    for events, expected in zip(given, fresh, strict=True):
        pipe_in(events)
        assert run(tmp_path, "-").seen == expected


@pytest.mark.parametrize("as_table", [False, True])
def test_following_a_file_through_growth_a_restart_and_rotation(tmp_path, as_table):
    header = b"person,day,fever\n" if as_table else b""
    lines = [
        b"%s,%s,1\n" % (e["person"].encode(), e["day"].encode()) if as_table else json_lines([e])
        for e in EVENTS
    ]
    path = write(tmp_path / "log", header + lines[9] + lines[0] + lines[1][:5])

    async def follow():
        async with Echo(tmp_path, path, follow=True) as echo:
            await echo.catch_up()
            assert echo.seen == [EVENTS[9], EVENTS[0]]
            with path.open("ab") as file:
                file.write(lines[1][5:])
            await echo.catch_up()
            assert echo.seen[2:] == [EVENTS[1]]
        async with Echo(tmp_path, path, follow=True) as echo:
            await echo.catch_up()
            with path.rename(tmp_path / "old").open("ab") as file:
                file.write(lines[2])
            write(path, header + lines[3])
            await echo.until(lambda _: len(echo.seen) >= 2)
            assert echo.seen == EVENTS[2:4]
            write(tmp_path / "saved anew", header + lines[3] + lines[4]).replace(path)
            await echo.until(lambda _: len(echo.seen) >= 3)
            assert echo.seen == EVENTS[2:5]

    asyncio.run(follow())


def test_a_log_that_starts_with_nuls_after_copytruncate_loses_no_event(tmp_path):
    path = tmp_path / "log"

    async def follow():
        with path.open("wb", buffering=0) as log:
            log.write(json_lines(EVENTS[:2]))
            async with Echo(tmp_path, path, follow=True) as echo:
                await echo.catch_up()
                path.write_bytes(b"")
                await asyncio.sleep(0.2)
                log.write(json_lines(EVENTS[2:3]))
                await echo.until(lambda _: len(echo.seen) >= 3)
                assert echo.seen == EVENTS[:3]

    asyncio.run(follow())


def test_a_followed_workbook_is_read_once(tmp_path):
    path = write(tmp_path / "b.xlsx", workbook(diary=[["person", "day", "fever"], ["p0", "2026-01-05", 1]]))
    assert run(tmp_path, path, follow=True).seen == EVENTS[:1]


def test_the_backlogs_of_followed_files_are_merged_by_day(tmp_path):
    dense = [report(f"p{n}", day) for day in range(1, 21) for n in range(20)]
    dense.insert(30, report("slip", 31))
    sparse = [report(f"q{n}", day) for day in range(1, 21) for n in range(2)]
    paths = [write(tmp_path / str(n), json_lines(events)) for n, events in enumerate((dense, sparse))]

    async def follow():
        async with Echo(tmp_path, *paths, follow=True) as echo:
            await echo.catch_up()
            return [int(event["day"][-2:]) for event in echo.seen if event["person"] != "slip"]

    days = asyncio.run(follow())
    assert len(days) == 440
    assert all(day >= newest - 1 for day, newest in zip(days, itertools.accumulate(days, max), strict=True))


def test_a_silent_pipe_does_not_block_the_loop(tmp_path, monkeypatch):
    reading, writing = os.pipe()

    async def listen():
        async with Echo(tmp_path, "-") as echo:
            assert not (await echo.files.read(0.01, set())).ended
            os.write(writing, b"gateway ready\n")
            await echo.files.read(0.1, set())
            os.write(writing, json_lines(EVENTS[:1]))
            await echo.until(lambda _: echo.seen)
            os.close(writing)
            await echo.until(lambda delivery: delivery.ended and not delivery.complete_until)

    with open(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        asyncio.run(listen())


def test_outputs_can_be_moved_away_but_not_swapped(tmp_path, events):
    risk = run(tmp_path, events).risk
    risk.rename(tmp_path / "archived")
    run(tmp_path, write(events, json_lines([report("x", 8)])))
    assert risk.read_bytes() == events.read_bytes()
    assert (
        run(tmp_path, write(events, json_lines([report("y", 8)])), out="other").risk.read_bytes()
        == events.read_bytes()
    )
    before = contents(tmp_path)
    with pytest.raises(StateError, match=r"risk\.jsonl is not as this state left it"):
        run(tmp_path, events)
    assert contents(tmp_path) == before


def test_version_1_state_still_opens_and_knows_what_it_read(tmp_path, events):
    shutil.copytree(Path(__file__).with_name("state-v1"), tmp_path / "state")
    echo = run(tmp_path, write(events, json_lines([*EVENTS, report("new", 7)])))
    assert (echo.seen, echo.count) == ([report("new", 7)], len(EVENTS) + 1)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("files", "damage", "message"),
    [
        ("*.pack", flip, r"damaged.*\.pack"),
        ("*.pack", Path.unlink, r"\.pack is missing"),
        ("*.json", flip, "damaged.*manifest"),
        ("*.json", lambda path: path.write_bytes(b""), "damaged.*manifest"),
        ("*.json", Path.unlink, "manifest.json is missing"),
        ("*.json", lambda path: path.write_text('{"version": 2}'), "version 2.*upgrade"),
        ("*", Path.unlink, "no checkpoint"),
    ],
)
def test_unusable_state_is_refused_and_left_alone(tmp_path, events, files, damage, message):
    run(tmp_path, events)
    for path in list((tmp_path / "state").glob(files)):
        damage(path)
    before = contents(tmp_path)
    with pytest.raises(StateError, match=message):
        run(tmp_path, events)
    assert contents(tmp_path) == before


def test_a_second_run_is_locked_out_and_everything_is_private(tmp_path, events):
    with Echo(tmp_path, events).files, pytest.raises(StreamGCHMMError, match="locked by another run"):
        run(tmp_path, events, out="other")
    run(tmp_path, events)
    modes = {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*") if path != events}
    assert modes == {0o600, 0o700}


def test_a_commit_writes_what_changed_and_leaves_no_trace_of_what_went(tmp_path):
    pieces = {f"piece {number}": os.urandom(20_000) for number in range(200)}
    with contextlib.closing(StateFolder(tmp_path)) as folder:
        folder.commit(pieces, "", {})
        before = contents(tmp_path)
        gone = [pieces.pop("piece 3"), pieces["piece 4"]]
        folder.commit({"piece 3": None, "piece 4": b"new"}, "", {})
    after = contents(tmp_path)
    assert sum(len(after[path]) for path in after.keys() - before.keys()) < state.PACK_BYTES
    assert not any(piece in content for piece in gone for content in after.values())
    with contextlib.closing(StateFolder(tmp_path)) as folder:
        assert folder.load() == pieces | {"piece 4": b"new"}
