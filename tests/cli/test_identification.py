import json

import numpy as np
import pytest

from stiffwatch.cli.identify import identify
from stiffwatch_ingest.records.files import write_record
from tests.processes import run
from tests.support import EXAMPLES, Rig, example

OFFICE = EXAMPLES["shear"]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    office, path = example("shear"), tmp_path_factory.mktemp("office") / "quake.csv"
    rig = Rig(office, built=[0.7, 1, 1], noise=1e-3)
    write_record(path, office.sensors, np.vstack([rig.still(1), rig.quake(0.3), rig.still(8)]))
    return path


def test_identify_prints_the_contracts_json_and_writes_a_report(record, tmp_path):
    found = json.loads(run("identify", OFFICE, record, "--json", "--report", tmp_path / "a.html").stdout)
    report = (tmp_path / "a.html").read_text()
    assert f"Inspect storey1 first: it has {found['elements']['storey1']['ratio']:.0%}" in report
    assert "Measured against predicted" in report
    assert (found["structure"], found["samples"]) == ("office", 2900)
    assert [element["ratio"] for element in found["elements"].values()] == pytest.approx(
        [0.7, 1, 1], abs=0.02
    )
    assert 0 < found["elements"]["storey1"]["sd"] < 0.02


def test_identify_writes_the_ground_motion_that_was_withheld(record, tmp_path):
    done = run("identify", OFFICE, record, "--without-ground", "--ground-out", tmp_path / "ground.csv")
    assert "Converged in" in done.stdout
    found, true = (
        np.loadtxt(path, delimiter=",", skiprows=1)[:, 1] for path in (tmp_path / "ground.csv", record)
    )
    assert np.abs(found).max() == pytest.approx(np.abs(true - true[0]).max() / 100, rel=0.04)


def test_modes_shows_the_softening(record):
    first = json.loads(run("modes", OFFICE, record, "--json").stdout)["modes"][0]
    assert first["model_mode"] == 1
    assert first["frequency_hz"] / first["model_frequency_hz"] == pytest.approx(0.91, abs=0.015)


def test_a_poor_fit_is_warned_of_in_text_and_in_json(tmp_path, capsys):
    office, path = example("shear"), tmp_path / "noise.csv"
    samples = Rig(office).quake(0.05)
    samples[:, -1] *= 1.2
    write_record(path, office.sensors, samples)
    identify(OFFICE, [path], as_json=True)
    found = json.loads(capsys.readouterr().out)
    (warning,) = found["warnings"]
    assert found["notices"] == [{"code": "poor_fit", "message": warning}]
    assert "unexplained, so the ranges are widened" in warning
    identify(OFFICE, [path])
    assert f"Warning: {warning}" in capsys.readouterr().out
