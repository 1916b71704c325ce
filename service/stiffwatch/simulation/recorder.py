"""Force-balance accelerometers and a 24-bit digitiser."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Channel
from stiffwatch_ingest.units import GRAVITY

ANTI_ALIAS_DELAY = 8  # output samples


@dataclass(frozen=True)
class Instrument:
    """A sensor and its digitiser, in m/s². The defaults are those of an FBA-11 on a noisy shake table."""

    natural_hz: float = 50.0
    damping: float = 0.7
    noise: float = 0.0005 * GRAVITY
    offset: float = 0.002 * GRAVITY  # standard deviation between channels
    gain_error: float = 0.003  # standard deviation between channels
    full_scale: float = 4 * GRAVITY
    bits: int = 24


class Recorder:
    """Turns true signals at `oversampling` times the sample rate into what the channels read."""

    def __init__(
        self,
        channels: Sequence[Channel],
        sample_rate: float,
        oversampling: int,
        instrument: Instrument,
        newtons_per_unit: float,
        rng: np.random.Generator,
    ) -> None:
        """A load cell is treated as an accelerometer on a mass of `newtons_per_unit` kg."""
        self._instrument, self._oversampling, self._rng = instrument, oversampling, rng
        self._scale = np.array([newtons_per_unit if c.role == "force" else 1.0 for c in channels])
        errors = 1 + instrument.gain_error * rng.standard_normal(len(channels))
        self._gains = np.array([channel.gain for channel in channels]) * errors
        self._offsets = instrument.offset * rng.standard_normal(len(channels))

        omega = 2 * np.pi * instrument.natural_hz
        self._sensor = signal.bilinear(
            [omega**2], [1, 2 * instrument.damping * omega, omega**2], sample_rate * oversampling
        )
        self._sensor_memory = np.zeros((2, len(channels)))
        self._anti_alias = signal.firwin(2 * ANTI_ALIAS_DELAY * oversampling + 1, 0.8 / oversampling)
        self._recent = np.zeros((len(self._anti_alias) - 1, len(channels)))

    def record(self, true: Floats) -> Floats:
        sensed, self._sensor_memory = signal.lfilter(
            *self._sensor, true / self._scale, axis=0, zi=self._sensor_memory
        )
        sensed = np.vstack([self._recent, sensed])
        self._recent = sensed[len(true) :]
        decimated = signal.upfirdn(self._anti_alias, sensed, down=self._oversampling, axis=0)
        analogue = decimated[2 * ANTI_ALIAS_DELAY :][: len(true) // self._oversampling]
        analogue = analogue * self._gains + self._offsets
        analogue += self._instrument.noise * self._rng.standard_normal(analogue.shape)
        most = 2 ** (self._instrument.bits - 1)
        per_count = self._instrument.full_scale / most
        counts = np.clip(np.round(analogue / per_count), -most, most - 1)
        return np.asarray(counts * per_count * self._scale)
