"""Kinemetrics EVT, from Altus and Rock recorders: a header, then a frame for each tenth of a second.

A tag with a checksum comes before the header and before each frame.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import LONGEST_GAP, skips_too_much
from stiffwatch_ingest.formats.recording import Column, Expected, InputFile, Recording, cut_off, table_of
from stiffwatch_ingest.notices import Notice

TAG_BYTES, FRAME_BYTES, CHANNEL_BYTES = 16, 32, 76
EPOCH = 315_532_800  # 1980, in POSIX time
# For each size of header, which has room for 12 or 18 channels: where it has the number of frames, and
# where the channels' settings begin.
PLACES = {2040: (564, 712), 2736: (780, 928)}
COMPRESSED = 0x20
FULL_SCALE_COUNTS = 2**23


def read(input_file: InputFile, expected: Expected) -> Recording:
    content = input_file.whole()
    order = ">" if content[1] else "<"
    parts = _parts(content, order)
    header, _ = next(parts, (None, None))
    if header is None or len(header) not in PLACES:
        raise InputError("its header is damaged, cut off or of an unknown size. Export it as COSMOS.")
    frames: dict[int, bytes] = {}  # by their time in milliseconds
    kinds = set()
    for frame, data in parts:
        second, low_bits, stream, status, _, millisecond, high_bits = struct.unpack_from(
            f"{order}6xLHHBBHB", frame
        )
        kinds.add((low_bits | (high_bits << 16 if len(header) > 2040 else 0), stream & 0xFFF, status & 0xE0))
        frames[1000 * second + millisecond] = data
    if not frames:
        raise cut_off("it has no whole frame of samples")
    bitmap, rate, status = kinds.pop()
    if kinds or status & COMPRESSED or rate % 10:
        raise InputError("its frames are compressed, or change their form. Export it as COSMOS.")

    numbers, size = [n for n in range(18) if bitmap >> n & 1], {0x40: 2, 0xC0: 4}.get(status, 3)
    first, rows = min(frames), rate // 10
    span = (max(frames) - first + 50) // 100 + 1
    if span - len(frames) > 10 * LONGEST_GAP or skips_too_much((span - len(frames)) * rows * len(numbers), 0):
        raise InputError("the times of its frames are far apart. Copy it from the recorder again.")
    values = np.full((span, rows, len(numbers)), np.nan)
    for time, data in frames.items():
        values[(time - first + 50) // 100] = _counts(data, size, order).reshape(rows, len(numbers))

    frame_count, settings = PLACES[len(header)]
    columns = []
    for position, number in enumerate(numbers):
        label, gain, volts, volts_per_g = struct.unpack_from(
            f"{order}5s17xH8x2f", header, settings + CHANNEL_BYTES * number
        )
        name = label.split(b"\0")[0].decode("latin-1").strip()
        # With an amplifier or 16 bits, what the full scale refers to is not certain.
        known = gain <= 1 and size > 2 and 0 < volts < 1e3 and 0 < volts_per_g < 1e6
        if known:
            values[:, :, position] *= volts / FULL_SCALE_COUNTS / volts_per_g
        columns.append(Column(str(number + 1), "g" if known else "counts", (name,), name))
    stated = struct.unpack_from(f"{order}L", header, frame_count)[0]
    notices = [
        Notice("cut_off", f"it is cut off or damaged: {len(frames)} of its {stated} frames are whole.")
    ]
    table = table_of(columns, values.reshape(span * rows, -1), float(rate), EPOCH + first / 1000)
    table = replace(table, skipped=max(span - len(frames), 0) * rows)
    return Recording("kinemetrics-evt", [table], notices if len(frames) < stated else [])


def _parts(content: bytes, order: str) -> Iterator[tuple[bytes, bytes]]:
    """Each structure and the data that follow it. Frames that fail their checksum are left out."""
    at = 0
    while content[at : at + 1] == b"K" and at + TAG_BYTES <= len(content):
        length, data_length, checksum = struct.unpack_from(f"{order}8xHH2xH", content, at)
        body = content[at + TAG_BYTES : at + TAG_BYTES + length + data_length]
        if len(body) < length + data_length or length < FRAME_BYTES:
            return
        if sum(body) & 0xFFFF == checksum:
            yield body[:length], body[length:]
        at += TAG_BYTES + len(body)


def _counts(data: bytes, size: int, order: str) -> Floats:
    digits = np.frombuffer(data, np.uint8).reshape(-1, size)[:, :: 1 if order == ">" else -1]
    unsigned = digits @ 256.0 ** np.arange(size)[::-1]
    return np.asarray(unsigned - 256.0**size * (digits[:, 0] > 127))
