"""One channel's recent samples, in order of time, and its value at any instant among them."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.resampling import ON_SAMPLE, Sinc
from stiffwatch_ingest.sources.faults import FaultCounter

SAME_RATE = 0.002  # relative; digitizers may write the rate that they measured into each record
SMALLEST_STEP = 0.5  # s: a clock that goes back by less has only made an overlap
REORDER_SPAN = 30.0  # s of samples after a gap, beyond which it is not expected to be filled

_START, _END = attrgetter("start"), attrgetter("end")


@dataclass(frozen=True)
class RecordId:
    """Names a record in a SeedLink server's buffer. Its time shows whether the number has been used again."""

    number: int
    time: float


@dataclass(frozen=True, slots=True)
class Trace:
    """Consecutive samples of one channel: a record, or a column of a DAQ packet."""

    channel: int  # its position in the structure file
    start: float  # s, with the channel's delay taken out
    rate: float
    values: Floats  # SI
    clock: str = ""  # the recorder that timed it
    serial: int = 0  # rises in the order of arrival
    arrived: float = 0.0  # on the monotonic clock
    record: RecordId | None = None  # by which it can be asked for again

    @property
    def end(self) -> float:
        """When the next sample is due."""
        return self.start + len(self.values) / self.rate

    def follows(self, other: "Trace") -> bool:
        return abs(self.start - other.end) * self.rate <= 0.5 and abs(self.rate / other.rate - 1) < SAME_RATE


