import functools

import numpy as np
import pytest

from stiffwatch import InputError, load_structure, replay
from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.model.modes import natural_modes
from tests.support import BRIDGE_LOSS, EXAMPLES, Rig, example, without_channels

BUILT = np.array([0.62, 0.7, 0.8, 0.75, 0.66, 0.72])
GAINS = np.array([1, 1, 1, 1.02, 0.98, 1, 1.01, 1, 0.97, 1.03, 1])


def new_rig():
    return Rig(example("bridge", lambda table: table["model"].update(damping_ratio=0.015)), built=BUILT)


@functools.cache
def baseline():
    rig = new_rig()
    return np.vstack([rig.still(4), rig.noise(30)]) * GAINS


def test_finds_stiffness_damping_gains_and_noise(bridge):
    found = calibrate(bridge, [baseline()])
    frequencies = natural_modes(bridge.model, 3, BUILT).frequencies_hz
    np.testing.assert_allclose(list(found.baseline.stiffness.values()), BUILT, rtol=0.02)
    np.testing.assert_allclose(found.frequencies_before_hz, [2.93, 3.70, 13.7], rtol=1e-3)
    np.testing.assert_allclose(found.frequencies_after_hz, frequencies, rtol=1e-3)
    true_damping = new_rig().specimen.structure.damping.ratios(frequencies)
    np.testing.assert_allclose(found.damping_ratios[:2], true_damping[:2], rtol=0.05)
    np.testing.assert_allclose([c.gain for c in found.channels.values()], GAINS, atol=0.004)
    np.testing.assert_allclose([c.noise for c in found.channels.values()], 0.0005, rtol=0.25)
    assert min(c.explained for c in found.channels.values() if c.explained) > 0.99
    assert found.notices == []


def test_starts_from_a_model_that_is_four_times_too_stiff(bridge):
    built = [0.2, 0.24, 0.25, 0.27, 0.29, 0.43]
    found = calibrate(bridge, [Rig(bridge, built=built).noise(30)])
    np.testing.assert_allclose(list(found.baseline.stiffness.values()), built, rtol=0.03)
    assert found.notices == []


def write(structure, records, path):
    path.parent.mkdir(exist_ok=True)
    path.write_text(calibrated_text(structure.path, calibrate(structure, records), path))
    return load_structure(path)


def test_later_ratios_are_relative_to_the_baseline_however_often_it_is_fitted(bridge, tmp_path):
    once = write(bridge, [baseline()], tmp_path / "once.toml")
    twice = write(once, [baseline()], tmp_path / "twice.toml")
    assert twice.path.read_text().startswith("# A twin of the three-bent bridge")
    run = new_rig().sudden_loss(BRIDGE_LOSS, after=12) * GAINS
    for calibrated in (once, twice):
        np.testing.assert_allclose(replay(calibrated, run).history.ratio[-1], BRIDGE_LOSS, atol=0.02)


def test_a_force_driven_model_works_from_the_folder_that_it_was_written_to(tmp_path):
    tower = load_structure(EXAMPLES["matrices"])
    calibrated = write(tower, [Rig(tower, built=[1.3, 0.8]).noise(30)], tmp_path / "elsewhere/tower.toml")
    assert calibrated.baseline.stiffness == pytest.approx({"lower": 1.3, "upper": 0.8}, rel=0.02)


@pytest.mark.parametrize(
    ("channel", "factor", "words"),
    [
        ("column2", -1, "looks reversed"),
        ("table1", -1, "looks reversed"),
        ("deck1", 9.80665, "as if it were in m/s2"),
        ("table1", 980.665, "as if it were in cm/s2"),
        ("deck4", 1.5, "reads 1.5"),
    ],
)
def test_names_and_corrects_a_channel_that_is_wrong(bridge, channel, factor, words):
    samples, column = baseline().copy(), bridge.channel_names.index(channel)
    samples[:, column] *= factor
    found = calibrate(bridge, [samples])
    (warning,) = map(str, found.notices)
    assert f"Channel {channel} " in warning
    assert words in warning
    assert found.channels[channel].gain == pytest.approx(factor * GAINS[column], rel=0.01)
    np.testing.assert_allclose(list(found.baseline.stiffness.values()), BUILT, rtol=0.03)


@pytest.mark.parametrize("factor", [-1, 0.5, 2, 100, 1 / 980.665])
def test_blames_the_only_ground_channel_when_all_the_others_agree(factor):
    office = example("shear")
    found = calibrate(office, [Rig(office).noise(40) * [factor, 1, 1, 1]])
    assert [notice.message.split()[1] for notice in found.notices] == ["basement"]
    assert found.channels["basement"].gain == pytest.approx(factor, rel=0.02)


def test_names_elements_that_the_sensors_cannot_tell_apart():
    found = calibrate(example("bridge", without_channels("column3")), [baseline()[:, :-1]])
    (warning,) = map(str, found.notices)
    assert "cannot tell bent3-lower and bent3-upper apart" in warning


def test_works_around_a_gap_and_a_dead_channel(bridge):
    samples = baseline().copy()
    samples[2000:2300], samples[:, 4] = np.nan, np.nan
    found = calibrate(bridge, [samples])
    np.testing.assert_allclose(list(found.baseline.stiffness.values()), BUILT, rtol=0.03)
    assert "deck2" not in found.channels
    assert found.notices[0].code == "channel_not_calibrated"
    assert "deck2 was not calibrated" in found.notices[0].message


def test_refuses_a_record_that_cannot_give_a_baseline(bridge):
    rig = Rig(bridge, unmeasured_dofs=[0])
    with pytest.raises(InputError, match="stands clear of the noise"):
        calibrate(bridge, [rig.still(20)])
    with pytest.raises(InputError, match="longer"):
        calibrate(bridge, [baseline()[1000:1300]])
    gusts = 1e5 * rig.noise_motion(30)[:, None]
    with pytest.raises(InputError, match="traffic, wind"):
        calibrate(bridge, [rig.play(np.zeros(len(gusts)), gusts)])
