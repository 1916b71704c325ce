"""Refusing a unit or a sensitivity that makes a channel's motion absurd."""

from collections.abc import Sequence

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.units import ACCELERATION_UNITS, GRAVITY

# In g. The strongest ground motion on record is about 4 g; a hammer gives a small model far more.
GROUND_LIMIT, RESPONSE_LIMIT, STRUCK_LIMIT = 10.0, 20.0, 200.0
LEAST_VALUES = 10  # different ones beyond the limit: fewer are spikes, or a stuck sensor


class PeakCheck:
    """Refuses channels whose motion is absurdly strong.

    A faulty sensor must not end a run, so only what looks like motion counts.
    """

    def __init__(self, sensors: Sensors, positions: Sequence[int]) -> None:
        self._channels = [sensors.channels[position] for position in positions]
        response = STRUCK_LIMIT if any(c.role == "force" for c in sensors.channels) else RESPONSE_LIMIT
        self._limits = np.array(
            [
                (GROUND_LIMIT if c.role == "ground" else response) * GRAVITY * abs(c.gain)
                if c.unit in ACCELERATION_UNITS
                else np.inf
                for c in self._channels
            ]
        )
        self._is_first = True

    def examine(self, samples: Floats) -> None:
        """`samples` are in SI units, with a column for each of the positions."""
        is_first, self._is_first = self._is_first, False
        beyond = np.abs(samples) > self._limits
        for c in np.flatnonzero(beyond.any(axis=0)) if beyond.any() else ():
            column, channel = samples[:, c], self._channels[c]
            rows = np.flatnonzero(beyond[1:, c] & (column[1:] != column[:-1]))
            # Motion changes little from one sample to the next; garbage does not.
            is_smooth = np.sum(np.abs(column[rows + 1] - column[rows]) < 0.7 * np.abs(column[rows + 1]))
            is_usual = is_first and len(rows) > len(column) / 4
            if len(np.unique(column[rows + 1])) >= LEAST_VALUES and (is_usual or is_smooth > 0.6 * len(rows)):
                peak = np.nanmax(np.abs(column)) / abs(channel.gain) / GRAVITY
                raise InputError(
                    f'with unit = "{channel.unit}", channel {channel.name!r} reaches {peak:.3g} g, which is '
                    "absurd. Correct its `unit` or its `sensitivity` in the structure file."
                )
