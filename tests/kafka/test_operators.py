"""Topics that an operator deletes, makes anew, widens or sets up badly."""

import asyncio
import threading
import time

import pytest
import yaml

from streamgchmm.errors import StateError
from streamgchmm.transport.kafka import watch
from streamgchmm.transport.kafka.hazards import DAY_MS, hazards
from streamgchmm.transport.kafka.metadata import LayoutRequest
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.writer import Writer
from tests.kafka.seasons import by_day, closed, community_on, day, joined, one_per_shard, season
from tests.support.deployment import ROOT, promtool


@pytest.fixture(autouse=True)
def _quick_watch(monkeypatch):
    for name, seconds in (("_LOOK_SECONDS", 0.2), ("_REVIEW_SECONDS", 0.3), ("_GONE_SECONDS", 0.5)):
        monkeypatch.setattr(watch, name, seconds)


def read_and_stopped(site, events, **sending):
    site.send(events, **sending)
    worker = site.thread()
    site.await_consumed()
    worker.stop()


@pytest.mark.parametrize("knows_ids", [True, False], ids=["by its id", "by the group's offsets"])
def test_an_input_made_anew_and_refilled_is_not_read_from_the_old_offset(site, monkeypatch, knows_ids):
    site.partitions = 1
    days = by_day(closed(season(days=6)))
    if not knows_ids:  # as with brokers before 2.8
        monkeypatch.setattr(LayoutRequest, "_CLASSES", LayoutRequest._CLASSES[:1])
    read_and_stopped(site, joined(days[:2]))
    site.delete("events")
    site.until(lambda: not site.committed())
    later = [{"type": "forget", "community": "hall", "day": day(2), "person": "p1"}, *joined(days[2:])]
    site.send(later, client_id="to the new topic")

    message = str(site.thread().failure())
    assert f"{site.topic('events')} was deleted and made anew" in message and "--skip-gaps" in message
    site.thread(skip_gaps=True)
    site.assert_replay(joined(days[:2]) + later)
    worker = site.thread()
    site.until(lambda: worker.metric("ready"))


@pytest.mark.parametrize("skip_gaps", [False, True])
def test_an_input_made_anew_and_narrower_under_a_running_worker(site, skip_gaps):
    days = by_day(closed(one_per_shard(2, days=6)))
    site.send(joined(days[:2]))
    worker = site.thread(skip_gaps=skip_gaps)
    site.await_consumed()
    site.delete("events")
    site.create(partitions=1)
    site.send(joined(days[2:]), client_id="to the new topic")
    if skip_gaps:
        site.assert_replay(joined(days))
    else:
        assert "made anew" in str(worker.failure()) and not site.read("summary")


def test_a_reroute_topic_made_anew_stops_the_worker_too(site):
    read_and_stopped(site, season(days=1), keyed=False)
    site.delete("reroute")
    assert f"{site.topic('reroute')} was deleted and made anew" in str(site.thread().failure())


@pytest.mark.parametrize("made_anew", [False, True])
def test_state_deleted_under_a_running_worker_stops_it_and_is_not_revived(site, made_anew):
    days = by_day(season(days=4))
    site.send(joined(days[:3]))
    worker = site.thread()
    site.await_consumed()
    site.delete("state")
    if made_anew:
        site.create("state", cleanup_policy="compact")
    site.send(days[3])
    error = worker.failure()
    assert isinstance(error, StateError) and "was deleted while this worker ran" in str(error)
    assert not site.state() if made_anew else not site.ends("state")


def test_a_commit_that_lands_in_a_state_topic_made_anew_does_not_stand(site, monkeypatch):
    days, send, armed = by_day(season(days=4)), Writer._send, threading.Event()

    async def replace_the_topic_first(writer, topic, *rest):
        if topic == site.topic("state") and armed.is_set():
            armed.clear()
            await asyncio.to_thread(site.delete, "state")
            await asyncio.to_thread(site.create, "state", cleanup_policy="compact")
        await send(writer, topic, *rest)

    monkeypatch.setattr(Writer, "_send", replace_the_topic_first)
    monkeypatch.setattr("streamgchmm.transport.kafka.watch._LOOK_SECONDS", 3600)  # only commits look
    site.partitions = 1
    site.send(joined(days[:3]))
    worker = site.thread()
    site.await_consumed()
    armed.set()
    site.send(days[3])
    assert "was deleted while this worker ran" in str(worker.failure())
    assert not site.state()


def test_deleted_state_is_missed_even_when_the_group_is_gone_too(site):
    site.send(closed(season(days=1)))
    worker = site.thread()
    site.await_days(1)
    worker.stop()
    site.delete("state")
    site.until(lambda: not site.admin.delete_consumer_groups([site.prefix])[site.prefix].exception())
    assert "the state is lost" in str(site.thread().failure()) and not site.ends("state")


def test_state_records_deleted_under_a_running_worker_stop_it(site):
    site.send(season(days=3))
    worker = site.thread()
    site.await_consumed()
    site.configure("state", cleanup_policy="delete")
    site.until(lambda: worker.metric("topic_hazard", topic=site.topic("state"), setting="cleanup.policy"))
    site.delete_records("state")
    assert isinstance(worker.failure(), StateError)


def firing(folder, scrapes, alert, labels, summary):
    """Have promtool find that the alert fires, if the scrapes were two minutes apart."""
    series = [
        {"series": name, "values": " ".join(str(scrape.get(name, "stale")) for scrape in scrapes)}
        for name in sorted(set().union(*scrapes))
    ]
    expected = {
        "exp_labels": labels | {"severity": "critical"},
        "exp_annotations": {"summary": summary, "runbook": f"docs/runbook.md#{alert.lower()}"},
    }
    case = {"alertname": alert, "eval_time": f"{2 * len(scrapes) - 2}m", "exp_alerts": [expected]}
    test = {"interval": "2m", "input_series": series, "alert_rule_test": [case]}
    rules = {"rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")], "tests": [test]}
    (folder / "real.yml").write_text(yaml.safe_dump(rules))
    promtool("test", "rules", folder / "real.yml")


