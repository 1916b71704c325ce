"""From a column of times to a sample rate, with the gaps that the times leave."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import Chunk, Chunks, Column, Expected, Table, blanks
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import TIME_UNITS

JITTER = 0.3  # of a step: how far a time may be from the grid, as when it is rounded
RATE_TOLERANCE = 0.002  # an error of this size in the rate reads as twice as much stiffness
LONGEST_GAP = 600.0  # s
# So that a small file cannot stand for an endless record: steps in gaps, and more for each sample.
MOST_SKIPPED, SKIPPED_PER_SAMPLE = 5_000_000, 20
EARLIEST_DATE = 1e8  # s: a larger time is taken for POSIX time
LATEST_DATE = 1e10  # s
SLOWEST_RATE = 5.0  # Hz: times that give less, if they are seconds, are in another unit


@dataclass(frozen=True)
class TimeAxis:
    """How to read a file's column of times."""

    name: str
    seconds: float | None = None  # in one of its units, if the file says
    wrap: float | None = None  # a value at which it starts again from 0
    row_word: str = "line"


def is_time_name(name: str) -> bool:
    return bool(re.search(r"time|^(t|s|secs?|seconds|elapsed|utc|millis|micros)$", name, re.IGNORECASE))


def looks_like_time(values: Floats, is_named: bool = False) -> bool:
    """Whether a column rises as evenly as only a clock does. A counter is none."""
    steps = np.diff(values)
    if len(steps) < 2 or not (usual := np.median(steps)) > 0 or (usual == 1 and not is_named):
        return False
    return bool(np.mean(np.abs(steps / usual - 1) < JITTER) > 0.9)


def skips_too_much(skipped: float, held: float) -> bool:
    return skipped > MOST_SKIPPED + SKIPPED_PER_SAMPLE * held


class StepCounter:
    """Counts the time steps between a file's rows, and checks their times against a sample rate."""

    def __init__(self, axis: TimeAxis, rate: float) -> None:
        self.axis, self.rate = axis, rate
        self._last: float | None = None
        self.rows, self.count = 0, 0.0  # the count is of steps, with those in gaps
        self.drift = self.jitter = 0.0  # in steps

    def steps(self, chunk: Chunk) -> Floats:
        """How many steps each row comes after the one before."""
        times, word = chunk.values[:, 0], self.axis.row_word
        for row in np.flatnonzero(np.isnan(times))[:1]:
            raise InputError(f"{word} {chunk.lines[row]}: the time is empty. Fill it in, or remove the row.")
        tick = 1 / self.rate / (self.axis.seconds or 1.0)
        exact = _intervals(np.append(times[0] if self._last is None else self._last, times), self.axis) / tick
        if self._last is None:
            exact[0] = 1.0
        steps = np.round(exact)
        errors = exact - steps
        good = (steps >= 1) & (np.abs(errors) <= JITTER) & (steps <= max(1.0, LONGEST_GAP * self.rate))
        for row in np.flatnonzero(~good)[:1]:
            raise InputError(
                f"{word} {chunk.lines[row]}: the time goes from {times[row] - exact[row] * tick:.14g} to "
                f"{times[row]:.14g}. Times must rise in steps of {1 / self.rate:g} s, with no gap over "
                f"{LONGEST_GAP:g} s. Correct it, write it with more digits, or split the file there."
            )
        self.drift += float(errors.sum())
        self.jitter = max(self.jitter, float(np.abs(errors).max()), 2 * math.ulp(times[-1]) / tick)
        self.rows, self.count = self.rows + len(steps), self.count + float(steps.sum())
        if skips_too_much(self.count - self.rows, self.rows):
            raise InputError(f"{word} {chunk.lines[-1]}: the record is nearly all gaps. Split the file.")
        self._last = float(times[-1])
        return steps

    @property
    def keeps_time(self) -> bool:
        return abs(self.drift) <= 2 * JITTER + RATE_TOLERANCE * self.count

    @property
    def measured_rate(self) -> float:
        """With no more digits than the times bear out."""
        spanned = max(self.count - 1, 1)
        rate = self.rate / (1 + self.drift / spanned)
        rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 12))
        return next(r for r in rounded if abs(r / rate - 1) <= max(min(self.jitter, 0.2) / spanned, 1e-9))


