"""What a file holds, channel by channel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import naming_file, open_recording
from stiffwatch_ingest.formats.recording import Expected, Table
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange, only_rows
from stiffwatch_ingest.text import printable
from stiffwatch_ingest.units import ACCELERATION_UNITS

FINE_STEPS = 500  # a peak of this many of the smallest steps is not met again by rounding alone


@dataclass(frozen=True)
class ChannelSummary:
    """What `inspect` says of one channel of a file."""

    name: str
    sample_rate: float | None
    samples: int  # that the file holds, without those in gaps
    peak: float | None  # m/s²
    unit: str | None
    raw_peak: float | None  # in `unit`
    header_peak: float | None  # m/s², as the file states it
    seconds: float | None
    start: str | None  # UTC
    file: str
    description: str
    faults: list[str]  # the messages of the notices
    notices: list[Notice]


@dataclass(frozen=True)
class FileSummary:
    """What `inspect` says of one file."""

    file: str
    format: str
    channels: list[ChannelSummary]
    faults: list[str]  # the messages of the notices
    notices: list[Notice]
    passed_over: list[str]


def summarise(path: Path, expected: Expected | None = None, time_range: TimeRange = WHOLE) -> FileSummary:
    recording = open_recording(path, expected)
    with naming_file(str(path)), np.errstate(all="ignore"):
        tables = recording.tables
        if time_range != WHOLE and not all(_is_weather(table, expected) for table in tables):
            tables = _within(tables, time_range, expected.rate if expected else None)
        channels = [channel for table in tables for channel in _summaries(table)]
    refusals = [
        table.refusal
        for table in recording.tables
        if table.refusal and table.length and not _is_weather(table, expected)
    ]
    unusable = (Notice("unusable", printable(refusal, 400)) for refusal in refusals)
    notices = list(dict.fromkeys([*recording.notices, *unusable]))
    return FileSummary(
        str(path),
        recording.format,
        channels,
        list(map(str, notices)),
        notices,
        list(map(printable, recording.passed_over)),
    )


def _is_weather(table: Table, expected: Expected | None) -> bool:
    """Whether it is rightly no record of motion."""
    names = expected.thermometers if expected else ()
    return table.is_logbook or bool(
        table.dated_rows and all(any(map(c.answers_to, names)) for c in table.columns)
    )


def _span(table: Table) -> tuple[float | None, float | None]:
    """Its start in POSIX time, and its length in seconds."""
    if table.is_logbook and table.dated_rows:
        times = [end(chunk.values[:, 0]) for chunk in table.dated_rows([]) for end in (np.min, np.max)]
        return float(min(times)), float(max(times) - min(times))
    return (table.start or 0.0) if table.dated else None, table.length / table.rate if table.rate else None


def _within(tables: Sequence[Table], time_range: TimeRange, assumed_rate: float | None) -> list[Table]:
    """From each table's own first sample. Its gaps then count as missing samples."""

    def cut(table: Table, rate: float) -> Table:
        rows = time_range.rows(rate, table.length)
        return replace(
            table,
            columns=[replace(column, stated_peak=None) for column in table.columns],
            length=len(rows),
            read=lambda chosen: only_rows(table.read(chosen), rows),
            start=(table.start or 0.0) + rows.start / rate,
            skipped=0,
        )

    timed = [(table, rate) for table in tables if (rate := table.rate or assumed_rate)]
    if len(timed) < len(tables):
        raise InputError(f"it gives no sample rate, which {time_range} needs. Give a --structure.")
    if not (kept := [part for table, rate in timed if (part := cut(table, rate)).length]):
        raise InputError(time_range.outside(max(table.length / rate for table, rate in timed)))
    return kept


def _summaries(table: Table) -> Iterator[ChannelSummary]:
    width = len(table.columns)
    lowest, highest, finest = (np.full(width, np.nan) for _ in range(3))
    flat_top, missing = np.zeros(width), np.zeros(width, int)
    for values in table.read(range(width)):
        missing += np.isnan(values).sum(axis=0)
        lowest, highest = np.fmin(lowest, np.fmin.reduce(values)), np.fmax(highest, np.fmax.reduce(values))
        steps = np.abs(np.diff(values, axis=0))
        finest = np.fmin(finest, np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf))
        is_flat = (steps[1:] == 0) & (steps[:-1] == 0)
        flat_top = np.maximum(flat_top, np.where(is_flat, np.abs(values[2:]), 0).max(axis=0, initial=0))
    peaks = np.fmax(np.abs(lowest), np.abs(highest))
    start, seconds = _span(table)

    for c, column in enumerate(table.columns):
        notices = []
        if table.skipped and table.rate:
            notices.append(Notice("gaps", f"gaps take up {table.skipped / table.rate:.4g} s"))
        if missing[c] > table.skipped:
            notices.append(Notice("missing_samples", f"{missing[c] - table.skipped} samples are missing"))
        if lowest[c] == highest[c] and table.length > 1:
            notices.append(Notice("constant", "it is constant"))
        elif (
            not table.is_logbook
            and flat_top[c] == peaks[c]
            and highest[c] - lowest[c] > 2 * FINE_STEPS * finest[c]
        ):
            notices.append(Notice("clipped", "it looks clipped"))
        to_si = ACCELERATION_UNITS.get(column.unit or "")
        peak = float(peaks[c]) if peaks[c] < 1e300 else None
        yield ChannelSummary(
            name=printable(column.name),
            sample_rate=table.rate,
            samples=table.length - table.skipped,
            peak=peak * to_si if to_si and peak is not None else None,
            unit=column.unit and printable(column.unit),
            raw_peak=peak,
            header_peak=column.stated_peak * to_si if to_si and column.stated_peak else None,
            seconds=seconds,
            start=None if start is None else datetime.fromtimestamp(start, UTC).isoformat(),
            file=printable(table.file),
            description=printable(column.description),
            faults=list(map(str, notices)),
            notices=notices,
        )
