"""The alert rules and the dashboard, against promtool and against the metrics that exist."""

import re
from pathlib import Path

import pytest
import yaml
from prometheus_client import generate_latest

from streamgchmm.service.metrics import Monitor
from tests.support.deployment import QUERIES, ROOT, promtool
from tests.support.monitoring import day_report

RULE_TESTS = sorted(Path(__file__).parent.glob("alerts_*.yml"))
GROUPS = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}


@pytest.fixture
def exposition():
    monitor = Monitor()
    monitor.restored(0, 0.1)
    monitor.lag(0, 0)
    monitor.closed(0, day_report("hall"))
    return generate_latest(monitor.registry).decode()


def test_the_metrics_follow_the_conventions(exposition):
    promtool("check", "metrics", stdin=exposition)


def test_the_configuration_and_its_rules_are_valid():
    promtool("check", "config", ROOT / "deploy/prometheus/prometheus.yml")


@pytest.mark.parametrize("path", RULE_TESTS, ids=lambda path: path.stem)
def test_the_rules_pass_their_tests(path):
    promtool("test", "rules", path)


def test_every_alert_is_tested_both_firing_and_quiet():
    tests = [test for path in RULE_TESTS for test in yaml.safe_load(path.read_text())["tests"]]
    seen = {
        (case["alertname"], bool(case["exp_alerts"])) for test in tests for case in test["alert_rule_test"]
    }
    assert seen == {(name, fires) for name in ALERTS for fires in (True, False)}


def test_every_alert_leads_to_its_runbook_entry():
    assert re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.M) == list(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_every_metric_that_is_named_exists(exposition):
    existing = set(re.findall(r"^(?:# TYPE )?(\w+)", exposition, re.M)) | {
        rule.get("record") for rule in RULES
    }
    files = ["deploy/prometheus/alerts.yml", "deploy/grafana/dashboard.json", "docs/runbook.md"]
    for file in files:
        named = set(re.findall(r"[\w:]*streamgchmm_[\w:]+", (ROOT / file).read_text()))
        assert named and named <= existing, file


def test_the_manual_lists_every_metric(exposition):
    exported = re.findall(r"^# TYPE streamgchmm_(?!process_)(\w+)", exposition, re.M)
    manual = (ROOT / "docs/operations.md").read_text()
    assert exported and [name for name in exported if f"`{name}`" not in manual] == []


def test_the_dashboards_queries_are_valid(tmp_path):
    rules = [
        {"record": f"query_{number}", "expr": query.replace("$__rate_interval", "5m")}
        for number, query in enumerate(QUERIES)
    ]
    (tmp_path / "queries.yml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    assert rules
    promtool("check", "rules", tmp_path / "queries.yml")
