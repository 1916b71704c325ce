"""Slow measurements, as `Monitor.observe` takes them."""

import pytest

from stiffwatch import AlarmLevel, Monitor, Status
from stiffwatch.estimation.measurement import Evidence, Measurement
from tests.support import Rig


def measured(name, ratio, sd, **options):
    return Measurement(Evidence.SPECTRA, {name: (ratio, sd)}, **options)


def after(monitor, samples):
    monitor.process(samples)
    return monitor.estimate()


@pytest.mark.parametrize("name", ["overall", "bent2-upper"])
def test_a_measurement_gives_a_ratio_and_an_alarm_with_no_shaking(bridge, name):
    rig, monitor = Rig(bridge), Monitor(bridge)
    monitor.process(rig.still(3))
    monitor.observe(measured(name, 0.5, 0.01))
    estimate = after(monitor, rig.still(1))
    found = estimate.subjects[monitor.subjects.names.index(name)]
    assert (found.ratio, found.sd) == (pytest.approx(0.5, abs=0.005), pytest.approx(0.01, abs=0.002))
    assert (found.status, found.rests_on) == (Status.HOLDING, Evidence.SPECTRA)
    assert found.alarm == AlarmLevel.CRITICAL
    assert estimate.elements["bent1-lower"].status == Status.UNKNOWN


def test_a_vague_measurement_hardly_moves_a_sure_filter(bridge):
    rig, monitor = Rig(bridge), Monitor(bridge)
    monitor.process(rig.noise(10))
    monitor.observe(measured("overall", 0.85, 0.1))
    overall = after(monitor, rig.noise(1)).overall
    assert (overall.ratio, overall.rests_on) == (pytest.approx(1, abs=0.005), Evidence.FILTER)


def test_a_sure_measurement_outvotes_a_filter_that_read_otherwise_meanwhile(bridge):
    rig, monitor = Rig(bridge, built=[0.6] * 6), Monitor(bridge)
    assert after(monitor, rig.noise(10)).overall.ratio < 0.7
    monitor.observe(measured("overall", 1.0, 0.03, amplitude=1.0))
    estimate = after(monitor, rig.noise(1))
    assert estimate.overall.ratio == pytest.approx(1, abs=0.01)
    assert estimate.overall.rests_on == Evidence.SPECTRA
    assert estimate.alarm == AlarmLevel.NONE


def test_an_earlier_measurement_does_not_hide_a_new_loss(bridge):
    rig, monitor = Rig(bridge), Monitor(bridge)
    monitor.process(rig.noise(5))
    monitor.observe(measured("overall", 1.0, 0.005, amplitude=1.0))
    overall = after(monitor, rig.sudden_loss([0.6] * 6, before=1, after=3)).overall
    assert overall.ratio < 0.7
    assert overall.rests_on == Evidence.FILTER


@pytest.mark.parametrize(("amplitude", "stands"), [(1.0, True), (0.05, False)])
def test_shaking_beyond_what_a_measurement_saw_outdates_it(bridge, amplitude, stands):
    rig, monitor = Rig(bridge), Monitor(bridge)
    monitor.observe(measured("overall", 0.9, 0.01, amplitude=amplitude))
    samples = rig.noise(15, 0.15)
    samples[:, :3] = float("nan")  # so that the filter learns nothing
    assert (after(monitor, samples).overall.rests_on == Evidence.SPECTRA) == stands
