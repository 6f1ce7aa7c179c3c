import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.cli import cli


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_follows_a_home_into_an_outbreak_and_ends_on_this_mornings_list_and_the_page(tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    result = cli("demo")
    assert (result.status, result.err) == (0, "")
    story, _, opening = result.out.partition("Open the page:")
    notes = story.partition("Average precision")[0]
    for disease in ("influenza", "norovirus"):
        before, _, after = notes.partition(f"{disease} arrives")
        assert disease not in before and f"ALARM {disease}" in after
    assert "COVID" not in notes and "RSV" not in notes
    ours, ticks = map(float, re.search(r"truth: (0\.\d+); .* (0\.\d+)", story).groups())
    assert ours > ticks
    assert re.search(r"morning list for .*\nOutbreak.*Isolate \(.*Test \(", story, re.S)
    assert "Out of date" not in story and "\x1b" not in story
    assert max(map(len, story.splitlines())) <= 80
    assert "Outbreak" in Path(re.search(r"file://(\S+)", opening)[1]).read_text(encoding="utf-8")
    assert cli("plan", *re.search(" serve (.*)", opening)[1].split()).out in story
    assert opening.endswith("streamgchmm site my-home\n")
    assert not list(here.iterdir())


def test_takes_the_models_flags():
    assert cli("demo", "--seed", 7, "--link", "beta-exp").status == 0


def test_stops_quietly_and_leaves_nothing_when_its_reader_goes_away(tmp_path):
    command, environment = [sys.executable, "-m", "streamgchmm", "demo"], os.environ | {"TMPDIR": tmp_path}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        assert process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert not list(tmp_path.iterdir())
