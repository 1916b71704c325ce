"""The rule that turns estimates into alarm levels."""

import math

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import compiled
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Codes
from stiffwatch_ingest.block import Floats

MARGIN = 1.0  # standard deviations by which the ratio must be under the limit
SURE_OF_LOSS = 3.0  # standard deviations by which it must be under 1
PERSISTENCE_SECONDS = 0.1
HYSTERESIS = 0.02  # an alarm stands until the ratio is this far above its limit


class AlarmRule:
    def __init__(self, structure: Structure) -> None:
        self._limits = np.array([structure.limits.warning, structure.limits.critical])
        self._persistence = math.ceil(PERSISTENCE_SECONDS * structure.sample_rate)
        # For each element and limit: samples under it, which stay at the persistence while it is raised.
        self._counts = np.zeros((len(structure.element_names), len(self._limits)), np.int64)

    def process(self, ratio: Floats, sd: Floats) -> Codes:
        levels = np.empty(ratio.shape, np.int8)
        judge(ratio, sd, self._limits, self._persistence, self._counts, levels)
        return levels

    def state(self) -> dict[str, NDArray[np.generic]]:
        return {"counts": self._counts}


@compiled
def judge(
    ratio: Floats, sd: Floats, limits: Floats, persistence: int, counts: NDArray[np.int64], levels: Codes
) -> None:
    for k in range(len(ratio)):
        for e in range(len(counts)):
            levels[k, e] = 0
            for level in range(len(limits)):
                if counts[e, level] >= persistence:
                    under = ratio[k, e] < limits[level] + HYSTERESIS
                else:
                    under = ratio[k, e] < min(limits[level] - MARGIN * sd[k, e], 1 - SURE_OF_LOSS * sd[k, e])
                counts[e, level] = min(counts[e, level] + 1, persistence) if under else 0
                if counts[e, level] == persistence:
                    levels[k, e] = level + 1