def timed_table(
    columns: Sequence[Column], axis: TimeAxis, chunks: Chunks, expected: Expected, notices: list[Notice]
) -> Table:
    """Reads the times once through, for their exact rate. Uneven times make the table's `refusal`."""
    first = next(chunks([]), None)
    if first is None:
        raise InputError("there are no samples below the header. Check that it was saved whole.")
    usual = _usual_interval(first.values[:, 0], axis)
    refusal = None
    is_posix = (axis.seconds or 1.0) == 1 and EARLIEST_DATE < first.values[0, 0] < LATEST_DATE
    dated_rows = chunks if is_posix else None
    if axis.seconds is None and usual:
        seconds, refusal = _time_unit(axis.name, usual, expected, notices)
        axis = replace(axis, seconds=seconds)
    counter = StepCounter(axis, 1 / usual / (axis.seconds or 1.0) if usual else expected.rate or 1.0)
    rows, uneven = 0, None
    for chunk in chunks([]):
        rows += len(chunk.values)
        try:
            if not uneven:
                counter.steps(chunk)
        except InputError as error:
            uneven = str(error)
    if uneven or rows == 1:
        return Table(
            columns,
            counter.rate if usual else None,
            rows,
            lambda chosen: (chunk.values[:, 1:] for chunk in chunks(chosen)),
            refusal=uneven,
            dated_rows=dated_rows,
        )
    table = clocked_table(columns, axis, chunks, counter.measured_rate, first, int(counter.count))
    return replace(table, skipped=table.length - rows, refusal=refusal, dated_rows=dated_rows)


def clocked_table(
    columns: Sequence[Column], axis: TimeAxis, chunks: Chunks, rate: float, first: Chunk, length: int
) -> Table:
    """The times are checked against `rate` as the table is read."""

    def read(chosen: Sequence[int]) -> Iterator[Floats]:
        counter = StepCounter(axis, rate)
        for chunk in chunks(chosen):
            steps = counter.steps(chunk)
            if not counter.keeps_time:
                raise InputError(
                    f"{axis.row_word} {chunk.lines[-1]}: the samples began at {rate:g} Hz, but up to here "
                    f"they come at {counter.measured_rate:.5g} Hz. Split the file where the rate changes."
                )
            yield from _fill_gaps(chunk.values[:, 1:], steps)

    start = float(first.values[0, 0]) * (axis.seconds or 1.0)
    return Table(columns, rate, length, read, start, dated=start > EARLIEST_DATE)


def follows(first: Chunk, axis: TimeAxis, rate: float) -> bool:
    counter = StepCounter(axis, rate)
    try:
        steps = counter.steps(first)
    except InputError:
        return False
    return counter.keeps_time and bool(np.mean(steps[1:] == 1) >= 0.5 if len(steps) > 1 else True)


def _intervals(times: Floats, axis: TimeAxis) -> Floats:
    intervals = np.diff(times)
    if axis.wrap:
        intervals[intervals < -axis.wrap / 2] += axis.wrap
    return intervals


def _usual_interval(times: Floats, axis: TimeAxis) -> float | None:
    intervals = _intervals(times, axis)
    rising = np.sort(intervals[(intervals > 0) & np.isfinite(intervals)])
    if not len(rising):
        return None
    # Rounded times step by two neighbouring amounts, whose mean is the true interval.
    return float(rising[np.abs(rising / rising[(len(rising) - 1) // 2] - 1) <= 0.6].mean())


def _time_unit(
    name: str, usual: float, expected: Expected, notices: list[Notice]
) -> tuple[float, str | None]:
    """Seconds, unless that is absurd. Another unit is a guess, which only the structure's rate confirms."""
    if 1 / usual >= min(SLOWEST_RATE, (expected.rate or SLOWEST_RATE) / 2):
        return 1.0, None
    rates = {unit: 1 / usual / TIME_UNITS[unit] for unit in ("ms", "us", "ns")}
    unit = next((unit for unit, rate in rates.items() if rate >= SLOWEST_RATE), "ns")
    found = f"column {name!r} has no unit, and rises in steps of {usual:g}"
    if expected.rate and abs(rates[unit] / expected.rate - 1) > RATE_TOLERANCE:
        return 1.0, f"{found}. Give the times in seconds, or their unit in the header, as in `time (ms)`."
    notices.append(Notice("assumed_unit", f"{found}: it is taken to be in {unit}."))
    return TIME_UNITS[unit], None


def _fill_gaps(values: Floats, steps: Floats) -> Iterable[Floats]:
    start = 0
    for row in np.flatnonzero(steps > 1):
        if row > start:
            yield values[start:row]
        yield from blanks(int(steps[row]) - 1, values.shape[1])
        start = int(row)
    yield values[start:]
