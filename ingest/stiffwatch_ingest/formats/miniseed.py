"""miniSEED 2 and 3. One pass finds each stream's unbroken segments; their samples are read when wanted."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pymseed import DataEncoding, MS3Record, PymseedError, sourceid2nslc

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import LONGEST_GAP, skips_too_much
from stiffwatch_ingest.formats.recording import (
    MOST_COLUMNS,
    PIECE_VALUES,
    Column,
    Expected,
    InputFile,
    Recording,
    Table,
    blanks,
    cut_off,
    finite,
    stream_column,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import printable

log = logging.getLogger(__name__)

MOST_SEGMENTS = 100_000
SAME_RATE = 1e-4  # relative; digitizers may write the rate that they measured into each record
SEARCHED_BYTES = 1 << 20  # for the next record, after something that is none
MOST_FAULTS = 1000
_RECORD_START = re.compile(rb"MS\x03|[\d \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]", re.DOTALL)


@dataclass(slots=True)
class _Segment:
    """Records of one stream that follow each other, both in time and in the file."""

    stream: str
    rate: float
    is_counts: bool
    start: float
    end: float  # when the next sample would be due, by the last record's own time
    count: int
    first_byte: int
    end_byte: int


def read(input_file: InputFile, expected: Expected) -> Recording:
    segments, notices = _survey(input_file)
    if not segments and notices:
        raise cut_off("it has no whole record of samples")
    # A long silence of every stream parts two runs, as between the events of a triggered recorder.
    groups: dict[tuple[int, str, float], list[_Segment]] = defaultdict(list)
    rates: dict[str, float] = {}
    streams = {segment.stream for segment in segments}
    thermometers = {s for s in streams if any(map(_column(s, None).answers_to, expected.thermometers))}
    run, reach = 0, -np.inf
    for segment in sorted(segments, key=lambda segment: segment.start):
        # A thermometer goes on between events, and must not join them.
        if not (is_thermometer := segment.stream in thermometers):
            run += segment.start > reach + LONGEST_GAP
            reach = max(reach, segment.end)
        if abs(segment.rate / rates.get(segment.stream, np.inf) - 1) > SAME_RATE:
            rates[segment.stream] = segment.rate
        groups[0 if is_thermometer else run, segment.stream, rates[segment.stream]].append(segment)
    if len(groups) > MOST_COLUMNS:
        raise InputError(f"it holds over {MOST_COLUMNS} streams or events. Save only those that you need.")
    return Recording(
        "miniseed", [_table(input_file, groups[key], notices) for key in sorted(groups)], notices
    )


def _survey(input_file: InputFile) -> tuple[list[_Segment], list[Notice]]:
    segments: list[_Segment] = []
    latest: dict[str, _Segment] = {}
    trouble: list[int] = []
    for at, record in _records(input_file, 0, input_file.size, trouble):
        rate, count, stream, start = (
            record.samprate,
            record.samplecnt,
            record.sourceid,
            record.starttime / 1e9,
        )
        if not has_samples(record):
            continue
        last = latest.get(stream)
        if not last or abs(rate / last.rate - 1) > SAME_RATE or abs(start - last.end) * rate > 0.5:
            is_counts = holds_counts(record)
            last = latest[stream] = _Segment(stream, rate, is_counts, start, start, 0, at, at)
            segments.append(last)
            if len(segments) > MOST_SEGMENTS:
                raise InputError(
                    f"it has over {MOST_SEGMENTS} breaks in time. Sort its records, or split it."
                )
        last.count, last.end, last.end_byte = last.count + count, start + count / rate, at + record.reclen
    notices = [
        Notice("cut_off", f"it is cut off or damaged at byte {at}; its whole records are read.")
        for at in trouble[:1]
    ]
    return segments, notices


def _records(input_file: InputFile, at: int, end: int, trouble: list[int]) -> Iterator[tuple[int, MS3Record]]:
    """Each record and its place. Where there is none, as in full SEED's headers, the next is searched for."""
    with input_file.open() as file:
        for _ in range(MOST_FAULTS):
            file.seek(at)
            try:
                for record in MS3Record.from_filelike(file, chunk_size=max(min(end - at, 1 << 16), 1)):
                    yield at, record
                    at += record.reclen
                    if at >= end:
                        return
            except PymseedError:
                pass
            file.seek(at)
            ahead = file.read(SEARCHED_BYTES)
            following = _RECORD_START.search(ahead, 1)
            skipped = ahead[: following.start() if following else None]
            if skipped.strip(b"\0 ") and not re.match(rb"\d{6}[VAST ][ *]", skipped):
                trouble.append(at)
            if not following:
                if at + len(ahead) < end:
                    break
                return
            at += following.start()
    raise InputError(f"it is too damaged to read past byte {at}. Copy or download it again.")


