"""Gaps in every channel at once, and ground channels that fail while others work."""

import numpy as np
import pytest

from stiffwatch import AlarmLevel, Health, Monitor, Status
from stiffwatch.estimation.adaptive_state import Hold
from tests.support import BRIDGE_LOSS, Rig, damaged_bridge, example, on_separate_tables


@pytest.mark.parametrize(
    ("lost", "holds"), [(4, set()), (20, {Hold.GAP}), (200, {Hold.GAP, Hold.NO_INPUT, Hold.STARTING})]
)
def test_a_gap_is_ignored_or_waited_out_or_starts_the_filter_again(bridge, lost, holds):
    samples = damaged_bridge().copy()
    samples[2200 : 2200 + lost] = np.nan
    history = Monitor(bridge).process(samples)
    assert set(history.hold[2200:].tolist()) == {Hold.NONE, *holds}
    assert np.abs(history.ratio[2200:] - BRIDGE_LOSS).max() < 0.05
    assert history.hold[-1] == Hold.NONE


def test_lost_frames_do_not_bias_the_ratios(bridge):
    finals = []
    for seed in range(6):
        rig = Rig(bridge, seed)
        samples = rig.sudden_loss(BRIDGE_LOSS, before=4, after=26)
        samples.reshape(300, 20, -1)[rig.rng.random(300) < 0.05] = np.nan
        history = Monitor(bridge).process(samples)
        assert (np.abs(history.ratio[-1] - BRIDGE_LOSS) < 1.96 * history.sd[-1]).all()
        finals.append(history.ratio[-1])
    np.testing.assert_allclose(np.mean(finals, axis=0), BRIDGE_LOSS, atol=0.015)


@pytest.mark.parametrize(("left", "health"), [(np.nan, Health.MISSING), (0.0, Health.DISAGREEING)])
def test_the_other_supports_stand_in_for_one_whose_only_channel_fails(left, health):
    structure = example("bridge", on_separate_tables)
    rig = Rig(structure)
    motion = np.tile(rig.noise_motion(20, 0.3)[:, None], 3)
    before = rig.play(motion[: len(motion) // 2])
    rig.specimen.weaken(np.array(BRIDGE_LOSS))
    samples = np.vstack([before, rig.play(motion[len(motion) // 2 :])])
    samples[1000:, 1] = left + samples[:, 1].mean() + 0.005 * rig.rng.standard_normal(len(samples) - 1000)

    monitor = Monitor(structure)
    history, final = monitor.process(samples), monitor.estimate()
    assert final.channels["table2"] == health
    assert history.alarm[: len(before)].max() == AlarmLevel.NONE
    assert final.overall.status == Status.TRACKING
    np.testing.assert_allclose(history.ratio[-1], BRIDGE_LOSS, atol=0.03)
