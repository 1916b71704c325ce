"""Records that could give a wrong number with confidence, or a refusal with no cause."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal

from benchmarks.examples_of_papers import with_noise
from stiffwatch import InputError, find_modes, identify
from stiffwatch.model.structure import structure_from_table

RATE, FINER = 100, 4
STIFFNESS = 800.0  # over a floor's mass: three storeys sway at 2 Hz
DAMAGED = np.array([0.8, 1, 0.9])


def building(storeys=3, floors=(1, 2, 3), ground=True, stiffness=STIFFNESS):
    channels = [{"name": "ground", "role": "ground", "unit": "m/s2"}] * ground + [
        {"name": f"floor{floor}", "role": "response", "dof": floor, "unit": "m/s2"} for floor in floors
    ]
    model = {
        "kind": "shear",
        "masses": [1.0] * storeys,
        "stiffnesses": [stiffness] * storeys,
        "damping_ratio": 0.02,
    }
    table = {"name": "test", "sample_rate": float(RATE), "model": model, "channels": channels}
    return structure_from_table(table, Path("test.toml"))


def shaken(*stages, seconds=10, tail=0, noise=0.02, damper=0.0):
    """The ground and every floor, by SciPy. The ratios of the `stages` hold for equal shares of the time."""
    rng, storeys = np.random.default_rng(0), len(stages[0])
    time = np.arange((seconds + tail) * RATE * FINER) / (RATE * FINER)
    band = signal.butter(6, [0.3, 15], "band", fs=RATE * FINER, output="sos")
    ground = signal.sosfilt(band, rng.standard_normal(len(time))) * np.clip(time, 0, 1)
    ground *= np.clip(seconds - time, 0, 1) if tail else 1
    drifts = np.eye(storeys) - np.eye(storeys, k=-1)
    stiffnesses = [STIFFNESS * drifts.T * ratios @ drifts for ratios in stages]
    one, two = np.sqrt(linalg.eigvalsh(stiffnesses[0])[:2])
    damping = 0.04 / (one + two) * (one * two * np.eye(storeys) + stiffnesses[0])
    damping[0, 0] += damper
    state, floors, push = None, [], np.repeat([[0.0], [-1.0]], storeys, axis=0)
    for stiffness, part in zip(stiffnesses, np.array_split(ground, len(stages)), strict=True):
        restoring = -np.hstack([stiffness, damping])
        system = (
            np.vstack([np.eye(storeys, 2 * storeys, storeys), restoring]),
            push,
            restoring,
            push[:storeys],
        )
        _, accelerations, states = signal.lsim(system, part, time[: len(part)], state)
        state = states[-1]
        floors.append(accelerations)
    return with_noise(np.column_stack([ground, np.vstack(floors)])[::FINER], noise, rng)


def overall(ratios):
    drifts = np.eye(len(ratios)) - np.eye(len(ratios), k=-1)
    return linalg.eigvalsh(drifts.T * ratios @ drifts)[0] / linalg.eigvalsh(drifts.T @ drifts)[0]


def assert_covers(found, truth, widest):
    ratios, sd = np.array([(ratio.value, ratio.sd) for ratio in found.ratios.values()]).T
    assert (np.abs(ratios - truth) < 2.5 * sd).all()
    assert sd.max() < widest


@pytest.mark.parametrize(("truth", "floors"), [([1, 1, 1], [3]), ([0.7, 1], [2]), (DAMAGED, [2, 3])])
def test_a_tail_that_other_structures_share_gives_the_whole_and_wide_ranges(truth, floors):
    found = identify(building(len(truth), floors, ground=False), shaken(truth, tail=10)[:, floors])
    assert "not_unique" in [notice.code for notice in found.notices]
    assert_covers(found, truth, 0.6)
    assert min(ratio.sd for ratio in found.ratios.values()) > 0.3
    assert found.overall.value == pytest.approx(overall(truth), rel=0.01)


@pytest.mark.parametrize(
    ("gains", "named"),
    [([1, 1, 1, 2], "'floor3'"), ([-1, 1, 1, 1], "'ground'"), ([0.1, 1, 1, 1], "'ground'")],
)
def test_a_channel_with_a_wrong_gain_is_named(gains, named):
    with pytest.raises(InputError, match=f"channel {named}"):
        identify(building(), shaken(DAMAGED) * gains)


def test_swapped_channels_in_a_tail_are_refused():
    with pytest.raises(InputError, match="swapped"):
        identify(building(ground=False), shaken(np.ones(3), tail=10)[:, [1, 3, 2]])


@pytest.mark.parametrize("stages_before", [1, 4])
def test_a_change_of_stiffness_is_sent_to_replay(stages_before):
    with pytest.raises(InputError, match=r"changed during the record: storey1 .*`replay`"):
        identify(building(), shaken(*[[1, 1, 1]] * stages_before, [0.6, 1, 1], seconds=20))


def test_a_few_per_cent_of_softening_is_not_refused():
    assert_covers(identify(building(), shaken([1, 1, 1], [0.94] * 3, seconds=20)), 0.97, 0.08)


def test_a_damper_that_the_model_lacks_widens_the_ranges_and_is_warned_of():
    found = identify(building(), shaken(np.ones(3), seconds=20, damper=25))
    assert_covers(found, 1, 0.2)
    assert "unexplained, so the ranges are widened" in found.warnings[0]


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3, 0.02])
def test_a_clean_record_is_answered_with_no_warning(noise):
    found = identify(building(), shaken(DAMAGED, noise=noise))
    assert_covers(found, DAMAGED, 0.05)
    assert found.warnings == ()


def test_spikes_are_screened_out():
    samples = shaken(DAMAGED, seconds=30)
    samples[500::400, 0] += 100 * samples[:, 0].std()
    samples[700::400, 2] -= 100 * samples[:, 2].std()
    assert_covers(identify(building(), samples), DAMAGED, 0.05)
    assert find_modes(building(), samples)[0].damping_ratio == pytest.approx(0.02, rel=0.1)


def test_modes_reaches_those_of_a_structure_far_stiffer_than_its_model_and_gives_one_sensor_no_mac():
    found = find_modes(
        building(floors=[3], stiffness=STIFFNESS / 5), shaken(np.ones(3), seconds=30)[:, [0, 3]]
    )
    assert [mode.frequency_hz for mode in found] == pytest.approx([2.003, 5.613, 8.112], rel=0.005)
    assert [(mode.model_mode, mode.mac) for mode in found] == [(1, None), (2, None), (3, None)]
