"""Ratios from ambient motion, through the monitor."""

from itertools import pairwise

import numpy as np
import pytest

import stiffwatch
from benchmarks.years import estimator_from, first_hour, observe, specimen_of
from stiffwatch import AlarmLevel, Evidence, History, Monitor, Status
from stiffwatch.simulation.ambient import Loss
from tests.live import EPOCH
from tests.support import Rig, true_overall
from tests.traffic import NO_MODEL, RATE, TOWER, WINDOW, calibrated, tower, traffic, weather


def watching(text=TOWER):
    monitor = Monitor(calibrated(text))
    for reading in weather(-86400, 86400):
        monitor.add_temperature(*reading)
    return monitor


def after(samples, text=TOWER):
    monitor = watching(text)
    monitor.process(samples, True, EPOCH)
    return monitor.estimate()


def test_a_sound_structure_is_known_from_one_window():
    before, end = after(traffic(0.9)), after(traffic(1))
    assert before.overall.status == Status.UNKNOWN
    assert end.overall.rests_on == Evidence.AMBIENT
    assert all(each.status == Status.TRACKING and abs(each.ratio - 1) < 0.02 for each in end.subjects)
    assert (end.changed, end.hold_reason, [mode.model_mode for mode in end.modes]) == (False, None, [1, 2, 3])


@pytest.mark.parametrize(
    ("element", "ratio", "alarm"),
    [
        ("storey2", 0.92, AlarmLevel.NONE),
        ("storey1", 0.72, AlarmLevel.WARNING),
        ("storey3", 0.35, AlarmLevel.CRITICAL),
    ],
)
def test_a_loss_is_dated_placed_and_sized(element, ratio, alarm):
    end = after(np.vstack([traffic(3), traffic(7, 3, **{element: ratio})]))
    assert end.change.likeliest == element
    assert end.change.began_utc == pytest.approx(EPOCH + 900, abs=450)
    for name, each in end.elements.items():
        assert each.ratio == pytest.approx(ratio if name == element else 1, abs=max(2 * each.sd, 0.03))
        assert each.alarm == (alarm if name == element else AlarmLevel.NONE)


@pytest.mark.parametrize("ratio", [0.8, 0.3])
def test_with_no_model_the_whole_follows_the_first_mode(ratio):
    end = after(traffic(6, storey1=ratio), NO_MODEL)
    assert (end.changed, end.elements) == (True, {})
    assert end.overall.ratio == pytest.approx(true_overall(tower(), [ratio, 1, 1]), abs=0.04)


@pytest.mark.parametrize("text", [TOWER, NO_MODEL], ids=["model", "no model"])
@pytest.mark.parametrize(
    "ratios", [{"storey1": 0.6}, {"storey1": 0.05, "storey2": 0.1}], ids=["loss", "ruin"]
)
def test_one_window_of_a_large_loss_is_never_low(text, ratios):
    result = stiffwatch.replay(calibrated(text), traffic(2), traffic(1, 2, **ratios))
    assert result.priority not in ("low", "medium")


@pytest.mark.parametrize("text", [TOWER, NO_MODEL], ids=["model", "no model"])
@pytest.mark.parametrize("factor", [np.nan, 1.2, 0.0], ids=["missing", "gain", "dead"])
def test_a_faulty_sensor_is_no_loss(text, factor):
    samples = traffic(9)
    samples[round(2.5 * WINDOW) :, 1] *= factor
    end = after(samples, text)
    assert not end.changed
    assert all(each.status == Status.TRACKING and abs(each.ratio - 1) < 0.04 for each in end.subjects)


def test_a_loss_beside_a_lone_sensor_is_not_taken_for_its_gain():
    bridge, times = specimen_of(0), first_hour(0)
    estimator = estimator_from(bridge.structure, observe(bridge, times[:6]))
    for window in observe(specimen_of(0, [Loss("bent2-lower", 0.4, 0.0)]), times[6:]):
        estimator.update(window, None, 0.0)
    assert np.exp(estimator.ratios().values[2:4]) == pytest.approx([0.4, 1], abs=0.12)


def test_too_little_motion_gives_a_message_and_no_number():
    end = after(np.random.default_rng(0).normal(0, 1e-5, (2 * WINDOW, 4)))
    assert (end.ambient.code, end.overall.status, end.modes) == ("no_modes", Status.UNKNOWN, ())
    assert stiffwatch.replay(calibrated(), traffic(0.15)).final.ambient.code == "too_short"


