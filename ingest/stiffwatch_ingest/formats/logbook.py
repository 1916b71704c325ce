"""Delimited text with a date on each row and no motion, such as a weather station's.

Its rows may come at any times and in any order, so it has no sample rate.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import cells, dates
from stiffwatch_ingest.formats.clock import is_time_name
from stiffwatch_ingest.formats.dialect import Dialect, find_dialect
from stiffwatch_ingest.formats.recording import Chunk, Column, Expected, InputFile, Table
from stiffwatch_ingest.units import temperature_unit

SLOW = 1.0  # Hz: rows that come faster may be motion, unless a thermometer is named
FAST = 5.0  # Hz: rows that come faster are a record, whatever is named
POSIX = 1e9, 4e9  # s
ROWS_AT_A_TIME = 5000
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")


def find_logbook(
    input_file: InputFile, encoding: str, head: Sequence[str], expected: Expected
) -> Table | None:
    """None if the file is an ordinary record. `head` is its first lines."""
    dialect = _dialect(head, expected.thermometers)
    if not dialect or not dialect.rows or _names_any(dialect, expected.names):
        return None
    is_named = _names_any(dialect, expected.thermometers)
    if not (clock := _clock(dialect, may_be_numbers=is_named)):
        return None
    book = _Logbook(input_file, encoding, dialect, clock)
    if book.first_rate() > (FAST if is_named else SLOW) or (len(dialect.rows) < 2 and not is_named):
        return None
    kept = [
        c
        for c, column in enumerate(dialect.columns)
        if c not in clock
        and (
            any(map(column.answers_to, expected.thermometers))
            or any(cells.NUMBER.fullmatch(row[c]) for row in dialect.rows)
        )
    ]
    if not kept:
        return None

    def dated_rows(chosen: Sequence[int]) -> Iterator[Chunk]:
        return book.chunks([kept[c] for c in chosen])

    return Table(
        [dialect.columns[c] for c in kept],
        None,
        sum(1 for _ in book.lines()),
        lambda chosen: (chunk.values[:, 1:] for chunk in dated_rows(chosen)),
        refusal="its rows are dated readings, too far apart to be motion. Check that it is the right file.",
        dated_rows=dated_rows,
        is_logbook=True,
    )


def _dialect(head: Sequence[str], thermometers: Sequence[str]) -> Dialect | None:
    """A file need not hold every thermometer, so each is tried as the sign of the header."""
    text, found = "".join(head).casefold(), None
    for names in (*([name] for name in thermometers if name.casefold() in text), []):
        try:
            found = find_dialect(head, names)
        except InputError:
            continue
        if _names_any(found, names):
            break
    return found


def _names_any(dialect: Dialect, names: Sequence[str]) -> bool:
    return any(column.answers_to(name) for column in dialect.columns for name in names)


def _clock(dialect: Dialect, may_be_numbers: bool) -> list[int]:
    """The column of dates, and that of the times of day if they stand apart."""
    for row in dialect.rows[:3]:
        for c in (c for c, cell in enumerate(row) if dates.is_date(cell)):
            beside = [n for n, cell in enumerate(row) if _TIME_OF_DAY.fullmatch(cell) and ":" not in row[c]]
            return [c, *beside[:1]]
    for c, column in enumerate(dialect.columns) if may_be_numbers else ():
        is_clock = is_time_name(column.name) or re.search("unix|epoch|posix", column.name, re.IGNORECASE)
        if is_clock and _counted_time(dialect.rows[0][c]):
            return [c]
    return []


def _counted_time(cell: str) -> float | None:
    """From seconds or milliseconds since 1970."""
    count = float(cell.replace(",", ".")) if re.fullmatch(r"\d{10,13}([.,]\d+)?", cell) else 0.0
    return next((time for time in (count, count / 1000) if POSIX[0] <= time < POSIX[1]), None)


@dataclass(frozen=True)
class _Logbook:
    input_file: InputFile
    encoding: str
    dialect: Dialect
    clock: Sequence[int]

    def first_rate(self) -> float:
        """Rows a second, near the top of the file."""
        stamps = [self._stamp(row) for row in self.dialect.rows]
        found = (
            _counted_time(s) or dates.possible_time(s, True) or dates.possible_time(s, False) for s in stamps
        )
        times = [time for time in found if time is not None]
        return (len(times) - 1) / max(max(times) - min(times), 1e-9) if times else 0.0

    def lines(self) -> Iterator[tuple[int, str]]:
        """With their numbers. Files that were joined repeat their header, which is left out."""
        above = set()
        with self.input_file.open_text(self.encoding) as file:
            for number, line in enumerate(file, 1):
                line = line.strip("\0\x1a\ufeff\n")
                if number <= self.dialect.above:
                    above.add(line)
                elif line.strip(' \t,;|"') and line not in above and not cells.is_comment(line):
                    yield number, line

    def chunks(self, chosen: Sequence[int]) -> Iterator[Chunk]:
        unread = self._rows()
        while rows := list(islice(unread, ROWS_AT_A_TIME)):
            values = [
                [self._time(row, number), *(_value(row[c], self.dialect.columns[c], number) for c in chosen)]
                for number, row in rows
            ]
            yield Chunk(np.array(values), [number for number, _ in rows])

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.dialect.columns)
        for number, line in self.lines():
            row = cells.split(line, self.dialect.delimiter)
            if any(row[width:]):
                raise InputError(
                    f"line {number}: {len(row)} cells, but the header has {width}. Correct the row."
                )
            yield number, row + [""] * (width - len(row))

    def _stamp(self, row: Sequence[str]) -> str:
        return " ".join(row[c] for c in self.clock).strip()

    @cached_property
    def _zone(self) -> float:
        return dates.zone_in(" ".join(" ".join((c.name, *c.aliases)) for c in self.dialect.columns))

    @cached_property
    def _day_first(self) -> bool | None:
        return dates.is_day_first(self._stamp(row) for _, row in self._rows())

    def _time(self, row: Sequence[str], line: int) -> float:
        stamp = self._stamp(row)
        if counted := _counted_time(stamp):
            return counted
        try:
            try:
                return dates.posix_time(stamp, None, self._zone)
            except ValueError:
                return dates.posix_time(stamp, self._day_first, self._zone)
        except ValueError:
            is_open = dates.is_date(stamp) and self._day_first is None
            fault = "may have its day or its month first" if is_open else "is not a date and time"
            raise InputError(
                f"line {line}: {stamp[:40]!r} {fault}. "
                "Write it as in 2024-01-31T13:00:00Z, or remove the row."
            ) from None


def _value(cell: str, column: Column, line: int) -> float:
    """Loggers have many words for no reading, but a cell with a digit was meant as a number."""
    if not re.search(r"\d", cell) or cell.startswith("#"):
        return math.nan
    found = cells.NUMBER.match(cell)
    sign = cell[found.end() :].strip() if found else None
    if found and (sign in ("", "°") or temperature_unit(sign or "") == (column.unit or "degC")):
        return cells.number(found[0], "," in found[0])
    raise InputError(
        f"line {line}, column {column.name!r}: {cell[:40]!r} is not a number. "
        "Correct it, or leave the cell empty."
    )
