"""The shipped deployment files, and the programs that check them."""

import json
import subprocess
from pathlib import Path

import yaml
from jsonschema import Draft7Validator, FormatChecker

from tests.support.tools import require

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
ASYNCAPI = yaml.safe_load((ROOT / "docs/asyncapi.yml").read_text())
_PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in _PANELS for target in panel.get("targets", [])]


def succeed(*command, stdin=None):
    """All that the command printed."""
    done = subprocess.run(command, input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def promtool(*arguments, stdin=None):
    succeed(require("promtool"), *arguments, stdin=stdin)


def problems(channel, messages):
    """Why messages do not fit a channel of the AsyncAPI document. There must be some to check."""
    assert messages
    components = ASYNCAPI["components"]
    payloads = [components["messages"][name]["payload"] for name in ASYNCAPI["channels"][channel]["messages"]]
    validator = Draft7Validator({"oneOf": payloads, "components": components}, format_checker=FormatChecker())
    return [error.message for message in messages for error in validator.iter_errors(message)]
