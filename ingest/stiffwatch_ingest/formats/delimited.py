"""Columns of numbers in delimited text, read a chunk at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TextIO

import numpy as np

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import cells
from stiffwatch_ingest.formats.clock import (
    EARLIEST_DATE,
    Chunk,
    TimeAxis,
    clocked_table,
    follows,
    is_time_name,
    looks_like_time,
    timed_table,
)
from stiffwatch_ingest.formats.layout import MOST_TITLE_LINES, SAMPLED_ROWS, Layout, find_layout
from stiffwatch_ingest.formats.recording import Column, Expected, Recording, Source, Table, cut_off
from stiffwatch_ingest.text import record_encoding
from stiffwatch_ingest.units import ACCELERATION_UNITS, GRAVITY, TIME_UNITS

CHUNK_CHARACTERS = 1 << 18
LONGEST_LINE = 1 << 17
COUNTERS = {"sampletimefine": (1e-6, 2.0**32)}  # Xsens loggers count microseconds in 32 bits
_RATE = r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|(?:output ?)?rate|fs)\b(?: ?[(\[]hz[)\]])?[\s:=,;\"]+"
_STEP = r"\b(?:dt|delta[ _]?t|time[ _]?step|sampl\w*[ _]?(?:interval|period))\b(?: ?[(\[]s[)\]])?[\s:=,;\"]+"


def read(source: Source, expected: Expected) -> Recording:
    encoding = record_encoding(source.start(), expected.names)
    with source.open_text(encoding) as file:
        head = _first_lines(file)
    layout, faults = find_layout(head, expected.names), list[str]()
    layout, rate = _without_scale_and_step(layout, faults)
    time = _time_column(layout, expected)
    kept = [
        c
        for c, column in enumerate(layout.columns)
        if c != time and (any(map(column.answers_to, expected.names)) or not _holds_text(layout, c))
    ]
    columns = [layout.columns[c] for c in kept]
    if not columns:
        raise InputError("it has no column of numbers but the time. Check that it is the right file.")
    text = _Text(source, encoding, layout, time)

    def chunks(chosen: Sequence[int]) -> Iterator[Chunk]:
        return text.chunks([*([] if time is None else [time]), *(kept[c] for c in chosen)])

    if time is None:
        length = sum(len(chunk.values) for chunk in text.chunks([]))
        if not length:
            raise InputError("there are no samples below the header. Check that it was saved whole.")
        rate = rate or _rate_in_titles(layout.titles)
        table = Table(columns, rate, length, lambda chosen: (chunk.values for chunk in chunks(chosen)))
        return Recording("delimited", [table], faults)

    axis, complete = _axis(layout, time), all(any(c.answers_to(n) for c in columns) for n in expected.names)
    if complete and expected.rate and not expected.needs_length:
        first = next(chunks([]), None)
        if first and follows(first, axis, expected.rate):
            row_bytes = len("".join(head[layout.above :]).encode(encoding, "replace")) / (
                len(head) - layout.above
            )
            length = max(len(first.values), round(source.size / row_bytes))
            return Recording(
                "delimited", [clocked_table(columns, axis, chunks, expected.rate, first, length)]
            )
    return Recording("delimited", [timed_table(columns, axis, chunks, expected, faults)], faults)


def _first_lines(file: TextIO) -> list[str]:
    lines = next(_line_chunks(file, 4 * CHUNK_CHARACTERS), [])
    if not lines:
        raise InputError("the file is empty. Check that it was saved whole.")
    return lines[: MOST_TITLE_LINES + SAMPLED_ROWS]


def _line_chunks(file: TextIO, size: int) -> Iterator[list[str]]:
    """Whole lines, about `size` characters at a time. Only the file's last can lack its newline."""
    while text := file.read(size):
        rest = file.readline(LONGEST_LINE)
        if len(rest) == LONGEST_LINE:
            raise InputError("a line is too long. Give each channel a column, and each time step a row.")
        *whole, last = (text + rest).split("\n")
        yield [line + "\n" for line in whole] + ([last] if last.strip("\0\x1a") else [])


