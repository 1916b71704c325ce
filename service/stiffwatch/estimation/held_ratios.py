"""Stands in for the tracker where no model can be fitted to the motion. Only slow measurements move it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.estimation.adaptive_state import Hold, Status
from stiffwatch.estimation.kernel import Rows
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.subjects import Subjects
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats


class HeldRatios:
    """Gives the last measurement at every sample, until shaking outdates it."""

    hold, recoveries = Hold.NO_MODEL, 0

    def __init__(self, structure: Structure, tuning: Tuning) -> None:
        self.subjects, self._tuning = Subjects(structure.element_names, {}), tuning
        self.baseline_f1_hz = float(natural_modes(structure.model, 1).frequencies_hz[0])
        if structure.ambient:
            self.baseline_f1_hz = structure.ambient.modes[0].frequency_hz
        self._widths = len(structure.channel_names), len(structure.wiring.response_channels)
        self._clock, count = np.zeros(2, np.int64), len(self.subjects.names)  # now, and when it grows stale
        self.last_learned, self.group_weights = np.full(count, -1), np.zeros((0, count - 1))
        self.latest = self._rows(
            np.ones((1, count)), np.full((1, count), tuning.largest_error), np.zeros((1, count))
        )

    @property
    def samples(self) -> int:
        return int(self._clock[0])

    def evidence(self) -> list[int]:
        return [Evidence.AMBIENT if status else Evidence.NONE for status in self.latest.status[0]]

    def process(self, samples: Floats, starts_run: bool = False) -> Rows:
        count, latest = len(samples), self.latest
        self._clock[1] *= not starts_run
        rows = self._rows(
            latest.ratio.repeat(count, 0), latest.sd.repeat(count, 0), latest.status.repeat(count, 0)
        )
        stale = rows.status[max(self._clock[1] - self.samples, 0) :]
        np.minimum(stale, Status.HOLDING.value, out=stale)
        self._clock[0] += count
        latest.status[:] = rows.status[-1:] if count else latest.status
        return rows

    def outdate(self, rows: Rows, shakes: NDArray[np.bool_]) -> None:
        """From the first of these rows that shook."""
        if shakes.any():
            first, latest = int(shakes.argmax()), self.latest
            latest.sd[:], latest.status[:] = latest.ratio * self._tuning.largest_error, Status.UNKNOWN
            rows.sd[first:], rows.status[first:] = latest.sd, Status.UNKNOWN

    def observe(self, measurement: Measurement, fresh_samples: int = 0) -> None:
        self._clock[1], tuning = self.samples + fresh_samples, self._tuning
        for name, (ratio, sd) in measurement.ratios.items():
            s, known = (
                self.subjects.names.index(name),
                sd < min(tuning.unknown_sd, tuning.unknown_relative_sd * ratio),
            )
            self.latest.ratio[0, s], self.latest.sd[0, s] = ratio, min(sd, ratio * tuning.largest_error)
            self.latest.status[0, s] = Status.TRACKING if known else Status.UNKNOWN
            self.last_learned[s] = self.samples if known else self.last_learned[s]

    def adopt(self, measurement: Measurement, weather: float, fresh_samples: int) -> None:
        self.observe(measurement, fresh_samples)

    def assume(self, ratios: Mapping[int, tuple[float, float]], samples: int) -> None:
        self._clock[0] = samples

    def refresh(self) -> None:
        """Nothing is derived from the state."""

    def restate(self, first: int = 0) -> None:
        """`latest` is always up to date."""

    def state(self) -> dict[str, NDArray[Any]]:
        latest = {f"latest_{name}": getattr(self.latest, name) for name in ("ratio", "sd", "status")}
        return {"clock": self._clock, "last_learned": self.last_learned} | latest

    def _rows(self, ratio: Floats, sd: Floats, status: NDArray[Any]) -> Rows:
        count, (channels, responses) = len(ratio), self._widths
        hold, unfiltered = np.full(count, self.hold, np.int8), np.full((count, responses), math.nan)
        return Rows(
            ratio, sd, status.astype(np.int8), hold, np.zeros((count, channels), bool), unfiltered, unfiltered
        )
