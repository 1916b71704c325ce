"""Modes and their uncertainty, from a vector autoregression fitted to each octave of a window.

x(t) = B₁ x(t − 1) + … + Bₚ x(t − p) + e(t). The poles of the fit are the structure's modes, and many others
that only shape the noise. Those die within the p lags, and are far less sure than a mode of their damping.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from stiffwatch.ambient.covariances import BAND, HIGHEST, LEAST_LAGS, Octave
from stiffwatch_ingest.block import Floats

Complexes = NDArray[np.complex128]

LEAST_PERIODS = 100  # of a mode, in its window
SAMPLES_PER_STATE = 5  # fewer leave the fit too free
LEAST_DAMPING, MOST_DAMPING = 0.0015, 0.1  # a machine's hum has less, and the noise's poles have more
FILLING = 0.2  # times the covariance of e, added as white noise
LASTING = 0.4  # of its amplitude, that a pole keeps over the lags
MOST_EXCESS = 1.8  # times the least error that the frequency of a lone mode can have
CLEARLY_LASTING = 0.55  # a pole that would keep this much is not lost among the noise's
SHORT_FIT_ERROR = 0.15  # of its damping ratio: the bias of a log frequency, in a fit with fewer lags
OVERLAP = 0.1  # of a frequency, by which two octaves overlap


@dataclass(frozen=True)
class Pole:
    """A free vibration that a window holds."""

    frequency_hz: float
    damping_ratio: float
    sd: float  # of the logarithm of the frequency, and of the damping ratio itself
    shape: Complexes  # of unit length; NaN for a channel that did not work
    covariance: Floats  # of the shape's real part, in any phase
    is_mode: bool

    def along(self, reference: Floats) -> tuple[Floats, Floats]:
        """The real shape and its covariance, at the scale and phase that fit the reference best."""
        known = np.isfinite(self.shape)
        scale = (reference[known] @ self.shape[known] + 1e-12) / (reference[known] @ reference[known] + 1e-12)
        return (self.shape / scale).real, self.covariance / abs(scale) ** 2

    def is_like(self, other: "Pole") -> bool:
        is_near = abs(math.log(self.frequency_hz / other.frequency_hz)) < 2 * self.damping_ratio
        return is_near and bool(abs(np.nansum(self.shape * other.shape.conj())) ** 2 > 0.5)

    def of_channels(self, kept: NDArray[np.bool_]) -> "Pole":
        return replace(self, shape=self.shape[kept], covariance=self.covariance[np.ix_(kept, kept)])

    @property
    def real_shape(self) -> Floats:
        shape = (self.shape * np.exp(-0.5j * np.angle(np.nansum(self.shape**2)))).real
        return np.asarray(shape / np.sqrt(np.nansum(shape**2)) * np.sign(shape[np.nanargmax(abs(shape))]))


def find_modes(
    octaves: Iterable[Octave], working: NDArray[np.bool_], band_hz: tuple[float, float]
) -> list[Pole]:
    """In order of frequency. The octaves come from the highest down."""
    modes: list[Pole] = []
    for number, octave in enumerate(octaves):
        found = _modes_of(octave, working)
        if number:
            edge = _edge([pole.frequency_hz for pole in (*modes, *found)], BAND[1] * octave.rate)
            modes = [pole for pole in modes if pole.frequency_hz >= edge]
            found = [pole for pole in found if pole.frequency_hz < edge]
        modes += found
    inside = (pole for pole in modes if band_hz[0] <= pole.frequency_hz <= band_hz[1])
    return sorted(inside, key=lambda pole: pole.frequency_hz)


def _modes_of(octave: Octave, working: NDArray[np.bool_]) -> list[Pole]:
    """A well-damped mode dies within the lags as the noise's poles do, so it is sought with fewer."""
    modes, lags = [pole for pole in poles_of(octave, working) if pole.is_mode], len(octave.covariances) - 1
    while (lags := lags // 2) >= LEAST_LAGS:
        for pole in poles_of(octave, working, lags):
            kept = math.exp(-2 * math.pi * pole.damping_ratio * pole.frequency_hz * lags / octave.rate)
            if pole.is_mode and LASTING < kept < CLEARLY_LASTING**0.5 and not any(map(pole.is_like, modes)):
                modes.append(replace(pole, sd=math.hypot(pole.sd, SHORT_FIT_ERROR * pole.damping_ratio)))
    return modes


def _edge(frequencies_hz: list[float], usual_hz: float) -> float:
    """In the widest gap between the poles that two octaves share, so that none is lost or comes twice."""
    low, high = usual_hz * (1 - OVERLAP), usual_hz * (1 + OVERLAP)
    points = np.array([low, *sorted(hz for hz in frequencies_hz if low < hz < high), high])
    widest = np.diff(points).argmax()
    return float(points[widest : widest + 2].mean())


def poles_of(octave: Octave, working: NDArray[np.bool_], lags: int | None = None) -> list[Pole]:
    """By Yule-Walker. The errors are those of least squares, carried to the poles to first order."""
    count, samples, rate = octave.covariances.shape[1], octave.samples, octave.rate
    lags = min(lags or len(octave.covariances) - 1, int(samples / SAMPLES_PER_STATE / max(count, 1)))
    if not count or lags * count < 4 or lags < 2:
        return []
    sizes = np.sqrt(octave.covariances[0].diagonal()) + 1e-150
    scaled = octave.covariances / np.outer(sizes, sizes)
    # The filters leave deep troughs in the spectrum. Unfilled, they take up the lags and bias the poles.
    scaled[0] += FILLING * _fit(scaled[: LEAST_LAGS + 1])[1]
    B, noise, root = _fit(scaled[: lags + 1])
    companion = np.eye(lags * count, k=-count)
    companion[:count] = B
    values, vectors = (np.asarray(x, complex) for x in np.linalg.eig(companion))
    driving = np.linalg.solve(vectors, np.eye(lags * count, count))  # how the noise drives each pole
    shapes, exponents = vectors[:count] * sizes[:, None], np.log(values + 1e-300) * rate
    hz, damping = abs(exponents) / (2 * np.pi), -exponents.real / (abs(exponents) + 1e-300)
    lowest = max(BAND[0] * (1 - OVERLAP), LEAST_PERIODS / samples) * rate
    kept = np.flatnonzero((exponents.imag > 0) & (lowest < hz) & (hz < HIGHEST * rate) & (damping < 0.2))
    own, hz, damping, lengths = values[kept], hz[kept], damping[kept], np.linalg.norm(shapes[:, kept], axis=0)
    spread = (abs(linalg.solve_triangular(root, vectors[:, kept], lower=True)) ** 2).sum(axis=0) / samples / 2
    driven = abs((driving[kept] @ noise * driving[kept].conj()).sum(axis=1))
    sd = np.sqrt(driven * spread) * rate / abs(own * exponents[kept])
    apart = np.where(kept[:, None] == np.arange(len(values)), np.inf, own[:, None] - values + 1e-12)
    mixing = (shapes / apart[:, None]) @ driving / lengths[:, None, None]
    among = np.eye(len(working))[working]  # from the working channels to them all
    covariances = (
        among.T @ (mixing @ noise @ mixing.conj().transpose(0, 2, 1)).real @ among * spread[:, None, None]
    )
    units = np.where(working, (shapes[:, kept] / lengths).T @ among, np.nan)
    least_sd = np.sqrt(abs(damping) / (2 * np.pi * hz * samples / rate))
    is_mode = (abs(own) ** lags > LASTING) | (sd < MOST_EXCESS * least_sd)
    is_mode &= (damping > LEAST_DAMPING) & (damping < MOST_DAMPING)
    return list(map(Pole, hz.tolist(), damping.tolist(), sd.tolist(), units, covariances, is_mode.tolist()))


def _fit(covariances: Floats) -> tuple[Floats, Floats, Floats]:
    """B, the covariance of e, and the Cholesky factor of the covariance of the past."""
    lags, count = len(covariances) - 1, covariances.shape[1]
    both_ways = np.concatenate([covariances[:0:-1].transpose(0, 2, 1), covariances])
    steps = np.arange(lags)
    past = both_ways[lags + steps - steps[:, None]].transpose(0, 2, 1, 3).reshape(lags * count, -1)
    root = linalg.cholesky(past + 1e-9 * np.eye(len(past)), lower=True)  # two channels may be one
    ahead = covariances[1:].transpose(1, 0, 2).reshape(count, -1)
    B = linalg.cho_solve((root, True), ahead.T).T
    return B, covariances[0] - B @ ahead.T, root
