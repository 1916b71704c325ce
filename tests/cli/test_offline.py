import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import stiffwatch
from tests.processes import run
from tests.support import BRIDGE_LOSS, EXAMPLES, ROOT

BRIDGE = EXAMPLES["bridge"]


def test_replay_writes_the_same_history_and_result_as_the_python_api(bridge, bridge_record, tmp_path):
    done = run(
        "replay", BRIDGE, bridge_record, bridge_record, "--history", tmp_path / "history.csv", "--json"
    )
    expected = stiffwatch.replay(bridge, bridge_record, stiffwatch.read_record(bridge, bridge_record))
    result = json.loads(done.stdout)
    assert (result["structure"], result["samples"]) == ("three-bent-bridge", 6400)
    assert [element["ratio"] for element in result["elements"].values()] == expected.history.ratio[
        -1
    ].tolist()

    with (tmp_path / "history.csv").open() as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, float)
    assert header[:5] == ["time", "f1_hz", "alarm", "bent1-lower", "bent1-lower_sd"]
    np.testing.assert_allclose(table[:, 0], np.arange(6400) / 200)
    np.testing.assert_array_equal(table[:, 2], expected.history.alarm)
    assert header[-2:] == ["overall", "overall_sd"]
    np.testing.assert_allclose(table[:, -2], expected.history.overall, atol=1e-7)
    np.testing.assert_allclose(table[:, -1], expected.history.overall_sd, atol=1e-5)
    np.testing.assert_allclose(table[:, 3:-2:2], expected.history.ratio, atol=1e-7)
    np.testing.assert_allclose(table[3300, 3:-2:2], BRIDGE_LOSS, atol=0.02)  # carried into the second record


def test_a_name_that_the_locale_lacks_is_printed_whole(bridge_record, tmp_path):
    path = tmp_path / "bridge.toml"
    path.write_text(BRIDGE.read_text().replace('"three-bent-bridge"', '"Brücke"'), encoding="utf-8")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run("replay", path, bridge_record, "--json", env=plain, encoding="utf-8")
    assert json.loads(done.stdout)["structure"] == "Brücke"


def test_simulate_calibrate_and_replay_as_the_readme_does(tmp_path):
    assert (
        run("ingest", "simulate", BRIDGE, "--write", "runs", "--white-noise", 15, cwd=tmp_path).returncode
        == 0
    )
    calibrated = run("calibrate", BRIDGE, "runs/WN-1.csv", "--out", "calibrated.toml", cwd=tmp_path)
    assert re.search(r"1 +2\.930 +2\.9[23]\d +3\.0%", calibrated.stdout)
    table = run("replay", "calibrated.toml", "runs/T-13.csv", "runs/T-14.csv", cwd=tmp_path).stdout
    truth = np.loadtxt(tmp_path / "runs/T-14.truth.csv", delimiter=",", skiprows=1)[-1, 2:]
    np.testing.assert_allclose(np.array(re.findall(r"bent\d-\w+ +([\d.]+)", table), float), truth, atol=0.03)
    assert "critical" in table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "absent.toml", "RECORD"], "absent.toml: No such file"),
        (["replay", EXAMPLES["shear"], "RECORD", "--json"], "run.csv: no column called 'basement'"),
        (["replay", BRIDGE, "RECORD", "--history", "RECORD"], "would be overwritten"),
        (["ingest", "replay", BRIDGE, "RECORD", "--speed", "fast"], "--speed fast: give a positive number"),
        (["ingest", "replay", BRIDGE, "RECORD", "--connect", "5555"], "--connect 5555"),
        (["serve", BRIDGE, BRIDGE], "Give each structure its own name"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(bridge_record, tmp_path, arguments, message):
    done = run(*(bridge_record if a == "RECORD" else a for a in arguments), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_the_command_line_starts_without_the_numerical_libraries():
    code = "import sys, stiffwatch.cli.main; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in stiffwatch.__all__:
        assert getattr(stiffwatch, name).__name__ == name
        assert f"`{name}" in page
