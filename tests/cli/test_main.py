import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from streamgchmm.cli import main
from streamgchmm.cli.terminal import cell, report_rejected
from streamgchmm.errors import InputError, SettingsError
from streamgchmm.service.settings import DECLARED, load_settings
from tests.support.cli import cli

ROOT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(main.app).commands


@pytest.fixture
def failing(monkeypatch):
    def run(error):
        app = typer.Typer(pretty_exceptions_enable=False)

        @app.command()
        def fail():
            raise error

        monkeypatch.setattr(main, "app", app)
        return cli("--")

    return run


def test_the_version_is_the_packages():
    assert cli("--version") == (0, f"streamgchmm {version('streamgchmm')}\n", "")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_whose_flags_exist(name):
    assert "Examples:" in cli(name, "--help").out
    examples = COMMANDS[name].help.partition("Examples:")[2]
    flags = {flag for parameter in COMMANDS[name].params for flag in parameter.opts}
    own = re.findall(rf"streamgchmm {name}\b([^\n|&]*)", examples)
    assert own and set(re.findall(r"--[\w-]+", " ".join(own))) <= flags


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "streamgchmm", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numba", "numpy", "scipy", "aiokafka"}


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        command = [sys.executable, "-m", "streamgchmm", "--version"]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("run --windw 3", "--window"),
        ("run --window 0", "at least 2"),
        ("run --timezone Pariss", "Europe/Paris"),
        ("run --config absent.toml", "absent.toml"),
        ("replay", "streamgchmm replay --help"),
        ("rum", "run"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(arguments, cure):
    ran = cli(*arguments.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert cure in ran.err


def test_a_communitys_own_model_is_checked_before_any_of_its_events(tmp_path):
    (tmp_path / "site.toml").write_text("[communities.later]\nmodel = 'absent.jsonl'")
    (tmp_path / "in.jsonl").write_text('{"type": "person", "person": "a", "day": "2025-01-06"}')
    ran = cli("replay", tmp_path / "in.jsonl", "--out", tmp_path / "out", "--config", tmp_path / "site.toml")
    assert ran.status == 2 and "absent.jsonl" in ran.err


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (InputError("no [red]a\n\x1b[2J"), 1, "error: no [red]a\\n\\x1b[2J\n"),
        (ExceptionGroup("tasks", [SettingsError("bad; mend it")]), 2, "error: bad; mend it\n"),
        (PermissionError(13, "Permission denied", "out"), 1, "error: out: Permission denied; check the path"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_a_curable_failure_has_no_traceback(failing, error, status, said):
    ran = failing(error)
    assert ran.status == status and ran.err.startswith(said) and ran.err.count("\n") == bool(said)


def test_a_bug_is_not_hidden_and_its_traceback_has_no_locals(failing):
    assert not main.app.pretty_exceptions_enable
    with pytest.raises(ZeroDivisionError):
        failing(ZeroDivisionError())


def test_a_name_stays_text_in_a_table():
    shown = cell("[bold]Zoë 陈:smile:\u202e\r")
    assert (shown.plain, shown.spans) == ("[bold]Zoë 陈:smile:\\u202e\\r", [])


def test_rejected_rows_are_counted_only_if_there_are_any(capsys):
    report_rejected({"future": 0})
    report_rejected({"too_late": 1, "invalid": 1200}, "out/rejected.jsonl")
    assert capsys.readouterr().err == "1,201 rejected (1,200 invalid, 1 too_late); see out/rejected.jsonl\n"


def test_the_example_configuration_loads_with_its_optional_lines_too(tmp_path):
    example = (ROOT / "deploy/examples/config.toml").read_text()
    (tmp_path / "full.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", example))
    settings = load_settings({}, tmp_path / "full.toml", environment={})
    assert settings.kafka.inputs == ["badges", "diaries"]
    assert [settings.options(name).timezone for name in ("north hall", "clinic")] == [
        "Europe/Helsinki",
        "Europe/Paris",
    ]
    assert settings.options("clinic").accuracy("saliva").sensitivity == 0.9


def test_the_manual_lists_every_setting_with_its_default():
    rows = re.findall(r"(?m)^\| `([a-z_]+)` \| *(.*?) *\|", (ROOT / "docs/configuration.md").read_text())
    assert dict(rows).keys() == DECLARED.keys()
    for name, default in rows:
        declared = DECLARED[name]
        assert (
            declared.convert(default.strip("`")) == declared.default if default else not declared.default
        ), name