def _holds_text(layout: Layout, column: int) -> bool:
    held = [row[column] for row in layout.rows if row[column].casefold() not in cells.MISSING]
    return bool(held) and not any(map(cells.NUMBER.fullmatch, held))


def _first_values(layout: Layout, column: int) -> list[float]:
    try:
        return [cells.number(row[column], layout.decimal_comma) for row in layout.rows]
    except ValueError:
        return []


def _time_column(layout: Layout, expected: Expected) -> int | None:
    names = [column.name.casefold() for column in layout.columns]
    if names.count("time") > 1:
        raise InputError(f"line {layout.header_line}: two columns are called 'time'. Rename one.")
    if "time" in names:
        return names.index("time")
    free = [c for c, column in enumerate(layout.columns) if not any(map(column.answers_to, expected.names))]
    named = [c for c in free if is_time_name(names[c]) or layout.columns[c].unit in TIME_UNITS]
    stamped = [c for c in free if layout.rows and cells.is_stamp(layout.rows[0][c])]
    for column in [*named, *free[:2]] if len(names) > 1 else []:
        if looks_like_time(np.array(_first_values(layout, column)), column in named):
            return column
    return next(iter(stamped + named), None)


def _is_stamped(layout: Layout, time: int | None) -> bool:
    return time is not None and bool(layout.rows) and cells.is_stamp(layout.rows[0][time])


def _axis(layout: Layout, time: int) -> TimeAxis:
    column = layout.columns[time]
    if _is_stamped(layout, time):
        cell = layout.rows[0][time]
        wrap = cells.DAY if cell.count(":") > 1 else 3600.0
        return TimeAxis(column.name, 1.0, None if cells.stamp(cell) > EARLIEST_DATE else wrap)
    if column.name.casefold() in COUNTERS:
        return TimeAxis(column.name, *COUNTERS[column.name.casefold()])
    return TimeAxis(column.name, TIME_UNITS.get(column.unit or ""))


def _rate_in_titles(titles: Sequence[str]) -> float | None:
    text = "".join(title[:200] for title in titles)
    for words, power, units in ((_RATE, 1, {"k": 1e3}), (_STEP, -1, {"m": 1e-3, "u": 1e-6, "µ": 1e-6})):
        if found := re.search(words + r"(\d*[.,]?\d+(?:e[-+]?\d+)?) ?(?:([kmuµ])(?:hz|s))?", text, re.I):
            value = cells.number(found[1], None) * units.get((found[2] or "").lower(), 1.0)
            return float(value**power) if value else None
    return None


def _without_scale_and_step(layout: Layout, faults: list[str]) -> tuple[Layout, float | None]:
    """Input files for analysis programs may put the value of g and the time step above one column, in g."""
    values = _first_values(layout, 0) if layout.header_line is None and len(layout.columns) == 1 else []
    if len(values) < 4:
        return layout, None
    scale, step, *samples = values
    is_gravity = any(
        abs(scale * unit / GRAVITY - 1) < 0.002 for unit in ACCELERATION_UNITS.values() if unit < 2
    )
    if not (is_gravity and 1e-4 <= step <= 0.1 and max(map(abs, samples)) < scale / 4):
        return layout, None
    faults.append(f"its first two numbers are read as the value of g ({scale:g}) and the step ({step:g} s).")
    return replace(layout, above=layout.above + 2, columns=[Column("1", "g")], rows=layout.rows[2:]), 1 / step


