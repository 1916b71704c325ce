import numpy as np
import pytest
from scipy import integrate, signal

from stiffwatch import Monitor
from stiffwatch.model.modes import natural_modes
from stiffwatch.monitoring.alarms.log import AlarmLog
from stiffwatch.monitoring.events.detector import EventDetector
from tests.support import Rig, example, two_earthquakes


def detector_of(structure, samples):
    monitor, alarm_log = Monitor(structure), AlarmLog(structure.name)
    detector = EventDetector(monitor, alarm_log)
    detector.add(monitor.process(samples), 0, 0.0, True)
    return detector.take_events(), alarm_log.changes


@pytest.fixture(scope="module")
def story(bridge):
    return detector_of(bridge, two_earthquakes())


def course(changes, subject):
    return [(a.state, a.level, a.ended_utc is not None) for a in changes if a.subject == subject]


def test_softening_that_remains_is_confirmed_and_worse_damage_is_a_new_alarm(story):
    events, changes = story
    assert course(changes, "bent1-lower") == [
        ("provisional", "warning", False),
        ("confirmed", "warning", False),
        ("provisional", "critical", False),
        ("confirmed", "warning", True),
        ("confirmed", "critical", False),
    ]
    assert max(a.confirmed_utc or 0 for a in changes) == pytest.approx((events[1].stop - 1) / 200)


def test_softening_that_goes_away_closes_as_recovered(story):
    assert course(story[1], "bent3-upper") == [
        ("provisional", "warning", False),
        ("recovered", "warning", True),
    ]


def test_a_lasting_sensor_fault_is_an_alarm_of_its_own_until_it_is_mended(story):
    raised, mended = (alarm for alarm in story[1] if alarm.kind == "sensor")
    assert (raised.subject, raised.state, raised.raised_time) == (
        "deck2",
        "standing",
        pytest.approx(51, abs=0.01),
    )
    assert (mended.state, mended.ended_utc) == ("recovered", pytest.approx(82, abs=0.01))


def test_each_earthquake_is_an_event_with_its_lead_and_its_ratios(story):
    first, second = story[0]
    assert (first.time, second.time) == pytest.approx((14.2, 58.2), abs=0.3)
    assert first.trigger - first.first == 2000
    dipped, weak = first.summary.elements["bent3-upper"], second.summary.elements["bent1-lower"]
    assert (dipped.before.ratio, dipped.lowest.ratio, dipped.after.ratio) == pytest.approx(
        (1, 0.7, 1), abs=0.07
    )
    assert (weak.before.ratio, weak.after.ratio) == pytest.approx((0.75, 0.5), abs=0.03)
    assert (first.summary.priority, second.summary.priority) == ("high", "urgent")
    assert (second.summary.inspect_first, second.summary.further_loss) == ("bent1-lower", True)
    assert first.summary.f1_hz_after == pytest.approx(second.summary.f1_hz_before, rel=0.005)


def test_more_loss_under_a_standing_alarm_is_news(bridge):
    rig = Rig(bridge)
    parts = [
        part
        for factor in (0.55, 0.6)
        for part in (rig.sudden_loss([factor, 1, 1, 1, 1, 1], 5, 6), rig.still(16))
    ]
    _, changes = detector_of(bridge, np.vstack(parts))
    confirmed = [a for a in changes if a.state == "confirmed" and a.ended_utc is None]
    settled = [a.settled_ratio for a in confirmed if a.subject == "bent1-lower"]
    assert settled == pytest.approx([0.55, 0.33], abs=0.03)


def test_an_element_that_eased_to_a_warning_can_raise_a_critical_alarm_again(bridge):
    rig, factors = Rig(bridge), (0.5, 1.5, 0.6)
    parts = [part for f in factors for part in (rig.sudden_loss([f, 1, 1, 1, 1, 1], 4, 7), rig.still(16))]
    _, changes = detector_of(bridge, np.vstack(parts))
    confirmed = [
        level for state, level, ended in course(changes, "bent1-lower") if state == "confirmed" and not ended
    ]
    assert confirmed == ["critical", "warning", "critical"]


def test_a_spike_triggers_nothing_and_endless_shaking_is_cut_into_events(bridge):
    still = Rig(bridge).still(20)
    still[2000, 0] = 20.0
    assert detector_of(bridge, still) == ([], [])
    events, _ = detector_of(bridge, np.tile(Rig(bridge).noise(20), (16, 1)))
    assert [(event.summary.seconds, event.ended) for event in events] == [
        (pytest.approx(300, abs=0.1), True),
        (pytest.approx(20, abs=1), False),
    ]


def test_strong_shaking_that_could_not_be_tracked_is_not_a_low_priority(bridge):
    samples = Rig(bridge).quake(0.3)
    samples[:, 3:] = np.nan
    (event,), _ = detector_of(bridge, samples)
    assert event.summary.priority == "unknown"
    assert all(drift.displacement is None for drift in event.summary.peak_drifts)


def test_the_peaks_agree_with_scipy():
    frame = example("frame")
    rig, rate = Rig(frame, noise=1e-5), frame.sample_rate
    samples = np.vstack([rig.still(12), rig.quake(0.2), rig.still(20)])
    (event,), _ = detector_of(frame, samples)
    summary, time = event.summary, np.arange(len(samples)) / rate
    ground = samples[:, 0] - samples[: round(10 * rate), 0].mean()

    def oscillator(hz, damping):
        omega = 2 * np.pi * hz
        return signal.lsim(([-1], [1, 2 * damping * omega, omega**2]), ground, time)[1]

    assert summary.peak_ground_acceleration == pytest.approx(np.abs(ground).max(), rel=0.02)
    velocity = signal.detrend(integrate.cumulative_trapezoid(ground, time))
    assert summary.peak_ground_velocity == pytest.approx(np.abs(velocity).max(), rel=0.15)
    assert len(summary.spectral_accelerations) == 4
    for point in summary.spectral_accelerations:
        expected = np.abs(oscillator(1 / point.period, 0.05)).max() * (2 * np.pi / point.period) ** 2
        assert point.acceleration == pytest.approx(expected, rel=0.05)
    modes, dof = natural_modes(frame.model, 6), frame.wiring.response_dofs[0]
    shares = modes.shapes[dof] * (modes.shapes.T @ frame.model.mass @ frame.model.influence()[:, 0])
    dampings = frame.damping.ratios(modes.frequencies_hz)
    drift = sum(
        s * oscillator(hz, z) for s, hz, z in zip(shares, modes.frequencies_hz, dampings, strict=True)
    )
    assert summary.peak_drifts[0].ratio == pytest.approx(
        np.abs(drift).max() / frame.model.layout.dofs[dof][1], rel=0.15
    )
