"""The steady response of a structure's modes to random loads, made in the frequency domain.

There is no time step, so the frequencies and the damping are exact up to the Nyquist frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from stiffwatch_ingest.block import Floats

# Single precision halves the cost, and its rounding is far below any sensor's noise.
Spectra = NDArray[np.complex64]  # a row for each load or channel, and a column for each line

BURST_SECONDS = 4.0  # that a lorry or a gust takes to pass
BURST_SD = 0.5  # of the logarithm of a load's strength


@dataclass(frozen=True)
class SensedModes:
    """A structure's modes at one time, as its channels see them."""

    frequencies_hz: Floats
    damping: Floats  # ratios
    shapes: Floats  # channels × modes, with unit modal mass; zero for a ground or a force channel

    def accelerances(self, lines_hz: Floats) -> Spectra:
        """Modes × lines: each mode's acceleration for a unit force on it."""
        ratios = lines_hz.astype(np.float32) / self.frequencies_hz.astype(np.float32)[:, None]
        squares = ratios**2
        real, imaginary = squares - 1, 2 * self.damping.astype(np.float32)[:, None] * ratios
        sizes = squares / (real**2 + imaginary**2)
        result = np.empty(ratios.shape, np.complex64)
        result.real, result.imag = sizes * real, sizes * imaginary
        return result

    def response(self, lines_hz: Floats, participation: Floats, loads: Spectra) -> Spectra:
        """The channels' accelerations. `participation` is modes × loads."""
        return _mixed(self.shapes, self.accelerances(lines_hz) * _mixed(participation, loads))

    def rms(self, lines_hz: Floats, forces: Floats) -> float:
        """Of the liveliest channel, if each mode has a force of its own with this rms on each line."""
        variances = np.abs(self.accelerances(lines_hz)) ** 2 @ forces**2
        return float(np.sqrt((self.shapes**2 @ variances).max()))


def low_pass(lines_hz: Floats, corner_hz: float) -> Floats:
    return 1 / np.hypot(1, lines_hz / corner_hz)


def bursts(rng: np.random.Generator, loads: int, length: int, rate: float) -> Spectra:
    """White noise that comes and goes, with a mean square of 1 on each line."""
    step = max(round(BURST_SECONDS * rate), 1)
    knots = np.exp(BURST_SD * rng.standard_normal((loads, length // step + 2, 1), np.float32) - BURST_SD**2)
    envelopes = knots[:, :-1] + np.diff(knots, axis=1) * np.arange(step, dtype=np.float32) / step
    noise = rng.standard_normal((loads, length), np.float32) * envelopes.reshape(loads, -1)[:, :length]
    return np.asarray(fft.rfft(noise, norm="ortho"))


def samples_of(spectra: Spectra, length: int) -> NDArray[np.float32]:
    """A row for each channel, whose mean square is the sum of those of its lines."""
    return np.asarray(fft.irfft(spectra, length, norm="forward") * np.float32(0.5**0.5))


def _mixed(weights: Floats, spectra: Spectra) -> Spectra:
    """As a product of real matrices, which takes a quarter of the work."""
    return (weights.astype(np.float32) @ spectra.view(np.float32)).view(np.complex64)
