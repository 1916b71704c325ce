"""The modes of one window, from filtered white noise that owes nothing to the simulator."""

import numpy as np
import pytest
from scipy import signal

from stiffwatch.ambient.autoregression import find_modes
from stiffwatch.ambient.covariances import Covariances

RATE, SAMPLES = 40.0, 11_800
SHAPES = np.array([[0.3, 0.6, 0.74], [0.8, 0.2, -0.56], [0.5, -0.77, 0.39]])


def motion(seed, hz=(1.5, 4.0, 6.5), damping=0.02, noise=0.05):
    rng, lines = np.random.default_rng(seed), np.fft.rfftfreq(SAMPLES, 1 / RATE)
    samples = noise * rng.normal(size=(SAMPLES, 3))
    for f, shape in zip(hz, SHAPES, strict=False):
        r = lines / f
        mode = np.fft.irfft(np.fft.rfft(rng.normal(size=SAMPLES)) * r**2 / (1 - r**2 + 2j * damping * r))
        samples += np.outer(mode / mode.std(), shape)
    return samples


def modes_of(samples, shaking=None):
    sums = Covariances([0, 1, 2], RATE, (0.7, 9.0), (1e3, 1e3))
    sums.add(samples, np.zeros((SAMPLES, 3)) if shaking is None else shaking, SAMPLES)
    return find_modes(sums.octaves(), sums.working, sums.band_hz)


def frequencies(samples):
    return [mode.frequency_hz for mode in modes_of(samples)]


@pytest.mark.parametrize("damping", [0.007, 0.02, 0.045])
def test_frequencies_damping_and_shapes_are_found_with_honest_errors(damping):
    windows = [modes_of(motion(seed, damping=damping)) for seed in range(8)]
    assert [len(modes) for modes in windows] == [3] * 8
    errors = np.log([[mode.frequency_hz for mode in modes] for modes in windows]) - np.log([1.5, 4.0, 6.5])
    scores = errors / [[mode.sd for mode in modes] for modes in windows]
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.6
    assert np.mean([mode.damping_ratio for modes in windows for mode in modes]) == pytest.approx(
        damping, rel=0.2
    )
    assert all(abs(mode.real_shape @ shape) > 0.98 for mode, shape in zip(windows[0], SHAPES, strict=True))


def test_a_close_pair_is_parted():
    assert frequencies(motion(0, hz=(3.0, 3.04))) == pytest.approx([3.0, 3.04], rel=0.006)


def test_a_machines_hum_and_drifting_zeros_are_no_modes():
    time = np.arange(SAMPLES)[:, None] / RATE
    hum = np.sin(2 * np.pi * 2.7 * time) * [1, 0.4, -0.8]
    drift = np.random.default_rng(1).normal(size=(SAMPLES, 3)).cumsum(axis=0).cumsum(axis=0) * 1e-3 + 500
    found = [frequencies(motion(seed) + hum + drift) for seed in range(5)]
    assert [len(each) for each in found] == [3] * 5
    assert np.median(found, axis=0) == pytest.approx([1.5, 4.0, 6.5], rel=0.02)  # a hum pushes its neighbour


def test_gaps_and_a_failed_channel_leave_the_modes():
    samples = motion(2)
    samples[3000:, 1] = np.nan
    for start in range(500, SAMPLES, 1500):
        samples[start : start + 40] = np.nan
    modes = modes_of(samples)
    assert [mode.frequency_hz for mode in modes] == pytest.approx([1.5, 4.0, 6.5], rel=0.012)
    assert np.isnan(modes[0].shape).tolist() == [False, True, False]


def test_noise_has_no_modes():
    noise = np.random.default_rng(3).normal(size=(SAMPLES, 3))
    assert frequencies(noise) == frequencies(signal.lfilter([1], [1, -0.9], noise, axis=0)) == []


def test_only_the_motion_after_shaking_counts():
    samples, shaking = motion(4, hz=(1.5,)), np.zeros((SAMPLES, 3))
    samples[4000:], shaking[3900:4000] = motion(5, hz=(1.3,))[4000:], 2e3
    assert [mode.frequency_hz for mode in modes_of(samples, shaking)] == pytest.approx([1.3], rel=0.012)
