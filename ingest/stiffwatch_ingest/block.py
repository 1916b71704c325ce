"""The unit in which samples travel, from a file or a sensor to the filter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch_ingest.errors import InputError

Floats = NDArray[np.float64]
Reading = tuple[str, float, float]  # a thermometer's name, seconds since 1970, and °C


def as_samples(values: ArrayLike, channel_names: Sequence[str]) -> Floats:
    """A caller's array, in the form that compiled code takes."""
    try:
        samples = np.require(values, np.float64, ["C", "W", "A", "E"])
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the samples are no array of numbers ({error}). {_remedy(channel_names)}"
        ) from error
    if samples.ndim != 2 or samples.shape[1] != len(channel_names):
        raise InputError(f"the samples have the shape {samples.shape}. {_remedy(channel_names)}")
    return samples


def _remedy(channel_names: Sequence[str]) -> str:
    return f"Give a row for each time step and a column for each of {', '.join(channel_names)}."


@dataclass(frozen=True)
class Block:
    """Consecutive samples: a row for each time step, a column for each channel in the structure's order.

    Values are SI, and NaN where a sample is missing. `starts_run` marks a break in time before the
    first row, as between two records: the stiffness carries over, the motion does not.
    """

    samples: Floats
    starts_run: bool = False

    def __len__(self) -> int:
        return len(self.samples)


@dataclass(frozen=True, kw_only=True)
class TimedBlock(Block):
    """A block with its time, as a source gives it to the spool."""

    utc: float  # of its first row, in seconds since 1970
    bookmark: str | None = None  # stored with it, for the source to resume from
    faults: Mapping[str, int] = field(default_factory=dict)  # counts since the source started
    readings: Sequence[Reading] = ()  # they travel with its rows, so a block that has any needs a row

    def rows(self, first: int, end: int, rate: float) -> "TimedBlock":
        """A part, with the readings that fall due in it. The first part has all earlier ones too."""
        after = self.utc + (first - 1) / rate if first else -math.inf
        until = self.utc + (end - 1) / rate if end < len(self) else math.inf
        return replace(
            self,
            samples=self.samples[first:end],
            starts_run=self.starts_run and first == 0,
            utc=self.utc + first / rate,
            readings=[reading for reading in self.readings if after < reading[1] <= until],
        )