@pytest.mark.parametrize("text", [TOWER, NO_MODEL], ids=["model", "no model"])
@pytest.mark.parametrize("size", [1e-5, np.nan], ids=["noise", "missing"])
def test_records_that_show_nothing_are_not_low_for_the_ones_before(text, size):
    nothing = size * np.random.default_rng(0).normal(size=(2 * WINDOW, 4))
    result = stiffwatch.replay(calibrated(text), traffic(1), nothing)
    codes = [notice.code for notice in result.notices]
    assert (result.priority, codes) == ("unknown", ["no_temperature", "outdated"])
    assert stiffwatch.replay(calibrated(text), traffic(1), traffic(0.1, 1)).priority == "low"


def test_a_short_record_counts_when_it_ends():
    result = stiffwatch.replay(calibrated(), *(traffic(0.6, n, storey1=0.55) for n in range(4)))
    assert (result.final.ambient.windows, result.inspect_first) == (4, "storey1")
    assert result.priority in ("high", "urgent")


def test_results_depend_neither_on_the_blocks_nor_on_a_restart():
    samples = np.vstack([traffic(1), traffic(4, 1, storey2=0.7)])
    whole, monitor, parts = watching(), watching(), []
    expected, windows = whole.process(samples, True, EPOCH), []
    cuts = [0, 7, 5900, 5980, 5981, 9000, 23_950, len(samples)]
    for start, stop in pairwise(cuts):
        parts.append(monitor.process(samples[start:stop], not start, EPOCH + start / RATE))
        windows += monitor.take_windows()
        saved, monitor = monitor.checkpoint(), Monitor(calibrated())
        monitor.restore(saved)
    np.testing.assert_equal(History.concatenate(parts).arrays(), expected.arrays())
    assert (windows, monitor.estimate()) == (whole.take_windows(), whole.estimate())
    assert whole.estimate().changed


def shaken(*parts, text=TOWER):
    return stiffwatch.replay(calibrated(text), np.vstack(parts))


def test_the_filter_starts_an_earthquake_from_what_traffic_showed():
    quake = Rig(tower(), built=[0.7, 1, 1]).noise(30, 0.02)
    history = shaken(traffic(5, storey1=0.7), quake).history
    assert history.ratio[5 * WINDOW :, 0] == pytest.approx(0.7, abs=0.06)
    assert history.ratio[-1] == pytest.approx([0.7, 1, 1], abs=0.05)


def test_ambient_motion_clears_an_alarm_when_the_stiffness_is_back():
    quake = Rig(tower(), built=[0.5, 0.55, 0.55]).noise(40, 0.05)
    result = shaken(traffic(1), quake, traffic(3, 2))
    assert result.history.overall_alarm[WINDOW + len(quake)] > 0
    assert (result.final.alarm, result.final.changed) == (AlarmLevel.NONE, False)
    assert result.final.overall.ratio == pytest.approx(1, abs=0.05)


def test_a_local_loss_in_a_small_earthquake_is_not_low_while_it_awaits_traffic():
    rig = Rig(tower())
    result = shaken(traffic(1), rig.sudden_loss([1, 1, 0.5], 15, 25), rig.still(20))
    assert result.priority != "low"


def test_ambient_motion_confirms_what_an_earthquake_broke():
    quake = Rig(tower()).sudden_loss([1, 0.5, 1], 15, 25)
    result = shaken(traffic(1), quake, traffic(3, 2, storey2=0.5))
    assert result.priority in ("high", "urgent")
    assert (result.inspect_first, result.final.changed) == ("storey2", True)
    assert [each.ratio for each in result.final.elements.values()] == pytest.approx([1, 0.5, 1], abs=0.06)


@pytest.mark.parametrize("windows", [0.4, 3])
def test_ambient_motion_does_not_erase_a_great_loss(windows):
    ratios = {"storey1": 0.15, "storey2": 0.4, "storey3": 0.6}
    rig = Rig(tower())
    quake = np.vstack([rig.sudden_loss(list(ratios.values()), 15, 45), rig.still(50)])
    result = shaken(traffic(1), quake, traffic(windows, 2, **ratios))
    for name, each in result.final.elements.items():
        assert each.status == Status.UNKNOWN or abs(each.ratio - ratios[name]) < 3 * each.sd
    assert result.final.overall.ratio == pytest.approx(true_overall(tower(), list(ratios.values())), abs=0.05)


def test_with_no_model_shaking_is_unknown_until_ambient_motion_follows():
    before, quake, calm = traffic(1), Rig(tower()).quake(0.3), traffic(2, 2)
    assert shaken(before, quake, calm[:600], text=NO_MODEL).priority == "unknown"
    assert shaken(before, quake, calm, text=NO_MODEL).priority == "low"


def test_a_new_baseline_drops_the_modes_that_it_outdates():
    structure = calibrated()
    assert structure.rebased({}).ambient == structure.ambient
    assert structure.rebased({"storey1": 0.7}).ambient is None
