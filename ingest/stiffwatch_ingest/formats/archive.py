"""Zip, tar and gzip archives, as CESMD and NIED serve them, and NumPy's .npz. Nothing is written to disk."""

import gzip
import re
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import arrays
from stiffwatch_ingest.formats.detect import naming_file, read_file, reader_of
from stiffwatch_ingest.formats.recording import (
    MOST_BYTES,
    Expected,
    InputFile,
    NoSamples,
    Recording,
    Table,
    cut_off,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import printable
from stiffwatch_ingest.units import ACCELERATION_UNITS

MOST_MEMBERS = 2000
ALWAYS_BYTES, MOST_RATIO = 32 << 20, 100  # measured motion packs about fivefold; far more is a bomb
DEEPEST = 4  # archives within each other; a .tar.gz is two
LIBRARY_BYTES = 4 << 20  # what a member costs at least if its reader starts a process
STRONG_MOTION = ("csmip", "cosmos", "peer")


class _Budget:
    def __init__(self, packed: int) -> None:
        self._limit = min(MOST_BYTES, ALWAYS_BYTES + MOST_RATIO * packed)
        self.bytes, self.members = self._limit, MOST_MEMBERS

    def spend(self, size: int, members: int = 0) -> None:
        self.bytes, self.members = self.bytes - size, self.members - members
        if self.bytes < 0 or self.members < 0:
            raise InputError(
                f"it unpacks to more than the limit of {self._limit >> 20} MB or {MOST_MEMBERS} files. "
                "Unpack it yourself, and give the files that you need."
            )

    def read(self, file: IO[bytes]) -> bytes:
        parts = []
        while part := file.read(1 << 20):
            self.spend(len(part))
            parts.append(part)
        return b"".join(parts)


def read(input_file: InputFile, expected: Expected) -> Recording:
    budget = _Budget(input_file.size)
    members = list(_members(input_file, "", budget, 1))
    if members and all(member.start().startswith(b"\x93NUMPY") for member in members):
        return _numpy(members, expected)

    found, refusals, passed_over = [], [], []
    for member in sorted(members, key=_natural_order):
        try:
            with naming_file(printable(member.name)):
                recording = read_file(member, replace(expected, needs_length=True))
        except NoSamples:
            passed_over.append(member.name)
        except InputError as error:
            refusals.append((member, str(error)))
        else:
            found.append(recording)
        if _reader(member) in ("matlab", "tdms"):
            held = sum(8 * t.length * len(t.columns) for r in found[-1:] for t in r.tables)
            budget.spend(max(held, LIBRARY_BYTES))
    kept = _accelerograms(found)
    if kept:  # beside them, text is a read-me or a table of peaks
        passed_over += [m.name for m, _ in refusals if _reader(m) == "delimited"]
    else:
        kept = [table for recording in found for table in recording.tables if table.length]
    problems = [message for member, message in refusals if member.name not in passed_over]
    if problems and not kept:
        raise InputError(problems[0])
    files = {table.file for table in kept}
    used = [recording for recording in found if recording.tables[0].file in files]
    passed_over += [r.tables[0].file for r in found if r.tables[0].file not in files]
    notices = [notice.about(printable(r.tables[0].file)) for r in used for notice in r.notices]
    notices += [Notice("unreadable_member", problem) for problem in problems]
    return Recording("+".join(sorted({r.format for r in used})), kept, notices, passed_over)


def _natural_order(member: InputFile) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), member.name.lower())


def _reader(member: InputFile) -> str | None:
    try:
        return reader_of(member)
    except NoSamples:
        return None


def _accelerograms(found: list[Recording]) -> list[Table]:
    """A data centre gives each channel in several forms: keep its most processed acceleration."""
    best: dict[tuple[str, str], str] = {}
    tables = []
    for recording in found:
        for table in recording.tables if recording.format.startswith(STRONG_MOTION) else ():
            if table.columns[0].unit in (*ACCELERATION_UNITS, "counts"):
                # Forms of one channel have the same path, but for the volume and the extension.
                stem = re.sub(r"v[012]c?|\.\w+$|\.acc\b|[pr](?=\.zip)", "", table.file.lower())
                key = stem, table.columns[0].name
                best[key] = max(best.get(key, ""), recording.format[-1])
                tables.append((key, recording.format[-1], table))
    others = [r for r in found if not r.format.startswith((*STRONG_MOTION, "delimited", "stationxml"))]
    chosen = [table for key, volume, table in tables if best[key] == volume]
    return chosen + [table for recording in others for table in recording.tables] if chosen else []


def _numpy(members: list[InputFile], expected: Expected) -> Recording:
    loaded = {member.name.removesuffix(".npy"): arrays.load_array(member.whole()) for member in members}
    plain = {name: value for name, value in loaded.items() if value is not None}
    recording = arrays.from_variables("npz", plain, expected)
    notices = [
        Notice(
            "unreadable_member",
            f"{printable(name)!r} holds pickled Python objects, which are never loaded. Save plain arrays.",
        )
        for name in loaded
        if name not in plain
    ]
    if notices and not recording.tables:
        raise InputError(notices[0].message)
    return replace(recording, notices=[*recording.notices, *notices])


def _members(input_file: InputFile, prefix: str, budget: _Budget, depth: int) -> Iterator[InputFile]:
    start = input_file.start()
    unpack = _unzip if start.startswith(b"PK") else _gunzip if start.startswith(b"\x1f\x8b") else _untar
    try:
        for name, content in unpack(input_file, budget):
            if name == "[Content_Types].xml" or name == "mimetype":
                raise (InputError if depth == 1 else NoSamples)(
                    "this is a workbook or a document. Save it as CSV."
                )
            member = InputFile(prefix + name, content)
            if "__MACOSX/" in name or name.rpartition("/")[2].startswith("._"):
                continue
            if _reader(member) != "archive":
                yield member
            elif depth >= DEEPEST:
                raise InputError(f"it has archives more than {DEEPEST} deep. Unpack it yourself.")
            else:
                yield from _members(member, f"{member.name}/", budget, depth + 1)
    except NoSamples:
        return
    except (zipfile.BadZipFile, tarfile.TarError, EOFError) as error:
        raise cut_off(f"the archive cannot be unpacked ({printable(str(error))})") from error
    except RuntimeError as error:
        raise InputError("the archive has a password, or an unusual form. Unpack it yourself.") from error


def _unzip(input_file: InputFile, budget: _Budget) -> Iterator[tuple[str, bytes]]:
    content = input_file.whole()
    # Opening it builds an object for each entry of its directory, so those are counted first.
    if content.count(b"PK\x01\x02") > 10 * MOST_MEMBERS:
        budget.spend(0, MOST_MEMBERS + 1)
    with InputFile("", content).open() as file, zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        budget.spend(sum(entry.file_size for entry in entries), len(entries))
        for entry in entries:
            # The other methods unpack without a bound on each step.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError
            with archive.open(entry) as member:
                yield entry.filename, member.read(entry.file_size + 1)


def _gunzip(input_file: InputFile, budget: _Budget) -> Iterator[tuple[str, bytes]]:
    with input_file.open() as file, gzip.open(file) as unpacked:
        yield re.sub(r"\.gz$", "", input_file.name.rpartition("/")[2]), budget.read(unpacked)  # type: ignore[arg-type]


def _untar(input_file: InputFile, budget: _Budget) -> Iterator[tuple[str, bytes]]:
    with InputFile("", input_file.whole()).open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        for entry in archive:
            budget.spend(0, 1)
            if entry.isfile() and (member := archive.extractfile(entry)):
                yield entry.name, budget.read(member)