class ChannelBuffer:
    """One channel's recent traces, in order of time and without overlaps."""

    def __init__(self, name: str, rate: float, faults: FaultCounter) -> None:
        self.name, self._rate, self._faults = name, rate, faults
        self.traces: list[Trace] = []
        self.complete_until = -math.inf  # up to here, nothing more is awaited
        self.last_arrival = -math.inf  # when a useful trace last came
        self.longest = 0.0  # s: of its traces
        self.held = 0  # values
        self.is_silent = False
        self._settled: Trace | None = None  # the trace that ends at `complete_until`
        self._drift = 0.0  # samples

    def has_stepped_back(self, trace: Trace) -> bool:
        """Whether it gives other values for a time well before the newest."""
        if not self.traces or self.traces[-1].end - trace.start < SMALLEST_STEP:
            return False
        contradicted = sum(
            len(ours)
            for _, ours, theirs in self._shared(trace)
            if not np.array_equal(ours, theirs, equal_nan=True)
        )
        return contradicted > min(len(trace.values), SMALLEST_STEP * trace.rate) / 2

    def add(self, trace: Trace) -> bool:
        """Where two traces overlap, the one that came first is kept. Returns whether any of it is new."""
        is_new = np.ones(len(trace.values) + 2, bool)
        is_new[[0, -1]] = False
        for first, ours, _ in self._shared(trace):
            is_new[1 + first : 1 + first + len(ours)] = False
        if not is_new.any():
            self._faults.count("repeated")
            return False
        if not is_new[1:-1].all():
            self._faults.count("overlaps")
        elif self.traces and trace.start < self.traces[-1].start:
            self._faults.count("reordered")
        for first, end in np.flatnonzero(np.diff(is_new)).reshape(-1, 2).tolist():
            part = replace(trace, start=trace.start + first / trace.rate, values=trace.values[first:end])
            insort(self.traces, part, key=_START)
            self.held += end - first
        self.longest = max(self.longest, trace.end - trace.start)
        # One record with a wild date would otherwise carry the whole timeline off.
        if (
            self._settled
            and trace.follows(self._settled)
            and self.traces[-1].start > trace.end + REORDER_SPAN
        ):
            self.held -= len(self.traces.pop().values)
            self._faults.count("doubtful_times", f"a record of {self.name} is dated far ahead, and left out.")
        return True

    def settle(self, overdue: float) -> None:
        """Move `complete_until` on, and over any gap whose two sides came before `overdue`."""
        for trace in self.traces[bisect_right(self.traces, self.complete_until, key=_END) :]:
            before = self._settled
            if before and trace.follows(before):
                self._drift += (trace.start - before.end) * trace.rate
                if abs(self._drift) >= 1:
                    self._drift -= math.copysign(1, self._drift)
                    self._faults.count("drift")
            elif before:
                is_awaited = max(trace.arrived, before.arrived) > overdue
                if is_awaited and self.traces[-1].end - trace.start < REORDER_SPAN:
                    return
                self._faults.count("gaps", f"{self.name} has a gap of {trace.start - before.end:.3f} s.")
            self._settled, self.complete_until = trace, trace.end

    def known_until(self, origin: float) -> float:
        """The last instant whose value no later trace will change, for rows that begin at `origin`."""
        last = self._settled
        if last is None:
            return -math.inf
        steps = (last.start - origin) * self._rate
        is_copied = last.rate == self._rate and abs(steps - round(steps)) < ON_SAMPLE
        return last.end - (1 + (0 if is_copied else self._sinc(last).half)) / last.rate

    def values_at(self, origin: float, offsets: Floats) -> Floats:
        """Each trace is placed by its own time, so clocks that drift apart stay aligned. NaN in gaps."""
        result = np.full(len(offsets), np.nan)
        for chain in self._chains(origin + offsets[0], origin + offsets[-1]):
            sinc, times, places, count = self._sinc(chain[0]), [], [], 0
            for trace in chain:
                start, last = trace.start - origin, len(trace.values) - 1
                times += [start, start + last / trace.rate]
                places += [count, count + last]
                count += last + 1
            slack = ON_SAMPLE / chain[0].rate
            inside = (offsets > times[0] - slack) & (offsets < times[-1] + slack)
            positions = np.interp(offsets[inside], times, places)
            left = np.floor(positions + ON_SAMPLE).astype(np.int64)
            fraction = np.where(positions - left < ON_SAMPLE, 0, positions - left)
            padding = np.full(sinc.half, np.nan)
            values = np.concatenate([padding, *(trace.values for trace in chain), padding])
            if chain[0].rate == self._rate and not fraction.any():
                result[inside] = values[left + sinc.half]
            else:
                result[inside] = sinc.between(values, left + sinc.half, fraction)
        return result

    def after(self, time: float) -> list[Trace]:
        return self.traces[bisect_right(self.traces, time, key=_END) :]

    def forget(self, before: float) -> None:
        spent = bisect_left(self.traces, before, key=_END)
        self.held -= sum(len(trace.values) for trace in self.traces[:spent])
        del self.traces[:spent]

    def _sinc(self, trace: Trace) -> Sinc:
        return _sinc(float(f"{trace.rate:.4g}"), float(f"{self._rate:.4g}"))

    def _within(self, start: float, end: float) -> list[Trace]:
        first = bisect_right(self.traces, start, key=_END)
        return self.traces[first : bisect_left(self.traces, end, key=_START)]

    def _chains(self, start: float, end: float) -> Iterator[list[Trace]]:
        """The unbroken sequences of traces that bear on this span."""
        if self.traces:
            margin = (self._sinc(self.traces[-1]).half + 2) / self.traces[-1].rate
            traces = self._within(start - margin, end + margin)
            breaks = [n for n in range(len(traces)) if n == 0 or not traces[n].follows(traces[n - 1])]
            yield from (traces[first:last] for first, last in pairwise([*breaks, len(traces)]))

    def _shared(self, trace: Trace) -> Iterator[tuple[int, Floats, Floats]]:
        """Each stretch of it that is held already: where that begins, its values, and the held ones."""
        for held in self._within(trace.start, trace.end):
            shift = round((held.start - trace.start) * trace.rate)
            first = max(shift, 0)
            end = min(shift + round(len(held.values) * trace.rate / held.rate), len(trace.values))
            if first < end:
                yield first, trace.values[first:end], held.values[first - shift : end - shift]


_sinc = lru_cache(maxsize=16)(Sinc)
