"""LabVIEW measurement files: a header, then segments that may each have a header of their own."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import cells
from stiffwatch_ingest.formats.arrays import timed_array
from stiffwatch_ingest.formats.clock import TimeAxis
from stiffwatch_ingest.formats.recording import (
    MOST_BYTES,
    MOST_COLUMNS,
    Column,
    Expected,
    InputFile,
    NoSamples,
    Recording,
    Table,
    cut_off,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import standard_spelling

TIMES = "X_Value"


@dataclass
class _Segment:
    tags: dict[str, list[str]]  # each tag's cells, which stand above their columns
    names: list[str]
    values: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def matrix(self) -> Floats:
        return np.frombuffer(self.values).reshape(-1, len(self.names))

    def tag(self, name: str, column: int) -> str:
        return "".join(self.tags.get(name, [])[column : column + 1])


def read(input_file: InputFile, expected: Expected) -> Recording:
    lines = input_file.lines()
    *segments, last = _segments(lines)
    segments = [segment for segment in (*segments, last) if segment.values]
    if not segments:
        raise cut_off("it has no samples below its header")
    first, tables, notices = segments[0], [], list[Notice]()
    if any(segment.names != first.names for segment in segments):
        raise InputError("its segments hold different channels. Save each as a file of its own.")
    for index, name in enumerate(first.names):
        if name == TIMES or np.isnan(first.matrix[:, index]).all():
            continue
        if first.tag("X_Dimension", index).lower() not in ("", "time"):
            raise NoSamples(f"{name!r} is no time series. Give a file of time waveforms.")
        unit = first.tag("Y_Unit_Label", index)
        column = Column(name, standard_spelling(unit)) if unit else cells.heading(name)
        tables.append(_table(segments, index, column, expected, notices))
    stated = max((int(cell) for cell in last.tags.get("Samples", []) if cell.isdecimal()), default=0)
    if not last.values:
        notices.append(Notice("cut_off", "it looks cut off: its last segment has a header, but no rows."))
    elif len(last.matrix) < stated:
        notices.append(
            Notice(
                "cut_off", f"it looks cut off: it has {len(last.matrix)} of the {stated} rows that it states."
            )
        )
    return Recording("lvm", tables, notices)


def _segments(lines: Sequence[str]) -> Iterator[_Segment]:
    declared = re.search(r"^Separator(.)", "\n".join(lines[:20]), re.MULTILINE)
    separator = declared[1] if declared else "\t"
    tags: dict[str, list[str]] = {}
    segment, special, room = None, False, MOST_BYTES // 8
    for number, line in enumerate(lines, 1):
        row = [cell.strip() for cell in line.split(separator)]
        if special or row[0] == "***Start_Special***":
            special = row[0] != "***End_Special***"
        elif row[0] == TIMES:
            if segment:
                yield segment
            names = row[: row.index("Comment")] if "Comment" in row else list(filter(None, row))
            if len(names) > MOST_COLUMNS:
                raise InputError(
                    f"line {number}: over {MOST_COLUMNS} columns. Save only those that you need."
                )
            segment, tags = _Segment(tags or (segment.tags if segment else {}), names), {}
        elif re.match(r"[A-Za-z*]", row[0]) and row[0].casefold() not in cells.MISSING:
            tags[row[0]] = row
        elif segment and any(row):
            width = len(segment.names)
            if (room := room - width) < 0:
                raise InputError("it holds too many values. Split it, or save it as CSV.")
            if number == len(lines) and (len(row) < width or row[width - 1].endswith(tuple("+-E,"))):
                raise cut_off(f"line {number} stops before its last value")
            segment.values.extend([_value(cell, number) for cell in (row + [""] * width)[:width]])
    if segment:
        yield segment
    if tags:
        yield _Segment(tags, [TIMES])


def _value(cell: str, line: int) -> float:
    try:
        return math.nan if cell.lstrip("+-") == "Inf" else cells.number(cell, "," in cell)
    except ValueError:
        raise InputError(f"line {line}: {cell[:40]!r} is not a number. Correct it.") from None


def _table(
    segments: Sequence[_Segment], index: int, column: Column, expected: Expected, notices: list[Notice]
) -> Table:
    own_times = max(c for c in range(index) if segments[0].names[c] == TIMES)
    parts: list[Floats] = []
    origin = 0.0
    for segment in segments:
        part = segment.matrix[:, [own_times, index]]
        part = part[: np.flatnonzero(~np.isnan(part[:, 1])).max(initial=-1) + 1]
        if np.isnan(part[:, 0]).all():
            first, step = (_value(segment.tag(tag, index), 0) for tag in ("X0", "Delta_X"))
            part[:, 0] = np.nan_to_num(first) + step * np.arange(len(part))
        if parts and len(part) and part[0, 0] + origin <= parts[-1][-1, 0]:
            # The times start again, so only the segments' stamps place them.
            origin = round(_stamp(segment, index) - _stamp(segments[0], index), 6)
        if len(part):
            parts.append(part + np.array([origin, 0.0]))
    table = timed_array(
        [column], TimeAxis(TIMES, 1.0, row_word="row"), np.concatenate(parts), expected, notices
    )
    step = _value(segments[0].tag("Delta_X", index), 0)
    return replace(table, rate=1 / step) if table.length == 1 and step > 0 else table


def _stamp(segment: _Segment, column: int) -> float:
    return cells.stamp(f"{segment.tag('Date', column)} {segment.tag('Time', column)}")
