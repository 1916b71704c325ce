"""Opening text files as editors and spreadsheets save them."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from stiffwatch_ingest.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open UTF-8, or what a byte-order mark declares. Every kind of line ending reads as a newline."""
    try:
        if stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(
                f"{path}: this is a pipe, and stiffwatch reads its input twice. Save it as a file."
            )
        with path.open("rb") as binary:
            start = binary.read(4)
        encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
        file = path.open(encoding=encoding)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    with file:
        try:
            yield file
        except UnicodeError as error:
            raise InputError(f"{path}: this is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error
