"""A structure's way from samples to results. Each stage runs as seldom as it may.

No result depends on how the samples are cut, and a short block costs more to handle than to track. So blocks
that have queued up are tracked as one, and events and history are brought up to date only when needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.results import Window
from stiffwatch.ambient.weather import DAY
from stiffwatch.monitoring.events.detector import Event, EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.storage.checkpoints import Checkpoint
from stiffwatch.storage.history import HistoryRow
from stiffwatch.storage.waveforms import WaveformUpdate
from stiffwatch.storage.windows import StoredWindow
from stiffwatch.worker.archiving import history_rows, waveform_update
from stiffwatch.worker.journal import Journal
from stiffwatch_ingest.block import Floats, Reading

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


@dataclass
class Results:
    """What a pipeline has made since its last commit."""

    events: list[Event] = field(default_factory=list)
    rows: list[HistoryRow] = field(default_factory=list)
    waveforms: list[WaveformUpdate] = field(default_factory=list)  # one for each monitor that there has been
    windows: list[StoredWindow] = field(default_factory=list)
    missing_samples: int = 0


class Pipeline:
    """Runs the monitor and the event detector, and holds their results until the next commit."""

    def __init__(self, monitor: Monitor, detector: EventDetector, events: Sequence[Event] = ()) -> None:
        self.monitor, self.detector, self._journal = monitor, detector, Journal(monitor)
        # Called at the very sample at which a window ends, with its result if it had one.
        self.after_window: Callable[[Window | None], None] = lambda window: None
        self._queued: list[Floats] = []
        self._buffer, self._results = _ResultBuffer(monitor.samples), Results(list(events))
        # The samples from `_first` to `_stop` belong to one run, and the detector has yet to see them.
        self._first = self._stop = monitor.samples
        self._dated, self._starts_run = (0, 0.0), False  # a sample with its date, which dates the others
        self._levels = b""
        self.held_values = 0  # since the last `take`

    def add(self, samples: Floats, utc: float, starts_run: bool, readings: Sequence[Reading] = ()) -> None:
        if starts_run:
            self.end_run()
        if self._first == self._stop or abs(self._utc_of(self._stop) - utc) > SAME_CLOCK:
            self._catch_up()
            self._dated, self._starts_run = (self._stop, utc), starts_run
            if utc < (self.monitor.ambient.utc or 0.0) - DAY:  # the readings so far would shut out older ones
                self.monitor.ambient.temperatures.clear()
                self._journal.outdate()
        self.add_readings(readings)
        self._queued.append(samples)
        self._stop += len(samples)
        self.held_values += samples.size

    def add_readings(self, readings: Sequence[Reading]) -> None:
        """They do not count for a window that has ended in the samples so far."""
        if readings:
            self.track()
            self._journal.outdate()
        for reading in readings:
            self.monitor.add_temperature(*reading)

    def track(self) -> None:
        """Brings the estimate up to date, and the alarms too if a level has changed or a window has ended."""
        if not (blocks := self._queued):
            return
        rest, self._queued = blocks[0] if len(blocks) == 1 else np.concatenate(blocks), []
        while len(rest):
            monitor = self.monitor
            first, revision, room = monitor.samples, monitor.ambient.revision, monitor.ambient.windows.room
            samples, rest = rest[:room], rest[room:]
            history = monitor.process(samples, self._starts_run and first == self._first, self._utc_of(first))
            self._buffer.append(samples, history)
            if (levels := history.subject_alarms[-1].tobytes()) != self._levels:
                self._levels = levels
                self._detect()
            if monitor.ambient.revision != revision:
                self._end_window(ends_run=False)

    def end_run(self) -> None:
        self._catch_up()
        self.detector.end_run()
        revision = self.monitor.ambient.revision
        self.monitor.end_run()
        self._journal.outdate()
        if self.monitor.ambient.revision != revision:
            self._end_window(ends_run=True)

    def replace_monitor(self, monitor: Monitor, detector: EventDetector) -> None:
        """Between events, and after `end_run` or at the end of a window."""
        self._empty_buffer()
        self.monitor, self.detector, self._journal = monitor, detector, Journal(monitor)

    def take(self, stream: str | None) -> tuple[Results, Checkpoint]:
        """All since the last call. `stream` has sent the latest sample."""
        self._catch_up()
        end, parts = self._journal.take(self._empty_buffer())
        results, self._results, self.held_values = self._results, Results(), 0
        return results, Checkpoint(stream, end, self.detector.checkpoint(), parts)

    def _utc_of(self, sample: int) -> float:
        return self._dated[1] + (sample - self._dated[0]) / self.monitor.structure.sample_rate

    def _catch_up(self) -> None:
        self.track()
        self._detect()

    def _detect(self) -> None:
        """Of the samples that have been tracked."""
        monitor, first = self.monitor, self._first
        if first < monitor.samples:
            history, utc = self._buffer.since(first)[1], self._utc_of(first)
            self.detector.add(history, first, utc, self._starts_run)
            self._results.rows += history_rows(monitor.structure, monitor.subjects, first, utc, history)
            self._first, self._starts_run = monitor.samples, False

    def _end_window(self, ends_run: bool) -> None:
        self._detect()
        structure, window = self.monitor.structure, next(iter(self.monitor.take_windows()), None)
        if window:
            self._results.windows.append(StoredWindow.of(structure.name, structure.sample_rate, window))
        self.detector.add_window(self.monitor, window, ends_run)
        self.after_window(window)

    def _empty_buffer(self) -> Floats | None:
        """Gives its samples."""
        monitor, buffer, events = self.monitor, self._buffer, self.detector.take_events()
        self._results.events += events
        if not buffer.count:
            return None
        self._buffer, (samples, history) = _ResultBuffer(monitor.samples), buffer.since(buffer.first)
        waveforms = Waveforms.of(buffer.first, samples, history)
        self._results.waveforms.append(
            waveform_update(monitor.structure, monitor.subjects, waveforms, history, events)
        )
        self._results.missing_samples += int(np.count_nonzero(np.isnan(samples)))
        return samples
