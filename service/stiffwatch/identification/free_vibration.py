"""With no ground sensor (Toki, Sato and Kiyono): finding the free-vibration tail."""

import numpy as np

from stiffwatch.identification.record import CLEAR_OF_NOISE, Record
from stiffwatch_ingest.errors import InputError

LEAST_PERIODS = 4
RIPPLE = 0.1  # by which a free decay's power may rise from one period to the next, as modes beat
LEAST_DECAY = 2.0  # of the power over the whole tail
MOST_FORCED = 0.2  # share of the tail's motion that no free vibration explains

NO_TAIL = (
    "the record has no free-vibration tail: {}. With no ground channel, it must go on until the shaking has "
    f"stopped and the structure has swung freely for at least {LEAST_PERIODS} periods."
)


def find_tail(record: Record, sample_rate: float) -> slice:
    """The last stretch in which the motion dies away from period to period, until it meets the noise."""
    period = round(sample_rate / record.peak_hz)
    count = len(record.responses) // period
    scaled = record.responses[len(record.responses) - count * period :] / record.response_noise
    powers = np.ma.masked_invalid(scaled).reshape(count, period, -1).var(axis=1).mean(axis=1).filled(0)
    end = start = int(np.flatnonzero(powers > CLEAR_OF_NOISE**2).max(initial=0))
    # A weak tail wavers with the noise, so the search starts from where the motion is a tenth of its peak.
    start = min(start, int(np.flatnonzero(powers > 0.01 * powers.max(initial=0)).max(initial=0)) + 1)
    while start > 0 and powers[start - 1] > (1 - RIPPLE) * powers[start : end + 1].max():
        start -= 1
    start += int(powers[start : end + 1].argmax()) if count else 0
    if end - start + 1 < LEAST_PERIODS or powers[start] < LEAST_DECAY * powers[end]:
        raise InputError(NO_TAIL.format("its motion does not die away at the end"))
    skipped = len(record.responses) - count * period
    return slice(skipped + start * period, skipped + (end + 1) * period)
