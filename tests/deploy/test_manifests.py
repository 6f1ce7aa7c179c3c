"""The deployment files, as far as they can be checked with no container engine and no systemd."""

import re
import sys
from pathlib import Path

import pytest
import typer
import yaml

from streamgchmm.cli.main import app
from streamgchmm.service.settings import DECLARED, load_settings, split_address
from streamgchmm.web.server.listening import Listening
from tests.support.deployment import DEPLOY, succeed
from tests.support.tools import require

COMPOSE = DEPLOY / "container/compose.yml"
DOCKERFILE = (DEPLOY / "container/Dockerfile").read_text()
KUBERNETES = DEPLOY / "kubernetes/streamgchmm.yml"
UNIT = DEPLOY / "systemd/streamgchmm.service"
PAGE_KUBERNETES = KUBERNETES.with_name("page.yml")
PAGE_UNIT = UNIT.with_name("streamgchmm-page.service")
SITE_UNIT = UNIT.with_name("streamgchmm-site.service")


def test_the_compose_file_fits_the_specification_and_mounts_what_exists():
    succeed(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    services = yaml.safe_load(COMPOSE.read_text())["services"].values()
    sources = [volume.split(":")[0] for service in services for volume in service.get("volumes", [])]
    assert [path for path in sources if not (COMPOSE.parent / path).exists()] == ["kernels"]
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", []))


def test_the_manifests_fit_the_kubernetes_schemas():
    validate = Path(sys.executable).with_name("kubernetes-validate")
    assert succeed(validate, "--strict", KUBERNETES, PAGE_KUBERNETES).count(" passed ") == 5


def test_the_page_is_started_with_flags_that_it_accepts_on_the_port_that_is_published():
    def port(command, *flags):
        given = typer.main.get_command(app).commands[command].make_context(command, list(flags)).params
        return Listening(*(given[name] for name in Listening._fields)).address()[1]

    service = yaml.safe_load(COMPOSE.read_text())["services"]["page"]
    assert service["ports"] == [f"127.0.0.1:8464:{port(*service['command'])}"]
    deployment, _ = yaml.safe_load_all(PAGE_KUBERNETES.read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert port(*container["args"]) == container["ports"][0]["containerPort"]
    folders = {str(Path(flag.partition("=")[2]).parent) for flag in container["args"] if "=/" in flag}
    assert folders == {mount["mountPath"] for mount in container["volumeMounts"]}
    for unit in (PAGE_UNIT, SITE_UNIT):
        assert port(*re.search(r"ExecStart=\S+ (.*)", unit.read_text())[1].split()) == 8464


def test_the_pod_agrees_with_its_settings_and_its_image(tmp_path):
    config, deployment, _ = yaml.safe_load_all(KUBERNETES.read_text())
    (tmp_path / "config.toml").write_text(config["data"]["config.toml"])
    listen = load_settings({}, tmp_path / "config.toml", environment={}).service.listen
    pod = deployment["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    assert split_address(listen) == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert f"USER {pod['securityContext']['runAsUser']}\n" in DOCKERFILE
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)[1]
    assert cache in [mount["mountPath"] for mount in container["volumeMounts"]]


def test_every_variable_that_is_set_is_a_setting():
    text = DOCKERFILE + COMPOSE.read_text() + UNIT.read_text()
    names = {name.lower() for name in re.findall(r"STREAMGCHMM_(\w+)", text)}
    assert names and names <= {*DECLARED, "default_listen"}


@pytest.mark.parametrize("shipped", [UNIT, PAGE_UNIT, SITE_UNIT], ids=["daemon", "page", "site"])
def test_the_unit_is_valid_and_hardened(tmp_path, shipped):
    unit = tmp_path / shipped.name
    unit.write_text(shipped.read_text().replace("/opt/streamgchmm/bin", str(Path(sys.executable).parent)))
    assert unit.name not in succeed(require("systemd-analyze"), "verify", unit)
    # systemd scores exposure from 0 to 100, and calls a unit with no hardening 96.
    succeed(require("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)
