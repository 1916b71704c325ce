"""Changing a channel's sample rate, and shifting it by a fraction of a step, as its samples arrive."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stiffwatch_ingest.block import Floats

LOOK_AHEAD = 0.1  # s: as far as a result may depend on later samples
FEWEST_ZEROS, MOST_ZEROS = 4, 12  # of the sinc, on each side
KAISER_BETA = 7.0  # about 70 dB between what passes and what is stopped
PHASES = 1024  # for each step of the slower rate
ON_SAMPLE = 1e-3  # of a step: nearer than this to a sample is on it
SLOWEST, FASTEST = 1 / 20, 2000  # the rates that can be resampled, relative to the structure's
MOST_PRODUCTS = 1 << 18  # computed at once


class Sinc:
    """Interpolates between samples, and takes out what the other rate cannot carry."""

    def __init__(self, from_rate: float, to_rate: float) -> None:
        stretch = max(from_rate / to_rate, 1.0)
        zeros = min(max(int(LOOK_AHEAD * min(from_rate, to_rate)), FEWEST_ZEROS), MOST_ZEROS)
        self.half = math.ceil(zeros * stretch)  # samples that it needs on each side
        self._weights = _kernels(self.half, stretch)

    def between(self, values: Floats, left: np.ndarray, fraction: Floats) -> Floats:
        result = np.empty(len(left))
        batch = max(1, MOST_PRODUCTS // (2 * self.half))
        for first in range(0, len(left), batch):
            rows = slice(first, first + batch)
            windows = sliding_window_view(values, 2 * self.half)[left[rows] - self.half + 1]
            phases = np.rint(fraction[rows] * (len(self._weights) - 1)).astype(np.int64)
            result[rows] = (windows * self._weights[phases]).sum(axis=1)
        near_gap = np.isnan(result)
        before, after = values[left[near_gap]], values[left[near_gap] + 1]
        share = fraction[near_gap]
        result[near_gap] = np.where(share < ON_SAMPLE, before, before + share * (after - before))
        return result


class Resampler:
    """A windowed sinc. Output k is the input at k / `to_rate` + `delay` seconds after its first sample.

    So a channel that lags by `delay` comes out on time. The result does not depend on how the input is
    cut into pieces. Beside a missing sample, and at the ends, it is interpolated along a straight line;
    within a gap, and before the first sample, it is NaN.
    """

    def __init__(self, from_rate: float, to_rate: float, delay: float = 0.0) -> None:
        self._step, self._offset = from_rate / to_rate, delay * from_rate
        self._copies = self._step == 1 and abs(self._offset - round(self._offset)) < ON_SAMPLE
        self._sinc = None if self._copies else Sinc(from_rate, to_rate)
        self._half = self._sinc.half if self._sinc else 0
        before = self._half + max(0, math.ceil(-self._offset))
        self._held = np.full(before, np.nan)
        self._first = -before  # the input's index of `_held[0]`
        self._made = 0

    def push(self, values: Floats) -> Floats:
        """The outputs that these samples complete."""
        self._held = np.concatenate([self._held, values])
        last = self._first + len(self._held) - 1 - self._half
        count = max(self._made, math.floor((last + ON_SAMPLE - self._offset) / self._step) + 1)
        positions = self._offset + self._step * np.arange(self._made, count)
        left = np.floor(positions + ON_SAMPLE).astype(np.int64)
        if self._sinc is None:
            result = self._held[left - self._first]
        else:
            result = self._sinc.between(self._held, left - self._first, np.maximum(positions - left, 0))
        self._made = count
        needed = math.floor(self._offset + self._step * count) - self._half
        spent = min(max(needed - self._first, 0), len(self._held))
        self._held, self._first = self._held[spent:], self._first + spent
        return result

    def finish(self) -> Floats:
        """The remaining outputs, up to the time of the last sample."""
        return self.push(np.full(self._half, np.nan))


def resample(values: Floats, from_rate: float, to_rate: float, delay: float = 0.0) -> Floats:
    resampler = Resampler(from_rate, to_rate, delay)
    return np.concatenate([resampler.push(values), resampler.finish()])


def _kernels(half: int, stretch: float) -> Floats:
    """A row of weights for each fraction of a step, from 0 to 1."""
    fractions = np.linspace(0, 1, math.ceil(PHASES / stretch) + 1)
    distances = np.arange(1 - half, half + 1) - fractions[:, None]
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (distances / half) ** 2, 0)))
    weights = np.sinc(distances / stretch) * window
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
