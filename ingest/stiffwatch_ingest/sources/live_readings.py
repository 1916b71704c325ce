"""A live source's thermometers. Their readings wait here for the next block, and nothing waits for them."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Reading
from stiffwatch_ingest.channels import Thermometer
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import finite
from stiffwatch_ingest.readings import (
    COLDEST,
    HOTTEST,
    INTERVAL,
    is_possible,
    minute_means,
    minute_sums,
    to_celsius,
)
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.transport.wire import LATEST_UTC, most_readings

REPEATED_MINUTES = 1440  # values that lie further back are no repeat: their clock was set back
MOST_WAITING = 100_000  # readings, while no samples come; then the oldest give way


class LiveReadings:
    """Averages each thermometer's values over the minutes of the clock, as `read_temperatures` does."""

    def __init__(self, thermometers: Sequence[Thermometer], faults: FaultCounter, source: str) -> None:
        self._thermometers, self._faults, self._source = thermometers, faults, source
        self._most = most_readings([thermometer.name for thermometer in thermometers])
        self._open = [np.empty((0, 4)) for _ in thermometers]  # the sums of a minute that is not over
        self.waiting: deque[Reading] = deque(maxlen=MOST_WAITING)
        self.last_minutes: dict[str, float] = {}  # by name, the last that gave a reading

    def resume(self, last_minutes: Mapping[str, float]) -> None:
        self.last_minutes = dict(last_minutes)

    def add(self, position: int, raw: NDArray[Any], unit: str | None, rate: float, start: float) -> None:
        """A thermometer's faults never end the monitoring."""
        thermometer = self._thermometers[position]
        place = f"{self._source}: {thermometer.source_name}"
        try:
            celsius = to_celsius(thermometer, finite(raw), unit)
        except InputError as error:
            self._faults.count("bad_temperatures", f"{place}: {error}")
            return
        if len(wrong := celsius[~is_possible(celsius) & ~np.isnan(celsius)]):
            self._faults.count(
                "bad_temperatures",
                f"{place}: {wrong[0]:g} °C is outside {COLDEST:g} to {HOTTEST:g} °C, and is left out. Check "
                "the thermometer, and its `unit`, `sensitivity` and `offset`.",
            )
        utc = start + np.arange(len(celsius)) / rate
        behind = self.last_minutes.get(thermometer.name, -math.inf) - utc // INTERVAL
        kept = is_possible(celsius) & ((behind < 0) | (behind > REPEATED_MINUTES)) & (utc < LATEST_UTC)
        if not kept.any():
            return
        sums = minute_sums(utc[kept], celsius[kept], self._open[position])
        is_open = sums[:, 0] == (start + len(celsius) / rate) // INTERVAL  # the next value falls in it
        self._open[position], closed = sums[is_open], sums[~is_open]
        for minute, time, value in zip(closed[:, 0], *minute_means(closed), strict=True):
            self.waiting.append((thermometer.name, float(time), float(value)))
            self.last_minutes[thermometer.name] = float(minute)

    def take(self) -> list[Reading]:
        """As many as one block may carry."""
        return [self.waiting.popleft() for _ in range(min(len(self.waiting), self._most))]
