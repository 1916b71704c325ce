"""Opening text files as editors and spreadsheets save them."""

import codecs
import stat
from collections.abc import Collection, Iterator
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
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850", "mac-roman")


def read_start(path: Path, size: int) -> bytes:
    try:
        if stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(
                f"{path}: this is a pipe, and stiffwatch reads its input twice. Save it as a file."
            )
        with path.open("rb") as binary:
            return binary.read(size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error


def unicode_encoding(start: bytes) -> str:
    """What a byte-order mark declares, UTF-16 if every other byte is zero, or else UTF-8."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[0:200:2], start[1:200:2]
    for name, letters, zeros in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 0 not in letters and zeros.count(0) > len(zeros) / 2:
            return name
    return "utf-8-sig"


def record_encoding(start: bytes, names: Collection[str] = ()) -> str:
    """Numbers read the same in every code page, so the one that spells the most `names` will do."""
    encoding = unicode_encoding(start)
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeError:
        if encoding == "utf-8-sig" and not start.startswith(codecs.BOM_UTF8):
            texts = {page: start.decode(page, "replace").casefold() for page in CODE_PAGES}
            return max(texts, key=lambda page: sum(name.casefold() in texts[page] for name in names))
    return encoding


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open UTF-8, or what a byte-order mark declares. Every kind of line ending reads as a newline."""
    encoding = unicode_encoding(read_start(path, 200))
    with path.open(encoding=encoding) as file:
        try:
            yield file
        except UnicodeError as error:
            raise InputError(f"{path}: this is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error


def printable(text: str, most: int = 100) -> str:
    """Text from a file, in a form that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:most])
