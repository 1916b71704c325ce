"""What reading a run finds in its motion: wrong units, and channels that end at different times."""

import numpy as np
import pytest
from scipy import signal

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.records.files import one_run, read_samples
from stiffwatch_ingest.records.time_range import TimeRange
from tests.ingest import files

RATE = 100
TIMES = np.arange(40 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(size=(4, len(TIMES)))


def response(ground, hz, damping=0.03):
    """The absolute acceleration of an oscillator."""
    w = 2 * np.pi * hz
    return signal.lsim(([2 * damping * w, w**2], [1, 2 * damping * w, w**2]), ground, TIMES)[1]


def earthquake(hz=4.0, damping=0.03, at=8.0, size=0.3):
    """Two ground channels and two responses."""
    ground = size * NOISE[0] * np.exp(-(((TIMES - at) / 4) ** 2))
    motion = [ground, ground, response(ground, 1.5 * hz, damping), response(ground, hz, damping)]
    return np.transpose(motion + 1e-5 * NOISE[::-1])


def read(folder, values, unit="m/s2", ground=(), **options):
    channels = [{"name": name, "role": "ground", "unit": unit, **dict(ground)} for name in ("east", "west")]
    channels += [{"name": n, "role": "response", "unit": unit, "dof": 1} for n in ("floor", "roof")]
    sensors = sensors_from_table({"name": "hut", "sample_rate": RATE, "channels": channels})
    columns = dict(zip(sensors.channel_names, values.T, strict=True))
    run = one_run([files.saved(folder, files.npz(**columns, fs=RATE))], sensors, **options)
    return read_samples(run, sensors), run.notices


@pytest.mark.parametrize("hz", [1.0, 4.0])
@pytest.mark.parametrize(
    ("unit", "factors", "likely"),
    [
        ("m/s2", [1 / 9.81, 1 / 9.81, 1, 1], "'east' is in \"g\""),
        ("cm/s2", [1, 1, 100, 100], "'east' is in \"m/s2\""),
        ("mm/s2", [1, 1, 1000, 1000], "'east' is in \"m/s2\""),
        ("m/s2", [1, 1, 1 / 9.81, 1 / 9.81], "('floor', 'roof') are in \"g\""),
        ("cm/s2", [100, 100, 1, 1], "('floor', 'roof') are in \"m/s2\""),
        ("m/s2", [1, 1 / 9.81, 1, 1], '\'west\' is in "g", not "m/s2".'),
    ],
)
def test_a_wrong_unit_is_named_with_the_likely_one(tmp_path, hz, unit, factors, likely):
    _, notices = read(tmp_path, earthquake(hz) * factors, unit)
    assert likely in next(notice.message for notice in notices if notice.code == "ground_unit")


def test_a_calibrated_gain_explains_the_difference(tmp_path):
    assert read(tmp_path, earthquake() * [0.1, 0.1, 1, 1], ground={"gain": 0.1})[1] == []


@pytest.mark.parametrize(("hz", "damping"), [(0.3, 0.1), (1, 0.02), (12, 0.002)])
def test_isolation_and_resonance_are_no_wrong_unit(tmp_path, hz, damping):
    assert read(tmp_path, earthquake(hz, damping))[1] == []


@pytest.mark.parametrize(("size", "codes"), [(0.01, []), (3, ["ground_unit"])])
def test_a_quiet_ground_matters_only_under_strong_response(tmp_path, size, codes):
    values = earthquake(size=size)
    values[:, :2] = 1e-5 * NOISE[1:3].T
    assert [notice.code for notice in read(tmp_path, values)[1]] == codes


def test_quiet_edges_that_some_channels_lack_are_cut_and_reported(tmp_path):
    values = earthquake(at=15)
    values[:200, 0] = values[3000:, 1] = values[3500:, 3] = np.nan
    samples, [notice] = read(tmp_path, values)
    assert np.array_equal(samples, values[200:3000])
    assert (
        notice.code == "ragged_edges" and "Only 2 to 30 s" in notice.message and "Add 2 s" in notice.message
    )
    assert "'roof' from 1 to 35 s" in read(tmp_path, values, time_range=TimeRange(1))[1][1].message


@pytest.mark.parametrize("ended", [[3], [0, 1], [2, 3]])
def test_an_aftershock_that_some_channels_lack_is_kept(tmp_path, ended):
    values = earthquake() + earthquake(at=33, size=0.1)
    values[2200:, ended] = np.nan
    samples, [notice] = read(tmp_path, values)
    assert (len(samples), notice.code, "from 0 to 22 s" in notice.message) == (4000, "short_channel", True)


def test_a_channel_that_fails_in_the_shaking_does_not_end_the_run(tmp_path):
    values = earthquake()
    values[800:, 2] = values[3000:, 3] = np.nan
    assert len(read(tmp_path, values)[0]) == 3000
