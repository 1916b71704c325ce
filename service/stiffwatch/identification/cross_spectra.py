"""A record's cross-spectra, summed piece by piece, so that its length does not matter."""

import math

import numpy as np

from stiffwatch.ambient.windows import MOST_CHANNELS
from stiffwatch.preparation.cleaning import bridged
from stiffwatch.spectra import Complexes, Spectra
from stiffwatch_ingest.block import Floats

LEAST_SEGMENT = 32  # samples
LEAST_PEAK = 2.5  # times the spectrum beside it; noise reaches about 2, and a lone mode 15


class CrossSpectra:
    """By Welch's method. Of many responses, it takes some that are evenly spread."""

    def __init__(self, inputs: int, responses: int, rate: float, segment: float, top_hz: float) -> None:
        """`segment` is in samples."""
        self._inputs, self._rate, self._hop = inputs, rate, round(max(segment, LEAST_SEGMENT) / 2)
        self._step = math.ceil(responses / MOST_CHANNELS)
        columns = inputs + math.ceil(responses / self._step)
        frequencies = np.asarray(np.fft.rfftfreq(2 * self._hop, 1 / rate), float)
        self.frequencies_hz: Floats = frequencies[frequencies <= top_hz]
        self._sums = np.zeros((len(self.frequencies_hz), columns, columns), complex)
        self._waiting, self._segments = np.empty((0, columns)), 0

    def add(self, inputs: Floats, responses: Floats) -> None:
        self._waiting = np.vstack([self._waiting, np.hstack([inputs, responses[:, :: self._step]])])
        if len(self._waiting) < 2 * self._hop:
            return
        found = Spectra.of(bridged(self._waiting), self._rate, 2 * self._hop).transforms[: len(self._sums)]
        self._sums += found @ found.conj().transpose(0, 2, 1)
        self._segments += found.shape[2]
        self._waiting = self._waiting[found.shape[2] * self._hop :]

    def singular_values(self) -> Floats:
        """Of the responses' spectral density, the largest first. Two close modes lift the second too."""
        responses = self._sums[:, self._inputs :, self._inputs :] / max(self._segments, 1)
        return np.asarray(np.maximum(np.linalg.eigvalsh(responses)[:, ::-1], 0))

    def has_peak(self, hz: float, damping_ratio: float, shape: Complexes) -> bool:
        """Whether the motion in this shape stands out there. A fit also finds poles in plain noise."""
        shape, responses = np.nan_to_num(shape[:: self._step]), self._sums[:, self._inputs :, self._inputs :]
        power, width = (
            (responses @ shape @ shape.conj()).real,
            max(damping_ratio * hz, self.frequencies_hz[1]),
        )
        below, peak, above = (
            np.interp(hz + width * np.linspace(*span, 20), self.frequencies_hz, power).mean()
            for span in ((-6, -3), (-1, 1), (3, 6))
        )
        return bool(peak > LEAST_PEAK * min(below, above))  # one side may hold another mode

    def driven_share(self, lowest_hz: float) -> float:
        """Of the responses' power above this frequency, that is coherent with one of the inputs."""
        sums, count = self._sums[self.frequencies_hz >= lowest_hz], self._inputs
        power = np.einsum("fcc->fc", sums).real + 1e-300
        coherent = abs(sums[:, count:, :count]) ** 2 / power[:, None, :count]
        return float(coherent.max(axis=2, initial=0).sum() / (power[:, count:].sum() + 1e-300))
