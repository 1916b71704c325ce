"""Sorting files into consecutive runs, each of which holds every channel once."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import open_recording
from stiffwatch_ingest.formats.recording import Expected, Recording, Table
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.alignment import align
from stiffwatch_ingest.records.matching import ColumnMatch, lacking, match_channels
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

    def span(self) -> tuple[float, float] | None:
        """In POSIX time, if that is known."""
        tables = [match.table for match in self.matches.values()]
        if not all(table.dated for table in tables):
            return None
        return min(table.start or 0.0 for table in tables), max(table.end for table in tables)


def group_runs(
    paths: Sequence[str | os.PathLike[str]],
    sensors: Sensors,
    quiet: bool = False,
    time_range: TimeRange = WHOLE,
) -> list[Run]:
    """A file joins the run before it, unless that has one of its channels already, or is of another time.

    Unless `quiet`, each run's notices are logged as warnings.
    """
    groups: list[_Group] = []
    unused: list[tuple[Path, Recording]] = []
    used = set()
    for path in map(Path, paths):
        recording = open_recording(path, expectation(sensors, needs_length=time_range != WHOLE))
        parts = [
            _Group(match_channels(path, tables, sensors), tables) for tables in _events(recording.tables)
        ]
        if not (parts := [part for part in parts if part.matches]):
            unused.append((path, recording))
            continue
        used.add(recording.format)
        parts[0].notices += [notice.about(path) for notice in recording.notices]
        for part in parts:
            if group := _run_for(part, groups, sensors):
                group.matches |= part.matches
                group.tables += part.tables
                group.notices += part.notices
            else:
                groups.append(part)

    for path, recording in unused:
        # Among a station's files, those of other sensors are to be expected. Anything else is a lost run.
        is_spare = recording.format.startswith(ONE_CHANNEL_FORMATS) and recording.tables[0].file == path.name
        if recording.tables[0].refusal and not recording.tables[0].length:
            raise InputError(f"{path}: {recording.tables[0].refusal}")
        if not is_spare or recording.format not in used:
            raise InputError(lacking(str(path), recording.tables, sensors.channels))
    if unused:
        names = ", ".join(path.name for path, _ in unused)
        groups[0].notices.append(Notice("unused_file", f"no channel of the structure file is in {names}."))
    runs = [_complete(group, sensors) for group in groups]
    earlier = 0.0
    for number, run in enumerate(runs) if time_range != WHOLE else ():
        runs[number] = run.within(time_range, earlier)
        earlier += runs[number].length / sensors.sample_rate
    for notice in dict.fromkeys(notice for run in runs for notice in run.notices if not quiet):
        log.warning("Warning: %s", notice)
    return runs


def expectation(sensors: Sensors, needs_length: bool) -> Expected:
    names = tuple(dict.fromkeys(channel.source_name for channel in sensors.channels))
    shifted = any(channel.delay or channel.stationxml or channel.file for channel in sensors.channels)
    return Expected(names, sensors.sample_rate, needs_length or shifted)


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


def _run_for(part: _Group, groups: Sequence[_Group], sensors: Sensors) -> _Group | None:
    own = None if sensors.start_together else part.span()
    for group in reversed(groups):
        span, has_room = group.span(), not group.matches.keys() & part.matches.keys()
        if not (own and span):
            return group if has_room and group is groups[-1] else None
        if has_room and own[0] < span[1] and span[0] < own[1]:
            return group
    return None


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
