import numpy as np
import pytest

from stiffwatch import InputError, find_modes, load_structure
from stiffwatch.model.modes import natural_modes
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
