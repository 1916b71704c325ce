"""Rows at the structure's rate, from channels that arrive separately and agree on the time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.resampling import ON_SAMPLE
from stiffwatch_ingest.sources.channel_buffer import ChannelBuffer, Trace
from stiffwatch_ingest.sources.faults import FaultCounter

BLOCK_SECONDS, BLOCK_VALUES = 0.1, 16_384
BLOCKS_AT_ONCE = 50
HISTORY = 30.0  # s that are kept after they were sent, to tell a repeat from a clock that stepped back
LONGEST_HOLE = 1.0  # s with no channel at all that are sent as missing samples; more begins a new run
LONGEST_RECORD = 30.0  # s for which a channel with long records may be awaited
MOST_VALUES, MOST_TRACES = 8_000_000, 200_000  # held, beyond which no channel is awaited


@dataclass(frozen=True)
class GridRow:
    """Row n of a timeline is at `origin` + n / rate."""

    origin: float
    row: int


class Timeline:
    """Samples every channel's buffer on one grid of times, once each has arrived or is overdue."""

    def __init__(
        self, sensors: Sensors, wait: float, faults: FaultCounter, resume: GridRow | None = None
    ) -> None:
        self._rate, self._wait, self._faults = sensors.sample_rate, wait, faults
        self.buffers = [ChannelBuffer(name, self._rate, faults) for name in sensors.channel_names]
        self._origin, self._row = (resume.origin, resume.row) if resume else (math.nan, 0)
        self._has_begun, self._starts_run = resume is not None, resume is None
        self._resumed_at = self.cursor
        self._block_rows = max(1, min(round(BLOCK_SECONDS * self._rate), BLOCK_VALUES // len(self.buffers)))
        self._last_arrival = -math.inf

    @property
    def cursor(self) -> float:
        """The time of the next row."""
        return self._origin + self._row / self._rate if self._has_begun else -math.inf

    @property
    def next_row(self) -> GridRow:
        return GridRow(self._origin, self._row)

    def add(self, trace: Trace) -> None:
        if trace.arrived - self._last_arrival > self._wait:  # after a pause of all, none is to blame
            for buffer in self.buffers:
                buffer.last_arrival = buffer.last_arrival if buffer.is_silent else trace.arrived
        self._last_arrival, buffer = trace.arrived, self.buffers[trace.channel]
        if trace.end > self.cursor - HISTORY and not buffer.add(trace):
            return
        if (
            self._resumed_at < trace.start < self.cursor - 1 / self._rate
            or trace.end <= self.cursor - HISTORY
        ):
            self._faults.count("late", f"samples of {buffer.name} came after their time, and are left out.")
        if trace.end > self.cursor - self._wait:
            buffer.last_arrival, buffer.is_silent = trace.arrived, False

    def take(self, now: float) -> Iterator[TimedBlock]:
        """The rows that are complete, or have waited long enough. With an infinite `now`, all."""
        held = [buffer for buffer in self.buffers if buffer.traces]
        if not held:
            return
        is_full = sum(b.held for b in held) > MOST_VALUES or sum(len(b.traces) for b in held) > MOST_TRACES
        if not self._has_begun:
            self._origin = min(buffer.traces[0].start for buffer in held)
        for buffer in held:
            buffer.settle(math.inf if is_full else now - self._wait / 2)
        lead = max(buffer.complete_until for buffer in held)
        ends = [
            buffer.known_until(self._origin) for buffer in self.buffers if self._is_awaited(buffer, lead, now)
        ]
        if is_full or not ends or now == math.inf:
            ends = [max(buffer.complete_until - 1 / buffer.traces[-1].rate for buffer in held)]
        if min(ends) >= max(self._origin, self.cursor - 1 / self._rate):
            yield from self._rows(math.floor((min(ends) - self._origin) * self._rate + ON_SAMPLE) + 1)
        for buffer in held:
            buffer.forget(self.cursor - (LONGEST_HOLE if is_full else HISTORY))

    def _is_awaited(self, buffer: ChannelBuffer, lead: float, now: float) -> bool:
        """Silence is judged on two clocks, so that neither a stalled link nor a backlog looks like it."""
        timeout = max(self._wait, min(buffer.longest + 1, LONGEST_RECORD))
        behind = lead - max(buffer.complete_until, self._origin, self._resumed_at)
        if not buffer.is_silent and behind > timeout and timeout < now - buffer.last_arrival < math.inf:
            buffer.is_silent = True
            self._faults.count("silences", f"{buffer.name} is silent. The other channels go on without it.")
        return not buffer.is_silent

    def _rows(self, end: int) -> Iterator[TimedBlock]:
        while self._row < end:
            self._has_begun = True
            resumes = min(
                (t.start for buffer in self.buffers for t in buffer.after(self.cursor)[:1]), default=0
            )
            if resumes > self.cursor + LONGEST_HOLE:
                self._row, self._starts_run = (
                    math.ceil((resumes - self._origin) * self._rate - ON_SAMPLE),
                    True,
                )
                continue
            rows = np.arange(self._row, min(end, self._row + BLOCKS_AT_ONCE * self._block_rows))
            samples = np.column_stack([b.values_at(self._origin, rows / self._rate) for b in self.buffers])
            # End where a hole begins, so that the next turn can measure it.
            is_empty = np.asarray(np.isnan(samples).all(axis=1))
            holes = np.flatnonzero(is_empty[1:] & ~is_empty[:-1])
            samples = samples[: holes[0] + 1] if len(holes) else samples
            for first in range(0, len(samples), self._block_rows):
                block = TimedBlock(
                    samples[first : first + self._block_rows], self._starts_run, utc=self.cursor
                )
                self._row, self._starts_run = self._row + len(block), False
                yield block
