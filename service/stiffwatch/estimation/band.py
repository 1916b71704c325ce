"""The band in which the model is compared with the sensors."""

import math
from dataclasses import dataclass

import numpy as np

from stiffwatch.estimation.tuning import Tuning
from stiffwatch_ingest.block import Floats

HIGHEST_CORNER = 0.4  # of the sample rate


@dataclass(frozen=True)
class Band:
    """A second-order Butterworth high-pass and low-pass, in series.

    Written out, because importing scipy.signal would take a third of the time that a command needs to start.
    """

    sample_rate: float
    sections: Floats  # as SciPy's second-order sections

    @classmethod
    def around(cls, first_mode_hz: float, sample_rate: float, tuning: Tuning) -> "Band":
        sections = []
        for corner, sign in ((tuning.high_pass, -1), (tuning.low_pass, 1)):
            k = math.tan(math.pi * min(corner * first_mode_hz / sample_rate, HIGHEST_CORNER))
            gain, middle = k**2 if sign > 0 else 1.0, math.sqrt(2) * k
            section = np.array(
                [gain, 2 * sign * gain, gain, 1 + middle + k**2, 2 * k**2 - 2, 1 - middle + k**2]
            )
            sections.append(section / section[3])
        return cls(sample_rate, np.array(sections))

    def shares(self, frequencies_hz: Floats) -> Floats:
        """The share of white noise's power that passes near each of these ascending frequencies."""
        delays = np.exp(-2j * np.pi * np.outer(range(3), frequencies_hz) / self.sample_rate)
        gain = (self.sections[:, :3] @ delays / (self.sections[:, 3:] @ delays)).prod(axis=0)
        return np.asarray(np.abs(gain) ** 2 * np.gradient(frequencies_hz) / (self.sample_rate / 2))

    @property
    def share(self) -> float:
        """The share of white noise's power that passes in all."""
        return float(self.shares(np.geomspace(1e-6, 0.5, 400) * self.sample_rate).sum())
