"""Simulated weather. It is a sum of waves, so any time can be asked for, in any order, and a lag is exact."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch_ingest.block import Floats

HOUR, DAY, YEAR = 3600.0, 86400.0, 365.2425 * 86400.0
COLDEST_DAY, COLDEST_HOUR = 15 * DAY, 3 * HOUR  # after the start of a year, and after midnight UTC
SPELL_SECONDS = 4 * DAY  # how long a warm or a cold spell lasts
WAVES = 64
TIMES_AT_A_TIME = 4096  # so that years of readings take little memory


@dataclass(frozen=True)
class Climate:
    """The air's temperature, in °C. The defaults are those of central Europe, with frost in most winters."""

    mean: float = 9.0
    season: float = 10.0  # amplitude; negative in the south
    day: float = 4.0  # amplitude
    spells: float = 3.5  # standard deviation


@dataclass(frozen=True)
class Waves:
    """A function of time: the sum of `sizes` × cos(`speeds` × t + `phases`)."""

    sizes: Floats
    speeds: Floats  # rad/s
    phases: Floats

    @classmethod
    def random(cls, rng: np.random.Generator, sd: float, lasting: float, around: float = 0.0) -> Self:
        """Noise whose correlation falls by e in `lasting` seconds. It swings at `around` rad/s, if given."""
        quantiles = (np.arange(WAVES) + rng.uniform(0.1, 0.9, WAVES)) / WAVES
        speeds = np.tan(quantiles * np.pi / 2) / lasting * (-1) ** np.arange(WAVES)
        return cls(
            np.full(WAVES, sd * math.sqrt(2 / WAVES)), around + speeds, rng.uniform(0, math.tau, WAVES)
        )

    @classmethod
    def cycle(cls, amplitude: float, period: float, lowest_at: float) -> Self:
        return cls(*np.array([[-amplitude], [math.tau / period], [-math.tau * lowest_at / period]]))

    def __add__(self, other: "Waves") -> "Waves":
        mine, others = ((waves.sizes, waves.speeds, waves.phases) for waves in (self, other))
        return Waves(*np.hstack([mine, others]))

    def lagged(self, seconds: float) -> "Waves":
        """What a body with this time constant makes of it."""
        turns = self.speeds * seconds
        return Waves(self.sizes / np.hypot(1, turns), self.speeds, self.phases - np.arctan(turns))

    def __call__(self, utc: ArrayLike) -> Floats:
        """In the shape of `utc`."""
        times = np.asarray(utc, float)
        parts = np.split(times.ravel(), range(TIMES_AT_A_TIME, times.size, TIMES_AT_A_TIME))
        values = [np.cos(np.outer(part, self.speeds) + self.phases) @ self.sizes for part in parts]
        return np.concatenate(values).reshape(times.shape)


def air_temperature(climate: Climate, rng: np.random.Generator) -> Waves:
    """In °C, by seconds since 1970. Clouds make one day's swing differ from the next."""
    return (
        Waves(*np.array([[climate.mean], [0.0], [0.0]]))
        + Waves.cycle(climate.season, YEAR, COLDEST_DAY)
        + Waves.cycle(climate.day, DAY, COLDEST_HOUR)
        + Waves.random(rng, climate.spells, SPELL_SECONDS).lagged(HOUR)
        + Waves.random(rng, climate.day / 4, SPELL_SECONDS, around=math.tau / DAY)
    )
