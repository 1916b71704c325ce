"""Finding the delimiter, the header and the first row of numbers in delimited text."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.cells import (
    GROUPED,
    MISSING,
    NUMBER,
    SPACES,
    heading,
    is_comment,
    is_value,
    split,
)
from stiffwatch_ingest.formats.recording import MOST_COLUMNS, Column, NoSamples
from stiffwatch_ingest.units import known_unit, temperature_unit

DELIMITERS = (",", ";", "\t", "|", SPACES)
MOST_TITLE_LINES = 200
SAMPLED_ROWS = 30
TOA5_UNITS = ["TS", "RN"]  # how a Campbell logger's row of units begins; a row of words follows it


@dataclass(frozen=True)
class Dialect:
    """How a text file is written: its separator, header and decimal mark."""

    delimiter: str
    titles: Sequence[str]
    header_line: int | None  # counted from 1
    above: int  # lines above the first row
    columns: Sequence[Column]  # for each cell, less any trailing separators
    rows: Sequence[Sequence[str]]  # the first few, each as long as `columns`
    width: int  # of a row, with its trailing separators
    decimal_comma: bool | None  # None if the first rows do not show


def find_dialect(lines: Sequence[str], names: Sequence[str]) -> Dialect:
    """The header is the line that holds all of `names` or, failing that, the one above the numbers."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].rstrip("\n"), re.IGNORECASE)
    delimiters = (declared[1],) if declared and declared[1] in DELIMITERS else DELIMITERS
    wanted = frozenset(name.casefold() for name in names)
    delimiter, header, above = _by_names(lines, delimiters, wanted) or _by_numbers(lines, delimiters)

    rows = [cells for line in lines[above : above + SAMPLED_ROWS] if any(cells := _cells(line, delimiter))]
    if header is None:
        columns = [Column("")] * max(map(_filled, rows))
    else:
        cells = _header_cells(lines[header], delimiter)
        columns = [heading(cell, wanted) for cell in cells[: _filled(cells)]]
        for line in lines[header + 1 : above]:
            if _is_units(units := _header_cells(line, delimiter)):
                columns = [
                    _with_unit(c, u) for c, u in zip(columns, units + [""] * len(columns), strict=False)
                ]
    if len(columns) > MOST_COLUMNS:
        raise InputError(f"it has over {MOST_COLUMNS} columns. Give each channel a column, not a row.")
    numbers = [cell for row in rows for cell in row if NUMBER.fullmatch(cell)]
    decimal_comma = None
    if any("." in cell for cell in numbers):
        decimal_comma = False
    elif any("," in cell and not GROUPED.fullmatch(cell) for cell in numbers):
        decimal_comma = True
    return Dialect(
        delimiter,
        lines[: above if header is None else header],
        None if header is None else header + 1,
        above,
        [column if column.name else replace(column, name=str(n)) for n, column in enumerate(columns, 1)],
        [(row + [""] * len(columns))[: len(columns)] for row in rows],
        max(len(columns), len(rows[0]) if rows else 0),
        decimal_comma,
    )


def _by_names(
    lines: Sequence[str], delimiters: Sequence[str], wanted: frozenset[str]
) -> tuple[str, int, int] | None:
    if not wanted:
        return None
    longest = max(wanted, key=len).replace('"', '""')
    for index, line in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in delimiters if longest in line.casefold() else ():
            cells = _header_cells(line, delimiter)
            columns = [heading(cell, wanted) for cell in cells[: MOST_COLUMNS + 1]]
            found = {name.casefold() for column in columns for name in (column.name, *column.aliases)}
            if not wanted <= found or all(map(is_value, filter(None, cells))):
                continue
            above = index + 1
            while above < len(lines) and _is_subheader(lines, above, delimiter):
                above += 1
            row = _cells(lines[above], delimiter) if above < len(lines) else None
            if row is None or (any(map(is_value, row)) and (len(row) > 1) == (len(cells) > 1)):
                return delimiter, index, above
    return None


