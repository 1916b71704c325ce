"""Turns a structure's blocks into rows of history and chunks of waveform."""

from collections.abc import Iterator, Sequence

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.events.detector import Event
from stiffwatch.monitoring.results import History, Status
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.storage.history import Row
from stiffwatch.storage.waveforms import CHUNK_SAMPLES, Chunk, WaveformUpdate
from stiffwatch_ingest.block import Floats

TRACKING_ROW_SECONDS = 0.5  # between rows while the estimate moves
HOLDING_ROW_SECONDS = 10.0
RECENT_SECONDS = 30.0  # of samples that are always at hand, for the dashboard


class Archiver:
    def __init__(self, structure: Structure) -> None:
        self._structure, rate = structure, structure.sample_rate
        self._often = max(1, round(TRACKING_ROW_SECONDS * rate))
        self._seldom = self._often * round(HOLDING_ROW_SECONDS / TRACKING_ROW_SECONDS)
        self._buffer = round(max(RECENT_SECONDS, structure.events.before) * rate) + 1
        self._samples: list[Floats] = []
        self._histories: list[History] = []
        self._rows: list[Row] = []
        self._first = 0

    def add(self, first: int, utc: float, samples: Floats, history: History) -> None:
        if not self._samples:
            self._first = first
        self._samples.append(samples)
        self._histories.append(history)
        # Rows are picked by sample number, so that they do not depend on how the stream was cut.
        for row in range(-first % self._often, len(history), self._often):
            status = history.status[row].tolist()
            if Status.TRACKING in status or (first + row) % self._seldom == 0:
                ratios, sds = (
                    [round(x, 6) for x in part[row].tolist()] for part in (history.ratio, history.sd)
                )
                self._rows.append(
                    Row(
                        structure=self._structure.name,
                        sample=first + row,
                        time=float(history.time[row]),
                        utc=utc + row / self._structure.sample_rate,
                        f1_hz=float(history.f1_hz[row]),
                        alarm=max(history.alarms[row].tolist()),
                        elements=dict(
                            zip(
                                self._structure.element_names,
                                zip(ratios, sds, status, strict=True),
                                strict=True,
                            )
                        ),
                    )
                )

    def take(self, events: Sequence[Event]) -> tuple[list[Row], WaveformUpdate | None]:
        """`events` are all those that touch these blocks."""
        if not self._samples:
            return [], None
        trace, rows = Waveforms.of(self._first, self._samples, self._histories), self._rows
        self._samples, self._histories, self._rows = [], [], []
        drop_before = self._first + len(trace) - self._buffer
        begun = (event.first for event in events if event.trigger >= self._first)
        chunks = list(self._chunks(trace, events, drop_before))
        return rows, WaveformUpdate(
            self._structure.name, self._first, chunks, min(begun, default=None), drop_before
        )

    def _chunks(self, trace: Waveforms, events: Sequence[Event], drop_before: int) -> Iterator[Chunk]:
        for start in range(0, len(trace), CHUNK_SAMPLES):
            part = trace[start : start + CHUNK_SAMPLES]
            first, stop = self._first + start, self._first + start + len(part)
            kept = any(event.first < stop and first < event.stop for event in events)
            if kept or stop > drop_before:
                yield Chunk(
                    first, stop, kept, part.pack(kept or bool(np.any(part.status == Status.TRACKING)))
                )
