"""What the tracker recovers from the simulator, with default settings."""

import numpy as np
import pytest

from stiffwatch import AlarmLevel, Monitor, Status, replay
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.specimen import graded_strengths
from tests.support import BRIDGE_LOSS, Rig, damaged_bridge, example, on_separate_tables, without_channels


def test_a_sudden_loss_is_located_within_two_seconds(bridge):
    history = replay(bridge, damaged_bridge()).history
    np.testing.assert_allclose(history.ratio[1590], 1, atol=0.02)
    assert np.abs(history.ratio[history.time >= 10] - BRIDGE_LOSS).max() < 0.05
    np.testing.assert_allclose(history.ratio[-1], BRIDGE_LOSS, atol=0.02)
    assert 8 < history.time[history.alarm.argmax()] < 10


def test_the_prediction_follows_the_measurement(bridge):
    history = replay(bridge, damaged_bridge()).history
    measured, predicted = history.measured[-600:], history.predicted[-600:]
    assert np.std(measured - predicted) < 0.03 * np.std(measured)


@pytest.mark.parametrize(
    ("kind", "loss"), [("shear", [1, 0.6, 1]), ("frame", [0.7, 1, 0.6]), ("matrices", [1, 0.6])]
)
def test_every_kind_of_model_is_tracked(kind, loss):
    structure = example(kind)
    history = replay(structure, Rig(structure).sudden_loss(loss, after=15)).history
    np.testing.assert_allclose(history.ratio[-1], loss, atol=0.02)


@pytest.mark.parametrize("law", Law)
def test_the_frequency_after_yielding_is_right(bridge, law):
    rig, monitor = (
        Rig(bridge, seed=2, law=law, strengths_g=graded_strengths(bridge, 0.4, 1.0)),
        Monitor(bridge),
    )
    for peak_g in (0.32, 0.63):
        history = monitor.process(rig.quake(peak_g))
        assert history.f1_hz[-1] == pytest.approx(
            natural_modes(bridge.model, 1, rig.truth).frequencies_hz[0], rel=0.01
        )
        assert (np.abs(history.ratio[-1] - rig.truth) < 1.96 * history.sd[-1]).all()
    assert rig.truth.min() < 0.6


def test_supports_that_move_differently_are_followed():
    structure = example("bridge", on_separate_tables)
    rig = Rig(structure)
    rig.specimen.weaken(np.array(BRIDGE_LOSS))
    samples = rig.play(np.column_stack([rig.noise_motion(15) for _ in range(3)]))
    np.testing.assert_allclose(replay(structure, samples).history.ratio[-1], BRIDGE_LOSS, atol=0.02)


def test_elements_that_cannot_be_told_apart_are_unknown_and_still_raise_the_alarm():
    structure = example("bridge", without_channels("column1"))
    final = replay(structure, Rig(structure).sudden_loss([0.4, 1, 1, 1, 1, 1])).final
    for name, truth in [("bent1-lower", 0.4), ("bent1-upper", 1.0)]:
        element = final.elements[name]
        assert element.status == Status.UNKNOWN
        assert element.alarm >= AlarmLevel.WARNING
        assert abs(element.ratio - truth) < 1.96 * element.sd
    assert final.elements["bent2-lower"].status == Status.TRACKING
    assert final.elements["bent2-lower"].alarm == AlarmLevel.NONE


def test_noise_free_samples_are_no_trouble(bridge):
    rig = Rig(bridge, noise=0.0)
    result = replay(bridge, np.vstack([rig.still(1), rig.sudden_loss(BRIDGE_LOSS)]))
    np.testing.assert_allclose(result.history.ratio[-1], BRIDGE_LOSS, atol=0.02)
    assert result.final.recoveries == 0
