"""What a record shows with no model: its first resonance, and any reversed channel or wrong unit."""

import numpy as np
from scipy import ndimage, signal

from stiffwatch.calibration.excerpt import Excerpt
from stiffwatch.calibration.initial_guess import odd_part
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import Spectra
from stiffwatch_ingest.block import Floats

REACH = 3.0  # the resonance is sought within this factor of the model's first frequency
SEGMENT_PERIODS = 16
COHERENT_BINS = 6
PROMINENT = 0.4  # of the most prominent peak, that a lower one must reach to count as the first
LEAST_PROMINENCE = 0.25  # of its own height
RIGID = 0.1, 0.45  # of the resonance: in this band a structure follows the ground
SURE_COHERENCE = 0.6


def first_resonance(inputs: Floats, responses: Floats, rate: float, model_hz: float) -> float | None:
    """The lowest clear peak of the responses' transfer functions from the input that explains them best."""
    given, moved = _levelled(rate, model_hz, inputs, responses)
    coherence = moved.coherence(given)
    gains = np.sqrt(moved.power().sum(axis=1)[:, None] / (given.power() + 1e-300))
    hz = given.frequencies_hz
    near = (hz > model_hz / REACH) & (hz < min(REACH * model_hz, 0.3 * rate))
    # A high gain among incoherent ones is noise. Coherence also dips at a sharp resonance, but only there.
    coherence = ndimage.maximum_filter1d(coherence.max(axis=1), 4 * COHERENT_BINS + 1, axis=0)
    heights = (gains * coherence)[:, coherence[near].mean(axis=0).argmax()]
    heights = ndimage.gaussian_filter1d(heights, 2)
    peaks, found = signal.find_peaks(heights, prominence=0)
    clear = near[peaks] & (found["prominences"] > LEAST_PROMINENCE * heights[peaks])
    peaks, prominences = peaks[clear], found["prominences"][clear]
    return float(hz[peaks[prominences >= PROMINENT * prominences.max()][0]]) if len(peaks) else None


def plain_gains(structure: Structure, excerpt: Excerpt, resonance_hz: float, guessed: Floats) -> Floats:
    """1, unless a channel is reversed or in another unit. Slow motion shows that, since it moves all alike.

    Where it does not, only a `guessed` gain that no model error could cause is kept.
    """
    gains = np.where(np.abs(np.log10(np.abs(guessed))) > 0.85, guessed, 1.0)
    if not structure.wiring.support_motions.shape[1]:
        return np.array([odd_part(gain) for gain in guessed])
    moving = np.flatnonzero(excerpt.present & [c.role != "force" for c in structure.sensors.channels])
    (spectra,) = _levelled(structure.sample_rate, resonance_hz, excerpt.whole_band[:, moving])
    hz = spectra.frequencies_hz / resonance_hz
    slow = spectra.transforms[(hz > RIGID[0]) & (hz < RIGID[1])]
    cross = np.einsum("fas,fbs->ab", slow, slow.conj()).real
    sizes = np.sqrt(cross.diagonal()) + 1e-300
    common = np.linalg.eigh(cross / np.outer(sizes, sizes))
    shares = common.eigenvectors[:, -1] * np.sqrt(
        common.eigenvalues[-1]
    )  # correlations with the common motion
    if (sure := shares**2 > SURE_COHERENCE).sum() > 1:
        relative = np.sign(shares) * (1 if np.sign(shares[sure]).sum() >= 0 else -1) * sizes
        typical = np.sort(sizes[sure])[
            np.argmin(np.abs(np.log(np.abs(guessed[moving][sure][np.argsort(sizes[sure])]))))
        ]
        gains[moving[sure]] = [odd_part(gain) for gain in relative[sure] / typical]
    return gains


def _levelled(rate: float, hz: float, *signals: Floats) -> list[Spectra]:
    """Weak segments count nearly as much as strong ones, which would otherwise decide alone."""
    length = min(round(SEGMENT_PERIODS * rate / hz), len(signals[0]) // 3)
    spectra = [Spectra.of(columns, rate, length, 0.75, padding=4) for columns in signals]
    powers = spectra[0].segment_power().sum(axis=0)
    level = (powers / (powers.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    return [Spectra(each.frequencies_hz, each.transforms / np.sqrt(level + 0.1)) for each in spectra]
