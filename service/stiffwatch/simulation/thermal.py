"""What the weather does to the stiffness of each part of a structure."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stiffwatch.simulation.weather import DAY, HOUR, Waves

REFERENCE_CELSIUS = 10.0  # at which the stiffness is the model's
# Each part draws its own values from these ranges.
SLOPES = 0.0015, 0.0045  # of its stiffness, lost for each °C
LAGS = 2 * HOUR, 12 * HOUR
FROST_LAGS = 12 * HOUR, 2 * DAY
FROST_GAINS = 0.0, 0.12  # of its stiffness, in a hard frost
SOIL_FROST_GAINS = 0.2, 0.5
FROST_CELSIUS = 3.0  # below zero, at which 63 % of that is reached
UNSEEN_CELSIUS = 0.7  # standard deviation of what sun and rain add, which no thermometer shows


@dataclass(frozen=True)
class ThermalPart:
    """A part that softens as it warms, and stiffens when the water in it freezes."""

    celsius: Waves
    slope: float
    core_celsius: Waves  # ice takes longer to form and to melt
    frost_gain: float

    @classmethod
    def random(cls, air: Waves, rng: np.random.Generator, is_soil: bool) -> Self:
        return cls(
            air.lagged(rng.uniform(*LAGS)) + Waves.random(rng, UNSEEN_CELSIUS, 8 * HOUR),
            rng.uniform(*SLOPES),
            air.lagged(rng.uniform(*FROST_LAGS)),
            rng.uniform(*(SOIL_FROST_GAINS if is_soil else FROST_GAINS)),
        )

    def factor(self, utc: float) -> float:
        """Its stiffness over that at the reference temperature."""
        frozen = -math.expm1(min(float(self.core_celsius(utc)), 0.0) / FROST_CELSIUS)
        warming = float(self.celsius(utc)) - REFERENCE_CELSIUS
        return math.exp(-self.slope * warming) * (1 + self.frost_gain * frozen)
