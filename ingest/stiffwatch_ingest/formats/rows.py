"""The rows of delimited text, read a chunk at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TextIO

import numpy as np
from pydantic_core import from_json

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import cells
from stiffwatch_ingest.formats.dialect import MOST_TITLE_LINES, SAMPLED_ROWS, Dialect
from stiffwatch_ingest.formats.recording import Chunk, InputFile

CHUNK_CHARACTERS = 1 << 18
LONGEST_LINE = 1 << 17


def first_lines(file: TextIO) -> list[str]:
    lines: list[str] = []
    room = 1 << 20  # characters
    while room > 0 and len(lines) < MOST_TITLE_LINES + SAMPLED_ROWS and (line := _rest_of_line(file)):
        lines.append(line)
        room -= len(line)
    if not lines:
        raise InputError("the file is empty. Check that it was saved whole.")
    return lines


def _rest_of_line(file: TextIO) -> str:
    line = file.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise InputError("a line is too long. Give each channel a column, and each time step a row.")
    return line


def is_stamped(dialect: Dialect, time: int | None) -> bool:
    return time is not None and bool(dialect.rows) and cells.is_stamp(dialect.rows[0][time])


@dataclass(frozen=True)
class Rows:
    """Parses the rows of a text file, a chunk at a time."""

    input_file: InputFile
    encoding: str
    dialect: Dialect
    time: int | None

    def chunks(self, chosen: Sequence[int]) -> Iterator[Chunk]:
        """Errors name the line, but not the file."""
        with self.input_file.open_text(self.encoding) as file:
            for _ in range(self.dialect.above):
                file.readline()
            first = self.dialect.above + 1
            while text := file.read(CHUNK_CHARACTERS):
                text = (text + _rest_of_line(file)).rstrip("\0\x1a")
                lines = text.removesuffix("\n").split("\n")
                if not text.endswith("\n"):
                    self._refuse_cut_row(lines, first + len(lines) - 1)
                chunk = self._parse_plain(text, lines, first, chosen) or self._parse_cells(
                    lines, first, chosen
                )
                first += len(lines)
                if len(chunk.values):
                    yield chunk

    def _refuse_cut_row(self, lines: list[str], number: int) -> None:
        """A last row with no newline is whole, unless it lacks cells, or digits that all before it have."""
        row, named = cells.split(lines[-1], self.dialect.delimiter), len(self.dialect.columns)
        if any(row) and len(row) < named and not cells.is_comment(lines[-1]):
            raise InputError(
                f"line {number}: {len(row)} cells, but the header has {named}. "
                "The file looks cut off: remove that row."
            )
        endings = (
            re.search(r"(\.\d*([eE][-+]?\d*)?)?$", line.rstrip()[-40:]) for line in lines[-SAMPLED_ROWS:]
        )
        *before, last = (len(ending[0]) if ending else 0 for ending in endings)
        is_short = len(lines) >= SAMPLED_ROWS and len(set(before)) == 1 and last < before[0]
        if re.search(r"(\d[eE]|[-+])$" + r"|[\d.]$" * is_short, lines[-1][-40:]):
            raise InputError(f"line {number} stops inside a number. The file looks cut off: remove that row.")

    def _parse_plain(self, text: str, lines: list[str], first: int, chosen: Sequence[int]) -> Chunk | None:
        """A quick way, for rows that hold only numbers and empty cells. None if these rows do not."""
        dialect, mark, count = self.dialect, self.dialect.delimiter, len(lines)
        if not text or text.isspace() or (dialect.decimal_comma and (mark == "," or "." in text)):
            return None
        if dialect.decimal_comma:
            text = text.replace(",", ".")
            lines = text.split("\n")
        values = _load(lines, mark)
        if values is None and mark != cells.SPACES:
            text = text.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
            values = _load(text.replace(mark + "\n", mark + "nan\n").split("\n"), mark)
        if values is None:
            return None
        spare = values[:, len(dialect.columns) :]
        if values.shape != (count, dialect.width) or np.isinf(values).any() or not np.isnan(spare).all():
            return None
        return Chunk(values[:, list(chosen)], range(first, first + count))

    def _parse_cells(self, lines: list[str], first: int, chosen: Sequence[int]) -> Chunk:
        dialect, rows, numbers = self.dialect, [], []
        named, stamps = len(dialect.columns), self.time if is_stamped(dialect, self.time) else None
        for number, line in enumerate(lines, first):
            texts = cells.split(line, dialect.delimiter) if line.strip() else []
            if not any(texts) or cells.is_comment(line):
                continue
            if len(texts) < named or any(texts[named:]):
                raise InputError(
                    f"line {number}: {len(texts)} cells, but the header has {named}. Correct the row."
                )
            rows.append([self._value(texts[c], c, c == stamps, number) for c in chosen])
            numbers.append(number)
        return Chunk(np.array(rows, float).reshape(len(rows), len(chosen)), numbers)

    def _value(self, text: str, column: int, is_stamp: bool, line: int) -> float:
        try:
            if is_stamp:
                return cells.stamp(text) if text else math.nan
            return cells.number(text, self.dialect.decimal_comma)
        except ValueError:
            remedy = "Correct it, or leave the cell empty for a missing sample."
            if re.fullmatch(r"[-+]?\d[\d.,' \xa0\u202f]+\d", text):
                remedy = "Save the file with one decimal mark throughout, and no thousands separators."
            raise InputError(
                f"line {line}, column {self.dialect.columns[column].name!r}: {text[:40]!r} is not a "
                f"{'time' if is_stamp else 'number'}. {remedy}"
            ) from None


def _load(lines: list[str], delimiter: str) -> Floats | None:
    # Bare numbers between commas are JSON too, whose parser gives the same values in under half the time.
    if delimiter == "," and not "".join(lines).encode(errors="replace").translate(None, b"0123456789.,eE+-"):
        with suppress(ValueError, OverflowError):
            return np.array(from_json(f"[[{'],['.join(lines)}]]"), float)
    try:
        return np.loadtxt(
            lines, delimiter=None if delimiter == cells.SPACES else delimiter, comments=None, ndmin=2
        )
    except ValueError:
        return None
