"""Putting the columns of one run on one grid of times, in SI units."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from stiffwatch_ingest.block import Block, Floats
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.conversion import Conversion, conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import RATE_TOLERANCE
from stiffwatch_ingest.formats.detect import naming_file
from stiffwatch_ingest.formats.recording import PIECE_VALUES, Table, blanks
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.lags import LagCheck, describe_lags
from stiffwatch_ingest.records.matching import ColumnMatch
from stiffwatch_ingest.records.plausibility import PeakCheck
from stiffwatch_ingest.records.time_range import TimeRange, only_rows
from stiffwatch_ingest.resampling import Resampler
from stiffwatch_ingest.units import known_unit

log = logging.getLogger(__name__)

RAGGED = 1.0  # s: files that begin or end this near to each other are cut to their common part
NEGLIGIBLE = 0.02  # of a step: a shift or a drift that is not worth resampling for
MOST_UP, MOST_DOWN = 20, 2000  # factors of resampling


@dataclass(frozen=True)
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
        lag_check = LagCheck(self.sensors)
        for number, samples in enumerate(
            only_rows(self._pieces(), self.rows) if self.rows else self._pieces()
        ):
            lag_check.add(samples)
            yield Block(samples, starts_run=number == 0)
        if lags := lag_check.lags():
            notice = Notice(
                "out_of_step", f"{self.name}: do not trust this run: {describe_lags(self.sensors, lags)}"
            )
            if notice not in self.notices:
                self.notices.append(notice)
                log.warning("Warning: %s", notice)

    def without_lagging_channels(self) -> "Run":
        """Reads the run once through."""
        lag_check = LagCheck(self.sensors)
        for samples in self._pieces():
            lag_check.add(samples)
        if not (lags := lag_check.lags()):
            return self
        notice = Notice(
            "lagging_channels",
            f"{self.name}: {describe_lags(self.sensors, lags)} Until then they are left out.",
        )
        channels = {position: channel for position, channel in self.channels.items() if position not in lags}
        return replace(self, channels=channels, notices=[*self.notices, notice])

    def _pieces(self) -> Iterator[Floats]:
        tables: dict[int, dict[int, RunChannel]] = {}
        for position, channel in sorted(self.channels.items()):
            tables.setdefault(id(channel.match.table), {})[position] = channel
        as_stored = all(
            channel.rate == self.rate and channel.start == 0 for channel in self.channels.values()
        )
        if len(tables) == 1 and len(self.channels) == len(self.sensors.channels) and as_stored:
            return _converted(dict(sorted(self.channels.items())), self.sensors)
        return self._merged(
            [self._resampled(channels) for channels in tables.values()], list(tables.values())
        )

    def _resampled(self, channels: Mapping[int, RunChannel]) -> Iterator[list[Floats]]:
        rate = next(iter(channels.values())).rate
        lead = max(0, math.floor(min(channel.start for channel in channels.values()) * rate))
        resamplers = [
            Resampler(rate, self.rate, lead / rate - channel.start) for channel in channels.values()
        ]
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
    scales = np.array([channel.conversion.scale for channel in channels.values()])
    check = PeakCheck(sensors, list(channels))
    with naming_file(match.file):
        for values in match.table.read([channel.match.index for channel in channels.values()]):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.multiply(values, scales, order="C")
                check.examine(samples)
            yield samples


def align(name: str, matches: Mapping[int, ColumnMatch], sensors: Sensors, notices: list[Notice]) -> Run:
    # The input is what every response is compared with, so its clock is the run's.
    positions = sorted(matches, key=lambda c: (sensors.channels[c].role == "response", c))
    conversions = {c: _conversion(matches[c], sensors, c, notices) for c in positions}
    reference = matches[positions[0]].table
    grid = reference.rate or sensors.sample_rate
    if abs(grid / sensors.sample_rate - 1) > RATE_TOLERANCE:
        grid = sensors.sample_rate
    rates = {c: _rate(name, matches[c], grid, notices) for c in positions}

    spans: dict[int, tuple[float, float]] = {}
    apart = []
    for c in positions:
        offset = 0.0 if sensors.start_together else _offset(matches[c].table, reference)
        duration = (matches[c].table.length - 1) / rates[c]
        if -duration <= offset <= (reference.length - 1) / rates[positions[0]]:
            spans[c] = offset - conversions[c].delay, offset - conversions[c].delay + duration
        else:
            apart.append(f"{sensors.channels[c].name!r} by {offset:+.3f} s")
    if apart:
        notices.append(
            Notice(
                "clocks_apart",
                f"{name}: the clocks of these channels are so far from that of "
                f"{sensors.channels[positions[0]].name!r} that they share no time with it: "
                f"{', '.join(apart)}. They are left out, since an error of a few milliseconds reads as a "
                "change of stiffness. Synchronise the loggers, or set start_together = true if one trigger "
                "started them all.",
            )
        )
    starts, ends = zip(*spans.values(), strict=True)
    first = math.ceil(max(s for s in starts if s <= min(starts) + RAGGED) * grid - NEGLIGIBLE)
    last = math.floor(min(e for e in ends if e >= max(ends) - RAGGED) * grid + NEGLIGIBLE)
    if last < first:
        raise InputError(f"{name}: the channels share no time step. Check their `delay`, and the files.")
    channels = {}
    for c, (start, end) in spans.items():
        steps = start * grid - first
        steps = round(steps) if abs(steps - round(steps)) < NEGLIGIBLE else steps
        channels[c] = RunChannel(matches[c], conversions[c], rates[c], steps / grid)
        if max(start - first / grid, last / grid - end) > RAGGED:
            notices.append(
                Notice(
                    "short_channel",
                    f"{name}: channel {sensors.channels[c].name!r} covers only {max(steps / grid, 0):.1f} to "
                    f"{end - first / grid:.1f} s of the run's {(last - first) / grid:.1f} s.",
                )
            )
    return Run(name, sensors, channels, grid, last - first + 1, list(dict.fromkeys(notices)))


def _offset(table: Table, reference: Table) -> float:
    """A file that has no clock, or counts from 0 beside one with dates, begins with the others."""
    if table.start is None or reference.start is None:
        return 0.0
    if table.dated != reference.dated and 0 in (table.start, reference.start):
        return 0.0
    return table.start - reference.start


def _conversion(match: ColumnMatch, sensors: Sensors, position: int, notices: list[Notice]) -> Conversion:
    channel, column, table = sensors.channels[position], match.column, match.table
    if table.refusal:
        raise InputError(f"{match.file}: {table.refusal}")
    unit = column.unit
    if unit and not known_unit(unit):
        notices.append(
            Notice(
                "unknown_unit",
                f"{match.file}: the unit {unit!r} of {column.name!r} is unknown, and is not checked.",
            )
        )
        unit = None
    if table.skipped and table.rate:
        notices.append(Notice("gaps", f"{match.file}: gaps take up {table.skipped / table.rate:.3g} s."))
    with naming_file(f"{match.file}: {column.name!r}"):
        return conversion_for(channel, unit, table.start if table.dated else None, column.stream)


def _rate(name: str, match: ColumnMatch, grid: float, notices: list[Notice]) -> float:
    rate = match.table.rate
    if rate is None:
        notices.append(
            Notice(
                "assumed_rate",
                f"{name}: no times or rate are given, so the samples are taken to come at {grid:g} Hz.",
            )
        )
        return grid
    if abs(grid / rate - 1) * match.table.length < NEGLIGIBLE:
        return grid
    if not 1 / MOST_UP <= rate / grid <= MOST_DOWN:
        raise InputError(
            f"{match.file}: the samples come at {rate:.6g} Hz, too far from sample_rate = {grid:g} to be "
            "resampled. Check the unit of the times, and that these are the right channels."
        )
    notices.append(Notice("resampled", f"{name}: resampled from {rate:.7g} Hz to {grid:.7g} Hz."))
    return rate
