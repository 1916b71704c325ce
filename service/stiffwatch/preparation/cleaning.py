"""Leaving out faulty samples, bridging the gaps, and filtering to a band."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from stiffwatch.estimation.band import Band
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.screen import Screen
from stiffwatch_ingest.block import Floats


def screened(structure: Structure, samples: Floats, first_mode_hz: float) -> Floats:
    """With NaN for the samples that the monitor would leave out. A channel may still be in a wrong unit."""
    return Screen(structure, first_mode_hz, any_size=True).process(samples, True)[0]


def bridged(samples: Floats) -> Floats:
    """With a straight line across each gap. A channel with no samples is zero."""
    filled, rows = np.zeros(samples.shape), np.arange(len(samples))
    for channel, known in enumerate(np.isfinite(samples).T):
        if known.any():
            filled[:, channel] = np.interp(rows, rows[known], samples[known, channel])
    return filled


def long_gaps(samples: Floats, longest_bridged: int) -> NDArray[np.bool_]:
    """True in each gap of more samples than this."""
    return np.asarray(ndimage.binary_opening(np.isnan(samples), np.ones((longest_bridged + 1, 1))))


def in_band(filled: Floats, band: Band) -> Floats:
    return np.asarray(signal.sosfilt(band.sections, filled - filled[0], axis=0))
