"""The band in which the model is compared with the sensors."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from stiffwatch.estimation.tuning import Tuning
from stiffwatch_ingest.block import Floats


@dataclass(frozen=True)
class Band:
    """A second-order Butterworth high-pass and low-pass, in series."""

    sample_rate: float
    sections: Floats  # as SciPy's second-order sections

    @classmethod
    def around(cls, first_mode_hz: float, sample_rate: float, tuning: Tuning) -> "Band":
        corners = {"highpass": tuning.high_pass, "lowpass": tuning.low_pass}
        sections = [
            signal.butter(2, min(corner * first_mode_hz, 0.4 * sample_rate), kind, fs=sample_rate, output="sos")
            for kind, corner in corners.items()
        ]
        return cls(sample_rate, np.vstack(sections))

    def shares(self, frequencies_hz: Floats) -> Floats:
        """The share of white noise's power that passes near each of these ascending frequencies."""
        gain = signal.freqz_sos(self.sections, frequencies_hz, fs=self.sample_rate)[1]
        return np.asarray(np.abs(gain) ** 2 * np.gradient(frequencies_hz) / (self.sample_rate / 2))

    @property
    def share(self) -> float:
        """The share of white noise's power that passes in all."""
        return float(self.shares(np.geomspace(1e-6, 0.5, 400) * self.sample_rate).sum())

    def apply(self, samples: Floats) -> Floats:
        return np.asarray(signal.sosfilt(self.sections, samples - samples[0], axis=0))
