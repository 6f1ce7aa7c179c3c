import re
import subprocess
import sys

import pytest

from streamgchmm.model.options import Options
from streamgchmm.study.demo import SCENARIO, Demo
from tests.support.cli import cli


def test_shows_each_day_who_is_at_risk_and_a_score_above_the_baselines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("demo")
    assert (result.status, result.err) == (0, "")
    assert len(re.findall(r"^\d\d [A-Z][a-z]{2}  ", result.out, re.M)) == SCENARIO.days
    assert re.search(r"^p\d+ .* infectious$", result.out, re.M)
    ours, symptoms, constant = map(float, re.findall(r"^\D+ (0\.\d{3})(?: +0\.\d{3}){3}$", result.out, re.M))
    assert ours > symptoms + 0.1 > constant + 0.1
    assert "\x1b" not in result.out
    assert max(map(len, result.out.splitlines())) <= 80
    assert not list(tmp_path.iterdir())


def test_each_day_pairs_the_daemons_own_records_with_that_days_truth():
    demo, days = Demo(lambda _: (Options(seed=3, refit_every=0), None)), []
    demo.run(days.append)
    assert [len(closed.infectious) for closed in days] == demo.truth.sum(axis=1).tolist()
    for closed in days:
        assert {record.day for record in closed.ranked} == {closed.summary.day}
        total = sum(record.risk for record in closed.ranked)
        assert total == pytest.approx(closed.summary.expected_infectious, abs=0.01)


def test_stops_quietly_when_its_reader_goes_away():
    command = [sys.executable, "-m", "streamgchmm", "demo"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert any(line.startswith(b"Day") for line in process.stdout)
        process.stdout.close()
        assert process.stderr.read() == b""
