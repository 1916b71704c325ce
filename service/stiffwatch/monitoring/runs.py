"""Feeding recorded runs to a monitor, with their dates and the temperatures."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch.ambient.weather import DAY, STEP, STEPS
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History
from stiffwatch_ingest.block import Block, Floats, as_samples
from stiffwatch_ingest.records.files import Run
from stiffwatch_ingest.records.temperatures import Temperatures

LONGEST_BLOCK = DAY / 4  # the monitor keeps the readings of a few days only


class RunPlayer:
    """Gives the monitor each reading before the samples that follow it, as a live feed would."""

    def __init__(self, monitor: Monitor, temperatures: Temperatures) -> None:
        self._monitor, self._temperatures, self._given = monitor, temperatures, 0

    def play(self, run: Run | ArrayLike) -> Iterator[tuple[Floats, History]]:
        """The samples and their results, in pieces. Then the run is ended."""
        monitor, structure = self._monitor, self._monitor.structure
        blocks = run.blocks() if isinstance(run, Run) else [Block(as_samples(run, structure.channel_names))]
        utc, first = run.utc if isinstance(run, Run) else None, True
        longest = max(round(LONGEST_BLOCK * structure.sample_rate), 1)
        for block in blocks:
            for samples in np.split(block.samples, range(longest, len(block), longest)):
                end = None if utc is None else utc + len(samples) / structure.sample_rate
                if end is not None:
                    self._give_readings(end)
                yield samples, monitor.process(samples, first, utc)
                utc, first = end, False
        monitor.end_run()

    def _give_readings(self, until: float) -> None:
        times, names = self._temperatures.utc, self._monitor.structure.sensors.thermometer_names
        first, stop = np.searchsorted(times, [until - STEP * STEPS, until], side="right")
        if stop < self._given:  # the records are not in order of time
            self._monitor.ambient.temperatures.clear()
            self._given = 0
        for row in range(max(first, self._given), stop):
            for name, celsius in zip(names, self._temperatures.celsius[row].tolist(), strict=True):
                self._monitor.add_temperature(name, float(times[row]), celsius)
        self._given = int(stop)
