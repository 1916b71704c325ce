"""The ground motion that caused a response: least squares at each frequency, where that can be trusted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from stiffwatch.identification.batch_filter import BatchFilter
from stiffwatch.identification.record import Record
from stiffwatch.identification.results import Identification
from stiffwatch.model.modes import Modes, Rayleigh
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import Complexes
from stiffwatch_ingest.block import Floats

SOFTENING = 0.05  # as real structures show between a tail and strong shaking
SMOOTHING_HZ = 1.0  # over which the ground's spectrum is taken as even
PEAK_POWER = 4.0  # of an earthquake's strong part over its whole record
MISFIT_NOISE = 4.0  # times the noise's power: what is left unexplained beyond it is the model's error
MOST_MISFIT = 0.12  # of the motion, that this error may reach
LEAK_WIDTH = 0.04  # of the first frequency: how sharply a leak is looked for
LEAK_SURROUNDINGS = 12  # times that width, over which the ground's own level is taken
LEAK_HEIGHT = 6.0  # times that level: more than a ground's spectrum wavers


@dataclass(frozen=True)
class _Inverse:
    spectrum: Complexes  # of the ground
    explained: Floats  # the power of the responses that it accounts for; 1 for noise alone


def reconstruct_ground(
    structure: Structure, modes: Modes, record: Record, found: Identification, top_hz: float
) -> Identification:
    """Adds the motion, at most up to `top_hz`, to what was `found`. The record should begin at rest."""
    count, rate = len(record.responses), structure.sample_rate
    length = fft.next_fast_len(2 * count, real=True)
    measured = fft.rfft(_faded(record, rate), length, axis=0) / np.sqrt(count)
    one_motion = np.ones((len(structure.model.supports), 1))
    wiring = replace(structure.wiring, input_channels=((),), support_motions=one_motion)
    batch = BatchFilter(replace(structure, wiring=wiring), modes)
    ratios = np.array([ratio.value for ratio in found.ratios.values()])

    def invert(scale: float, damping: Rayleigh) -> _Inverse:
        maps = batch.maps(np.log([*scale * ratios, damping.mass, damping.stiffness]))
        gains = _frequency_response(*maps, length) / record.response_noise
        matched, strength = (gains.conj() * measured).sum(axis=1), (np.abs(gains) ** 2).sum(axis=1) + 1e-300
        matched[0] = 0  # the ground has no lasting acceleration
        return _Inverse(matched / strength, np.abs(matched) ** 2 / strength)

    # A tail shows the first mode's damping, but not how the two Rayleigh terms share it. The shaking does.
    ratio, f1_hz = found.damping_ratio.value, found.f1_hz.value
    shares = np.linspace(0.01, 0.99, 15)
    dampings = (Rayleigh.from_shares(ratio * (1 - share), ratio * share, f1_hz) for share in shares)
    damping = max(dampings, key=lambda damping: invert(1.0, damping).explained.sum())
    inverse = invert(1.0, damping)
    change = invert(1 - SOFTENING, damping).spectrum - inverse.spectrum
    weights = _clearness(inverse, measured, max(9, round(SMOOTHING_HZ * length / rate)))
    weights *= fft.rfftfreq(length, 1 / rate) < top_hz
    weights *= _without_leaks(
        weights * inverse.spectrum, weights * change, round(LEAK_WIDTH * f1_hz * length / rate)
    )
    ground, shift = (
        fft.irfft(weights * x, length)[:count] * np.sqrt(count) for x in (inverse.spectrum, change)
    )
    top_hz = float(np.flatnonzero(weights > 0.5).max(initial=0) * rate / length)
    return replace(found, ground=ground, ground_shift=float(np.abs(shift).max()), ground_top_hz=top_hz)


def _faded(record: Record, rate: float) -> Floats:
    """In units of the noise. A sudden start or end would read as a blow from the ground."""
    count, period = len(record.filled), rate / record.peak_hz
    rows = np.arange(count)
    ramps = np.minimum((count - rows) / (3 * period), np.minimum(rows / (0.2 * period), 1))
    return np.asarray(record.filled * np.sin(np.pi / 2 * ramps)[:, None] ** 2 / record.response_noise)


def _frequency_response(transition: Floats, output: Floats, length: int) -> Complexes:
    motions, z = len(transition), np.exp(2j * np.pi * fft.rfftfreq(length))[:, None]
    poles, vectors = np.linalg.eig(transition[:, :motions])
    now, following = np.linalg.solve(vectors, transition[:, motions:]).T
    gains = np.tile(output[:, -1] + 0j, (len(z), 1))
    for pole, a, b, shape in zip(poles, now, following, (output[:, :motions] @ vectors).T, strict=True):
        gains += (a + z * b) / (z - pole) * shape  # pole by pole, since a long record has many frequencies
    return gains


def _clearness(inverse: _Inverse, measured: Complexes, width: int) -> Floats:
    """From 0 to 1 at each frequency. What no ground motion explains counts as noise: it is model error."""
    unexplained = ((np.abs(measured) ** 2).sum(axis=1) - inverse.explained) / max(measured.shape[1] - 1, 1)
    noise = np.maximum(ndimage.uniform_filter1d(unexplained, width), 1)
    level = ndimage.uniform_filter1d(inverse.explained, width) / noise
    clear = PEAK_POWER * np.maximum(level - 1 - 3 * np.sqrt(2 / width), 0)  # the noise itself wavers
    exact, close = noise < MISFIT_NOISE, level > 1 / MOST_MISFIT**2
    # A misfit is only local if the model is exact at some higher frequency.
    local = np.arange(len(level)) <= np.flatnonzero(exact & close).max(initial=0)
    # Above where it meets the noise or the model fails, what seems to rise again would be much amplified.
    strongest = clear.argmax()
    clear[strongest:] *= np.cumprod(((clear > 0) & (exact | close | local))[strongest:])
    return np.asarray(clear / (1 + clear))


def _without_leaks(spectrum: Complexes, change: Complexes, width: int) -> Floats:
    """Weights that cut down a sharp peak, if a slightly wrong resonance could have caused it."""
    width = max(width, 9)
    power, leak = (ndimage.uniform_filter1d(np.abs(x) ** 2, width) for x in (spectrum, change))
    usual = LEAK_HEIGHT * ndimage.median_filter(power, LEAK_SURROUNDINGS * width + 1)
    return np.asarray(np.minimum(np.maximum(usual, power - leak) / (power + 1e-300), 1))
