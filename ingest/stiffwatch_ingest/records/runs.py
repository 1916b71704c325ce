"""Sorting files into consecutive runs, each of which holds every channel once."""

import logging
import os
from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import Expected, Recording, Table
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.alignment import align
from stiffwatch_ingest.records.matching import ColumnMatch, lacking, match_channels, without_thermometers
from stiffwatch_ingest.records.reopening import Reopener
from stiffwatch_ingest.records.run import Run
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange

log = logging.getLogger(__name__)

ONE_CHANNEL_FORMATS = ("csmip", "cosmos", "peer", "miniseed", "knet", "sac")


@dataclass
class _Group:
    """The files that have been found to belong to one run."""

    matches: dict[int, ColumnMatch] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def span(self, assumed_rate: float) -> tuple[float, float] | None:
        """In POSIX time, if that is known."""
        tables = [match.table for match in self.matches.values()]
        if not all(table.dated for table in tables):
            return None
        ends = ((table.start or 0.0) + table.length / (table.rate or assumed_rate) for table in tables)
        return min(table.start or 0.0 for table in tables), max(ends)


class _Groups:
    """The runs so far. Those with room are indexed by time, so that a file is not compared with them all."""

    def __init__(self, sensors: Sensors) -> None:
        self.all: list[_Group] = []
        self._sensors = sensors
        self._spans: list[tuple[float, float, int]] = []  # of their parts, sorted, with the run's number
        self._longest = 0.0
        self._last_undated = -1

    def add(self, part: _Group) -> None:
        span = part.span(self._sensors.sample_rate)
        number = self._number_for(part, None if self._sensors.start_together else span)
        if number is None:
            number = len(self.all)
            self.all.append(_Group())
        group = self.all[number]
        group.matches |= part.matches
        group.tables += part.tables
        group.notices += part.notices
        if not span:
            self._last_undated = number
        elif len(group.matches) < len(self._sensors.channels):
            insort(self._spans, (*span, number))
            self._longest = max(self._longest, span[1] - span[0])

    def _number_for(self, part: _Group, span: tuple[float, float] | None) -> int | None:
        last = len(self.all) - 1
        numbers = [last] if self.all else []
        if span and self._last_undated != last:
            first, end = (bisect_left(self._spans, (time,)) for time in (span[0] - self._longest, span[1]))
            numbers = [
                n for _, until, n in self._spans[first:end] if until > span[0] and n > self._last_undated
            ]
        return max((n for n in numbers if not self.all[n].matches.keys() & part.matches.keys()), default=None)


def group_runs(
    paths: Sequence[str | os.PathLike[str]],
    sensors: Sensors,
    quiet: bool = False,
    time_range: TimeRange = WHOLE,
    may_be_none: bool = False,
) -> list[Run]:
    """A file joins the run before it, unless that has one of its channels already, or is of another time.

    Files that hold only thermometers are passed over, and it is an error if all do, unless `may_be_none`.
    Unless `quiet`, each run's notices are logged as warnings.
    """
    groups, reopener = _Groups(sensors), Reopener(expectation(sensors, needs_length=time_range != WHOLE))
    unused: list[tuple[Path, Recording]] = []
    used = set()
    for path in map(Path, paths):
        recording = reopener.open(path)
        if not (moving := without_thermometers(path, recording.tables, sensors)):
            continue
        parts = [_Group(match_channels(path, tables, sensors), tables) for tables in _events(moving)]
        if not (parts := [part for part in parts if part.matches]):
            unused.append((path, recording))
            continue
        used.add(recording.format)
        parts[0].notices += [notice.about(path) for notice in recording.notices]
        for part in parts:
            groups.add(part)

    for path, recording in unused:
        # Among a station's files, those of other sensors are to be expected. Anything else is a lost run.
        is_spare = recording.format.startswith(ONE_CHANNEL_FORMATS) and recording.tables[0].file == path.name
        if recording.tables[0].refusal and not recording.tables[0].length:
            raise InputError(f"{path}: {recording.tables[0].refusal}")
        if not is_spare or recording.format not in used:
            is_weather = recording.tables[0].is_logbook and sensors.thermometers
            wanted = sensors.thermometers if is_weather else sensors.channels
            raise InputError(lacking(str(path), recording.tables, wanted))
    if unused:
        names = ", ".join(path.name for path, _ in unused)
        groups.all[0].notices.append(
            Notice("unused_file", f"no channel of the structure file is in {names}.")
        )
    if paths and not groups.all and not may_be_none:
        raise only_thermometers(paths[0])
    runs = [_complete(group, sensors) for group in groups.all]
    earlier = 0.0
    for number, run in enumerate(runs) if time_range != WHOLE else ():
        runs[number] = run.within(time_range, earlier)
        earlier += runs[number].length / sensors.sample_rate
    for notice in dict.fromkeys(notice for run in runs for notice in run.notices if not quiet):
        log.warning("Warning: %s", notice)
    return runs


def only_thermometers(path: object) -> InputError:
    return InputError(f"{path}: it holds only temperatures. Give records of motion with it.")


def expectation(sensors: Sensors, needs_length: bool) -> Expected:
    names = tuple(dict.fromkeys(channel.source_name for channel in sensors.channels))
    shifted = any(channel.delay or channel.stationxml or channel.file for channel in sensors.channels)
    thermometers = tuple(dict.fromkeys(thermometer.source_name for thermometer in sensors.thermometers))
    return Expected(names, sensors.sample_rate, needs_length or shifted, thermometers)


def _events(tables: Sequence[Table]) -> Iterator[list[Table]]:
    """One file may hold several events, with time between them."""
    if not all(table.dated for table in tables):
        yield list(tables)
        return
    event: list[Table] = []
    end = 0.0
    for table in sorted(tables, key=lambda table: table.start or 0.0):
        if event and (table.start or 0.0) > end:
            yield event
            event = []
        end = max(end, table.end) if event else table.end
        event.append(table)
    yield event


def _complete(group: _Group, sensors: Sensors) -> Run:
    """A station's event may lack a channel. A single table may not, and no run may lack a whole role."""
    paths = list(dict.fromkeys(match.path for match in group.matches.values()))
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    if absent := [channel for c, channel in enumerate(sensors.channels) if c not in group.matches]:
        roles = {sensors.channels[c].role for c in group.matches}
        message = lacking(name, group.tables, absent)
        if len(group.tables) == 1 or any(channel.role not in roles for channel in absent):
            raise InputError(f"{message} Files of one run must be given together, and be of one time.")
        names = ", ".join(repr(channel.name) for channel in absent)
        group.notices.append(
            Notice("absent_channel", f"{name}: nothing here carries {names}. The run goes on without.")
        )
    run = align(name, group.matches, sensors, group.notices)
    # Separate files may come from separate clocks, which the motion must bear out.
    return run.without_lagging_channels() if len(paths) > 1 else run
