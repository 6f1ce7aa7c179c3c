from datetime import UTC, date, datetime

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from streamgchmm.service.metrics import STUCK_SECONDS, Monitor
from tests.support.engine import event, household, replay
from tests.support.monitoring import day_report


def scrape(monitor, name):
    """One metric's values by their label, as Prometheus would read them."""
    families = text_string_to_metric_families(generate_latest(monitor.registry).decode())
    samples = [sample for family in families for sample in family.samples]
    assert all(sample.name.startswith("streamgchmm_") for sample in samples)
    return {
        next(iter(sample.labels.values()), None): sample.value
        for sample in samples
        if sample.name == f"streamgchmm_{name}"
    }


def test_a_close_shows_in_the_communitys_metrics():
    monitor = Monitor()
    monitor.closed(0, day_report("hall", people=80, infectious=7.5, day=date(2026, 1, 5)))
    assert scrape(monitor, "expected_infectious") == {"hall": 7.5}
    assert scrape(monitor, "report_coverage_ratio") == {"hall": 0.5}
    assert scrape(monitor, "contact_rate") == {"hall": 0.03}
    midnight = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
    assert scrape(monitor, "last_closed_day_timestamp_seconds") == {"hall": midnight}
    assert scrape(monitor, "close_duration_seconds_count") == {None: 1}


def test_an_alarm_is_not_diluted_by_the_communities_that_share_its_label():
    monitor, struck = Monitor(community_labels=0), day_report("struck")
    struck.summary.outbreak, struck.summary.alarm, struck.contradicted = 0.9, True, True
    for report in (day_report("quiet"), struck):
        monitor.closed(0, report)
    expected = {
        "outbreak_probability": 0.9,
        "outbreak_alarm": 1,
        "place_outbreak_probability": 0.25,
        "reproduction_number_high": 2,
        "forecast_infectious": 16,
        "forecast_infectious_low": 10,
        "listed_test": 6,
        "disease_contradicted": 1,
        "unlisted_well": 0,
    }
    assert {name: scrape(monitor, name)["(other)"] for name in expected} == expected


def test_what_is_not_known_yet_has_no_series():
    monitor = Monitor()
    monitor.tracking(0, "new", None)
    monitor.closed(0, day_report("empty", people=0, brier=None))
    assert scrape(monitor, "communities") == {"new": 1, "empty": 1}
    assert scrape(monitor, "people") == {"empty": 0}
    assert scrape(monitor, "report_coverage_ratio") == scrape(monitor, "brier_score") == {}


def test_a_restored_community_shows_its_last_close_at_once():
    monitor = Monitor()
    monitor.tracking(0, "hall", date(2026, 1, 5), day_report("hall", infectious=9))
    assert scrape(monitor, "expected_infectious") == {"hall": 9}
    assert scrape(monitor, "close_duration_seconds_count") == {None: 0}


def test_communities_past_the_cap_are_pooled_and_configured_ones_come_first():
    monitor = Monitor(community_labels=2, preferred={"c999"})
    for number in range(1000):
        monitor.closed(number % 4, day_report(f"c{number}", people=30))
    monitor.failed(0, "c500")
    assert scrape(monitor, "people") == {"c999": 30, "c0": 30, "(other)": 998 * 30}
    assert scrape(monitor, "failed_communities") == {"c999": 0, "c0": 0, "(other)": 1}
    assert scrape(monitor, "recovery_rate")["(other)"] == pytest.approx(0.2)


def test_labels_go_to_the_oldest_communities_in_whatever_order_they_are_restored():
    met = {f"c{number}": number * 7 % 10 for number in range(30)}
    labels = []
    for order in (sorted(met), sorted(met, reverse=True)):
        monitor = Monitor(community_labels=4)
        for name in order:
            monitor.tracking(0, name, None, met_at=met[name])
        labels.append(set(scrape(monitor, "communities")))
    assert labels == [{"c0", "c10", "c20", "c13", "(other)"}] * 2


def test_a_pooled_community_that_has_ended_hides_nothing_of_the_rest():
    now, days = datetime(2026, 2, 1, tzinfo=UTC).timestamp(), 86400
    monitor = Monitor(community_labels=0, clock=lambda: now)
    monitor.tracking(0, "ended", date(2026, 1, 1), heard_at=now - 30 * days)
    monitor.tracking(0, "healthy", date(2026, 1, 31))
    monitor.tracking(0, "never closes", None)
    now += 4 * days
    monitor.heard(0, ["healthy", "never closes"])
    monitor.closed(0, day_report("healthy", day=date(2026, 2, 4)))
    assert scrape(monitor, "last_event_timestamp_seconds") == {
        "(other)": now,
        "(other, silent)": now - 34 * days,
    }
    assert scrape(monitor, "last_closed_day_timestamp_seconds")["(other)"] == now - 4 * days


def test_a_name_cannot_forge_a_series():
    name, monitor = 'a"} 1\nstreamgchmm_people{community="b\\', Monitor()
    monitor.closed(0, day_report(name))
    assert scrape(monitor, "people") == {name: 100}


def test_a_released_shard_leaves_no_series_and_frees_its_labels():
    monitor = Monitor(community_labels=1)
    for shard, community in enumerate(["goes", "stays"]):
        monitor.restored(shard, 0.1)
        monitor.lag(shard, 7)
        monitor.closed(shard, day_report(community))
    monitor.released(0)
    monitor.released(5)  # lost before it was restored
    assert scrape(monitor, "people") == {"stays": 100}
    assert scrape(monitor, "lag_records") == {"1": 7}
    assert list(scrape(monitor, "checkpoint_timestamp_seconds")) == ["1"]


def test_counters_start_at_zero_so_that_the_first_increase_shows():
    monitor = Monitor()
    monitor.rejected("future", 3)
    monitor.events({"test": 2})
    assert scrape(monitor, "refits_total") == {"converged": 0, "unconverged": 0, "failed": 0}
    assert scrape(monitor, "rejected_events_total").items() >= {("future", 3), ("stray", 0)}
    assert scrape(monitor, "events_total").items() >= {("test", 2), ("contacts", 0)}


def test_times_follow_the_clock():
    now = 1000
    monitor = Monitor(clock=lambda: now)
    monitor.heard(0, ["a", "b"])
    now += STUCK_SECONDS
    monitor.heard(0, ["b"])
    monitor.committed(0, 0, 0)
    assert scrape(monitor, "last_event_timestamp_seconds") == {"a": 1000, "b": now}
    assert scrape(monitor, "checkpoint_timestamp_seconds") == {"0": now}
    assert not monitor.is_live
    monitor.beat()
    assert monitor.is_live


def test_each_followed_disease_has_its_own_series_and_generic_has_none():
    monitor = Monitor()
    for name, disease in (("oaks", "influenza,rsv"), ("elms", "generic")):
        positive = event("test", 1, "ann", positive=True, disease="RSV", community=name)
        worker = replay([*household([0, 1], community=name), positive], disease=disease)
        monitor.closed(0, worker.engine.communities[name].report)
    families = text_string_to_metric_families(generate_latest(monitor.registry).decode())
    (family,) = (each for each in families if each.name == "streamgchmm_disease_expected_infectious")
    found = {(each.labels["community"], each.labels["disease"]): each.value for each in family.samples}
    assert found.keys() == {("oaks", "influenza"), ("oaks", "rsv")}
    assert found["oaks", "rsv"] > 10 * found["oaks", "influenza"]
    assert scrape(monitor, "expected_infectious")["oaks"] == pytest.approx(sum(found.values()), abs=0.01)
