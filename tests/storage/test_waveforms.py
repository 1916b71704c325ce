import numpy as np

from stiffwatch import Monitor
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.waveforms import Waveforms
from tests.support import Rig, example, without_mid_sensors


def test_a_chunk_from_before_the_groups_changed_keeps_the_elements_and_the_whole():
    bridge = example("bridge", without_mid_sensors)
    monitor, samples = Monitor(bridge), Rig(bridge).noise(4)
    stored, description = (
        Waveforms.of(0, samples, monitor.process(samples)),
        Description.of(bridge, monitor.subjects),
    )
    same = Waveforms.unpack(0, stored.pack(monitor.subjects.groups, True), description)
    np.testing.assert_array_equal(same.subject_ratio, stored.subject_ratio)

    other = Waveforms.unpack(0, stored.pack(["a", "b", "c"], True), description)
    np.testing.assert_array_equal(other.subject_ratio[:, :7], stored.subject_ratio[:, :7])
    assert np.isnan(other.subject_ratio[:, 7:]).all(axis=0).tolist() == [True] * 3
