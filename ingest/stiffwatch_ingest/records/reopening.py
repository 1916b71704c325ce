"""Tables that hold no samples until they are read, so that a year of records fits in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import open_recording, read_file
from stiffwatch_ingest.formats.recording import Column, Expected, InputFile, Recording, Table

STREAMED_FORMATS = ("delimited", "miniseed")  # their tables read from the disk
LARGE_BYTES = 1 << 20  # from here, to open such a file again would cost more than what its tables keep


class Reopener:
    """Opens files, and keeps only the last in memory. The others are opened again to be read."""

    def __init__(self, expected: Expected) -> None:
        self._expected = expected
        self._last: tuple[Path, Recording] | None = None
        self._columns: dict[tuple[Column, ...], tuple[Column, ...]] = {}  # files that are alike share them

    def open(self, path: Path) -> Recording:
        recording = open_recording(path, self._expected)
        self._last = path, recording
        is_streamed = recording.format in STREAMED_FORMATS and recording.tables[0].file == path.name
        if is_streamed and path.stat().st_size >= LARGE_BYTES:
            return recording
        tables = [self._emptied(path, number, table) for number, table in enumerate(recording.tables)]
        return replace(recording, tables=tables)

    def _emptied(self, path: Path, number: int, table: Table) -> Table:
        columns = self._columns.setdefault(tuple(table.columns), tuple(table.columns))
        read = partial(self._read, path, number, (columns, table.start, table.length))
        return replace(table, columns=columns, read=read, dated_rows=None)

    def _read(self, path: Path, number: int, was: object, chosen: Sequence[int]) -> Iterator[Floats]:
        if not self._last or self._last[0] != path:
            self._last = None
            if not path.exists():
                raise InputError("it was removed while it was in use. Put it back, and start again.")
            self._last = path, read_file(InputFile(path.name, path), self._expected)
        found = self._last[1].tables[number : number + 1]
        if [(tuple(table.columns), table.start, table.length) for table in found] != [was]:
            raise InputError("it changed while it was in use. Start again once it is written whole.")
        yield from found[0].read(chosen)
