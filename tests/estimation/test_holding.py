import numpy as np
import pytest
from scipy import signal

from stiffwatch import Monitor, Status, replay
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from tests.support import BRIDGE_LOSS, Rig, damaged_bridge, example, without_channels


def test_an_estimate_is_unknown_then_tracks_then_holds(bridge):
    rig, monitor = Rig(bridge), Monitor(bridge)

    def after(samples):
        monitor.process(samples)
        estimate = monitor.estimate()
        return estimate.elements["bent1-lower"], estimate.hold_reason

    element, reason = after(rig.still(5))
    assert (element.status, element.last_learned, reason) == (
        Status.UNKNOWN,
        None,
        "there is too little motion",
    )
    element, reason = after(rig.noise(10))
    assert (element.status, reason) == (Status.TRACKING, None)
    held, _ = after(rig.still(20))
    element, reason = after(rig.still(5))
    assert (element.status, element.ratio) == (Status.HOLDING, held.ratio)
    assert 15 < element.last_learned < 30


def traffic(rig, seconds, machine_hz):
    """Gusts on the first span, and a machine on the last bent."""
    count = round(seconds * rig.rate)
    gusts = signal.lfilter(*signal.butter(1, 4, fs=rig.rate), rig.rng.standard_normal(count))
    return np.column_stack(
        [3e3 * gusts / gusts.std(), 3e3 * np.sin(2 * np.pi * machine_hz * np.arange(count) / rig.rate)]
    )


@pytest.mark.parametrize("machine_hz", [2.6, 3.25])
def test_unmeasured_loads_are_not_taken_for_damage_and_do_not_hide_it(bridge, machine_hz):
    rig = Rig(bridge, unmeasured_dofs=[bridge.model.places["span1-mid"], bridge.model.places["bent3"]])
    monitor, loads = Monitor(bridge), np.split(traffic(rig, 75, machine_hz), 3)

    still = monitor.process(rig.play(np.zeros(len(loads[0])), loads[0]))
    assert (still.ratio == 1).all()
    assert monitor.estimate().hold_reason == "the motion comes from loads that nothing measures"
    assert {health.name for health in monitor.estimate().channels.values()} == {"OK"}

    shaken = monitor.process(rig.play(rig.noise_motion(25), loads[1]))
    assert not shaken.alarm.any()
    np.testing.assert_allclose(shaken.ratio[-1], 1, atol=0.06)

    rig.specimen.weaken(np.array(BRIDGE_LOSS))
    damaged = monitor.process(rig.play(rig.noise_motion(25, 0.4), loads[2]))
    np.testing.assert_allclose(damaged.ratio[-1], BRIDGE_LOSS, atol=0.06)


def test_strong_shaking_without_the_ground_sensor_makes_the_estimate_unknown():
    structure = example("shear")
    rig = Rig(structure)
    before, quake = rig.noise(15), rig.quake(0.6)
    quake[:, 0] = np.nan
    history = replay(structure, np.vstack([before, quake])).history
    assert (history.status[len(before) - 100] == Status.TRACKING).all()
    assert (history.status[-1] == Status.UNKNOWN).all()
    assert not history.alarm.any()


def test_with_no_input_channel_nothing_is_claimed():
    structure = example("bridge", without_channels("table1", "table2", "table3"))
    final = replay(structure, damaged_bridge()[:, 3:]).final
    assert {element.status for element in final.elements.values()} == {Status.UNKNOWN}
    assert "ground motion" in final.hold_reason


@pytest.mark.long
def test_after_24_quiet_hours_the_covariance_is_sound_and_damage_is_caught(bridge):
    rig, tracker = Rig(bridge), Tracker(bridge, Tuning())
    tracker.process(rig.noise(10))
    quiet = rig.still(40)[-4000:]
    quiet = quiet.mean(axis=0) + quiet.std(axis=0) * rig.rng.standard_normal((120_000, 11))
    for turn in range(144):  # ten minutes each
        tracker.process(np.roll(quiet, turn * 997, axis=0))
    used = np.flatnonzero(tracker.filter.covariance.diagonal())
    covariance = tracker.filter.covariance[np.ix_(used, used)]
    assert len(used) == 14
    assert (
        np.linalg.eigvalsh(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))).min()
        > 0
    )

    rows = tracker.process(rig.sudden_loss(BRIDGE_LOSS, before=2))
    assert tracker.samples > 24 * 3600 * 200
    assert tracker.recoveries == 0
    np.testing.assert_allclose(rows.ratio[-1, :6], BRIDGE_LOSS, atol=0.02)
