import json

import numpy as np
import pytest

import stiffwatch
from tests.ingest import files
from tests.processes import run
from tests.support import EXAMPLES, ROOT

BRIDGE = EXAMPLES["bridge"]


def test_inspect_shows_an_archive_and_what_is_matched_to_what(tmp_path):
    members = {f"chan{n:03}.v2": files.csmip_v2(n * np.sin(np.arange(99))) for n in (3, 4, 7, 9, 17, 20)}
    path, structure = files.saved(tmp_path, files.zipped(members)), ROOT / "examples/painter-street.toml"
    found = json.loads(run("inspect", path, "--structure", structure, "--json").stdout)
    assert found["format"] == "csmip-v2"
    first = {key: found["channels"][0][key] for key in ("name", "sample_rate", "samples", "peak")}
    assert first == {"name": "3", "sample_rate": 100, "samples": 99, "peak": pytest.approx(0.03, rel=1e-3)}
    assert found["runs"][0]["channels"][0]["file"] == "chan017.v2"


def test_warnings_come_with_their_codes(bridge, tmp_path):
    rows = "".join(f"{n / 400},{','.join(['0'] * len(bridge.channel_names))}\n" for n in range(99))
    path = files.saved(tmp_path, f"time,{','.join(bridge.channel_names)}\n{rows}")
    inspected = json.loads(run("inspect", path, BRIDGE, "--json").stdout)
    assert inspected["channels"][0]["notices"] == [{"code": "constant", "message": "it is constant"}]
    replayed = json.loads(run("replay", BRIDGE, path, "--json").stdout)
    [message] = replayed["warnings"]
    assert (
        replayed["notices"] == inspected["runs"][0]["notices"] == [{"code": "resampled", "message": message}]
    )


def test_inspect_keeps_a_files_text_from_steering_the_terminal(tmp_path):
    done = run("inspect", files.saved(tmp_path, "time,\x1b[2Ja[red]\n0,1\n0.01,2\n"))
    assert "?[2Ja[red]" in done.stdout and "\x1b" not in done.stdout


def test_a_file_for_each_channel_replays_as_the_one_csv_does(bridge, bridge_record, tmp_path):
    values = np.loadtxt(bridge_record, delimiter=",", skiprows=1)
    paths = [
        files.saved(tmp_path, files.npz(**{name: values[:, c], "dt": 0.005}), f"{c}.npz")
        for c, name in enumerate(bridge.channel_names, 1)
    ]
    expected = stiffwatch.replay(bridge, bridge_record).final
    assert stiffwatch.replay(bridge, *paths).final == expected
    assert json.loads(run("replay", BRIDGE, *paths, "--json").stdout)["f1_hz"] == expected.f1_hz


def test_the_simulator_shakes_with_a_measured_motion(bridge, tmp_path):
    motion = np.sin(np.arange(200) / 5) * np.hanning(200)
    path = files.saved(tmp_path, "".join(f"{n / 50} {value}\n" for n, value in enumerate(motion)))
    command = "ingest", "simulate", BRIDGE, "--ground-motion", path, "--write", tmp_path, "--white-noise", 1
    assert "--ground-unit" in run(*command).stderr
    assert run(*command, "--ground-unit", "m/s2").returncode == 0
    ground = stiffwatch.read_record(bridge, tmp_path / "motion.csv")[:, bridge.wiring.input_channels[0][0]]
    # After two seconds of rest, and the recorder's delay.
    np.testing.assert_allclose((ground - ground[:300].mean())[409::4][:200], motion, atol=0.03)
