"""Delimited text: which columns are channels, which is the time, and what the rate is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import cells
from stiffwatch_ingest.formats.clock import (
    EARLIEST_DATE,
    TimeAxis,
    clocked_table,
    follows,
    is_time_name,
    looks_like_time,
    timed_table,
)
from stiffwatch_ingest.formats.dialect import Dialect, find_dialect
from stiffwatch_ingest.formats.logbook import find_logbook
from stiffwatch_ingest.formats.recording import Chunk, Column, Expected, InputFile, Recording, Table
from stiffwatch_ingest.formats.rows import Rows, first_lines, is_stamped
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import record_encoding
from stiffwatch_ingest.units import ACCELERATION_UNITS, GRAVITY, TIME_UNITS

COUNTERS = {"sampletimefine": (1e-6, 2.0**32)}  # Xsens loggers count microseconds in 32 bits
_RATE = r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|(?:output ?)?rate|fs)\b(?: ?[(\[]hz[)\]])?[\s:=,;\"]+"
_STEP = r"\b(?:dt|delta[ _]?t|time[ _]?step|sampl\w*[ _]?(?:interval|period))\b(?: ?[(\[]s[)\]])?[\s:=,;\"]+"


def read(input_file: InputFile, expected: Expected) -> Recording:
    encoding = record_encoding(input_file.start(), expected.names + expected.thermometers)
    with input_file.open_text(encoding) as file:
        head = first_lines(file)
    if logbook := find_logbook(input_file, encoding, head, expected):
        return Recording("delimited", [logbook])
    dialect, notices = find_dialect(head, expected.names), list[Notice]()
    dialect, rate = _without_scale_and_step(dialect, notices)
    time = _time_column(dialect, expected)
    kept = [
        c
        for c, column in enumerate(dialect.columns)
        if c != time and (any(map(column.answers_to, expected.names)) or not _holds_text(dialect, c))
    ]
    columns = [dialect.columns[c] for c in kept]
    if not columns:
        raise InputError("it has no column of numbers but the time. Check that it is the right file.")
    rows = Rows(input_file, encoding, dialect, time)

    def chunks(chosen: Sequence[int]) -> Iterator[Chunk]:
        return rows.chunks([*([] if time is None else [time]), *(kept[c] for c in chosen)])

    if time is None:
        length = sum(len(chunk.values) for chunk in rows.chunks([]))
        if not length:
            raise InputError("there are no samples below the header. Check that it was saved whole.")
        rate = rate or _rate_in_titles(dialect.titles)
        table = Table(columns, rate, length, lambda chosen: (chunk.values for chunk in chunks(chosen)))
        return Recording("delimited", [table], notices)

    axis, complete = _axis(dialect, time), all(any(c.answers_to(n) for c in columns) for n in expected.names)
    if complete and expected.rate and not expected.needs_length:
        first = next(chunks([]), None)
        if first and follows(first, axis, expected.rate):
            row_bytes = len("".join(head[dialect.above :]).encode(encoding, "replace")) / (
                len(head) - dialect.above
            )
            length = max(len(first.values), round(input_file.size / row_bytes))
            return Recording(
                "delimited", [clocked_table(columns, axis, chunks, expected.rate, first, length)]
            )
    return Recording("delimited", [timed_table(columns, axis, chunks, expected, notices)], notices)


def _holds_text(dialect: Dialect, column: int) -> bool:
    held = [row[column] for row in dialect.rows if row[column].casefold() not in cells.MISSING]
    return bool(held) and not any(map(cells.NUMBER.fullmatch, held))


def _first_values(dialect: Dialect, column: int) -> list[float]:
    try:
        return [cells.number(row[column], dialect.decimal_comma) for row in dialect.rows]
    except ValueError:
        return []


def _time_column(dialect: Dialect, expected: Expected) -> int | None:
    names = [column.name.casefold() for column in dialect.columns]
    if names.count("time") > 1:
        raise InputError(f"line {dialect.header_line}: two columns are called 'time'. Rename one.")
    if "time" in names:
        return names.index("time")
    free = [c for c, column in enumerate(dialect.columns) if not any(map(column.answers_to, expected.names))]
    named = [c for c in free if is_time_name(names[c]) or dialect.columns[c].unit in TIME_UNITS]
    stamped = [c for c in free if dialect.rows and cells.is_stamp(dialect.rows[0][c])]
    for column in [*named, *free[:2]] if len(names) > 1 else []:
        if looks_like_time(np.array(_first_values(dialect, column)), column in named):
            return column
    return next(iter(stamped + named), None)


def _axis(dialect: Dialect, time: int) -> TimeAxis:
    column = dialect.columns[time]
    if is_stamped(dialect, time):
        cell = dialect.rows[0][time]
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


def _without_scale_and_step(dialect: Dialect, notices: list[Notice]) -> tuple[Dialect, float | None]:
    """Input files for analysis programs may put the value of g and the time step above one column, in g."""
    values = _first_values(dialect, 0) if dialect.header_line is None and len(dialect.columns) == 1 else []
    if len(values) < 4:
        return dialect, None
    scale, step, *samples = values
    is_gravity = any(
        abs(scale * unit / GRAVITY - 1) < 0.002 for unit in ACCELERATION_UNITS.values() if unit < 2
    )
    if not (is_gravity and 1e-4 <= step <= 0.1 and max(map(abs, samples)) < scale / 4):
        return dialect, None
    notices.append(
        Notice(
            "assumed_header",
            f"its first two numbers are read as the value of g ({scale:g}) and the step ({step:g} s).",
        )
    )
    return replace(
        dialect, above=dialect.above + 2, columns=[Column("1", "g")], rows=dialect.rows[2:]
    ), 1 / step
