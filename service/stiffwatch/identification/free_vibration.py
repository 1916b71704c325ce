"""With no ground sensor (Toki, Sato and Kiyono): the free-vibration tail, and the ground motion."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from stiffwatch.identification.signals import Signals
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

LEAST_PERIODS = 4
CLEAR_OF_NOISE = 2.0  # times the noise, in r.m.s., where the tail ends
RIPPLE = 0.1  # by which a free decay's power may rise from one period to the next, as modes beat
LEAST_DECAY = 2.0  # of the power over the whole tail
CHECK_PERIODS = 4  # over which a free vibration is fitted at a time
NOISE_POWER = 1.5  # of the apparent noise, which is a floor
MOST_FORCED = 0.2  # share of the tail's motion that no free vibration explains
SMOOTHING_HZ = 1.0  # over which the ground's spectrum is taken as even
PEAK_POWER = 4.0  # of an earthquake's strong part over its whole record

NO_TAIL = (
    "the record has no free-vibration tail: {}. With no ground channel, it must go on until the shaking has "
    f"stopped and the structure has swung freely for at least {LEAST_PERIODS} periods."
)


def find_tail(signals: Signals, sample_rate: float) -> slice:
    """The last stretch in which the motion dies away from period to period, until it meets the noise."""
    period = round(sample_rate / signals.peak_hz)
    count = len(signals.responses) // period
    scaled = signals.responses[len(signals.responses) - count * period :] / signals.response_noise
    powers = np.ma.masked_invalid(scaled).reshape(count, period, -1).var(axis=1).mean(axis=1).filled(0)
    end = start = int(np.flatnonzero(powers > CLEAR_OF_NOISE**2).max(initial=0))
    # A weak tail wavers with the noise, so the search starts from where the motion is a tenth of its peak.
    start = min(start, int(np.flatnonzero(powers > 0.01 * powers.max(initial=0)).max(initial=0)) + 1)
    while start > 0 and powers[start - 1] > (1 - RIPPLE) * powers[start : end + 1].max():
        start -= 1
    start += int(powers[start : end + 1].argmax()) if count else 0
    if end - start + 1 < LEAST_PERIODS or powers[start] < LEAST_DECAY * powers[end]:
        raise InputError(NO_TAIL.format("its motion does not die away at the end"))
    skipped = len(signals.responses) - count * period
    return slice(skipped + start * period, skipped + (end + 1) * period)


def forced_share(transition: Floats, output: Floats, responses: Floats, noise: Floats, period: int) -> float:
    """The share of the motion, beyond the noise, that no free vibration of this model explains."""
    length = min(CHECK_PERIODS * period, len(responses))
    free = [output / noise[:, None]]
    for _ in range(length - 1):
        free.append(free[-1] @ transition)
    shapes, missed, whole = np.concatenate(free), 0.0, 0.0
    shapes /= np.linalg.norm(shapes, axis=0) + 1e-300
    for start in range(0, len(responses) - length + 1, length):
        measured = (responses[start : start + length] / noise).ravel()
        known = ~np.isnan(measured)
        left = measured[known] - shapes[known] @ np.linalg.lstsq(shapes[known], measured[known])[0]
        missed, whole = (
            missed + float(left @ left - NOISE_POWER * known.sum()),
            whole + float(np.nansum(measured**2)),
        )
    return float(np.sqrt(max(missed, 0.0) / whole))


def reconstruct_ground(
    models: Iterable[tuple[Floats, Floats]], signals: Signals, sample_rate: float
) -> Floats:
    """The least-squares input at each frequency, faded out where the responses hold only noise.

    Each model is the maps for one ground motion. The one is taken that leaves least of the responses
    unexplained. The record should begin at rest.
    """
    count = len(signals.responses)
    rows = np.arange(count)
    length = fft.next_fast_len(2 * count, real=True)
    # A sudden start or end would read as a blow from the ground.
    period = sample_rate / signals.peak_hz
    fade = (
        np.sin(np.pi / 2 * np.minimum((count - rows) / (3 * period), np.minimum(rows / (0.2 * period), 1)))
        ** 2
    )
    measured = fft.rfft(signals.filled * fade[:, None] / signals.response_noise, length, axis=0)
    z = np.exp(2j * np.pi * fft.rfftfreq(length))[:, None]

    def project(transition: Floats, output: Floats) -> tuple[NDArray[np.complex128], Floats]:
        motions = len(transition)
        poles, vectors = np.linalg.eig(transition[:, :motions])
        now, following = np.linalg.solve(vectors, transition[:, motions:]).T
        gains = (now + z * following) / (z - poles) @ (output[:, :motions] @ vectors).T + output[:, -1]
        gains /= signals.response_noise
        return (gains.conj() * measured).sum(axis=1), (np.abs(gains) ** 2).sum(axis=1) + 1e-300

    matched, strength = max(
        (project(*maps) for maps in models), key=lambda pair: (np.abs(pair[0]) ** 2 / pair[1]).sum()
    )
    width = max(9, round(SMOOTHING_HZ * length / sample_rate))
    # Noise alone gives a level of 1, and wavers about it.
    level = ndimage.uniform_filter1d(np.abs(matched) ** 2 / strength / count, width)
    clear = PEAK_POWER * np.maximum(level - 1 - 3 * np.sqrt(length / count / width), 0)
    # Once it has met the noise, what seems to rise from it again is noise, and would be much amplified.
    above = clear[clear.argmax() :]
    above *= np.cumprod(above > 0)
    return np.asarray(fft.irfft(matched / strength * clear / (1 + clear), length)[:count])
