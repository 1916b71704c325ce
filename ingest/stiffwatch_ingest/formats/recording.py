"""What every reader is given, and what it gives back."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import record_encoding

START_BYTES = 1 << 16  # by which a format and an encoding are recognised
MOST_BYTES = 256 << 20  # of a file that is read whole, and of all that an archive unpacks to
MOST_TEXT_BYTES = 64 << 20  # of text that is read whole: its lines take several times that
MOST_LINES, MOST_COLUMNS = 4_000_000, 4096
PIECE_VALUES = 1 << 16


class NoSamples(InputError):
    """The file is sound, but it is no time series. In an archive it is passed over."""


@dataclass(frozen=True)
class InputFile:
    """A file on disk, or a member of an archive."""

    name: str
    content: Path | bytes

    @property
    def size(self) -> int:
        return len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size

    def open(self) -> BinaryIO:
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")

    def start(self) -> bytes:
        with self.open() as file:
            return file.read(START_BYTES)

    def whole(self, most: int = MOST_BYTES) -> bytes:
        if self.size > most:
            raise InputError(
                f"it is over the limit of {most >> 20} MB for this format. Split it, or save it as CSV or "
                "miniSEED, which may have any length."
            )
        with self.open() as file:
            return file.read(self.size)

    def open_text(self, encoding: str) -> TextIO:
        return io.TextIOWrapper(self.open(), encoding, errors="replace")

    def lines(self) -> list[str]:
        """Without their endings. The last is empty if the file ends with a newline."""
        content = self.whole(MOST_TEXT_BYTES)
        if max(content.count(b"\n"), content.count(b"\r")) > MOST_LINES:
            raise InputError(f"it is over the limit of {MOST_LINES} lines. Split it, or save it as CSV.")
        text = content.decode(record_encoding(content[:START_BYTES]), "replace").rstrip("\0\x1a")
        return text.replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n").split("\n")


@dataclass(frozen=True)
class Expected:
    """What the structure file says, where that settles what a file leaves open."""

    names: tuple[str, ...] = ()
    rate: float | None = None
    needs_length: bool = True  # if not, a text file that fits the rest is read only once
    thermometers: tuple[str, ...] = ()  # any of which a file may hold


@dataclass(frozen=True)
class Column:
    """One series of values in a file, as the file describes it."""

    name: str
    unit: str | None = None  # in its standard spelling, if it has one
    aliases: tuple[str, ...] = ()  # other names by which a structure file may ask for it
    description: str = ""
    stated_peak: float | None = None  # what the header says, in `unit`
    stream: str | None = None  # NET.STA.LOC.CHA, by which StationXML knows it

    def answers_to(self, name: str) -> bool:
        return any(name.casefold() == own.casefold() for own in (self.name, *self.aliases))


@dataclass(frozen=True)
class Chunk:
    """Some consecutive rows of a file, before their times are checked."""

    values: Floats  # NaN for an empty cell
    lines: Sequence[int]  # the line of the file that each row came from


Reader = Callable[[Sequence[int]], Iterator[Floats]]
Chunks = Callable[[Sequence[int]], Iterator[Chunk]]  # the times, followed by the chosen columns


@dataclass(frozen=True, slots=True)
class Table:
    """Columns that share their times. `read` gives the chosen ones in pieces, with NaN in the gaps."""

    columns: Sequence[Column]
    rate: float | None  # Hz
    length: int  # time steps, with those in gaps
    read: Reader
    start: float | None = None  # s, on the recorder's clock
    dated: bool = False  # that clock gives POSIX time
    skipped: int = 0  # time steps in gaps
    refusal: str | None = None  # why it can be inspected, but not tracked
    file: str = ""  # the name of its file, with its path if it is in an archive
    dated_rows: Chunks | None = None  # if each row has its own POSIX time: the rows as they stand
    is_logbook: bool = False  # those times follow no rate

    @property
    def end(self) -> float:
        return (self.start or 0.0) + (self.length / self.rate if self.rate else 0.0)


@dataclass(frozen=True)
class Recording:
    """All that a reader finds in one file."""

    format: str
    tables: Sequence[Table]
    notices: Sequence[Notice] = field(default_factory=list)
    passed_over: Sequence[str] = field(default_factory=list)  # members of an archive


def table_of(
    columns: Sequence[Column], values: NDArray[Any], rate: float | None, start: float | None = None
) -> Table:
    """From an array with a row for each time step. `start` is POSIX time."""
    matrix = values.reshape(len(values), len(columns))

    def read(chosen: Sequence[int]) -> Iterator[Floats]:
        return pieces(matrix, chosen)

    return Table(columns, rate, len(matrix), read, start, dated=start is not None)


def pieces(matrix: NDArray[Any], chosen: Sequence[int]) -> Iterator[Floats]:
    rows = max(1, PIECE_VALUES // len(chosen))
    for first in range(0, len(matrix), rows):
        yield finite(matrix[first : first + rows, list(chosen)])


def finite(values: NDArray[Any]) -> Floats:
    """A copy in which whatever is not a finite number is a missing sample."""
    with np.errstate(invalid="ignore", over="ignore"):
        copy = np.array(values, np.float64)
    copy[np.isinf(copy)] = np.nan
    return copy


def blanks(count: int, width: int) -> Iterator[Floats]:
    rows = max(1, PIECE_VALUES // width)
    for first in range(0, count, rows):
        yield np.full((min(rows, count - first), width), np.nan)


def stream_column(network: str, station: str, location: str, code: str, unit: str | None) -> Column:
    """A channel with a SEED name, which also answers to the shorter forms of that."""
    location = location.strip("-")
    stream = f"{network}.{station}.{location}.{code}"
    shorter = f"{station}.{location}.{code}", f"{station}.{code}", f"{location}.{code}", code
    return Column(stream, unit, shorter, stream=stream)


def cut_off(detail: str) -> InputError:
    return InputError(f"the file is cut off: {detail}. Copy or download it again.")
