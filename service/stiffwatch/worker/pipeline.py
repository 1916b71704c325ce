"""A structure's way from samples to results. Each stage runs as seldom as it may.

No result depends on how the samples are cut, and a short block costs more to handle than to track. So blocks
that have queued up are tracked as one, and events and history are brought up to date only when needed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.monitoring.events.detector import Event, EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.storage.history import HistoryRow
from stiffwatch.storage.waveforms import WaveformUpdate
from stiffwatch.worker.archiving import history_rows, waveform_update
from stiffwatch_ingest.block import Floats

SAME_CLOCK = 1e-3  # s: a block whose date is further than this from the expected one keeps its own
FIRST_ROWS = 1024


class _ResultBuffer:
    """Samples and their results, copied into a few long arrays while they are in the processor's cache."""

    def __init__(self, first: int) -> None:
        self.first, self.count = first, 0
        self._columns: list[NDArray[Any]] = []  # the samples, and then the fields of `History`

    def append(self, samples: Floats, history: History) -> None:
        parts, start = (samples, *history.arrays()), self.count
        self._elements = history.elements
        self.count += len(samples)
        if not self._columns or self.count > len(self._columns[0]):
            rows = max(self.count + start, FIRST_ROWS)
            longer = [np.empty((rows, *part.shape[1:]), part.dtype) for part in parts]
            for new, old in zip(longer, self._columns, strict=False):
                new[:start] = old[:start]
            self._columns = longer
        rows_of_part = slice(start, self.count)
        for column, part in zip(self._columns, parts, strict=True):
            column[rows_of_part] = part

    def since(self, sample: int) -> tuple[Floats, History]:
        samples, *results = (column[sample - self.first : self.count] for column in self._columns)
        return samples, History.of(results, self._elements)


class Pipeline:
    """Runs the monitor and the event detector, and holds their results until the next commit."""

    def __init__(self, monitor: Monitor, detector: EventDetector, events: Sequence[Event] = ()) -> None:
        self.monitor, self.detector, self._structure = monitor, detector, monitor.structure
        self._queued: list[Floats] = []
        self._results, self._events = _ResultBuffer(monitor.samples), list(events)
        self._rows: list[HistoryRow] = []
        # Of the samples that the detector has yet to see. They belong to one run, and share one clock.
        self._first, self._count, self._utc, self._starts_run = 0, 0, 0.0, False
        self._levels = b""
        self.held_values = 0  # since the last `take`

    def add(self, samples: Floats, utc: float, starts_run: bool) -> None:
        expected_utc = self._utc + self._count / self._structure.sample_rate
        if not self._count or starts_run or abs(expected_utc - utc) > SAME_CLOCK:
            self._detect()
            self._first, self._utc, self._starts_run = self.monitor.samples, utc, starts_run
        self._queued.append(samples)
        self._count += len(samples)
        self.held_values += samples.size

    def track(self) -> None:
        """Brings the estimate up to date, and the alarms too if a level has changed."""
        if blocks := self._queued:
            samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            utc = self._utc + (self._count - len(samples)) / self._structure.sample_rate
            history = self.monitor.process(samples, self._starts_run and len(samples) == self._count, utc)
            self._queued = []
            self._results.append(samples, history)
            if (levels := history.subject_alarms[-1].tobytes()) != self._levels:
                self._levels = levels
                self._detect()

    def end_run(self) -> None:
        self._detect()
        self.detector.end_run()

    def replace_monitor(self, monitor: Monitor, detector: EventDetector) -> None:
        """After `end_run`."""
        self._events += self.detector.take_events()
        self.monitor, self.detector = monitor, detector

    def take(self) -> tuple[list[Event], list[HistoryRow], WaveformUpdate | None, int]:
        """All since the last call: events, history, waveforms, and the number of missing samples."""
        self._detect()
        events, rows, results = [*self._events, *self.detector.take_events()], self._rows, self._results
        self._events, self._rows, self._results = [], [], _ResultBuffer(self.monitor.samples)
        self.held_values = 0
        if not results.count:
            return events, rows, None, 0
        samples, history = results.since(results.first)
        waveforms = Waveforms.of(results.first, samples, history)
        update = waveform_update(self._structure, self.monitor.subjects, waveforms, events)
        return events, rows, update, int(np.count_nonzero(np.isnan(samples)))

    def _detect(self) -> None:
        self.track()
        if self._count:
            self._count, history = 0, self._results.since(self._first)[1]
            self.detector.add(history, self._first, self._utc, self._starts_run)
            self._rows += history_rows(
                self._structure, self.monitor.subjects, self._first, self._utc, history
            )
