"""What happened during a replay, gathered piece by piece."""

from dataclasses import dataclass

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Health, History, Status


@dataclass(frozen=True)
class SensorFault:
    channel: str
    fault: Health
    first_time: float
    seconds: float


class Summary:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        elements, channels = len(structure.element_names), len(structure.channel_names)
        self.lowest = np.full(elements, np.inf)  # while tracking
        self.first_alarm = np.full(elements, np.inf)
        self._fault_samples = np.zeros((channels, len(Health)), int)
        self._first_fault = np.full((channels, len(Health)), np.inf)

    def add(self, history: History) -> None:
        tracked = np.where(history.status == Status.TRACKING, history.ratio, np.inf)
        self.lowest = np.minimum(self.lowest, np.ascontiguousarray(tracked.T).min(axis=1, initial=np.inf))
        for element in np.flatnonzero(np.isinf(self.first_alarm)) if history.alarms.any() else ():
            self.first_alarm[element] = history.time[history.alarms[:, element] > 0].min(initial=np.inf)
        if history.health.any():
            rows, channels = np.nonzero(history.health)
            faults = channels, history.health[rows, channels]
            np.add.at(self._fault_samples, faults, 1)
            np.minimum.at(self._first_fault, faults, history.time[rows])

    def faults(self) -> list[SensorFault]:
        names, rate = self._structure.channel_names, self._structure.sample_rate
        found = [
            SensorFault(
                names[c], Health(f), float(self._first_fault[c, f]), float(self._fault_samples[c, f] / rate)
            )
            for c, f in np.argwhere(self._fault_samples)
        ]
        return sorted(found, key=lambda fault: fault.first_time)
