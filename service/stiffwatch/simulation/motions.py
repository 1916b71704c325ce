"""Synthetic ground accelerations, in m/s²."""

import numpy as np
from scipy import signal

from stiffwatch_ingest.block import Floats

LOWEST_HZ = 0.3  # a shake table cannot follow slower motion, and the ground must not drift
WHITE_NOISE_TOP_HZ = 30.0
EARTHQUAKE_TOP_HZ = 10.0
SOIL_DAMPING = 0.6  # the usual value for firm ground in the Kanai-Tajimi spectrum


def white_noise(rng: np.random.Generator, seconds: float, rate: float, peak: float) -> Floats:
    count = round(seconds * rate)
    fade = signal.windows.tukey(count, min(1.0, 1.0 / seconds))
    return _finish(rng.standard_normal(count) * fade, rate, WHITE_NOISE_TOP_HZ, peak)


def earthquake(
    rng: np.random.Generator, seconds: float, rate: float, peak: float, soil_hz: float = 2.5
) -> Floats:
    """Noise with a Kanai-Tajimi spectrum, under an envelope that builds, holds and decays."""
    count = round(seconds * rate)
    omega = 2 * np.pi * soil_hz
    soil = signal.bilinear(
        [2 * SOIL_DAMPING * omega, omega**2], [1, 2 * SOIL_DAMPING * omega, omega**2], rate
    )
    progress = np.arange(count) / count
    envelope = np.minimum(progress / 0.12, 1) ** 2 * np.exp(-5.5 * np.maximum(progress - 0.3, 0))
    shaking = signal.lfilter(*soil, rng.standard_normal(count)) * envelope
    return _finish(shaking * signal.windows.tukey(count, 0.04), rate, EARTHQUAKE_TOP_HZ, peak)


def _finish(motion: Floats, rate: float, top_hz: float, peak: float) -> Floats:
    band = signal.butter(4, [LOWEST_HZ, min(top_hz, 0.4 * rate)], "bandpass", fs=rate, output="sos")
    limited = signal.sosfilt(band, motion)
    return np.asarray(limited * peak / np.abs(limited).max())
