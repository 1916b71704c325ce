import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from stiffwatch import load_structure
from stiffwatch.cli.main import app
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import write_dated_record
from tests.live import EPOCH
from tests.support import Rig
from tests.traffic import NO_MODEL, TOWER, tower, traffic


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tower.toml").write_text(TOWER)
    (tmp_path / "bare.toml").write_text(NO_MODEL)


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def record(name, samples, hours=0):
    write_dated_record(Path(name), tower().sensors, samples, EPOCH + 3600 * hours)


def test_from_channels_alone_to_a_trend(tmp_path):
    record("hour.npz", traffic(8))
    record("later.npz", np.vstack([traffic(2, 12), traffic(5, 14, storey1=0.8)]), 1)
    assert "calibrated on 8 windows of ambient motion" in command("calibrate bare.toml hour.npz --out c.toml")
    result = json.loads(command("replay c.toml later.npz --json --trend trend.csv"))
    assert (result["changed"], result["elements"], result["summary"]["priority"]) == (True, {}, "medium")
    assert "lasting loss of stiffness since about 2023-11-14 23:2" in result["summary"]["finding"]

    rows = list(csv.DictReader((tmp_path / "trend.csv").read_text().splitlines()))
    assert [row["changed"] for row in (*rows[:2], rows[-1])] == ["0", "0", "1"]
    assert (len(rows), rows[0]["utc"]) == (7, "2023-11-14T23:18:19Z")
    assert float(rows[-1]["mode1_hz"]) == pytest.approx(result["modes"][0]["frequency_hz"], rel=1e-4)
    command("replay c.toml later.npz --to 900 --trend first.csv")
    assert (tmp_path / "trend.csv").read_text().startswith((tmp_path / "first.csv").read_text())


def test_each_kind_of_baseline_is_kept_when_the_other_is_added():
    record("traffic.npz", traffic(4))
    record("quake.npz", Rig(tower()).noise(90, 0.03), 1)
    command("calibrate tower.toml traffic.npz --out ambient.toml")
    command("calibrate ambient.toml quake.npz --out both.toml")
    command("calibrate tower.toml quake.npz --out shaken.toml")
    command("calibrate shaken.toml traffic.npz --out then.toml")
    command("calibrate tower.toml traffic.npz quake.npz --out once.toml")
    ambient, both, shaken, then, once = (
        load_structure(f"{name}.toml").baseline for name in ("ambient", "both", "shaken", "then", "once")
    )
    assert (ambient.from_shaking, both.from_shaking, both.ambient) == (False, True, ambient.ambient)
    assert (shaken.ambient, then.model_copy(update={"ambient": None})) == (None, shaken)
    assert once.stiffness == shaken.stiffness
    assert [mode.model_mode for mode in once.ambient.modes] == [1, 2, 3]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (lambda: traffic(0.05), "too short"),
        (lambda: traffic(0.3), "s of ambient motion is too short"),
        (lambda: np.random.default_rng(0).normal(0, 1e-5, (12_000, 4)), "too little motion"),
    ],
)
def test_calibration_says_why_a_record_will_not_do(samples, message, tmp_path):
    record("poor.npz", samples())
    with pytest.raises(InputError, match=message):
        command("calibrate bare.toml poor.npz --out c.toml")
    assert not (tmp_path / "c.toml").exists()


def test_a_model_that_is_unlike_the_modes_is_left_out(tmp_path):
    (tmp_path / "swapped.toml").write_text(TOWER.replace("dof = 3", "dof = 3, polarity = -1"))
    record("traffic.npz", traffic(4))
    assert "No measured mode is like the model's first" in command(
        "calibrate swapped.toml traffic.npz --out c.toml"
    )
    result = json.loads(command("replay c.toml traffic.npz --json"))
    assert result["overall"]["status"] == "tracking"
    assert {element["status"] for element in result["elements"].values()} == {"unknown"}


@pytest.mark.parametrize(
    ("records", "codes"),
    [("old.npz new.npz", []), ("new.npz old.npz", ["out_of_order"]), ("old.npz dead.npz", ["outdated"])],
)
def test_a_replay_is_low_only_if_it_saw_its_newest_record(records, codes):
    record("hour.npz", traffic(4))
    record("old.npz", traffic(1, 12), 1)
    record("new.npz", traffic(1, 24), 2)
    record("dead.npz", 0 * traffic(1), 2)
    command("calibrate bare.toml hour.npz --out c.toml")
    summary = json.loads(command(f"replay c.toml {records} --json"))["summary"]
    assert [notice["code"] for notice in summary["notices"]] == codes
    assert summary["priority"] == ("unknown" if codes else "low")


@pytest.mark.parametrize("swing", [0, 3])
def test_calibration_names_a_stuck_thermometer(swing, tmp_path):
    hours = np.datetime64(int(EPOCH), "s") + 3600 * np.arange(-24, 48)
    rows = [f"{hour}Z,{20 + swing * np.sin(n / 4):.1f}" for n, hour in enumerate(hours)]
    (tmp_path / "air.csv").write_text("\n".join(["time,air", *rows]))
    record("first.npz", traffic(2))
    record("second.npz", traffic(2, 360), 30)
    said = command("calibrate bare.toml first.npz second.npz air.csv --out c.toml")
    assert ("no reading of air, or a stuck one" in said) == (not swing)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name = "roof"', 'name = "top"', "rename it here too"),
        ('["floor1", "floor2"', '["floor1", "floor1"', "a name twice"),
        ("slopes = []", "slopes = []\nmodel_mode = 1", "there is no .model."),
    ],
)
def test_a_baseline_that_was_edited_is_refused_with_a_remedy(old, new, message, tmp_path):
    record("traffic.npz", traffic(2))
    command("calibrate bare.toml traffic.npz --out c.toml")
    (tmp_path / "c.toml").write_text((tmp_path / "c.toml").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        command("replay c.toml traffic.npz")


def test_with_no_model_nothing_is_simulated_and_no_filter_is_announced(monkeypatch):
    with pytest.raises(InputError, match=r"the simulator needs a \[model\] table"):
        command("ingest simulate bare.toml --write out")
    monkeypatch.setattr("stiffwatch.monitoring.monitor.is_compiled", lambda: False)
    record("traffic.npz", traffic(1))
    assert "Compiling" not in CliRunner().invoke(app, ["replay", "bare.toml", "traffic.npz"]).output
