"""The `[baseline]` table of a structure file."""

from typing import Annotated

import numpy as np
from pydantic import Field

from stiffwatch_ingest.settings import Name, Positive, Section

SPECTRUM_STEP = 0.02
SPECTRUM_GRID = np.arange(-25, 26) * SPECTRUM_STEP  # logarithms of a frequency over the baseline's first
ROUGH_MISFIT = 0.1  # beyond it, a model's errors can pass for gains, or for losses

_ON_GRID = Field(min_length=len(SPECTRUM_GRID), max_length=len(SPECTRUM_GRID))


class SpectralRatio(Section):
    """The measured spectrum of a response over that of an input, at the frequencies of `SPECTRUM_GRID`."""

    response: Name
    input: Name
    ratio: Annotated[list[Positive], _ON_GRID]
    coherence: Annotated[list[Annotated[float, Field(ge=0, le=1)]], _ON_GRID]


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
