"""Gathering the thermometers' readings from all the files that are given."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Sensors, Thermometer
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import naming_file, open_recording
from stiffwatch_ingest.formats.recording import Chunk
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.readings import COLDEST, HOTTEST, is_possible, minute_means, minute_sums, to_celsius
from stiffwatch_ingest.records.files import RecordSource, Run
from stiffwatch_ingest.records.matching import ColumnMatch, match_thermometers
from stiffwatch_ingest.records.runs import expectation

MOST_CODES = 3  # different impossible values that may be a logger's codes; more are in another unit


@dataclass(frozen=True)
class Temperatures:
    """A row for each time at which any thermometer has a reading."""

    utc: Floats  # seconds since 1970, ascending
    celsius: Floats  # a column for each of `Sensors.thermometers`; NaN where it has no reading
    notices: list[Notice]


def read_temperatures(records: Sequence[RecordSource], sensors: Sensors) -> Temperatures:
    """A thermometer's readings within one minute of the clock become their mean, at their mean time."""
    if not sensors.thermometers:
        return Temperatures(np.empty(0), np.empty((0, 0)), [])
    gathered = [_Gathered(thermometer) for thermometer in sensors.thermometers]
    expected = expectation(sensors, needs_length=False)
    for path in dict.fromkeys(_paths(records)):
        for position, match in match_thermometers(path, open_recording(path, expected).tables, sensors):
            with naming_file(match.file):
                gathered[position].add(match, sensors.sample_rate)
    series = [each.means() for each in gathered]
    utc = np.unique(np.concatenate([times for times, _ in series]))
    celsius = np.full((len(utc), len(series)), np.nan)
    for position, (times, values) in enumerate(series):
        celsius[np.searchsorted(utc, times), position] = values
    return Temperatures(utc, celsius, [notice for each in gathered for notice in each.notices()])


def _paths(records: Sequence[RecordSource]) -> Iterator[Path]:
    for record in records:
        if isinstance(record, str | os.PathLike):
            yield Path(record)
        elif isinstance(record, Run):
            yield from (channel.match.path for channel in record.channels.values())


@dataclass
class _Gathered:
    """One thermometer's readings so far, as sums over each minute, and what was left out."""

    thermometer: Thermometer
    parts: list[Floats] = field(default_factory=list)
    undated: list[str] = field(default_factory=list)  # files
    impossible: int = 0
    first_impossible: str = ""

    def add(self, match: ColumnMatch, assumed_rate: float) -> None:
        if not (match.table.dated_rows or match.table.dated):
            self.undated.append(match.file)
            return
        good, bad, codes = 0, 0, list[float]()
        for chunk in _dated_rows(match, assumed_rate):
            utc, raw = chunk.values.T
            celsius = to_celsius(self.thermometer, raw, match.column.unit)
            kept = is_possible(celsius) & np.isfinite(utc)
            wrong = np.flatnonzero(~is_possible(celsius) & ~np.isnan(raw))
            if len(wrong) and not self.first_impossible:
                place = f"{'line' if match.table.is_logbook else 'row'} {chunk.lines[wrong[0]]}"
                self.first_impossible = (
                    f"{match.file}: {place}: {self.thermometer.name!r} reads {raw[wrong[0]]:g}"
                )
            good, bad = good + int(kept.sum()), bad + len(wrong)
            codes = np.union1d(codes, raw[wrong])[: MOST_CODES + 1].tolist()
            if kept.any():
                self.parts.append(minute_sums(utc[kept], celsius[kept]))
        if bad > good and len(codes) > MOST_CODES:
            raise InputError(
                f'with unit = "{self.thermometer.unit}", most readings of {self.thermometer.name!r} are no '
                f"temperature, such as {codes[0]:g}. Correct its `unit`, `sensitivity` or `offset` in the "
                "structure file."
            )
        self.impossible += bad

    def means(self) -> tuple[Floats, Floats]:
        return minute_means(minute_sums(np.empty(0), np.empty(0), *self.parts))

    def notices(self) -> Iterator[Notice]:
        name = self.thermometer.name
        if self.impossible:
            yield Notice(
                "impossible_temperature",
                f"{self.first_impossible}. Readings outside {COLDEST:g} to {HOTTEST:g} °C are left out: "
                f"{self.impossible} in all.",
            )
        if self.undated:
            more = f" and {len(self.undated) - 1} more" * (len(self.undated) > 1)
            yield Notice(
                "undated_temperature",
                f"{self.undated[0]}{more}: the readings of {name!r} have no dates, and are left out. Give "
                "times such as 2024-01-31T13:00:00Z, or a `start` in a NumPy or MATLAB file.",
            )
        elif not self.parts:
            yield Notice(
                "no_temperature",
                f"no file holds a reading of the thermometer {name!r}. Give one with dates and a column "
                f"called {self.thermometer.source_name!r}.",
            )


def _dated_rows(match: ColumnMatch, assumed_rate: float) -> Iterator[Chunk]:
    table, done = match.table, 0
    if table.dated_rows:
        yield from table.dated_rows([match.index])
        return
    for values in table.read([match.index]):
        utc = (table.start or 0.0) + np.arange(done, done + len(values)) / (table.rate or assumed_rate)
        yield Chunk(np.column_stack([utc, values]), range(done + 1, done + 1 + len(values)))
        done += len(values)
