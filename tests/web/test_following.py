"""The follower on an output folder."""

import gc
import shutil
import tracemalloc
from contextlib import asynccontextmanager

import msgspec
import pytest

from streamgchmm.web.results import follower as following
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Span
from streamgchmm.web.results.folder import open_folder
from tests.web.following import Following
from tests.web.records import close, joined, on, risk, write


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(following, "_POLL_SECONDS", 0.005)
    monkeypatch.setattr(following, "_RETRY_SECONDS", 0.005)


def days(count, chances):
    return joined(*(close(day, chances) for day in range(count)))


def test_follows_a_folder_from_empty_through_nightly_appends(tmp_path):
    with Following(tmp_path) as live:
        assert live.hall is None
        for day, chance in enumerate([0.1, 0.2, 0.9]):
            write(tmp_path, "ab", **close(day, {"ann": chance}))
            live.shows(day, {"ann": chance})
        assert live.hall.history("ann") == {on(0): 0.1, on(1): 0.2, on(2): 0.9}
        assert [entry.person for entry in live.hall.plan.isolate] == ["ann"]


@pytest.mark.parametrize("how", ["renamed", "in place", "new folder"])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_follows_files_that_are_replaced_by_shorter_equal_or_longer_ones(tmp_path, how, count):
    folder = write(tmp_path / "out", **days(3, {"ann": 0.1}))
    with Following(folder) as live:
        live.shows(2, {"ann": 0.1})
        if how == "new folder":
            shutil.rmtree(folder)
            live.until(lambda: live.follower.lost_at)
            assert live.hall.day == on(2)
        draft = write(tmp_path / "draft" if how == "renamed" else folder, **days(count, {"bob": 0.2}))
        for path in list(draft.iterdir()):
            path.replace(folder / path.name)
        live.shows(count - 1, {"bob": 0.2})
        assert live.follower.lost_at is None


def test_waits_for_the_rest_of_a_line_and_skips_one_that_is_damaged(tmp_path):
    write(tmp_path, **close(0, {"ann": 0.1}))
    line = msgspec.json.encode(risk("ann", 1, 0.8, final=False)) + b"\n"
    with Following(tmp_path) as live, (tmp_path / "risk.jsonl").open("ab", buffering=0) as file:
        file.write(b"not a record\n" + line[:40])
        live.until(lambda: live.follower.board.unreadable)
        file.write(line[40:])
        live.shows(0, {"ann": 0.8})
        assert live.follower.board.unreadable == 1


def test_a_day_is_shown_only_with_all_its_risks(tmp_path):
    write(tmp_path, **close(0, {"ann": 0.1, "bo": 0.1}))
    second = close(1, {"ann": 0.2, "bo": 0.9})
    with Following(tmp_path) as live:
        write(tmp_path, "ab", **second | {"risk": second["risk"][:1]})
        live.until(lambda: on(1) in live.hall.summaries)
        assert (live.hall.day, live.hall.plan.day, set(live.hall.people)) == (on(0), on(0), {"ann", "bo"})
        write(tmp_path, "ab", risk=second["risk"][1:])
        live.shows(1, {"ann": 0.2, "bo": 0.9})


def test_the_latest_record_is_by_day_and_not_by_arrival(tmp_path):
    write(tmp_path, **close(0, {"ann": 0.1}))
    with Following(tmp_path) as live:
        write(tmp_path, "ab", **joined({"risk": [risk("ann", 2, 0.7, final=False)]}, close(1, {"ann": 0.2})))
        live.shows(1, {"ann": 0.7})
        with Following(tmp_path) as restarted:
            restarted.shows(1, {"ann": 0.7})
        write(tmp_path, "ab", **close(2, {"ann": 0.3}))
        live.shows(2, {"ann": 0.3})


def test_when_the_daemon_begins_again_its_earlier_records_give_way(tmp_path):
    write(tmp_path, **joined(days(9, {"ann": 0.9}), {"risk": [risk("ann", 9, 0.99, final=False)]}))
    with Following(tmp_path) as live:
        write(tmp_path, "ab", **days(2, {"ann": 0.1}))
        live.shows(1, {"ann": 0.1})
        assert (live.hall.plan.isolate, live.hall.history("ann")) == ([], {on(0): 0.1, on(1): 0.1})


def test_someone_forgotten_is_gone_by_the_next_close_and_after_a_restart(tmp_path):
    write(tmp_path, **days(2, {"ann": 0.1, "gone": 0.9}))
    with Following(tmp_path) as live:
        write(tmp_path, "ab", **joined({"risk": [risk("gone", 3, 0.9, final=False)]}, close(2, {"ann": 0.1})))
        live.shows(2, {"ann": 0.1})
        with Following(tmp_path) as restarted:
            assert "gone" not in repr([vars(live.hall), vars(restarted.hall)])
        write(tmp_path, "ab", **close(3, {"ann": 0.1, "gone": 0.2}))
        with Following(tmp_path) as restarted:
            assert restarted.hall.history("gone") == {on(3): 0.2}


def test_reads_only_the_end_of_a_long_history(tmp_path):
    write(tmp_path, **days(400, {f"p{n}": 0.1 for n in range(200)}))
    read = []

    @asynccontextmanager
    async def counting(folder):
        async with open_folder(folder) as source:
            older = source.older

            async def counted(name):
                async for values in older(name):
                    read.append(len(values))
                    yield values

            source.older = counted
            yield source

    with Following(tmp_path, counting) as live:
        assert list(live.hall.history("p0")) == [on(day) for day in range(372, 400)]
    assert sum(read) < 400 * 200 / 4


def test_memory_does_not_grow_with_the_days_even_as_people_come_and_go():
    board = Board(Span(person=7, curve=10))

    def held_after(some_days):
        for day in some_days:
            outputs = close(day, {f"p{n}": 0.9 for n in range(day, day + 20)})
            outputs["risk"].append(risk(f"visitor{day}", day + 1, 0.5, final=False))
            for name, records in outputs.items():
                board.add(name, list(map(msgspec.json.encode, records)), older=False)
            board.settle()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(range(40)), held_after(range(40, 400))
    finally:
        tracemalloc.stop()
    assert late < 1.3 * early
