import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stiffwatch.estimation.adaptive_state import Status
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tracker import FixedNoise, Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.baseline import Baseline
from stiffwatch.model.reduction import reduce_structure
from tests.estimation.twin import Adaptation, Noise, Twin
from tests.support import BRIDGE_LOSS, ROOT, damaged_bridge, example

EVERY_SAMPLE = replace(Tuning(), relinearise=0.0, review=0.0)
START = 450  # of the samples below, whose loss comes at row 500


def twin_of(tracker, structure):
    """It takes over the state, with the load as three more entries: w = ŵ − W δ + what stays unknown."""
    kf, noise, used = tracker.filter, tracker.noise, used_by(tracker)
    spread = np.vstack([np.eye(14), -kf.load_slopes[:, used]])
    covariance = spread @ kf.covariance[np.ix_(used, used)] @ spread.T
    noise = Noise(np.diag(noise.R), noise.S.copy(), noise.N.copy(), np.diag(kf.drift[:8]))
    state = np.append(kf.state[used], kf.load)
    twin = Twin(reduce_structure(structure), 1 / 200, noise, state, covariance, kf.inputs.copy())
    twin.covariance[14:, 14:] += twin.unknown_load(np.ones(8, bool))
    return twin


def used_by(tracker):
    """The entries of its state that are not padding."""
    return [*range(8), *range(len(tracker.model.point), len(tracker.model.point) + 6)]


def in_band(tracker, samples):
    sections = Band.around(tracker.baseline_f1_hz, 200, EVERY_SAMPLE).sections
    return signal.sosfilt(sections, samples - samples[0], axis=0)


@pytest.mark.parametrize(
    ("loads", "gap"), [(0.0, 650), (30.0, 800)], ids=["a channel stops", "unknown loads"]
)
def test_the_kernel_agrees_with_the_numpy_twin(bridge, loads, gap):
    samples = damaged_bridge()[1100:1900].copy()
    samples[gap:, 5] = np.nan
    noise = FixedNoise(channels=1e-3, drift=1e-5, damping_drift=1e-6, inputs=5.0, loads=loads)
    tracker = Tracker(bridge, EVERY_SAMPLE, noise)
    tracker.process(samples[:START])
    twin = twin_of(tracker, bridge)

    bridged, harmless = samples.copy(), tracker.constants["harmless_gap_samples"][0]
    bridged[gap : gap + harmless, 5] = samples[gap - 1, 5]
    rows = tracker.process(samples[START:])
    for k, row in enumerate(in_band(tracker, bridged)[START:]):
        predicted, f1 = twin.step(np.median(row[:3], keepdims=True), row[3:])
        np.testing.assert_allclose(rows.predicted[k], predicted, atol=1e-5)
        np.testing.assert_allclose(rows.ratio[k, :6], np.exp(twin.state[:6]), rtol=1e-4)
        assert tracker.baseline_f1_hz * np.sqrt(rows.ratio[k, 6]) == pytest.approx(f1, rel=1e-5)
    variances = tracker.filter.covariance.diagonal()[used_by(tracker)]
    np.testing.assert_allclose(variances, twin.covariance.diagonal()[:14], rtol=1e-3)
    assert rows.ratio[-1, 0] < 0.8  # so the two were compared while the estimate moved


def with_quiet_sensors(table):
    """Their noise then stays at its upper bound, which the twin takes as given."""
    for channel in table["channels"]:
        channel["noise"] = 1e-4


def test_so_does_its_adaptation():
    usual_misfit = 0.08  # so that the weak tail and the common drift take part
    structure = example("bridge", with_quiet_sensors)
    baseline = Baseline(misfit=usual_misfit, mass_damping=1.0, stiffness_damping=1.0)
    structure, tuning = replace(structure, baseline=baseline), replace(EVERY_SAMPLE, rise_sd=1e6)
    samples, tracker = damaged_bridge()[1100:1800], Tracker(structure, tuning)
    tracker.process(samples[:START])
    twin, state, share = twin_of(tracker, structure), tracker.adaptive, tracker.constants["band_share"][0]
    channels = state.channels[state.responses]
    adaptation = Adaptation(
        tuning,
        period=200 / tracker.baseline_f1_hz,
        band_share=share,
        usual_misfit=usual_misfit,
        likeness=state.error_correlation,
        sensor_noise=channels["noise"] * share,
        load_power=state.load_power.copy(),
        **{name: channels[name] for name in ("power", "peak", "expected", "misfit", "own_error")},
        **{name: state.parameters[name].copy() for name in ("reviewed", "trend", "trend_variance")},
    )

    drifts = []
    for sample, row in zip(samples[START:], in_band(tracker, samples)[START:], strict=True):
        ratios = tracker.process(sample[None]).ratio[0]
        twin.step(np.median(row[:3], keepdims=True), row[3:], adaptation)
        np.testing.assert_allclose(ratios[:6], np.exp(twin.state[:6]), rtol=1e-4)
        np.testing.assert_allclose(tracker.noise.R, twin.noise.R.diagonal(), rtol=1e-3)
        np.testing.assert_allclose(
            [tracker.noise.S, tracker.noise.N], [twin.noise.S, twin.noise.N], rtol=1e-3
        )
        drift = twin.noise.drift.diagonal()
        np.testing.assert_allclose(tracker.filter.drift[:8], drift, rtol=1e-3)
        drifts.append(drift[0])
    assert ratios[0] < 0.8
    assert max(drifts) > 100 * min(drifts)  # so the two were compared while the noise adapted


def test_numerical_trouble_is_counted_and_known_damage_is_kept(bridge):
    samples, tracker = damaged_bridge().copy(), Tracker(bridge, Tuning())
    tracker.process(samples[:2400])
    tracker.filter.covariance[9, 9] = np.nan
    rows = tracker.process(samples[2400:])
    assert tracker.recoveries == 1
    assert rows.status[0, 0] == Status.UNKNOWN
    np.testing.assert_allclose(rows.ratio[[0, -1], :6], [BRIDGE_LOSS] * 2, atol=0.04)


COUNT_ALLOCATIONS = """
from numba.core.runtime import rtsys
from stiffwatch import Monitor
from tests.support import damaged_bridge, example
samples, monitor = damaged_bridge(), Monitor(example("bridge"))
for block in samples[:10], samples:
    before = rtsys.get_allocation_stats().alloc
    monitor.process(block)
    print(rtsys.get_allocation_stats().alloc - before)
"""


def test_a_long_block_allocates_no_more_than_a_short_one():
    environment = os.environ | {"NUMBA_NRT_STATS": "1"}
    short, long = subprocess.check_output(
        [sys.executable, "-c", COUNT_ALLOCATIONS], env=environment, cwd=ROOT
    ).split()
    assert long == short
