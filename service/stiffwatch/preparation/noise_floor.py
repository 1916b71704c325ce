"""Estimating the noise on the channels of a finished record. Motion can only add to it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stiffwatch.spectra import Spectra
from stiffwatch_ingest.block import Floats

NOISE_SEGMENT = 256  # samples


def noise_floor(pieces: Sequence[Floats]) -> Floats:
    """Each column's standard deviation, from the floor of its spectrum in the quietest stretches."""
    length = min(NOISE_SEGMENT, max(map(len, pieces)))
    spectra = np.concatenate(
        [Spectra.of(p, 1.0, length, 1 / 8).segment_power() for p in pieces if len(p) >= length],
        axis=2,
    )
    quietest = np.argsort(np.median(spectra, axis=0), axis=1)[None, :, : math.ceil(spectra.shape[2] / 10)]
    spectrum = np.take_along_axis(spectra, quietest, axis=2).mean(axis=2)
    # A recorder's anti-alias filter empties the top fifth of the spectrum.
    smoothed = ndimage.uniform_filter1d(spectrum, 21, axis=0)[: round(0.8 * len(spectrum))]
    floors = np.quantile(smoothed, 0.25, axis=0)
    largest = np.max([piece.std(axis=0) for piece in pieces], axis=0)
    return np.asarray(np.maximum(np.sqrt(np.maximum(floors, 0) / 2), 1e-6 * largest + 1e-30))