@dataclass(frozen=True)
class _Text:
    source: Source
    encoding: str
    layout: Layout
    time: int | None

    def chunks(self, chosen: Sequence[int]) -> Iterator[Chunk]:
        """Errors name the line, but not the file."""
        with self.source.open_text(self.encoding) as file:
            for _ in range(self.layout.above):
                file.readline()
            first = self.layout.above + 1
            for lines in _line_chunks(file, CHUNK_CHARACTERS):
                _refuse_cut_number(lines, first)
                chunk = self._parse_plain(lines, first, chosen) or self._parse_cells(lines, first, chosen)
                first += len(lines)
                if len(chunk.values):
                    yield chunk

    def _parse_plain(self, lines: list[str], first: int, chosen: Sequence[int]) -> Chunk | None:
        """NumPy's parser, for rows that hold only numbers and empty cells. None if these rows do not."""
        layout, text, count = self.layout, "".join(lines), len(lines)
        mark, spaced = layout.delimiter, layout.delimiter == cells.SPACES
        if not text.strip() or (not spaced and text.count(mark) != count * (layout.width - 1)):
            return None
        changed = text
        if layout.decimal_comma:
            if mark == "," or "." in text:
                return None
            changed = changed.replace(",", ".")
        if not spaced and (mark * 2 in text or mark + "\n" in text):
            changed = changed.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
            changed = changed.replace(mark + "\n", mark + "nan\n")
        if changed is not text:
            lines = changed.removesuffix("\n").split("\n")
        try:
            values = np.loadtxt(lines, delimiter=None if spaced else mark, comments=None, ndmin=2)
        except ValueError:
            return None
        spare = values[:, len(layout.columns) :]
        if values.shape != (count, layout.width) or np.isinf(values).any() or not np.isnan(spare).all():
            return None
        return Chunk(values[:, list(chosen)], range(first, first + count))

    def _parse_cells(self, lines: list[str], first: int, chosen: Sequence[int]) -> Chunk:
        layout, rows, numbers = self.layout, [], []
        named, stamps = len(layout.columns), self.time if _is_stamped(layout, self.time) else None
        for number, line in enumerate(lines, first):
            texts = cells.split(line, layout.delimiter) if line.strip() else []
            if not any(texts) or (line.startswith("#") and texts[0].casefold() not in cells.MISSING):
                continue
            if len(texts) < named or any(texts[named:]):
                remedy = "Correct the row" if line[-1] == "\n" else "The file looks cut off: remove that row"
                raise InputError(f"line {number}: {len(texts)} cells, but the header has {named}. {remedy}.")
            rows.append([self._value(texts[c], c, c == stamps, number) for c in chosen])
            numbers.append(number)
        return Chunk(np.array(rows, float).reshape(len(rows), len(chosen)), numbers)

    def _value(self, text: str, column: int, is_stamp: bool, line: int) -> float:
        try:
            if is_stamp:
                return cells.stamp(text) if text else math.nan
            return cells.number(text, self.layout.decimal_comma)
        except ValueError:
            remedy = "Correct it, or leave the cell empty for a missing sample."
            if re.fullmatch(r"[-+]?\d[\d.,' \xa0\u202f]+\d", text):
                remedy = "Save the file with one decimal mark throughout, and no thousands separators."
            raise InputError(
                f"line {line}, column {self.layout.columns[column].name!r}: {text[:40]!r} is not a "
                f"{'time' if is_stamp else 'number'}. {remedy}"
            ) from None


def _refuse_cut_number(lines: list[str], first: int) -> None:
    """A last row with no newline is whole, unless it stops short of the digits that all before it have."""
    if len(lines) < SAMPLED_ROWS or lines[-1].endswith("\n"):
        return
    endings = (re.search(r"(\.\d*([eE][-+]?\d*)?)?$", line.rstrip()[-40:]) for line in lines[-SAMPLED_ROWS:])
    *before, last = (len(ending[0]) if ending else 0 for ending in endings)
    if len(set(before)) == 1 and last < before[0] and lines[-1][-1] in "0123456789.eE+-":
        raise cut_off(f"line {first + len(lines) - 1} stops inside a number")
