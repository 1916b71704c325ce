"""Reading named columns of numbers from delimited text, a chunk at a time."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

DELIMITERS = ",;\t"
CHUNK_CHARACTERS = 1 << 18
MOST_TITLE_LINES = 100
MISSING = ("", "nan", "na", "n/a", "#n/a", "null")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    width: int
    named: int  # the width less any trailing separators
    columns: dict[str, int]  # the wanted names, and where they are


@dataclass(frozen=True)
class Chunk:
    values: Floats  # NaN for an empty cell
    lines: Sequence[int]  # the line of the file that each row came from


def read_columns(file: TextIO, names: Sequence[str]) -> Iterator[Chunk]:
    """Errors name the line, but not the file."""
    header = _find_header(file, names)
    first = header.line + 1
    while lines := file.readlines(CHUNK_CHARACTERS):
        chunk = _parse_plain(lines, first, header) or _parse_cell_by_cell(lines, first, header)
        first += len(lines)
        if len(chunk.values):
            yield chunk


def _find_header(file: TextIO, names: Sequence[str]) -> Header:
    """The first line that holds every name. Lines above it are titles."""
    nearest: tuple[int, list[str], list[str]] | None = None
    for number in range(1, MOST_TITLE_LINES + 2):
        line = file.readline(CHUNK_CHARACTERS // 4)
        if not line:
            break
        if "\0" in line:
            raise InputError("this is not UTF-8 text. Save it as CSV, in UTF-8.")
        for delimiter in DELIMITERS:
            cells = [cell.strip() for cell in _split(line, delimiter)]
            folded = [re.sub(r"^'(?=[-+=@])", "", cell).casefold() for cell in cells]
            absent = [name for name in names if name.casefold() not in folded]
            if not absent:
                for name in names:
                    if folded.count(name.casefold()) > 1:
                        raise InputError(f"line {number}: two columns are called {name!r}. Rename one.")
                named = max(index for index, cell in enumerate(cells, 1) if cell)
                return Header(
                    number, delimiter, len(cells), named, {n: folded.index(n.casefold()) for n in names}
                )
            if any(cells) and (nearest is None or len(absent) < len(nearest[2])):
                nearest = number, cells, absent
    if nearest is None:
        raise InputError("the file is empty. Check that it was saved whole.")
    number, cells, absent = nearest
    raise InputError(
        f"line {number}: no column called {', '.join(map(repr, absent))}; the line has "
        f"{', '.join(map(repr, cells))[:300]}. The header needs `time` and each channel's name from the "
        "structure file, separated by commas, semicolons or tabs."
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _parse_plain(lines: list[str], first: int, header: Header) -> Chunk | None:
    """NumPy's parser, for rows that hold only numbers and empty cells. None if these rows do not."""
    mark, text = header.delimiter, "".join(lines)
    if text.count(mark) != len(lines) * (header.width - 1):
        return None
    if mark * 2 in text or mark + "\n" in text:
        filled = text.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
        lines = filled.replace(mark + "\n", mark + "nan\n").removesuffix("\n").split("\n")
    try:
        values = np.loadtxt(lines, delimiter=mark, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(lines), header.width) or np.isinf(values).any():
        return None
    return Chunk(values[:, list(header.columns.values())], range(first, first + len(lines)))


def _parse_cell_by_cell(lines: list[str], first: int, header: Header) -> Chunk:
    rows, numbers = [], []
    for number, line in enumerate(lines, first):
        cells = [cell.strip() for cell in _split(line, header.delimiter)]
        if not any(cells):
            continue
        if len(cells) < header.named or any(cells[header.named :]):
            remedy = "Correct the row" if line.endswith("\n") else "The file looks cut off: remove that row"
            raise InputError(
                f"line {number}: {len(cells)} cells, but the header has {header.width}. {remedy}."
            )
        texts = {name: cells[column] for name, column in header.columns.items()}
        # A comma may group thousands if commas separate the cells, or if the same row has a point.
        decimal_comma = header.delimiter != "," and not any("." in text for text in texts.values())
        rows.append([_number(text, decimal_comma, number, name) for name, text in texts.items()])
        numbers.append(number)
    return Chunk(np.array(rows), numbers)


def _number(text: str, decimal_comma: bool, line: int, column: str) -> float:
    if text.casefold() in MISSING:
        return math.nan
    try:
        value = float((text.replace(",", ".") if decimal_comma else text).replace("−", "-"))
    except ValueError:
        value = math.inf
    if not math.isfinite(value) or "_" in text:
        raise InputError(
            f"line {line}, column {column!r}: {text[:40]!r} is not a number. "
            "Correct it, or leave the cell empty for a missing sample."
        )
    return value
