"""The `[baseline]` table of a structure file."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stiffwatch_ingest.settings import Name, Ordinal, Positive, Section

SPECTRUM_STEP = 0.02
SPECTRUM_GRID = np.arange(-25, 26) * SPECTRUM_STEP  # logarithms of a frequency over the baseline's first
ROUGH_MISFIT = 0.1  # beyond it, a model's errors can pass for gains, or for losses

MOST_FOLLOWED = 10  # modes
WEATHER_TERMS = 6  # for each thermometer: three lags, and the same below 0 °C

Size = Annotated[float, Field(ge=0, le=10)]
_ON_GRID = Field(min_length=len(SPECTRUM_GRID), max_length=len(SPECTRUM_GRID))


class SpectralRatio(Section):
    """The measured spectrum of a response over that of an input, at the frequencies of `SPECTRUM_GRID`."""

    response: Name
    input: Name
    ratio: Annotated[list[Positive], _ON_GRID]
    coherence: Annotated[list[Annotated[float, Field(ge=0, le=1)]], _ON_GRID]


class FollowedMode(Section):
    """A mode of the sound structure in ambient motion, at the baseline's mean temperature."""

    frequency_hz: Positive
    damping_ratio: Annotated[float, Field(gt=0, lt=1)]
    model_mode: Ordinal | None = None  # the model's that it is paired with
    shape: list[float]  # as the channels read it, of unit length
    frequency_scatter: Size = 0.0  # of its logarithm, beyond a window's own error
    shape_scatter: Annotated[float, Field(ge=1)] = 1.0  # over a window's own error
    slopes: list[list[float]] = Field(default_factory=list)  # of log frequency and shape, by weather term


class WeatherEffect(Section):
    """The temperatures that the modes' `slopes` were learned from."""

    thermometers: list[Name]
    mean: list[float]  # of each term
    seen: list[list[float]]  # their sums of products about that


class AmbientBaseline(Section):
    """The `[baseline.ambient]` table."""

    channels: Annotated[list[Name], Field(min_length=1)]
    windows: Ordinal
    independent: Annotated[float, Field(ge=1)] = 1.0  # windows, for each value that was fitted to them
    start_utc: float = 0.0  # seconds since 1970, or 0 if the records had no dates
    end_utc: float = 0.0
    scatter: Size = 0.0  # of log stiffness, with the weather taken out
    whole_scatter: Size = 0.0  # the same with it left in
    weather: WeatherEffect | None = None
    modes: Annotated[list[FollowedMode], Field(min_length=1, max_length=MOST_FOLLOWED)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        weather, channels = self.weather, len(self.channels)
        if len(set(self.channels)) < channels:
            raise ValueError("`channels` has a name twice. Give each once")
        terms = WEATHER_TERMS * len(weather.thermometers) if weather else 0
        tables = [([weather.mean], 1, terms), (weather.seen, terms, terms)] if weather else []
        for mode in self.modes:
            tables += [([mode.shape], 1, channels), (mode.slopes, terms, 1 + channels)]
            if abs(np.linalg.norm(mode.shape) - 1) > 0.01:
                raise ValueError("a shape is not of unit length. Calibrate again")
        if any(len(rows) != count or any(len(row) != size for row in rows) for rows, count, size in tables):
            raise ValueError("its lists do not fit its channels and thermometers. Calibrate again")
        return self


class Baseline(Section):
    """What `calibrate` found."""

    stiffness: dict[str, Positive] = Field(default_factory=dict)  # relative to the model as written
    stiffness_sd: dict[str, Positive] = Field(default_factory=dict)  # relative to the baseline
    misfit: Annotated[float, Field(ge=0, le=2)] = 0.0  # the filter's relative prediction error
    mass_damping: Positive  # 1/s
    stiffness_damping: Positive  # s
    whole_only: bool = False  # the model did not fit, so no element can be told from the others
    amplitude: Annotated[float, Field(ge=0, le=1e3)] = 0.0  # m/s² r.m.s., of the responses in its record
    spectra: Annotated[list[SpectralRatio], Field(max_length=100)] = Field(default_factory=list)
    from_shaking: bool = True  # false if the stiffness was fitted to ambient motion alone
    ambient: AmbientBaseline | None = None
