"""Reading records in any format, and writing them as CSV or for NumPy."""

import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Channel, Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import MOST_BYTES
from stiffwatch_ingest.outputs import csv_line, replacing
from stiffwatch_ingest.records.run import Run as Run
from stiffwatch_ingest.records.runs import group_runs as group_runs
from stiffwatch_ingest.records.runs import only_thermometers
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange
from stiffwatch_ingest.resampling import resample

ROWS_AT_A_TIME = 500

File = str | os.PathLike[str]
RecordSource = File | Run | ArrayLike  # the array is as `read_samples` gives


def read_samples(record: File | Run, sensors: Sensors) -> Floats:
    run = record if isinstance(record, Run) else one_run([record], sensors)
    parts, room = [], 8 * MOST_BYTES
    for block in run.blocks():
        parts.append(block.samples)
        if (room := room - block.samples.nbytes) < 0:
            raise InputError(f"{run}: the record is too long to hold in memory. Give a shorter part of it.")
    return np.concatenate(parts)


def one_run(paths: Sequence[File], sensors: Sensors, time_range: TimeRange = WHOLE) -> Run:
    runs = group_runs(paths, sensors, time_range=time_range)
    if len(runs) != 1:
        raise InputError(f"{', '.join(map(str, paths[:4]))}: {len(runs)} runs are given. Give exactly one.")
    return runs[0]


def as_runs(
    records: Sequence[RecordSource], sensors: Sensors, time_range: TimeRange = WHOLE
) -> list[Run | ArrayLike]:
    """Files that follow each other are grouped into runs. Runs and arrays stay as they are."""
    runs: list[Run | ArrayLike] = []
    for are_files, group in groupby(records, lambda record: isinstance(record, str | os.PathLike)):
        if are_files:
            runs += group_runs(
                cast(list[Path], list(group)), sensors, time_range=time_range, may_be_none=True
            )
        else:
            runs += cast(Iterator[Run], group)
    if len(records) and not runs:
        raise only_thermometers(records[0])
    return runs


def write_record(path: Path, sensors: Sensors, samples: Floats) -> None:
    with replacing(path) as file:
        file.writelines(record_lines(sensors.channels, sensors.sample_rate, samples))


def write_dated_record(path: Path, sensors: Sensors, samples: Floats, utc: float) -> None:
    """As a NumPy archive, in single precision. A matrix, since a channel may have any name, even `start`."""
    with replacing(path) as file:
        np.savez(
            file.buffer,
            samples=_as_recorded(sensors.channels, sensors.sample_rate, samples).astype(np.float32),
            names=sensors.channel_names,
            units=[channel.unit for channel in sensors.channels],
            fs=sensors.sample_rate,
            start=datetime.fromtimestamp(utc, UTC).isoformat(),
        )


def record_lines(channels: Sequence[Channel], rate: float, samples: Floats, digits: int = 6) -> Iterator[str]:
    values = _as_recorded(channels, rate, samples)
    yield csv_line(["time", *map(_heading, channels)])
    row = "%.6f" + f",%.{digits}g" * len(channels) + "\n"
    for first in range(0, len(values), ROWS_AT_A_TIME):
        part = values[first : first + ROWS_AT_A_TIME]
        cells = np.column_stack([np.arange(first, first + len(part)) / rate, part]).ravel().tolist()
        yield (row * len(part) % tuple(cells)).replace("nan", "")


def _as_recorded(channels: Sequence[Channel], rate: float, samples: Floats) -> Floats:
    """As the sensors would give them, so that the same structure file reads the same samples back."""
    values = samples / [channel.to_si * (channel.polarity or 1) for channel in channels]
    for position, channel in enumerate(channels):
        if channel.delay:
            late = resample(values[:, position], rate, rate, -channel.delay)
            values[:, position] = np.append(late, np.full(len(values), np.nan))[: len(values)]
    return values


def _heading(channel: Channel) -> str:
    """A stated unit keeps the values from being taken for counts."""
    return f"{channel.name} ({channel.unit})" if channel.sensitivity or channel.stationxml else channel.name
