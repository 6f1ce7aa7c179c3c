"""Taking over from the releases."""

import asyncio
import re
import subprocess
import sys
import time
import zlib
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np

from streamgchmm.transport.kafka.cluster import Cluster
from tests.kafka.seasons import by_day, closed, joined, one_per_shard, replayed
from tests.support.released import (
    assert_carries_on,
    assert_close_to_version_2,
    later_events,
    records,
    released_code,
    version_1,
    version_2,
)


def lay_out(site, stored):
    """Make the topics as a release left them."""
    site.prefix = stored["prefix"]  # the position names its topics
    for name, ends in stored["ends"].items():
        for number, end in enumerate(ends):
            site.send([b"read before"] * end, name, partition=number)
    site.create("state", cleanup_policy="compact")
    producer = site.producer()
    for number, key, value in stored["state"]:
        if key == b"position":  # it holds the ids of the release's own topics, which no new ones can have
            body = re.sub(rb'"ids":\{[^}]*\}', b'"ids":{}', value[8:])
            value = b"%08x" % zlib.crc32(body) + body
        producer.produce(site.topic("state"), value, key, number)
    assert producer.flush() == 0


def test_a_state_topic_of_version_2_carries_on_with_its_disease(site):
    lay_out(site, version_2()["kafka"])
    worker = site.thread({"window": version_2()["window"], "refit_every": 0, "backfill_settle": 2})
    site.send(closed(records(version_2()["later"])))
    site.await_days(version_2()["outputs"]["frozen"]["summary"].count("\n"))
    worker.stop()
    assert_close_to_version_2({name: site.read(name) for name in ("risk", "rejected")}, "frozen")


def test_a_state_topic_of_version_1_carries_on(site):
    lay_out(site, version_1()["kafka"])
    worker = site.thread({"window": version_1()["window"], "refit_every": 0, "backfill_settle": 2})
    site.send(closed(later_events()))
    site.await_days(version_1()["outputs"]["frozen"]["summary"].count("\n"))
    site.until(lambda: site.read("rejected"))
    worker.stop()
    assert_carries_on({name: site.read(name) for name in ("risk", "summary", "model", "rejected")}, "frozen")


def places(records):
    return Counter((r["community"], r["day"], r.get("person")) for r in records if r.get("final", True))


def test_a_released_worker_is_stopped_in_mid_stream_and_no_final_record_is_lost_or_repeated(site):
    events = closed(one_per_shard(2, days=20))
    days, expected = by_day(events), replayed(site.folder, events)
    released = site.process(code=released_code())
    site.send(joined(days[:8]), keyed=False)
    site.await_days(2 * 4)
    site.send(joined(days[8:14]), keyed=False)  # it is stopped with days open, and forwards on their way
    released.stop()
    before = places(site.read("summary"))
    assert not site.ends("plan")

    worker = site.thread()
    site.send(joined(days[14:]), keyed=False)
    site.await_days(2 * 20)
    worker.stop()
    for name in ("risk", "summary", "model"):
        assert places(site.read(name)) == places(expected[name])
    assert places(site.read("plan")) == places(expected["summary"]) - before
    risks = {(r["community"], r["day"], r["person"]): r["risk"] for r in site.read("risk") if r["final"]}
    assert (
        np.mean([abs(risks[r["community"], r["day"], r["person"]] - r["risk"]) for r in expected["risk"]])
        < 0.02
    )
    assert not site.read("rejected")

    back = site.process(code=released_code())
    assert back.status() == 1 and "upgrade streamgchmm" in back.story
    worker = site.thread()
    site.until(lambda: worker.metric("ready"))


def test_communities_that_a_fast_clock_harmed_under_the_release_recover(site):
    def dated(community, ago, kind="symptoms"):
        day = (datetime.now(UTC) - timedelta(ago)).date().isoformat()
        return {
            "type": kind,
            "community": community,
            "day": day,
            "person": "ann",
            "symptoms": {"fever": False},
        }

    def days_of(community):
        return [s["day"] for s in site.read("summary")[published:] if s["community"] == community]

    fast = {"ten days": (10, "symptoms"), "a year": (365, "symptoms"), "a year closed": (365, "close")}
    site.create(message_timestamp_after_max_ms=2**62)
    site.send([dated(name, ago) for ago in range(12, 6, -1) for name in fast])
    for name, (ahead, kind) in fast.items():
        site.send([dated(name, -ahead, kind)], stamp=time.time() + ahead * 86400)
    released = site.process("--window", 28, code=released_code())
    site.await_days(21 + 6 + 7)  # the first has closed eight days of the future
    site.await_consumed()
    released.stop()
    published = len(site.read("summary"))

    site.thread({"window": 28})
    site.send([dated(name, ago) for ago in range(6, 1, -1) for name in fast])
    site.await_days(published + 3 * 3)
    site.await_consumed()
    for name in fast:
        assert days_of(name) == [dated(name, ago)["day"] for ago in (6, 5, 4)]
    assert not site.read("rejected")


def test_risks_are_compressed_and_the_released_tail_reads_them(site):
    async def stored_bytes():
        async with Cluster(site.settings()) as cluster:
            fetched = [await cluster.fetch(part, 0) for part in cluster.partitions(site.topic("risk"))]
            return sum(len(each.data) for each in fetched)

    people = list(range(500))
    site.send([{"type": "contacts", "day": "2025-01-06", "a": people, "b": [*people[1:], 0]}])
    site.send([{"type": "close", "day": "2025-01-06"}])
    site.thread()
    site.await_days(1)
    site.until(lambda: len(site.messages("risk")) == 500)
    assert asyncio.run(stored_bytes()) < sum(len(message.value()) for message in site.messages("risk")) / 3
    tail = [sys.executable, "-m", "streamgchmm", "tail", "--from-start", "--exit-at-end", *site.connection]
    printed = subprocess.run(tail, cwd=released_code(), capture_output=True, check=True).stdout
    assert len(printed.splitlines()) == 500
