"""Brokers that die. These tests have clusters of their own."""

import time

import pytest

from deploy.kafka.launcher import Broker
from tests.kafka.seasons import by_day, closed, day, joined, one_per_shard
from tests.kafka.site import Site
from tests.support.broker import require_kafka
from tests.support.monitoring import free_address, get


@pytest.fixture(autouse=True)
def _kafka():
    require_kafka()


def test_a_restarted_broker_is_waited_for_and_its_absence_is_not_taken_for_quiet(tmp_path):
    events = closed(one_per_shard(2))
    days, address = by_day(events), free_address()
    with Broker() as broker, Site(broker.address, tmp_path) as site:
        site.send(joined(days[:5]))
        worker = site.process(
            "--listen",
            address,
            "--broker-timeout",
            3,
            mishap=("SIGSTOP", "uncommitted", 1),
        )
        site.until(lambda: worker.frozen)
        broker.kill()  # with the commit on its way
        worker.thaw()
        site.until(lambda: "cannot read from Kafka" in worker.story and "shard lost" in worker.story)
        assert get(address, "/readyz")[0] == 503 and get(address, "/livez")[0] == 200
        broker.start()
        site.await_days(2 * 3)
        site.until(lambda: get(address, "/readyz")[0] == 200)
        worker.stop()

        quiet = site.thread({"backfill_settle": 6}, broker_timeout=5)
        site.until(lambda: quiet.metric("ready") and quiet.metric("restores_total") == 2)
        broker.kill()
        time.sleep(7)  # longer than the quiet that would close the open days
        assert quiet.metric("close_duration_seconds_count") == 0
        quiet.stop()
        broker.start()

        assert max(summary["day"] for summary in site.until(lambda: site.read("summary"))) == day(2)
        site.thread()
        site.send(joined(days[5:]))
        site.assert_replay(events)


@pytest.fixture(scope="module")
def three_nodes():
    require_kafka()
    with Broker(nodes=3) as broker:
        yield broker


def test_with_a_broker_down_topics_get_every_replica_and_too_few_in_sync_is_named(three_nodes, tmp_path):
    events = closed(one_per_shard(2, days=3))
    three_nodes.start()
    with Site(three_nodes.address, tmp_path) as site:
        site.until(lambda: len(site.admin.list_topics(timeout=30).brokers) == 3)
        site.producer(transactional_id="creates Kafka's own topics").init_transactions()
        site.committed()
        three_nodes.kill(3)
        site.until(lambda: len(site.admin.list_topics(timeout=30).brokers) == 2)
        worker = site.thread(broker_timeout=5)
        site.until(lambda: worker.metric("ready"))
        topics = site.admin.list_topics(timeout=30).topics
        ours = [topic for name, topic in topics.items() if name.startswith(site.prefix)]
        assert len(ours) == 10 and {len(p.replicas) for topic in ours for p in topic.partitions.values()} == {
            3
        }

        site.configure("summary", min_insync_replicas=3)
        site.send(events)
        site.until(
            lambda: "2 in-sync replicas and min.insync.replicas=3" in (worker.monitor.outlook.problem or "")
        )
        assert not worker.metric("ready")
        three_nodes.start()
        site.assert_replay(events)


def test_the_leader_is_killed_in_a_three_node_cluster(three_nodes, tmp_path):
    events = closed(one_per_shard(3))
    days = by_day(events)
    (broker := three_nodes).start()
    with Site(broker.address, tmp_path, partitions=3) as site:
        site.until(lambda: len(site.admin.list_topics(timeout=30).brokers) == 3)
        worker = site.process("--session-timeout", 10, mishap=("SIGSTOP", "uncommitted", 4))
        site.until(lambda: "shards assigned" in worker.story)
        waiting = iter(days)
        while not worker.frozen:
            site.send(next(waiting))
            site.until(lambda: worker.frozen or site.committed() == site.ends("events"))
        summary = site.admin.list_topics(timeout=30).topics[site.topic("summary")].partitions[0]
        assert len(summary.replicas) == 3
        broker.kill(summary.leader)  # which holds records of the open transaction
        worker.thaw()
        site.send(joined(waiting))
        site.assert_replay(events)
