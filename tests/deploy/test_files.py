"""What can be checked of the deployment files without a container engine or systemd running."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from stiffwatch.api.metrics import METRICS
from stiffwatch.cli.main import app
from tests.processes import program, tool
from tests.support import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.parametrize(
    "command",
    [
        ("hadolint", "Dockerfile"),
        ("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"),
        ("check-jsonschema", "--builtin-schema", "vendor.github-workflows", ".github/workflows/ci.yml"),
        ("pre-commit", "validate-config", ".pre-commit-config.yaml"),
    ],
    ids=lambda command: command[-1],
)
def test_lint(command):
    done = tool(*command, cwd=ROOT)
    assert done.returncode == 0, done.stdout


def test_compose_mounts_files_that_exist_and_publishes_only_on_loopback():
    mounts = [
        v.partition(":")[0] for service in SERVICES.values() for v in service["volumes"] if v.startswith("./")
    ]
    assert mounts
    assert [mount for mount in mounts if not (ROOT / mount).exists()] == []
    assert {port.partition(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {
        "127.0.0.1"
    }


@pytest.mark.parametrize("service", ["service", "ingest"])
def test_compose_gives_options_that_the_commands_have(service):
    command, arguments = get_command(app), list(SERVICES[service]["command"])
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    assert command.make_context("stiffwatch", arguments).params["keys"]


def test_the_rules_use_metrics_that_exist():
    assert set(re.findall(r"stiffwatch_(\w+)", (ROOT / "deploy/prometheus/rules.yml").read_text())) <= set(
        METRICS
    )


def test_the_systemd_units_are_valid(tmp_path):
    for unit in (ROOT / "deploy/systemd").iterdir():
        copy = tmp_path / unit.name.replace("@", "@pier")
        copy.write_text(unit.read_text().replace("/opt/stiffwatch/bin", str(Path(sys.executable).parent)))
        done = subprocess.run([program("systemd-analyze"), "verify", copy], capture_output=True, text=True)
        assert (done.returncode, unit.stem.partition("@")[0] in done.stderr) == (0, False), done.stderr
