"""Each fault is reported on its own channel, raises no stiffness alarm, and ends when the sensor recovers."""

import functools

import numpy as np
import pytest

from stiffwatch import Health, Status, replay
from tests.support import BRIDGE_LOSS, Rig, damaged_bridge, example, without_channels

FAULT = slice(1600, 2400)  # 8 to 12 s


def hiss(x, size):
    return size * np.random.default_rng(0).standard_normal(len(x))


FAULTS = {
    "gap": (lambda x: x * np.nan, Health.MISSING),
    "frozen": (lambda x: x * 0 + x[0], Health.STUCK),
    "clipped": (lambda x: np.clip(x, -x.std(), x.std()), Health.CLIPPED),
    "spikes": (lambda x: x + 15.0 * (np.arange(len(x)) % 150 == 9), Health.SPIKING),
    "garbage": (lambda x: x + 1e30, Health.SPIKING),
    "offset": (lambda x: x + 1.0, Health.OFFSET_JUMP),
    "unplugged": (lambda x: x.mean() + hiss(x, 0.005), Health.DISAGREEING),
    "reversed": (lambda x: 2 * x.mean() - x, Health.DISAGREEING),
    "doubled": (lambda x: 2 * x - x.mean(), Health.DISAGREEING),
    "noisy": (lambda x: x + hiss(x, 2.0), Health.DISAGREEING),
}


@functools.cache
def healthy():
    rig = Rig(example("bridge"), seed=4)
    return rig.noise(20, 0.1)


@pytest.mark.parametrize("channel", ["table2", "deck1", "column2"])
@pytest.mark.parametrize(("spoil", "expected"), FAULTS.values(), ids=FAULTS)
def test_a_sensor_fault_is_no_stiffness_alarm(bridge, channel, spoil, expected):
    samples, column = healthy().copy(), bridge.channel_names.index(channel)
    samples[FAULT, column] = spoil(samples[FAULT, column])
    history = replay(bridge, samples).history
    assert expected in history.health[FAULT, column]
    assert not np.delete(history.health, column, axis=1).any()
    assert history.health[-1, column] == Health.OK
    # Until it is left out, a channel that disagrees could mean damage, and the ratios may be unknown.
    assert (history.status[history.health[:, column] > 0] == Status.TRACKING).mean() > 0.9
    assert not history.alarm.any()
    assert np.abs(history.ratio[FAULT.start :] - 1).max() < 0.12


@pytest.mark.parametrize("fault", ["unplugged", "reversed", "noisy", "frozen", "offset"])
@pytest.mark.parametrize("grounds", [1, 2])
def test_a_fault_in_one_of_few_ground_channels_is_no_stiffness_alarm(grounds, fault):
    structure = example("bridge", without_channels(*["table3", "table2"][: 3 - grounds]))
    samples = np.delete(healthy(), range(grounds, 3), axis=1)
    samples[FAULT, 0] = FAULTS[fault][0](samples[FAULT, 0])
    history = replay(structure, samples).history
    assert not history.alarm.any()
    assert not history.health[-1].any()
    np.testing.assert_allclose(history.ratio[-1], 1, atol=0.05)


def test_damage_is_still_found_with_one_of_two_ground_channels_dead():
    structure = example("bridge", without_channels("table3"))
    samples = np.delete(damaged_bridge(), 2, axis=1)
    samples[:, 0] = hiss(samples, 0.005)
    result = replay(structure, samples)
    assert result.final.channels["table1"] == Health.DISAGREEING
    np.testing.assert_allclose(result.history.ratio[-1], BRIDGE_LOSS, atol=0.02)


def test_damage_is_no_sensor_fault(bridge):
    history = replay(bridge, Rig(bridge).sudden_loss([0.2, 1, 1, 0.3, 1, 1])).history
    assert not history.health.any()
    np.testing.assert_allclose(history.ratio[-1], [0.2, 1, 1, 0.3, 1, 1], atol=0.03)


def test_scattered_missing_samples_do_little_harm(bridge):
    samples = damaged_bridge().copy()
    samples[np.random.default_rng(0).random(samples.shape) < 0.03] = np.nan
    np.testing.assert_allclose(replay(bridge, samples).history.ratio[-1], BRIDGE_LOSS, atol=0.03)


def test_a_coarse_channel_at_rest_is_not_stuck(bridge):
    samples = np.round(Rig(bridge).still(10) / 0.01) * 0.01  # the noise is half a count
    assert not replay(bridge, samples).history.health.any()


@pytest.mark.parametrize(
    ("order", "signs"), [([0, 1, 2, 3], [-1, 1, 1, 1]), ([0, 2, 1, 3], 1)], ids=["reversed", "swapped"]
)
def test_wrong_wiring_is_not_reported_as_damage(order, signs):
    office = example("shear")
    rig = Rig(office)
    final = replay(office, np.vstack([rig.noise(30), rig.quake(0.2), rig.noise(10)])[:, order] * signs).final
    doubted = {element.status for element in final.elements.values()} == {Status.UNKNOWN}
    assert doubted or Health.DISAGREEING in final.channels.values()
    assert not final.alarm
