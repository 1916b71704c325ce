"""Finding, from the motion alone, the responses whose samples are out of step with the input's.

Away from resonance a lightly damped structure moves with its input or against it, so their cross-spectrum
is real. A clock error adds a phase that grows with frequency. The shift that makes the cross-spectrum
real again is that error. Where no shift does, as under heavy damping, nothing is concluded.
"""

import math

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Sensors

SEGMENT_SECONDS = 4.0  # shifts of up to a quarter of this are found
LONGEST_SEGMENT = 4096  # samples
LEAST_SEGMENTS, MOST_SEGMENTS = 8, 16  # the strongest are used; they overlap by half
MOST_VALUES = 1 << 22
COHERENT, LEAST_FREQUENCIES = 0.6, 40  # only frequencies with this coherence count, and it takes this many
# Scores are 1 for a real cross-spectrum, and 0 for a random one.
CONVINCING, IMPROVEMENT = 0.75, 0.55
FINER = 4  # shifts are tried at half a step, divided by this


class LagCheck:
    """Keeps a run's strongest segments, and finds in them the responses that lag the input."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors, channels = sensors, sensors.channels
        self._input = next((c for c, channel in enumerate(channels) if channel.role != "response"), None)
        self._size = min(
            1 << round(math.log2(max(SEGMENT_SECONDS * sensors.sample_rate, 8))), LONGEST_SEGMENT
        )
        if MOST_SEGMENTS * self._size * len(channels) > MOST_VALUES:
            self._input = None
        self._rest = np.empty((0, len(channels)))
        self._strongest: list[tuple[float, Floats]] = []

    def add(self, samples: Floats) -> None:
        if self._input is None:
            return
        samples, hop = np.concatenate([self._rest, samples]), self._size // 2
        count = max(len(samples) // hop - 1, 0)
        self._rest = samples[count * hop :]
        if count:
            halves = samples[: (count + 1) * hop, self._input].reshape(-1, hop).var(axis=1)
            least = self._strongest[-1][0] if len(self._strongest) == MOST_SEGMENTS else 0.0
            for n, power in enumerate((halves[:-1] + halves[1:]).tolist()):
                if power > least:
                    self._strongest.append((power, samples[n * hop :][: self._size].copy()))
            self._strongest = sorted(self._strongest, key=lambda pair: -pair[0])[:MOST_SEGMENTS]

    def lags(self) -> dict[int, float]:
        """In seconds, by position in the structure file, for the channels that are clearly out of step."""
        if self._input is None or len(self._strongest) < LEAST_SEGMENTS:
            return {}
        segments = np.array([segment.T for _, segment in self._strongest])
        with np.errstate(all="ignore"):
            segments -= segments.mean(axis=2, keepdims=True)
            whole = np.isfinite(segments).all(axis=2, keepdims=True)
            spectra = np.fft.rfft(np.where(whole, segments, 0) * np.hanning(self._size))
            cross = (spectra * spectra[:, [self._input]].conj()).sum(axis=0)
            power = (np.abs(spectra) ** 2).sum(axis=0)
            coherence = np.abs(cross) ** 2 / (power * power[self._input])
            weights = np.where(coherence > COHERENT, coherence, 0)
            # Doubling the phase makes 180 degrees the same as 0.
            doubled = np.nan_to_num(weights * np.exp(-2j * np.angle(cross)))
            scores = np.fft.fft(doubled, FINER * self._size).real / weights.sum(axis=1, keepdims=True)
        shifts = np.fft.fftfreq(FINER * self._size) * self._size / 2 / self._sensors.sample_rate
        return {
            c: float(shifts[scores[c].argmax()])
            for c, channel in enumerate(self._sensors.channels)
            if channel.role == "response"
            and channel.derivative != 1
            and np.count_nonzero(weights[c]) >= LEAST_FREQUENCIES
            and scores[c].max() >= max(CONVINCING, scores[c, 0] + IMPROVEMENT)
        }


def describe_lags(sensors: Sensors, lags: dict[int, float]) -> str:
    listed = ", ".join(f"{sensors.channels[c].name!r} by {lag:+.3f} s" for c, lag in lags.items())
    return (
        f"the motion shows that these channels lag the input: {listed}. That reads as a change of stiffness. "
        "Synchronise the recorders, or add each lag to its channel's `delay`."
    )
