"""What sensors add to small motion: gain errors, noise, and offsets that drift."""

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Floats

GAIN_SD = 0.01
OFFSET_SD = 0.02  # m/s²
WANDER = 0.01  # °C in √s: a random walk of the offset, as if of the sensor's temperature
WANDER_SECONDS = 5.0


class SensorErrors:
    """Sizes are in m/s², and `drift` is for each °C. `scales` make them into each channel's own quantity."""

    def __init__(
        self, gains: Floats, scales: Floats, noise: float, drift: float, rng: np.random.Generator
    ) -> None:
        self._gains = gains * rng.normal(1, GAIN_SD, len(gains))
        self._offsets = scales * rng.normal(0, OFFSET_SD, len(gains))
        self._drifts = scales * rng.normal(0, drift, len(gains))
        self._noise = scales * noise

    def read(
        self, motion: NDArray[np.float32], rate: float, celsius: Floats, rng: np.random.Generator
    ) -> Floats:
        """From a row for each channel, to a column for each. `celsius` is at the start and at the end."""
        seconds = np.arange(motion.shape[1]) / rate
        knots = np.arange(0, seconds[-1] + WANDER_SECONDS, WANDER_SECONDS)
        warming = np.interp(knots, [0, seconds[-1]], celsius)
        samples = np.empty(motion.shape[::-1])
        for c, true in enumerate(motion):
            wander = rng.normal(0, WANDER * WANDER_SECONDS**0.5, len(knots)).cumsum()
            offsets = np.interp(seconds, knots, self._offsets[c] + self._drifts[c] * (warming + wander))
            noise = rng.standard_normal(len(true), np.float32)
            samples[:, c] = self._gains[c] * true + self._noise[c] * noise + offsets
        return samples
