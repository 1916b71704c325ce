"""From a recorder's values to traces in SI units, with each channel's delay taken out."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.conversion import Conversion, conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import finite
from stiffwatch_ingest.records.plausibility import PeakCheck
from stiffwatch_ingest.resampling import FASTEST, SLOWEST
from stiffwatch_ingest.sources.channel_buffer import SAME_RATE, Trace
from stiffwatch_ingest.sources.faults import FaultCounter

log = logging.getLogger(__name__)


class Scaler:
    """Turns a live source's raw values into traces.

    What is wrong from the start is bad input. What goes wrong later must not end the monitoring.
    """

    def __init__(self, sensors: Sensors, faults: FaultCounter, source: str) -> None:
        self._sensors, self._faults, self._source = sensors, faults, source
        self._conversions: dict[int, tuple[object, Conversion]] = {}
        self._resampled: set[int] = set()
        self._tolerates_errors = False

    def trace(
        self, position: int, raw: NDArray[Any], unit: str | None, rate: float, start: float, utc: float
    ) -> Trace | None:
        channel, is_first = self._sensors.channels[position], position not in self._conversions
        try:
            self._check_rate(position, rate)
            key = unit, utc // 60  # StationXML may begin a new epoch
            if is_first or self._conversions[position][0] != key:
                self._conversions[position] = key, conversion_for(channel, unit, utc)
        except InputError as error:
            message = f"{self._source}: {channel.source_name}: {error}"
            if is_first and not self._tolerates_errors:
                raise InputError(message) from error
            self._faults.count("unusable", message)
            return None
        conversion = self._conversions[position][1]
        with np.errstate(over="ignore"):
            values = finite(finite(raw) * conversion.scale)
        if is_first:
            try:
                PeakCheck(self._sensors, [position]).examine(values[:, None])
            except InputError as error:
                log.warning("Warning: %s: %s", self._source, error)
        return Trace(position, start - conversion.delay, rate, values)

    def tolerate_errors(self) -> None:
        self._tolerates_errors = True

    def _check_rate(self, position: int, rate: float) -> None:
        wanted = self._sensors.sample_rate
        if not SLOWEST <= rate / wanted <= FASTEST:
            raise InputError(f"{rate:g} Hz is too far from `sample_rate`, {wanted:g} Hz. Change either.")
        if rate != wanted and position not in self._resampled:
            self._resampled.add(position)
            is_notable = abs(rate / wanted - 1) > SAME_RATE
            self._faults.count(
                "resampled", f"{rate:g} Hz is resampled to {wanted:g} Hz." if is_notable else None
            )
