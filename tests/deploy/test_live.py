"""The daemon on a real broker, fed by the example gateways and watched by a real Prometheus."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pytest
import yaml

from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.transport.kafka.tailing import follow
from tests.support.broker import broker  # noqa: F401
from tests.support.cli import cli
from tests.support.deployment import DEPLOY, QUERIES, problems, promtool
from tests.support.monitoring import free_address, get
from tests.support.tools import require

EXAMPLES = DEPLOY / "examples"


class Daemon(NamedTuple):
    kafka: KafkaSettings
    address: str
    log: Path

    def records(self, name, community):
        async def read():
            arrivals = follow(self.kafka, name, from_start=True, to_end=True)
            return [json.loads(value) async for values in arrivals for value in values]

        return [record for record in asyncio.run(read()) if record.get("community") == community]


def eventually(find, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return found


@contextmanager
def running(command, log):
    with log.open("w") as file:
        process = subprocess.Popen(command, stderr=file)
    try:
        yield
        process.terminate()
        assert process.wait(60) == 0, log.read_text()
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def daemon(broker, tmp_path_factory):  # noqa: F811
    kafka = KafkaSettings(brokers=broker.address, prefix="operated")
    daemon = Daemon(kafka, free_address(), tmp_path_factory.mktemp("daemon") / "log")
    flags = f"--brokers {kafka.brokers} --prefix {kafka.prefix} --partitions 1 --listen {daemon.address}"
    command = [
        sys.executable,
        "-m",
        "streamgchmm",
        "run",
        "--config",
        EXAMPLES / "config.toml",
        *flags.split(),
    ]
    with running(command, daemon.log):
        eventually(lambda: get(daemon.address, "/readyz")[0] == 200)
        yield daemon


@pytest.fixture
def query(daemon, tmp_path):
    """Asks a Prometheus that scrapes the daemon and has the shipped rules."""
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus/alerts.yml")],
        "scrape_configs": [{"job_name": "streamgchmm", "static_configs": [{"targets": [daemon.address]}]}],
    }
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = free_address()
    flags = {
        "config.file": tmp_path / "prometheus.yml",
        "storage.tsdb.path": tmp_path / "data",
        "web.listen-address": address,
    }

    def query(expression):
        status, text = get(address, f"/api/v1/query?query={quote(expression)}")
        assert status == 200, text
        return json.loads(text)["data"]["result"]

    command = [require("prometheus"), *(f"--{name}={value}" for name, value in flags.items())]
    with running(command, tmp_path / "log"):
        eventually(lambda: get(address, "/-/ready")[0] == 200)
        yield query


def test_the_outbreak_alert_fires_during_an_outbreak_and_not_before(daemon, query, tmp_path):
    season = ["--people", "300", "--days", "30", "--outbreak-day", "15", "--seconds-per-day", "0"]
    lines = subprocess.check_output([sys.executable, EXAMPLES / "simulated_gateway.py", *season]).splitlines()
    day_ends = [number + 1 for number, line in enumerate(lines) if b'"close"' in line]

    def play(part):
        (tmp_path / "part.jsonl").write_bytes(b"\n".join(part))
        sent = cli("send", tmp_path / "part.jsonl", "--brokers", daemon.kafka.brokers, "--prefix", "operated")
        assert sent.status == 0, sent.err
        last = datetime.fromisoformat(json.loads(part[-1])["day"] + "T00:00Z").timestamp()
        closed = 'streamgchmm_last_closed_day_timestamp_seconds{community="simulated"}'
        eventually(lambda: query(f"{closed} == {last}"))

    play(lines[: day_ends[14]])
    # The rules have been evaluated since, if their one recorded series has caught up.
    coverage = "streamgchmm_report_coverage_ratio"
    eventually(lambda: query(f"community:{coverage}:avg == ignoring (instance) {coverage}"))
    assert query('last_over_time(ALERTS{alertstate="firing"}[1h])') == []

    play(lines[day_ends[14] :])
    (alert,) = eventually(lambda: query('ALERTS{alertstate="firing", alertname="Outbreak"}'))
    assert alert["metric"]["community"] == "simulated"
    firing = {each["metric"]["alertname"] for each in query('ALERTS{alertstate="firing"}')}
    assert firing <= {"Outbreak", "NewConfirmedCase", "OutbreakDefinitionMet"}

    for panel in QUERIES:
        filled = panel.replace("$__rate_interval", "1m").replace("$job", ".+").replace("$community", ".+")
        assert query(filled), f"nothing to draw for {panel}"
    exposition = get(daemon.address, "/metrics")[1]
    promtool("check", "metrics", stdin=exposition)
    logged = daemon.log.read_text()
    assert "day closed" in [json.loads(line)["message"] for line in logged.splitlines()]
    assert not [word for word in ("p17", "fever") if word in exposition + logged]


def test_the_example_gateway_gets_risks_that_fit_the_asyncapi_document(daemon):
    example = [sys.executable, EXAMPLES / "gateway.py", daemon.kafka.brokers, daemon.kafka.topic("events")]
    subprocess.run(example, check=True)
    (summary,) = eventually(lambda: daemon.records("summary", "hall"))
    risks = daemon.records("risk", "hall")
    final = {record["person"]: record for record in risks if record["final"]}
    assert final["p1"]["risk"] > 0.9 and final["p2"]["tomorrow"] > final["p2"]["risk"]
    assert (summary["people"], summary["contacts"], summary["reports"]) == (3, 2, 2)
    assert problems("events", daemon.records("events", "hall")) == []
    assert problems("risk", risks) == problems("summary", [summary]) == []


def test_the_kcat_line_gets_a_provisional_risk(daemon):
    require("kcat")
    subprocess.run(
        ["sh", EXAMPLES / "send-one.sh", daemon.kafka.brokers, daemon.kafka.topic("events")], check=True
    )
    (record,) = eventually(
        lambda: [risk for risk in daemon.records("risk", "flat") if risk["person"] == "p7"]
    )
    assert record["risk"] > 0.05 and not record["final"]
    assert problems("risk", [record]) == []
