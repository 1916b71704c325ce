"""Keeping channels on one timeline, and beginning a new one when their clock steps back."""

import math
from collections.abc import Iterator

from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.sources.channel_buffer import SMALLEST_STEP, Trace
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.sources.timeline import HISTORY, MOST_TRACES, GridRow, Timeline

TAKE_SECONDS = 0.05  # how often a source asks for rows
PAST_SECONDS = 20.0  # of nothing but old samples at a live pace, after which their clock is believed
CONTEXT = 5.0  # s before the next row that a resumed aligner wants again, to interpolate and to see a step


class Aligner:
    """Turns traces into blocks, on a new `Timeline` after each backward step of the clock.

    Samples from the two sides of a clock's step never share a row.
    """

    def __init__(
        self, sensors: Sensors, wait: float, faults: FaultCounter, resume: GridRow | None = None
    ) -> None:
        self._sensors, self._wait, self._faults = sensors, wait, faults
        self.timeline = Timeline(sensors, wait, faults, resume)
        self._stepped: dict[int, list[Trace]] = {}  # by channel, until the others follow
        self._stepped_alone: dict[int, float] = {}  # the end of each channel whose clock stepped alone
        self._past: Trace | None = None  # the first of an unbroken series of very old traces
        self._has_gone_back = False

    def add(self, trace: Trace) -> None:
        channel, buffer = trace.channel, self.timeline.buffers[trace.channel]
        self._readmit(trace)
        if channel in self._stepped_alone:
            self._stepped_alone[channel], buffer.last_arrival, buffer.is_silent = (
                trace.end,
                trace.arrived,
                True,
            )
            self._faults.count(
                "doubtful_times",
                f"the clock of {trace.clock} stepped back and the others did not, so its channels are left "
                "out. Check the clocks, then start ingest again.",
            )
        elif channel in self._stepped or buffer.has_stepped_back(trace):
            self._stepped.setdefault(channel, []).append(trace)
        else:
            self._detect_reset(trace)
            self.timeline.add(trace)

    def take(self, now: float) -> Iterator[TimedBlock]:
        """`now` is on the clock of `Trace.arrived`. If it is infinite, nothing more is awaited."""
        if self._has_gone_back or (self._stepped and self._judge_step(now)):
            self._faults.count("clock_steps", "the recorder's clock stepped back. A new run begins.")
            yield from self.timeline.take(math.inf)
            self.timeline = Timeline(self._sensors, self._wait, self._faults)
            stepped = sorted((t for held in self._stepped.values() for t in held), key=lambda t: t.arrived)
            self._stepped, self._stepped_alone, self._past, self._has_gone_back = {}, {}, None, False
            for trace in stepped:
                self.timeline.add(trace)
        if not self._stepped:
            yield from self.timeline.take(now)

    def oldest_needed(self) -> list[Trace]:
        """For each channel, the first to have come of the traces that later rows depend on."""
        since = self.timeline.cursor - CONTEXT
        needed = (b.after(since) + self._stepped.get(n, []) for n, b in enumerate(self.timeline.buffers))
        return [min(traces, key=lambda trace: trace.serial) for traces in needed if traces]

    def _readmit(self, trace: Trace) -> None:
        """Take a channel back if its clock jumps ahead again."""
        channel, buffer = trace.channel, self.timeline.buffers[trace.channel]
        held = self._stepped.get(channel)
        if held and trace.start > max(held[-1].end + SMALLEST_STEP, buffer.complete_until - SMALLEST_STEP):
            self._faults.count("doubtful_times", f"records of {buffer.name} were dated too early.")
            del self._stepped[channel]
        end = self._stepped_alone.get(channel, math.inf)
        # After a mere gap, as much time has passed as the samples skip.
        if (
            trace.start > end + SMALLEST_STEP
            and trace.end - end > trace.arrived - buffer.last_arrival + SMALLEST_STEP
        ):
            del self._stepped_alone[channel]

    def _judge_step(self, now: float) -> bool:
        """Whether every recorder has stepped. If some have not, there is no telling who is right."""
        buffers, stepped = self.timeline.buffers, self._stepped
        others = [b for n, b in enumerate(buffers) if n not in stepped and b.traces and not b.is_silent]
        # A channel may finish its present record before it begins one that shows the step.
        timeout = max([self._wait, *(min(2 * buffer.longest + 1, HISTORY) for buffer in others)])
        is_recent = now - min(traces[0].arrived for traces in stepped.values()) < timeout
        if others and is_recent and sum(map(len, stepped.values())) < MOST_TRACES:
            return False
        if {buffer.traces[-1].clock for buffer in others} <= {traces[0].clock for traces in stepped.values()}:
            return True
        self._faults.count("clock_steps")
        for channel, traces in stepped.items():
            self._stepped_alone[channel] = traces[-1].end
            buffers[channel].last_arrival, buffers[channel].is_silent = traces[-1].arrived, True
        self._stepped = {}
        return False

    def _detect_reset(self, trace: Trace) -> None:
        """A server that repeats its buffer races through the past; a clock that was set back does not."""
        if trace.end > self.timeline.cursor - HISTORY:
            self._past = None
        elif self._past is None:
            self._past = trace
        elif (waited := trace.arrived - self._past.arrived) > PAST_SECONDS:
            self._has_gone_back = 0.8 < (trace.end - self._past.end) / waited < 1.2
            self._past = trace