def _by_numbers(lines: Sequence[str], delimiters: Sequence[str]) -> tuple[str, int | None, int]:
    """The last of the lines show what a row is like."""
    last = [line for line in lines if re.search(r"\d", line)][-SAMPLED_ROWS:]
    last = last[len(last) // 2 :]

    def merit(delimiter: str) -> tuple[float, bool]:
        cells = [cell for line in last for cell in _cells(line, delimiter) if cell]
        divides = all(delimiter in line for line in last)
        return sum(map(is_value, cells)) / max(len(cells), 1), divides

    delimiter = max(delimiters, key=merit)
    rows = [row for line in last if any(map(is_value, row := _cells(line, delimiter)))]
    if not rows:
        raise NoSamples("it holds no columns of numbers. Check that it is the right file, and is whole.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [c for c in range(width) if 2 * sum(is_value(row[c]) for row in rows) > len(rows)]

    def is_row(cells: list[str]) -> bool:
        held = [cells[c] for c in numeric if c < len(cells) and cells[c].casefold() not in MISSING]
        values = list(filter(is_value, held))
        # One bad cell does not make a row the header, though a header may number its channels.
        is_spoilt = 2 * len(values) > len(held) and not all(map(str.isdecimal, values))
        return bool(held) and len(cells) > max(numeric) and (values == held or is_spoilt)

    above = next((n for n, line in enumerate(lines) if is_row(_cells(line, delimiter))), None)
    if above is None:
        raise NoSamples("its numbers do not stand in columns. Save it as CSV, a column for each channel.")
    header = None
    for index in reversed(range(above)):
        cells = _header_cells(lines[index], delimiter)
        if any(cells) and not (index and _is_subheader(lines, index, delimiter)):
            header = index if max(numeric) < _filled(cells) <= width or delimiter == "," else None
            break
    if delimiter == "," and len(delimiters) > 1 and all(NUMBER.fullmatch(line.strip()) for line in last):
        if header is None:
            raise InputError(
                f"line {above + 1}: {lines[above].strip()!r} could be one number or two. Add a header."
            )
        if "," not in lines[header]:
            return ";", header, above
    if header is not None and _filled(_header_cells(lines[header], delimiter)) <= max(numeric):
        header = None  # a title
    return delimiter, header, above


def _cells(line: str, delimiter: str) -> list[str]:
    return [] if is_comment(line) else split(line, delimiter)


def _header_cells(line: str, delimiter: str) -> list[str]:
    return split(re.sub(r"^(#|%) *", "", line), delimiter)


def _filled(cells: Sequence[str]) -> int:
    return max((count for count, cell in enumerate(cells, 1) if cell), default=0)


def _is_units(cells: Sequence[str]) -> bool:
    if (texts := [cell for cell in cells if cell])[:2] == TOA5_UNITS:
        return True
    units = sum(bool(known_unit(cell) or _degrees(cell)) or cell[0] in "([" for cell in texts)
    return bool(texts) and 2 * units >= len(texts) and not any(map(is_value, texts))


def _degrees(cell: str) -> str | None:
    """One letter is more likely a name."""
    return temperature_unit(cell) if len(cell) > 1 else None


def _is_subheader(lines: Sequence[str], index: int, delimiter: str) -> bool:
    """A row of units, a rule or an empty row; or the words that some loggers put below their units."""
    before, cells = (_header_cells(line, delimiter) for line in lines[index - 1 : index + 1])
    if before[:2] == TOA5_UNITS and not any(map(is_value, cells)):
        return True
    if (
        index > 1
        and _is_units(before)
        and len(before) == len(cells) > 2
        and not re.search(r"\d", lines[index])
    ):
        return len(set(filter(None, cells))) == 1
    return _is_units(cells) or not "".join(cells).strip("-=_ ")


def _with_unit(column: Column, cell: str) -> Column:
    return replace(
        column, unit=known_unit(cell) or temperature_unit(cell) or cell.strip("()[]- ") or column.unit
    )
