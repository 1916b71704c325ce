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
from stiffwatch.model.reduction import reduce_structure
from tests.estimation.twin import Twin
from tests.support import BRIDGE_LOSS, ROOT, damaged_bridge

EVERY_SAMPLE = replace(Tuning(), relinearise=0.0, review=0.0)


@pytest.mark.parametrize(
    ("loads", "gap"), [(0.0, 650), (30.0, 800)], ids=["a channel stops", "unknown loads"]
)
def test_the_kernel_agrees_with_the_numpy_twin(bridge, loads, gap):
    samples = damaged_bridge()[1100:1900].copy()  # the loss comes at row 500
    samples[gap:, 5] = np.nan
    noise = FixedNoise(channels=1e-3, drift=1e-5, damping_drift=1e-6, inputs=5.0, loads=loads)
    tracker, reduced = Tracker(bridge, EVERY_SAMPLE, noise), reduce_structure(bridge)
    start = 450
    tracker.process(samples[:start])

    # The twin takes over the state, with the load as three more entries: w = ŵ − W δ + what stays unknown.
    kf, used = tracker.filter, [*range(8), *range(len(tracker.model.point), len(tracker.model.point) + 6)]
    spread = np.vstack([np.eye(14), -kf.load_slopes[:, used]])
    covariance = spread @ kf.covariance[np.ix_(used, used)] @ spread.T
    twin = Twin(reduced, 1 / 200, noise, np.append(kf.state[used], kf.load), covariance, kf.inputs.copy())
    twin.covariance[14:, 14:] += twin.unknown_load(np.ones(8, bool))

    bridged, harmless = samples.copy(), tracker.constants["harmless_gap_samples"][0]
    bridged[gap : gap + harmless, 5] = samples[gap - 1, 5]
    in_band = signal.sosfilt(
        Band.around(tracker.baseline_f1_hz, 200, EVERY_SAMPLE).sections, bridged - bridged[0], axis=0
    )
    rows = tracker.process(samples[start:])
    for k, row in enumerate(in_band[start:]):
        predicted, f1 = twin.step(np.median(row[:3], keepdims=True), row[3:])
        np.testing.assert_allclose(rows.predicted[k], predicted, atol=1e-5)
        np.testing.assert_allclose(rows.ratio[k, :6], np.exp(twin.state[:6]), rtol=1e-4)
        assert tracker.baseline_f1_hz * np.sqrt(rows.ratio[k, 6]) == pytest.approx(f1, rel=1e-5)
    np.testing.assert_allclose(kf.covariance.diagonal()[used], twin.covariance.diagonal()[:14], rtol=1e-3)
    assert rows.ratio[-1, 0] < 0.8  # so the two were compared while the estimate moved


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
