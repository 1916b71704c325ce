"""Calibration on structures that differ from their files, and on records that are no good baseline."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stiffwatch import InputError, load_structure, replay
from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.simulation.model_error import on_springs
from tests.support import EXAMPLES, Rig

OFFICE = load_structure(EXAMPLES["shear"])


def on_soft_soil(share):
    """The office on a foundation with this share of its own stiffness, which its file lacks."""
    own = OFFICE.model.mass.sum() * (2 * np.pi * natural_modes(OFFICE.model, 1).frequencies_hz[0]) ** 2
    model = on_springs(OFFICE.model, np.array([share * own]))
    damping = Rayleigh.from_ratio(0.05, natural_modes(model, 3).frequencies_hz)
    return replace(OFFICE, model=model, damping=damping)


def on_an_embankment(samples):
    """The ground sensor is 0.1 s away in the free field, and the earth between has a resonance of its own."""
    omega, moved = 2 * np.pi * 3.5, samples - samples.mean(axis=0)
    earth = signal.bilinear([omega**2], [1, 0.7 * omega, omega**2], OFFICE.sample_rate)
    return np.column_stack([np.roll(moved[:, 0], -10), signal.lfilter(*earth, moved[:, 1:], axis=0)])


def written(calibration, folder):
    path = folder / "calibrated.toml"
    path.write_text(calibrated_text(OFFICE.path, calibration, path))
    return load_structure(path)


def test_a_model_that_does_not_fit_still_gives_the_whole_and_blames_no_sensor(tmp_path):
    rig = Rig(OFFICE, built=[0.7] * 3)
    found = calibrate(OFFICE, [on_an_embankment(rig.noise(70, peak_g=0.03))])
    assert [notice.code for notice in found.notices] == ["whole_only"]
    assert [channel.gain for channel in found.channels.values()] == [1.0] * 4
    true_hz = natural_modes(rig.specimen.structure.model, 1).frequencies_hz[0]
    assert found.frequencies_after_hz[0] == pytest.approx(true_hz, rel=0.05)

    office, later = written(found, tmp_path), on_an_embankment(rig.noise(50, peak_g=0.03))
    sound, softer = replay(office, later), replay(office, signal.resample_poly(later, 6, 5, axis=0))
    assert (sound.priority, softer.priority, softer.inspect_first) == ("low", "high", None)
    ratios = sound.final.overall.ratio, softer.final.overall.ratio
    assert ratios == pytest.approx((1, (5 / 6) ** 2), rel=0.06)
    assert {element.status.name for element in sound.final.elements.values()} == {"UNKNOWN"}


@pytest.mark.parametrize(
    ("built", "factors", "peak_g"),
    [(OFFICE, [0.5, 1, 1], 0.07), (on_soft_soil(3.0), [0.3, 0.6, 0.8], 0.3)],
    ids=["true model", "rough model"],
)
def test_a_record_in_which_the_stiffness_fell_is_refused_with_the_time(built, factors, peak_g):
    rig = Rig(built)
    before = rig.noise(20, peak_g)
    rig.specimen.weaken(np.array(factors))
    with pytest.raises(InputError, match="stiffness changed") as refusal:
        calibrate(OFFICE, [np.vstack([before, rig.noise(20, peak_g)])], start_seconds=100)
    assert int(re.search(r"at about (\d+) s", str(refusal.value))[1]) == pytest.approx(121, abs=2)


def test_a_strong_record_of_a_roughly_modelled_structure_gets_a_warning():
    found = calibrate(OFFICE, [on_an_embankment(Rig(OFFICE).noise(50, peak_g=0.3))])
    assert "strong_record" in [notice.code for notice in found.notices]


def test_channels_that_end_early_cost_only_the_part_that_they_lack():
    samples = Rig(OFFICE, built=[0.8, 0.9, 1.1]).noise(40)
    samples[3000:, 1], samples[3400:, 0] = np.nan, np.nan
    found = calibrate(OFFICE, [samples])
    assert list(found.baseline.stiffness.values()) == pytest.approx([0.8, 0.9, 1.1], rel=0.03)
    assert (len(found.channels), found.notices) == (4, [])
