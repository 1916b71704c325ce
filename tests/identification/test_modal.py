import numpy as np
import pytest

from benchmarks.examples_of_papers import with_noise
from stiffwatch import InputError, find_modes, load_structure
from stiffwatch.identification.modal import measure_first_mode
from stiffwatch.identification.record import prepared
from stiffwatch.model.modes import natural_modes
from tests.identification.buildings import building, ringing
from tests.support import BRIDGE_LOSS, EXAMPLES, Rig


def test_the_damaged_bridges_modes_are_measured_and_paired_with_the_models(bridge):
    true = natural_modes(bridge.model, 3, np.array(BRIDGE_LOSS))
    found = find_modes(bridge, Rig(bridge, built=BRIDGE_LOSS).noise(40))
    assert [mode.model_mode for mode in found] == [1, 2, 3]
    np.testing.assert_allclose([mode.frequency_hz for mode in found], true.frequencies_hz, rtol=0.005)
    np.testing.assert_allclose(
        [m.damping_ratio for m in found], bridge.damping.ratios(true.frequencies_hz), rtol=0.1
    )
    np.testing.assert_allclose([mode.model_frequency_hz for mode in found], [2.93, 3.70, 13.7], rtol=1e-3)
    shape = true.shapes[list(bridge.wiring.response_dofs), 0]
    np.testing.assert_allclose(list(found[0].shape.values()), shape / shape[0], atol=0.01)
    assert 0.9 < found[0].mac < 0.999


def test_ambient_motion_with_no_ground_channel_is_enough():
    bridge = load_structure(EXAMPLES["bridge"], without_ground=True)
    rig = Rig(bridge, unmeasured_dofs=[bridge.model.places[place] for place in ("bent1", "span2-mid")])
    gusts = 1e5 * np.column_stack([rig.noise_motion(120), rig.noise_motion(120)])
    found = [mode for mode in find_modes(bridge, rig.play(gusts[:, :0], gusts)) if mode.model_mode]
    np.testing.assert_allclose([mode.frequency_hz for mode in found], [2.93, 3.70, 13.7], rtol=0.01)


def test_a_short_record_is_refused(bridge):
    with pytest.raises(InputError, match="at least 30 periods"):
        find_modes(bridge, Rig(bridge).noise(5))


def vibrations(*modes):
    """A building whose model has 2.0, 5.6 and 8.1 Hz. Each mode is (Hz, its shape's number, size)."""
    structure, rng = building(ground=False), np.random.default_rng(0)
    shapes = natural_modes(structure.model, 3).shapes
    parts = [np.outer(size * ringing(rng, hz, 0.02, 30_000), shapes[:, n - 1]) for hz, n, size in modes]
    return structure, with_noise(sum(parts), 0.02, rng)


def test_neither_a_weak_mode_below_the_first_nor_a_like_shape_far_above_is_paired():
    found = find_modes(*vibrations((0.9, 1, 0.35), (1.6, 1, 1), (6.3, 3, 1), (11, 2, 1)))
    assert [mode.frequency_hz for mode in found] == pytest.approx([0.9, 1.6, 6.3, 11], rel=0.01)
    assert [mode.model_mode for mode in found] == [None, 1, 3, None]


@pytest.mark.parametrize(("size_below", "first_hz"), [(0.2, pytest.approx(3, rel=0.01)), (2, None)])
def test_a_mode_is_not_the_first_if_a_stronger_one_of_another_shape_lies_below(size_below, first_hz):
    with prepared(*vibrations((1.6, 2, size_below), (3, 1, 1)), least_periods=30) as record:
        first = measure_first_mode(record)
    assert (first and first.frequency_hz) == first_hz
