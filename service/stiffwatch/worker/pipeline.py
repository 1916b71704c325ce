"""A structure's way from samples to results. Each stage runs as seldom as it may.

No result depends on how the samples are cut, and a short block costs more to handle than to track. So blocks
that have queued up are tracked as one, and events and records are brought up to date only when needed.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.monitoring.events.detector import Event, EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History
from stiffwatch.storage.history import Row
from stiffwatch.storage.waveforms import WaveformUpdate
from stiffwatch.worker.archiver import Archiver
from stiffwatch_ingest.block import Floats

SAME_CLOCK = 1e-3  # s: a block whose date is further than this from the expected one keeps its own
FIRST_ROWS = 1024


@dataclass
class _Stretch:
    """Consecutive samples. Results are copied into a few long arrays while they are still in the cache."""

    first: int
    utc: float
    starts_run: bool
    count: int = 0
    untracked: list[Floats] = field(default_factory=list)
    tracked: int = 0
    columns: list[NDArray[Any]] = field(default_factory=list)  # the samples, and then the fields of `History`

    def append(self, samples: Floats, history: History) -> None:
        parts, start = (samples, *vars(history).values()), self.tracked
        self.tracked += len(samples)
        if not self.columns or self.tracked > len(self.columns[0]):
            rows = max(self.tracked + start, FIRST_ROWS)
            longer = [np.empty((rows, *part.shape[1:]), part.dtype) for part in parts]
            for new, old in zip(longer, self.columns, strict=False):
                new[:start] = old[:start]
            self.columns = longer
        rows_of_part = slice(start, self.tracked)
        for column, part in zip(self.columns, parts, strict=True):
            column[rows_of_part] = part

    def results(self) -> tuple[Floats, History]:
        samples, *rest = (column[: self.tracked] for column in self.columns)
        return samples, History(*rest)


class Pipeline:
    def __init__(self, monitor: Monitor, detector: EventDetector) -> None:
        self.monitor, self.detector = monitor, detector
        self._archiver, self._rate = Archiver(monitor.structure), monitor.structure.sample_rate
        self._stretch: _Stretch | None = None
        self._events: list[Event] = []
        self._levels = b""
        self.held_values = self.missing_samples = 0  # since the last `take`

    def add(self, samples: Floats, utc: float, starts_run: bool) -> None:
        stretch = self._stretch
        if not stretch or starts_run or abs(stretch.utc + stretch.count / self._rate - utc) > SAME_CLOCK:
            self.catch_up()
            stretch = self._stretch = _Stretch(self.monitor.samples, utc, starts_run)
        stretch.untracked.append(samples)
        stretch.count += len(samples)
        self.held_values += samples.size

    def track(self) -> None:
        """Brings the estimate up to date, and the alarms too if a level has changed."""
        if (stretch := self._stretch) and (blocks := stretch.untracked):
            samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            history = self.monitor.process(samples, stretch.starts_run and not stretch.tracked)
            stretch.untracked = []
            stretch.append(samples, history)
            if (levels := history.alarms[-1].tobytes()) != self._levels:
                self._levels = levels
                self.catch_up()

    def catch_up(self) -> None:
        self.track()
        if stretch := self._stretch:
            self._stretch = None
            samples, history = stretch.results()
            self.detector.add(history, stretch.first, stretch.utc, stretch.starts_run)
            self._archiver.add(stretch.first, stretch.utc, samples, history)
            self.missing_samples += int(np.count_nonzero(np.isnan(samples)))

    def end_run(self) -> None:
        self.catch_up()
        self.detector.end_run()

    def replace_monitor(self, monitor: Monitor, detector: EventDetector) -> None:
        """After `end_run`."""
        self._events += self.detector.take_events()
        self.monitor, self.detector = monitor, detector

    def take(self) -> tuple[list[Event], list[Row], WaveformUpdate | None]:
        self.catch_up()
        events, self._events = [*self._events, *self.detector.take_events()], []
        self.held_values = self.missing_samples = 0
        return events, *self._archiver.take(events)
