"""The rule that turns estimates into alarm levels."""

import math

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Codes
from stiffwatch_ingest.block import Floats

MARGIN = 1.0  # standard deviations by which the ratio must be under the limit
SURE_OF_LOSS = 3.0  # standard deviations by which it must be under 1
PERSISTENCE_SECONDS = 0.3  # long enough for a loss to move from a neighbour to its own element
HYSTERESIS = 0.025  # an alarm stands until the ratio is this share above its limit


def level_of(ratio: float, sd: float, limits: tuple[float, float]) -> int:
    """Of a single value, with no persistence or hysteresis."""
    value, spread = math.log(ratio), sd / ratio
    return sum(value < min(math.log(limit) - MARGIN * spread, -SURE_OF_LOSS * spread) for limit in limits)


class AlarmRule:
    def __init__(self, structure: Structure) -> None:
        self._limits = np.log([structure.limits.of(name) for name in structure.element_names])
        self._persistence = math.ceil(PERSISTENCE_SECONDS * structure.sample_rate)
        # For each element and limit: samples under it, which stay at the persistence while it is raised.
        self._counts = np.zeros(self._limits.shape, np.int64)

    def process(self, log_ratio: Floats, sd: Floats) -> Codes:
        """Both are of logarithms: a wild guess of 0.1 is no surer for being small."""
        levels = np.empty(log_ratio.shape, np.int8)
        judge(log_ratio, sd, self._limits, self._persistence, self._counts, levels)
        return levels

    def assume(self, levels: Codes) -> None:
        self._counts[:] = self._persistence * (levels[:, None] > np.array([0, 1]))

    def state(self) -> dict[str, NDArray[np.generic]]:
        return {"counts": self._counts}


@holds_gil
def judge(
    log_ratio: Floats, sd: Floats, limits: Floats, persistence: int, counts: NDArray[np.int64], levels: Codes
) -> None:
    for k in range(len(log_ratio)):
        for e in range(len(counts)):
            levels[k, e] = 0
            for level in range(limits.shape[1]):
                if counts[e, level] >= persistence:
                    under = log_ratio[k, e] < limits[e, level] + HYSTERESIS
                else:
                    under = log_ratio[k, e] < min(
                        limits[e, level] - MARGIN * sd[k, e], -SURE_OF_LOSS * sd[k, e]
                    )
                counts[e, level] = min(counts[e, level] + 1, persistence) if under else 0
                if counts[e, level] == persistence:
                    levels[k, e] = level + 1
