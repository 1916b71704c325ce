"""`modes` on ambient motion, with and without a model."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from stiffwatch import InputError, find_modes, identify
from stiffwatch.cli.modes import modes
from stiffwatch.identification.modal import analyse_modes
from stiffwatch.identification.stabilisation import diagram
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import structure_from_table
from stiffwatch_ingest.records.files import write_record
from tests.identification.buildings import RATE, building, ringing

HZ, DAMPING = [1.9, 5.4, 7.8], 0.02
SHAPES = natural_modes(building().model, 3).shapes
CHANNELS = [{"name": f"floor{n}", "role": "response", "unit": "m/s2"} for n in (1, 2, 3)]
BARE = structure_from_table(
    {"name": "bare", "sample_rate": float(RATE), "channels": CHANNELS}, Path("b.toml")
)


def swaying(seconds, seed=0):
    rng, count = np.random.default_rng(seed), seconds * RATE
    motion = np.column_stack([ringing(rng, hz, DAMPING, count) for hz in HZ]) @ SHAPES.T
    return 1e-3 * (motion + 0.05 * rng.standard_normal(motion.shape))


@pytest.mark.parametrize(("seconds", "method"), [(150, "autoregression"), (60, "subspace")])
def test_with_no_model_the_stated_errors_are_the_true_ones(seconds, method):
    errors = []
    for seed in range(5):
        found = analyse_modes(BARE, swaying(seconds, seed))
        assert found.method == method
        for mode, hz in zip(found.modes, HZ, strict=True):
            assert mode.model_mode is None
            off = (
                (mode.frequency_hz - hz) / mode.frequency_sd,
                (mode.damping_ratio - DAMPING) / mode.damping_sd,
            )
            errors.append(off)
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.45)


def test_a_ground_channel_counts_only_if_it_drives_the_motion():
    rng, samples = np.random.default_rng(1), swaying(300)
    found = analyse_modes(building(), np.column_stack([1e-3 * rng.standard_normal(len(samples)), samples]))
    assert (found.method, [mode.model_mode for mode in found.modes]) == ("autoregression", [1, 2, 3])
    np.testing.assert_allclose(list(found.modes[0].shape.values()), SHAPES[:, 0] / SHAPES[2, 0], atol=0.02)

    ground = 1e-3 * np.random.default_rng(0).standard_normal(len(samples))  # the first mode's own load
    assert analyse_modes(building(), np.column_stack([ground, samples])).method == "subspace"


def test_a_short_fault_costs_a_window_and_a_long_one_the_channel():
    samples = swaying(1200)
    samples[40_000:41_000, 1] = np.nan
    found = analyse_modes(BARE, samples)
    assert (len(found.modes[0].shape), found.notices) == (3, ())
    assert found.seconds == pytest.approx(900, rel=0.01)
    samples[20_000:, 1] = np.nan
    found = analyse_modes(BARE, samples)
    assert list(found.modes[0].shape) == ["floor1", "floor3"]
    assert [notice.code for notice in found.notices] == ["channel_left_out"]


def test_a_long_record_is_not_copied():
    samples = np.tile(swaying(600), (12, 1))
    find_modes(BARE, samples[:30_000])  # so that loading compiled code does not count
    tracemalloc.start()
    try:
        found, peak = find_modes(BARE, samples), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < samples.nbytes / 2
    assert found[0].frequency_hz == pytest.approx(HZ[0], rel=0.01)


def test_noise_or_a_short_record_gives_a_message_and_no_number():
    noise = 1e-4 * np.random.default_rng(0).standard_normal((600 * RATE, 3))
    for samples, reason in [
        (noise, "too little motion"),
        (swaying(10), "too short"),
        (0 * noise, "constant"),
    ]:
        with pytest.raises(InputError, match=reason):
            find_modes(BARE, samples)
    with pytest.raises(InputError, match=r"b\.toml: model: `identify` needs a \[model\]"):
        identify(BARE, swaying(10))


@pytest.mark.parametrize("seconds", [150, 60])
def test_the_diagram_has_a_column_of_stable_poles_at_each_mode(seconds):
    found = analyse_modes(BARE, swaying(seconds))
    points = list(diagram(found.by_order()))
    near = abs(np.array([point.frequency_hz for point in points])[:, None] / HZ - 1) < 0.02
    stable = np.array([point.stable for point in points])
    assert near[stable].sum(axis=0).min() >= 5
    assert stable[near.any(axis=1)].mean() > 2 * stable[~near.any(axis=1)].mean()
    spectra = found.spectra()
    assert spectra.frequencies_hz[spectra.singular_values()[:, 0].argmax()] == pytest.approx(HZ[0], rel=0.04)


def test_the_command_gives_json_and_a_report(tmp_path, capsys):
    file, record, report = (tmp_path / name for name in ("bare.toml", "wind.csv", "modes.html"))
    channels = "".join(
        f'[[channels]]\nname = "{c["name"]}"\nrole = "response"\nunit = "m/s2"\n' for c in CHANNELS
    )
    file.write_text(f'name = "<i>bare"\nsample_rate = {RATE}\n{channels}')
    write_record(record, BARE.sensors, swaying(200))
    modes(file, [record], as_json=True, report=report)
    found, page = json.loads(capsys.readouterr().out), report.read_text()
    assert (found["method"], found["seconds"]) == ("autoregression", pytest.approx(200, abs=3))
    assert [mode["frequency_hz"] for mode in found["modes"]] == pytest.approx(HZ, rel=0.01)
    assert all(f"<b>{mode['frequency_hz']:.3f}</b>" in page for mode in found["modes"])
    assert len(re.findall('data-sensor="floor', page)) == 9
    assert "<i>bare" not in page
    modes(file, [record])
    assert f"{found['modes'][0]['frequency_hz']:.3f} ± 0.0" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"wind\.csv"):
        modes(file, [record], report=record)