def _column(stream: str, unit: str | None) -> Column:
    try:
        return stream_column(*sourceid2nslc(stream), unit)
    except ValueError:
        return Column(stream, unit)


def _table(input_file: InputFile, segments: Sequence[_Segment], notices: list[Notice]) -> Table:
    first, longest = segments[0], max(segments, key=lambda segment: segment.count)
    # A clock that runs a little off its nominal rate shows in the records' times.
    drift = (longest.end - longest.start) * longest.rate - longest.count
    rate = first.rate if abs(drift) < 0.5 else longest.count / (longest.end - longest.start)
    places = [round((segment.start - first.start) * rate) for segment in segments]
    length, tally = 0, Counter[str]()
    for place, segment in zip(places, segments, strict=True):
        tally["skipped"] += max(place - length, 0)
        tally["repeated"] += min(max(length - place, 0), segment.count)
        length = max(length, place + segment.count)
    column = _column(first.stream, "counts" if first.is_counts else None)
    if skips_too_much(tally["skipped"], length - tally["skipped"]):
        raise InputError(f"{column.name!r} is nearly all gaps. Split the file.")
    if tally["repeated"]:
        notices.append(
            Notice(
                "overlap",
                f"{column.name} overlaps itself by {tally['repeated']} samples; the earlier are kept.",
            )
        )
    read = partial(_samples, input_file, segments, places)
    return Table([column], rate, length, read, first.start, dated=True, skipped=tally["skipped"])


def _samples(
    input_file: InputFile, segments: Sequence[_Segment], places: Sequence[int], _: Sequence[int]
) -> Iterator[Floats]:
    done = 0
    for place, segment in zip(places, segments, strict=True):
        yield from blanks(place - done, 1)
        done = max(done, place)
        for values in _segment_samples(input_file, segment) if place + segment.count > done else ():
            if len(fresh := values[done - place :]):
                yield fresh[:, None]
            place += len(values)
            done = max(done, place)


def _segment_samples(input_file: InputFile, segment: _Segment) -> Iterator[Floats]:
    held, count, has_warned = [], 0, False
    for at, record in _records(input_file, segment.first_byte, segment.end_byte, []):
        if record.sourceid != segment.stream or not has_samples(record):
            continue
        is_whole = unpacks_whole(record)
        if not is_whole and not has_warned:
            log.warning(
                "Warning: %s: the record at byte %d is damaged, and left out.", printable(input_file.name), at
            )
            has_warned = True
        held.append(finite(record.np_datasamples) if is_whole else np.full(record.samplecnt, np.nan))
        count += len(held[-1])
        if count >= PIECE_VALUES:
            yield np.concatenate(held)
            held, count = [], 0
    if held:
        yield np.concatenate(held)


def unpacks_whole(record: MS3Record) -> bool:
    try:
        return record.unpack_data() == record.samplecnt and _ends_as_stated(record)
    except PymseedError:
        return False


def holds_counts(record: MS3Record) -> bool:
    return record.encoding not in (DataEncoding.FLOAT32, DataEncoding.FLOAT64)


def has_samples(record: MS3Record) -> bool:
    # No encoding packs more than two samples into a byte.
    is_timed = 0 < record.samprate < np.inf and record.encoding != DataEncoding.TEXT
    return is_timed and 0 < record.samplecnt <= 2 * record.reclen


def _ends_as_stated(record: MS3Record) -> bool:
    """Steim's differences must add up to the last sample, which the record holds. Version 3 has a CRC."""
    if record.formatversion != 2 or record.encoding not in (DataEncoding.STEIM1, DataEncoding.STEIM2):
        return True
    frame = record.record_mv[record.reclen - record.datalength :]
    stated = bytes(frame[8:12])
    last = int(record.np_datasamples[-1]).to_bytes(4, "big", signed=True)
    return stated in (last, last[::-1], bytes(4))
