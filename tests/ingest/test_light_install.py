"""`pip install ./ingest`, as far as it can be checked without installing."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

from typer.main import get_command

from stiffwatch.cli.main import app as full_app
from stiffwatch_ingest.cli.main import app as light_app
from tests.support import EXAMPLES, ROOT

FULL, LIGHT = (tomllib.loads((p / "pyproject.toml").read_text())["project"] for p in (ROOT, ROOT / "ingest"))


def names(project):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}


def modules_of(wanted):
    found = packages_distributions().items()
    return {module for module, owners in found if {o.lower().replace("_", "-") for o in owners} & wanted}


def test_it_asks_for_what_it_imports_in_the_versions_of_the_full_package():
    assert set(LIGHT["dependencies"]) < set(FULL["dependencies"])
    assert [LIGHT[key] for key in ("version", "requires-python")] == [
        FULL["version"],
        FULL["requires-python"],
    ]
    assert LIGHT["scripts"].items() < FULL["scripts"].items()
    imported = set()
    for path in (ROOT / "ingest/stiffwatch_ingest").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {getattr(node, "module", alias.name).partition(".")[0] for alias in node.names}
    imported -= {*sys.stdlib_module_names, "stiffwatch_ingest", "pydantic_core"}
    assert imported == {module for module in modules_of(names(LIGHT)) if not module.startswith("_")}


def test_it_has_every_command_of_stiffwatch_ingest():
    assert set(get_command(light_app).commands) == {
        *get_command(full_app).commands["ingest"].commands,
        "inspect",
    }


def light(*arguments, blocked=()):
    program = f"import sys; sys.modules |= dict.fromkeys({list(blocked)}); import stiffwatch_ingest.__main__"
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_it_runs_without_the_rest_and_says_what_simulate_needs(tmp_path):
    rest = {"stiffwatch", *modules_of(names(FULL) - names(LIGHT))}
    assert {"numba", "fastapi", "plotly"} < rest
    (record := tmp_path / "run.csv").write_text("time,roof\n0,1\n0.01,2\n")
    assert json.loads(light("inspect", record, "--json", blocked=rest).stdout)["channels"][0]["raw_peak"] == 2
    refused = light("simulate", EXAMPLES["shear"], "--seed", 1, blocked=rest)
    assert (refused.returncode, "needs the full stiffwatch package" in refused.stderr) == (2, True)


def test_beside_the_full_package_simulate_is_the_real_one():
    assert "--ground-motion" in light("simulate", "--help").stdout
