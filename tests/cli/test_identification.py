import json

import numpy as np
import pytest
import tomlkit

from stiffwatch import InputError
from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.cli.identify import identify
from stiffwatch.cli.modes import modes
from stiffwatch_ingest.records.files import write_record
from tests.processes import run
from tests.support import EXAMPLES, Rig, example, true_overall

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
    assert found["overall"]["ratio"] == pytest.approx(true_overall(example("shear"), [0.7, 1, 1]), abs=0.005)


def test_identify_writes_the_ground_motion_that_was_withheld(record, tmp_path, capsys):
    identify(OFFICE, [record], without_ground=True, ground_out=tmp_path / "ground.csv")
    assert "Converged in" in capsys.readouterr().out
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


def test_a_rough_fit_to_an_uncalibrated_model_is_not_reported_as_a_loss(tmp_path):
    office, path = example("shear"), tmp_path / "quake.csv"
    write_record(path, office.sensors, Rig(office, built=[0.4] * 3).quake(0.05) * [1, 1, 1, 1.2])
    identify(OFFICE, [path], report=tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text()
    assert "a low one need not be a loss" in report
    assert "Inspection priority: <b>unknown</b>" in report
    assert "of its stiffness" not in report


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    """The office, calibrated, and a record in which storey1 falls to half at 20 s."""
    office, folder = example("shear"), tmp_path_factory.mktemp("broken")
    rig, calibrated, path = Rig(office, built=[0.9, 1.2, 1]), folder / "office.toml", folder / "quake.csv"
    calibrated.write_text(calibrated_text(OFFICE, calibrate(office, [rig.noise(30)]), calibrated))
    write_record(path, office.sensors, rig.sudden_loss([0.5, 1, 1], before=20, after=20))
    return calibrated, path


def test_from_and_to_take_either_side_of_a_loss_with_narrow_ranges(broken, capsys):
    calibrated, path = broken
    with pytest.raises(InputError, match="--from and --to"):
        identify(calibrated, [path])
    for part, truth in [({"end": 19.0}, [1, 1, 1]), ({"start": 21.0}, [0.5, 1, 1])]:
        identify(calibrated, [path], as_json=True, **part)
        found = json.loads(capsys.readouterr().out)
        for element, ratio in zip(found["elements"].values(), truth, strict=True):
            assert abs(element["ratio"] - ratio) < 2 * element["sd"] < 0.04
        modes(calibrated, [path], as_json=True, **part)
        first = json.loads(capsys.readouterr().out)["modes"][0]
        assert first["frequency_hz"] == pytest.approx(found["f1_hz"], rel=0.01)


def test_a_baseline_of_the_whole_alone_gives_the_whole_and_no_element(tmp_path, capsys):
    office, whole, path = example("shear"), tmp_path / "whole.toml", tmp_path / "quake.csv"
    rig = Rig(office)
    document = tomlkit.parse(calibrated_text(OFFICE, calibrate(office, [rig.noise(30)]), whole))
    document["baseline"]["whole_only"] = True
    whole.write_text(tomlkit.dumps(document))
    rig.specimen.weaken(np.full(3, 0.7))
    write_record(path, office.sensors, rig.noise(30))
    identify(whole, [path], as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert abs(found["overall"]["ratio"] - 0.7) < 2 * found["overall"]["sd"] < 0.1
    assert {element["status"] for element in found["elements"].values()} == {"unknown"}
    assert "whole_only" in [notice["code"] for notice in found["notices"]]
