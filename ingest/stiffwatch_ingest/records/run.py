"""Reading a run: its channels on one grid of times, in SI units, and what their motion shows to be wrong."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from stiffwatch_ingest.block import Block, Floats
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.conversion import Conversion
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import naming_file
from stiffwatch_ingest.formats.recording import PIECE_VALUES, blanks
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.edges import edge_notices, without_ragged_edges
from stiffwatch_ingest.records.lags import LagCheck, describe_lags
from stiffwatch_ingest.records.matching import ColumnMatch
from stiffwatch_ingest.records.plausibility import PeakCheck
from stiffwatch_ingest.records.time_range import TimeRange, only_rows
from stiffwatch_ingest.records.unit_check import UnitCheck
from stiffwatch_ingest.resampling import Resampler

log = logging.getLogger(__name__)

# A run within both limits is a triggered record, whose ragged edges are cut. It is held in memory for that.
TRIGGERED_SECONDS, TRIGGERED_VALUES = 600.0, 1 << 22


@dataclass(frozen=True, slots=True)
class RunChannel:
    """Where a run finds one channel's samples, and how it converts them."""

    match: ColumnMatch
    conversion: Conversion
    rate: float
    start: float  # s from the run's first step to this channel's first sample, its delay taken out


@dataclass(frozen=True)
class Run:
    """One unbroken stretch of all channels, from one file or several. It can be read as often as needed."""

    name: str
    sensors: Sensors
    channels: Mapping[int, RunChannel]  # by the channel's position in the structure file
    rate: float  # the structure's, or the files' own if that is as good as equal
    length: int  # time steps; for one plain CSV file, an estimate
    notices: list[Notice]  # what the user should be told; reading the run may add one
    rows: range | None = None  # the time steps that are used, if not all

    def __str__(self) -> str:
        return self.name

    @property
    def start(self) -> float:
        """Seconds from the record's first sample to the first that is used."""
        return self.rows.start / self.rate if self.rows else 0.0

    @property
    def utc(self) -> float | None:
        """Seconds since 1970 of the first sample that is used. None if no file of the run has a date."""
        for channel in self.channels.values():
            if (table := channel.match.table).dated:
                return (table.start or 0.0) - channel.conversion.delay - channel.start + self.start
        return None

    def within(self, time_range: TimeRange, earlier: float) -> "Run":
        """`earlier` is the seconds that are used of the runs before it."""
        if not (rows := time_range.rows(self.rate, self.length)):
            raise InputError(f"{self.name}: {time_range.outside(self.length / self.rate)}")
        start, end = rows.start / self.rate, rows.stop / self.rate
        message = f"{self.name}: only {start:g} to {end:g} s is used."
        if earlier:
            message += f" In a replay, its {start:g} s is at {earlier:g} s."
        elif start:
            message += f" Add {start:g} s to a time in the results to find it in the record."
        return replace(
            self, length=len(rows), rows=rows, notices=[*self.notices, Notice("time_range", message)]
        )

    def blocks(self) -> Iterator[Block]:
        """In SI units, in pieces of bounded size. What is missing is NaN."""
        lag_check, unit_check = LagCheck(self.sensors), UnitCheck(self.sensors)
        pieces = only_rows(self._pieces(), self.rows) if self.rows else self._pieces()
        for number, samples in enumerate(self._trimmed(pieces)):
            lag_check.add(samples)
            unit_check.add(samples)
            yield Block(samples, starts_run=number == 0)
        if lags := lag_check.lags():
            self._tell(Notice("out_of_step", f"do not trust this run: {describe_lags(self.sensors, lags)}"))
        for notice in unit_check.notices():
            self._tell(notice)

    def without_lagging_channels(self) -> "Run":
        """Reads the run once through."""
        lag_check = LagCheck(self.sensors)
        for samples in self._pieces():
            lag_check.add(samples)
        if not (lags := lag_check.lags()):
            return self
        message = f"{self.name}: {describe_lags(self.sensors, lags)} Until then they are left out."
        channels = {position: channel for position, channel in self.channels.items() if position not in lags}
        return replace(self, channels=channels, notices=[*self.notices, Notice("lagging_channels", message)])

    def _tell(self, notice: Notice) -> None:
        if (notice := notice.about(self.name)) not in self.notices:
            self.notices.append(notice)
            log.warning("Warning: %s", notice)

    def _trimmed(self, pieces: Iterator[Floats]) -> Iterator[Floats]:
        held, room = [], min(TRIGGERED_SECONDS * self.rate, TRIGGERED_VALUES / len(self.sensors.channels))
        if self.length > room:
            return pieces
        for piece in pieces:  # the length may be an estimate
            held.append(piece)
            if (room := room - len(piece)) < 0:
                return chain(held, pieces)
        samples = np.concatenate(held)
        kept = without_ragged_edges(samples, self.sensors)
        for notice in edge_notices(samples, kept, self.sensors, self.start):
            if all(notice.code != told.code for told in self.notices):  # the files' times may have shown it
                self._tell(notice)
        return only_rows(held, kept)

    def _pieces(self) -> Iterator[Floats]:
        tables: dict[int, dict[int, RunChannel]] = {}
        for position, channel in sorted(self.channels.items()):
            tables.setdefault(id(channel.match.table), {})[position] = channel
        as_stored = all(c.rate == self.rate and c.start == 0 for c in self.channels.values())
        if len(tables) == 1 and len(self.channels) == len(self.sensors.channels) and as_stored:
            return _converted(dict(sorted(self.channels.items())), self.sensors)
        return self._merged(
            [self._resampled(channels) for channels in tables.values()], list(tables.values())
        )

    def _resampled(self, channels: Mapping[int, RunChannel]) -> Iterator[list[Floats]]:
        rate = next(iter(channels.values())).rate
        lead = max(0, math.floor(min(c.start for c in channels.values()) * rate))
        resamplers = [Resampler(rate, self.rate, lead / rate - c.start) for c in channels.values()]
        for values in chain(blanks(lead, len(channels)), _converted(channels, self.sensors)):
            yield [resampler.push(column) for resampler, column in zip(resamplers, values.T, strict=True)]
        yield [resampler.finish() for resampler in resamplers]

    def _merged(
        self, tables: Sequence[Iterator[list[Floats]]], channels: Sequence[Mapping[int, RunChannel]]
    ) -> Iterator[Floats]:
        width = len(self.sensors.channels)
        waiting, rows = {position: np.empty(0) for position in self.channels}, max(256, PIECE_VALUES // width)
        length = self.rows.stop if self.rows else self.length
        for first in range(0, length, rows):
            samples = np.full((min(rows, length - first), width), np.nan)
            for table, positions in zip(tables, channels, strict=True):
                while min(len(waiting[p]) for p in positions) < len(samples) and (more := next(table, None)):
                    for position, values in zip(positions, more, strict=True):
                        waiting[position] = np.concatenate([waiting[position], values])
            for position, values in waiting.items():
                samples[: len(values), position] = values[: len(samples)]
                waiting[position] = values[len(samples) :]
            yield samples
        for _ in chain(*tables):  # a fault in the little that was cut away is still reported
            pass


def _converted(channels: Mapping[int, RunChannel], sensors: Sensors) -> Iterator[Floats]:
    """The channels of one table."""
    match = next(iter(channels.values())).match
    scales = np.array([c.conversion.scale for c in channels.values()])
    check = PeakCheck(sensors, list(channels))
    with naming_file(match.file):
        for values in match.table.read([c.match.index for c in channels.values()]):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.multiply(values, scales, order="C")
                check.examine(samples)
            yield samples
