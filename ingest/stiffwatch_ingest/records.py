"""Record files: a `time` column in seconds, and a column for each channel in that channel's unit."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch_ingest.block import Block, Floats
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.delimited import Chunk, read_columns
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.outputs import csv_line, replacing
from stiffwatch_ingest.text import open_text

RecordSource = str | os.PathLike[str] | ArrayLike  # a file, or an array as `read_samples` gives

JITTER = 0.3  # of a step: how far a time may be from the grid, as when it is rounded
RATE_TOLERANCE = 0.002  # an error of this size in the rate reads as twice as much stiffness
LONGEST_GAP = 600.0  # s


def read_blocks(path: Path, sensors: Sensors) -> Iterator[Block]:
    """The record in SI units, in pieces of bounded size. Rows that the times skip come as NaN."""
    to_si = np.array([channel.to_si for channel in sensors.channels])
    clock = _Clock(sensors.sample_rate)
    with open_text(path) as file:
        try:
            for chunk in read_columns(file, ("time", *sensors.channel_names)):
                starts_run = clock.last is None
                steps = clock.steps(chunk)
                for samples in _fill_gaps(chunk.values[:, 1:] * to_si, steps):
                    yield Block(samples, starts_run)
                    starts_run = False
            if clock.last is None:
                raise InputError("there are no samples below the header. Check that it was saved whole.")
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def read_samples(path: Path, sensors: Sensors) -> Floats:
    return np.concatenate([block.samples for block in read_blocks(path, sensors)])


def estimate_length(path: Path, sensors: Sensors) -> int:
    """Roughly how many samples, for a progress bar. It also finds a bad header before work begins."""
    first = next(read_blocks(path, sensors))
    with open_text(path) as file:
        lines = file.readlines(1 << 16)
        bytes_per_line = len("".join(lines).encode(file.encoding)) / len(lines)
    return max(len(first), round(path.stat().st_size / bytes_per_line))


def write_record(path: Path, sensors: Sensors, samples: Floats) -> None:
    values = samples / [channel.to_si for channel in sensors.channels]
    with replacing(path) as file:
        file.write(csv_line(["time", *sensors.channel_names]))
        row = "%.6f" + ",%.6g" * values.shape[1] + "\n"
        for index, cells in enumerate(values.tolist()):
            file.write((row % (index / sensors.sample_rate, *cells)).replace("nan", ""))


def _fill_gaps(values: Floats, steps: Floats) -> Iterable[Floats]:
    start = 0
    for row in np.flatnonzero(steps > 1):
        if row > start:
            yield values[start:row]
        yield np.full((int(steps[row]) - 1, values.shape[1]), np.nan)
        start = int(row)
    yield values[start:]


class _Clock:
    """Checks a record's times against the structure's sample rate."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.last: float | None = None
        self._drift = 0.0  # in steps
        self._count = 0.0

    def steps(self, chunk: Chunk) -> Floats:
        """How many steps each row comes after the one before."""
        times = chunk.values[:, 0]
        for row in np.flatnonzero(np.isnan(times))[:1]:
            raise InputError(f"line {chunk.lines[row]}: the time is empty. Fill it in, or remove the row.")
        exact = (
            np.diff(times, prepend=times[0] - 1 / self.rate if self.last is None else self.last) * self.rate
        )
        steps = np.round(exact)
        usual = float(np.median(exact[1:])) if self.last is None and len(exact) > 1 else 1.0
        if usual > 0 and abs(usual - 1) > JITTER:
            raise self._wrong_rate(self.rate / usual)
        bad = (steps < 1) | (np.abs(exact - steps) > JITTER) | (steps > LONGEST_GAP * self.rate)
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"line {chunk.lines[row]}: the time goes from {times[row] - exact[row] / self.rate:.10g} to "
                f"{times[row]:.10g} s. Times must rise in steps of {1 / self.rate:g} s, with no gap over "
                f"{LONGEST_GAP:g} s. Correct it, or split the file there."
            )
        self._drift += float((exact - steps).sum())
        self._count += float(steps.sum())
        if abs(self._drift) > 2 * JITTER + RATE_TOLERANCE * self._count:
            raise self._wrong_rate(self.rate / (1 + self._drift / (self._count - 1)))
        self.last = float(times[-1])
        return steps

    def _wrong_rate(self, found: float) -> InputError:
        return InputError(
            f"column 'time': the samples come at {found:.5g} Hz, but the structure file has sample_rate = "
            f"{self.rate:g}. Make the two agree, and give the times in seconds."
        )
