"""The unit in which samples travel, from a file or a sensor to the filter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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
