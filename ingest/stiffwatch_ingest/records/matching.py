"""Which column of which file carries each of the structure's channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from stiffwatch_ingest.channels import Channel, Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import Column, Table
from stiffwatch_ingest.text import printable


@dataclass(frozen=True)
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


def lacking(path: str, tables: Sequence[Table], absent: Sequence[Channel]) -> str:
    """A message for channels that were not found."""
    wanted = (repr(c.source_name) + (f" in a file like {c.file!r}" if c.file else "") for c in absent[:8])
    held = ", ".join(repr(column.name) for table in tables for column in table.columns)
    remedy = "Give a channel's `source` or `file` in the structure file, or check the header."
    if not held.isascii():
        remedy += " If the names look garbled, save the file as UTF-8."
    return f"{path}: no column called {', '.join(wanted)}; it has {held[:300]}. {remedy}"


def _in_its_file(channel: Channel, match: ColumnMatch) -> bool:
    if not channel.file:
        return True
    whole = match.path.as_posix() + ("" if match.table.file == match.path.name else f"/{match.table.file}")
    parts = whole.casefold().split("/")
    pattern = channel.file.casefold()
    # A pattern for a name must not match a folder above the file.
    return fnmatchcase("/".join(parts[-1 - pattern.count("/") :]), pattern)


def _is_its_file(channel: Channel, match: ColumnMatch) -> bool:
    """A file of one channel needs no `source`, if `file` picks it or its name ends with the channel's."""
    if channel.file:
        return _in_its_file(channel, match)
    stem = PurePosixPath(match.table.file).stem
    return bool(re.search(rf"(^|[-_. ]){re.escape(channel.name)}$", stem, re.IGNORECASE))


def _ambiguous(channel: Channel, found: Sequence[ColumnMatch]) -> InputError:
    one, other = found[:2]
    if one.table is other.table:
        return InputError(f"{one.file}: two columns are called {channel.source_name!r}. Rename one.")
    places = " or ".join(f"{match.column.name!r} in {printable(match.table.file)}" for match in found[:4])
    return InputError(
        f"{one.path}: channel {channel.name!r} could be {places}. In the structure file, give its `source` "
        "in full, or a `file` that fits only one."
    )
