"""Recognising a file by its content, and handing it to its reader."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import MOST_COLUMNS, Expected, InputFile, NoSamples, Recording
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import printable, read_start, record_encoding

FORMATS = (
    "delimited text, PEER AT2, CSMIP, COSMOS, miniSEED, EVT, K-NET, SAC, TDMS, LVM, MATLAB, NumPy, "
    "or an archive of these"
)
# Each module of this package that has a `read`, and how its files begin. Only the one in use is imported.
BINARY_SIGNS = {
    "archive": rb"PK\x03\x04|PK\x05\x06|\x1f\x8b\x08|.{257}ustar[\0 ]",
    "arrays": rb"\x93NUMPY",
    "matlab": rb"MATLAB \d\.\d MAT-file|.{124}(\0[\1\2]IM|[\1\2]\0MI)|\x89HDF\r\n"
    rb"|[\0\x0a\x14\x1e\x28\x32\x33]\0{3}.{8}\0{4}[\2-\x40]\0{3}[A-Za-z]",
    "tdms": rb"TDS[mh].{4}(.\x12\0\0|\0\0\x12.)",
    "evt": rb"K[\0\1].{14}KMI",
    "miniseed": rb"MS\x03|[\d \0]{6}[DRQM][ \0].{14}([\0\1].|.[\0\1])[\0-\x17][\0-\x3b][\0-\x3c]"
    rb"|\d{6}V 0\d\d",
    "sac": rb".{304}([\6\7]\0\0\0|\0\0\0[\6\7])",
}
TEXT_SIGNS = {
    "cosmos": r"\s*[^\n]*\(format v\d[^\n]*text lines",
    "csmip": r"\s*((un)?corrected accelerogram|response and fourier amplitude spectra)",
    "peer": r"([^\n]*\n){1,6}[^\n]*(npts *= *\d+[ ,]*dt *=|\d +npts *, *dt)",
    "knet": r"origin time [^\n]*\nlat\.",
    "lvm": r"labview measurement",
    "stationxml": r"\s*<.*<(\w+:)?FDSNStationXML",
}


def open_recording(path: Path, expected: Expected | None = None) -> Recording:
    read_start(path, 0)
    with naming_file(str(path)):
        return read_file(InputFile(path.name, path), expected or Expected())


def read_file(input_file: InputFile, expected: Expected) -> Recording:
    with np.errstate(all="ignore"):  # a damaged file may hold any number
        recording: Recording = import_module(f"{__package__}.{reader_of(input_file)}").read(
            input_file, expected
        )
    if not recording.tables:
        raise NoSamples("it holds no samples. Check that it is the right file, and was saved whole.")
    if sum(len(table.columns) for table in recording.tables) > MOST_COLUMNS:
        raise InputError(f"it holds over {MOST_COLUMNS} channels. Save only those that you need.")
    for table in recording.tables:
        if not (table.rate is None or 1e-9 < table.rate < 1e12) or not math.isfinite(table.end):
            raise InputError("its sample rate or start time is impossible. Correct it, or export it again.")
    tables = [replace(table, file=table.file or input_file.name) for table in recording.tables]
    notices = [Notice(notice.code, printable(notice.message, 400)) for notice in recording.notices]
    return replace(recording, tables=tables, notices=notices)


def reader_of(input_file: InputFile) -> str:
    start = input_file.start()
    if not start.strip():
        raise NoSamples("the file is empty. Check that it was saved whole.")
    text = start[:4096].decode(record_encoding(start[:4096]), "replace").replace("\r\n", "\n")
    for reader, sign in BINARY_SIGNS.items():
        if re.match(sign, start, re.DOTALL):
            return reader
    for reader, words in TEXT_SIGNS.items():
        if re.match(words, text.replace("\r", "\n").lstrip(), re.DOTALL | re.IGNORECASE):
            return reader
    if re.search(r"[\0-\x08\x0e-\x19]", text.rstrip("\0")):
        raise NoSamples(f"this is in no format that stiffwatch reads. Give {FORMATS}.")
    return "delimited"


@contextmanager
def naming_file(name: str) -> Iterator[None]:
    """Puts the file's name before a refusal. What a parser trips over in a damaged file becomes one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error
    except (ValueError, LookupError, ArithmeticError, EOFError, OSError, struct.error, zlib.error) as error:
        raise InputError(
            f"{name}: the file is damaged or cut off ({printable(str(error))}). Copy or export it again."
        ) from error
