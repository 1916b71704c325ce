"""Putting the columns of one run on one grid of times, in SI units."""

import math
from collections.abc import Mapping

from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.conversion import Conversion, conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import RATE_TOLERANCE
from stiffwatch_ingest.formats.detect import naming_file
from stiffwatch_ingest.formats.recording import Table
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.matching import ColumnMatch
from stiffwatch_ingest.records.run import Run, RunChannel
from stiffwatch_ingest.resampling import FASTEST, SLOWEST
from stiffwatch_ingest.units import known_unit

RAGGED = 1.0  # s: files that begin or end this near to each other are cut to their common part
NEGLIGIBLE = 0.02  # of a step: a shift or a drift that is not worth resampling for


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
    if not SLOWEST <= rate / grid <= FASTEST:
        raise InputError(
            f"{match.file}: the samples come at {rate:.6g} Hz, too far from sample_rate = {grid:g} to be "
            "resampled. Check the unit of the times, and that these are the right channels."
        )
    notices.append(Notice("resampled", f"{name}: resampled from {rate:.7g} Hz to {grid:.7g} Hz."))
    return rate
