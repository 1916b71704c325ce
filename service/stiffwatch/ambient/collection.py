"""Windows that are kept whole, to learn a baseline from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.weather import LAGS
from stiffwatch_ingest.block import Floats

LEARNING_WINDOWS = 12  # an hour
MOST_POLES = 16


@dataclass(frozen=True)
class Observation:
    """The modes of one window, and its weather."""

    utc: float
    poles: list[Pole]
    lagged: Floats  # as from `Temperatures.lagged`

    def of_channels(self, kept: NDArray[np.bool_]) -> "Observation":
        return Observation(self.utc, [pole.of_channels(kept) for pole in self.poles], self.lagged)


class Collection:
    """The latest observations, in arrays that a checkpoint can hold."""

    def __init__(self, channels: int, thermometers: int, size: int) -> None:
        pole = [("values", "f8", 3), ("shape", "c8", (channels,)), ("covariance", "f4", (channels,) * 2)]
        self._poles = np.zeros((size, MOST_POLES), pole)
        self._windows = np.zeros(
            size, [("utc", "f8"), ("count", "i8"), ("lagged", "f8", (thermometers, 1 + len(LAGS)))]
        )

    def __len__(self) -> int:
        return int(np.count_nonzero(self._windows["count"]))

    def add(self, observation: Observation) -> None:
        poles = observation.poles[:MOST_POLES]
        self._windows[:-1], self._poles[:-1] = self._windows[1:], self._poles[1:]
        self._windows[-1] = observation.utc, len(poles), observation.lagged
        for n, pole in enumerate(poles):
            self._poles[-1, n] = (pole.frequency_hz, pole.damping_ratio, pole.sd), pole.shape, pole.covariance

    def observations(self) -> list[Observation]:
        return [
            Observation(
                float(window["utc"]), list(map(_pole, poles[: window["count"]])), window["lagged"].copy()
            )
            for window, poles in zip(self._windows, self._poles, strict=True)
            if window["count"]
        ]

    def state(self) -> dict[str, NDArray[Any]]:
        return {"windows": self._windows, "poles": self._poles}


def _pole(record: Any) -> Pole:
    hz, damping, sd = record["values"].tolist()
    return Pole(hz, damping, sd, record["shape"].astype(complex), record["covariance"].astype(float), True)
