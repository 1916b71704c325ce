"""Which column of which file carries each of the structure's channels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from stiffwatch_ingest.channels import Sensor, Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import SLOWEST_RATE
from stiffwatch_ingest.formats.recording import Column, Table
from stiffwatch_ingest.text import printable


@dataclass(frozen=True, slots=True)
class ColumnMatch:
    """The column of a file that carries one of the structure's channels."""

    path: Path
    table: Table
    index: int  # among the table's columns

    @property
    def column(self) -> Column:
        return self.table.columns[self.index]

    @property
    def file(self) -> str:
        """With the member, if the file is an archive."""
        member = "" if self.table.file == self.path.name else f": {printable(self.table.file)}"
        return f"{self.path}{member}"


def match_channels(path: Path, tables: Sequence[Table], sensors: Sensors) -> dict[int, ColumnMatch]:
    """By the channel's position in the structure file. Channels that these tables lack are left out."""
    named: dict[str, list[ColumnMatch]] = {}
    for table in tables:
        for index, column in enumerate(table.columns):
            for name in {name.casefold() for name in (column.name, *column.aliases)}:
                named.setdefault(name, []).append(ColumnMatch(path, table, index))
    files = [table.file for table in tables]
    lone = [ColumnMatch(path, t, 0) for t in tables if len(t.columns) == 1 and files.count(t.file) == 1]

    matches: dict[int, ColumnMatch] = {}
    for position, channel in enumerate(sensors.channels):
        wanted = channel.source_name.casefold()
        found = [match for match in named.get(wanted, []) if _in_its_file(channel, match)]
        found = [match for match in found if match.column.name.casefold() == wanted] or found
        if not found and not channel.source:
            found = [match for match in lone if _is_its_file(channel, match)]
        if len(found) > 1:
            raise _ambiguous(channel, found)
        if found:
            for other, match in matches.items():
                if match.table is found[0].table and match.index == found[0].index:
                    raise InputError(
                        f"{match.file}: {match.column.name!r} fits both {sensors.channels[other].name!r} "
                        f"and {channel.name!r}. Give each channel its own `source` or `file`."
                    )
            matches[position] = found[0]
    # A column for each channel's own name, as `write_record` gives, serves whatever the sources are.
    by_name = [named.get(name.casefold(), []) for name in sensors.channel_names]
    if len(matches) < len(by_name) and all(len(found) == 1 for found in by_name) and len(tables) == 1:
        return {position: found[0] for position, found in enumerate(by_name)}
    return matches


def match_thermometers(
    path: Path, tables: Sequence[Table], sensors: Sensors
) -> list[tuple[int, ColumnMatch]]:
    """With each one's position among the thermometers. One may be in several tables, of different times."""
    if not sensors.thermometers:
        return []
    columns = [ColumnMatch(path, table, index) for table in tables for index in range(len(table.columns))]
    files = Counter(match.table.file for match in columns)
    names = [sensor.source_name for sensor in (*sensors.channels, *sensors.thermometers)]
    lone = [m for m in columns if files[m.table.file] == 1 and not any(map(m.column.answers_to, names))]
    matches = []
    for position, sensor in enumerate(sensors.thermometers):
        found = [m for m in columns if m.column.answers_to(sensor.source_name) and _in_its_file(sensor, m)]
        found = [m for m in found if m.column.name.casefold() == sensor.source_name.casefold()] or found
        if not found and not sensor.source:
            found = [match for match in lone if _is_its_file(sensor, match)]
        if len({(match.index, match.column.name) for match in found}) > 1:
            raise _ambiguous(sensor, found)
        matches += [(position, match) for match in found]
    return matches


def without_thermometers(path: Path, tables: Sequence[Table], sensors: Sensors) -> list[Table]:
    """The tables that may hold motion. Beside a thermometer, slow columns are the rest of the weather."""
    held = Counter(id(match.table) for _, match in match_thermometers(path, tables, sensors))

    def is_weather(table: Table) -> bool:
        if held[id(table)] == len(table.columns):
            return True
        is_slow = table.is_logbook or (table.rate or math.inf) < min(SLOWEST_RATE, sensors.sample_rate / 2)
        return is_slow and held[id(table)] > 0

    return [table for table in tables if not is_weather(table)]


def lacking(path: str, tables: Sequence[Table], absent: Sequence[Sensor]) -> str:
    """A message for channels that were not found."""
    wanted = (repr(c.source_name) + (f" in a file like {c.file!r}" if c.file else "") for c in absent[:8])
    held = ", ".join(repr(column.name) for table in tables for column in table.columns)
    remedy = "Give a channel's `source` or `file` in the structure file, or check the header."
    if not held.isascii():
        remedy += " If the names look garbled, save the file as UTF-8."
    return f"{path}: no column called {', '.join(wanted)}; it has {held[:300]}. {remedy}"


def _in_its_file(channel: Sensor, match: ColumnMatch) -> bool:
    if not channel.file:
        return True
    whole = match.path.as_posix() + ("" if match.table.file == match.path.name else f"/{match.table.file}")
    parts = whole.casefold().split("/")
    pattern = channel.file.casefold()
    # A pattern for a name must not match a folder above the file.
    return fnmatchcase("/".join(parts[-1 - pattern.count("/") :]), pattern)


def _is_its_file(channel: Sensor, match: ColumnMatch) -> bool:
    """A file of one channel needs no `source`, if `file` picks it or its name ends with the channel's."""
    if channel.file:
        return _in_its_file(channel, match)
    stem = PurePosixPath(match.table.file).stem
    return bool(re.search(rf"(^|[-_. ]){re.escape(channel.name)}$", stem, re.IGNORECASE))


def _ambiguous(channel: Sensor, found: Sequence[ColumnMatch]) -> InputError:
    one, other = found[:2]
    if one.table is other.table:
        return InputError(f"{one.file}: two columns are called {channel.source_name!r}. Rename one.")
    places = " or ".join(f"{match.column.name!r} in {printable(match.table.file)}" for match in found[:4])
    return InputError(
        f"{one.path}: channel {channel.name!r} could be {places}. In the structure file, give its `source` "
        "in full, or a `file` that fits only one."
    )