def test_a_shard_that_cannot_restore_stays_unready_says_why_and_fires_alerts(site, monkeypatch, caplog):
    monkeypatch.setattr("streamgchmm.transport.kafka.transport._REGAIN_SECONDS", 0.1)
    site.partitions = 1
    days = by_day(closed(season(days=5)))
    site.send(joined(days[:3]))
    worker = site.thread()
    site.await_days(1)
    site.delete("summary")
    site.until(lambda: f"{site.topic('summary')} is missing" in (worker.monitor.outlook.problem or ""))
    site.send(joined(days[3:]))
    scrapes = []
    for failures in range(2, 10):
        site.until(lambda failures=failures: worker.metric("shard_failures_total", shard="0") > failures)
        scrapes.append(worker.scrape())
        assert not worker.metric("ready") and worker.metric("checkpoint_timestamp_seconds", shard="0")
        assert worker.metric("people", community="hall") == 20
    assert not site.ends("summary")
    assert sum("is missing" in getattr(record, "cause", "") for record in caplog.records) == 1
    firing(site.folder, scrapes, "DaemonNotReady", {}, " is up but is not reading input.")
    firing(
        site.folder, scrapes, "ShardFailing", {"shard": "0"}, "Shard 0 keeps failing to restore or to commit."
    )

    site.create("summary")
    site.await_days(4)
    assert [summary["day"] for summary in site.read("summary")] == [day(n) for n in range(1, 5)]
    site.until(lambda: worker.metric("ready"))


def test_our_own_topics_are_safe_and_a_later_change_is_warned_of_by_name(site, caplog):
    worker = site.thread({"window": 40})
    site.until(lambda: worker.metric("ready"))
    assert not worker.monitor.outlook.hazards and "WARNING" not in caplog.text
    assert int(site.config("events")["retention.ms"]) >= 40 * DAY_MS
    site.configure("events", cleanup_policy="compact,delete", retention_ms=7 * DAY_MS)
    site.configure("plan", retention_bytes=1000)
    expected = {("events", "cleanup.policy"), ("events", "retention.ms"), ("plan", "retention.bytes")}
    site.until(lambda: worker.monitor.outlook.hazards == {(site.topic(t), name) for t, name in expected})
    warned = [record.hazard for record in caplog.records if hasattr(record, "hazard")]
    assert len(warned) == 3 and f"{site.topic('plan')} has retention.bytes=1000" in str(warned)
    site.configure("plan", retention_bytes=-1)
    site.until(lambda: not worker.metric("topic_hazard", topic=site.topic("plan"), setting="retention.bytes"))


def test_a_compacted_reroute_topic_is_refused(site):
    site.create("reroute", cleanup_policy="compact")
    assert f"{site.topic('reroute')} has cleanup.policy=compact" in str(site.thread().failure())


@pytest.mark.parametrize(
    ("name", "config", "replicas", "found"),
    [
        ("events", {"retention.ms": "-1", "retention.bytes": "-1", "min.insync.replicas": "2"}, 3, []),
        ("events", {}, 2, ["replication.factor"]),
        ("risk", {"min.insync.replicas": "1"}, 3, ["min.insync.replicas"]),
        ("risk", {"min.insync.replicas": "4"}, 3, ["min.insync.replicas"]),
        ("state", {"unclean.leader.election.enable": "true"}, 3, ["unclean.leader.election.enable"]),
        ("state", {"cleanup.policy": "compact", "retention.ms": "1"}, 3, []),
        ("state", {"delete.retention.ms": "0"}, 3, ["delete.retention.ms"]),
        ("summary", {"cleanup.policy": "compact", "retention.ms": "1"}, 3, ["cleanup.policy"]),
        ("rejected", {"retention.ms": "60000"}, 3, ["retention.ms"]),
        ("model", None, 3, ["settings"]),
    ],
)
def test_which_settings_are_hazards(name, config, replicas, found):
    settings = KafkaSettings()
    assert [one.setting for one in hazards(settings, settings.topic(name), config, replicas, 3, 28)] == found


def test_intact_state_opens_after_its_topic_has_grown_and_the_group_is_deleted(site):
    days = by_day(closed(season((community_on(1, 2),), days=5)))
    read_and_stopped(site, joined(days[:3]))
    site.grow("state", 5)
    site.until(lambda: not site.admin.delete_consumer_groups([site.prefix])[site.prefix].exception())
    site.thread()
    site.send(joined(days[3:]))
    site.assert_replay(joined(days))


def test_the_same_communities_have_metric_labels_after_a_restart(site):
    def labelled(worker):
        site.until(lambda: worker.metric("communities", community="(other)") == 30)
        return {series for series in worker.scrape() if series.startswith("streamgchmm_communities{")}

    first = site.thread()
    for wave in (range(90, 130), range(90)):
        site.send([{"type": "offline", "community": f"c{n:03}", "day": day(0), "person": 1} for n in wave])
        site.await_consumed()
    before = labelled(first)
    first.stop()
    assert labelled(site.thread()) == before and 'streamgchmm_communities{community="c129"}' in before


def test_a_worker_whose_clock_is_days_slow_stops_before_it_rejects_anything(site, monkeypatch):
    read_and_stopped(site, season(days=1))
    with monkeypatch.context() as slow:
        slow.setattr(time, "time", lambda now=time.time: now() - 3.5 * 86400)
        assert "3 days after this machine's present time; set its clock" in str(site.thread().failure())
