"""The COSMOS strong-motion format, version 1.20: volumes 0 (counts), 1 (uncorrected) and 2 (corrected).

Each channel has text, integers, reals, comments and values. Each part begins by giving its own length.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.fixed_width import (
    REAL,
    counted,
    evenly_spaced,
    field_width,
    numbers,
    peak_notices,
)
from stiffwatch_ingest.formats.recording import (
    Column,
    Expected,
    InputFile,
    NoSamples,
    Recording,
    Table,
    cut_off,
    stream_column,
    table_of,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import DISPLACEMENT_UNITS, VELOCITY_UNITS, known_unit

# Places in the headers, from 1 as in the specification.
VOLUME, QUANTITY, UNIT, YEAR, MONTH, DAY, HOUR, MINUTE = 1, 2, 3, 40, 42, 43, 44, 45
MICROVOLTS_PER_COUNT, SECOND, RAW_STEP, VOLTS_PER_G, GAIN, STEP_MS, PEAK = 22, 30, 34, 42, 47, 62, 64
ACCELERATION, SECONDS_AND_G = 1, 3
UNITS = {2: "g", 3: "g", 4: "cm/s2", 5: "cm/s", 6: "cm", 7: "in/s2", 8: "in/s", 9: "in", 10: "gal"}
UNITS |= {11: "mg", 12: "ug", 50: "counts", 51: "V", 52: "mV"}

Header = dict[int, float]  # without the values that are marked unknown


def read(input_file: InputFile, expected: Expected) -> Recording:
    lines = input_file.lines()
    starts = [n for n, line in enumerate(lines) if re.search(r"\(format v\d.*text lines", line[:100], re.I)]
    if "spectr" in lines[starts[0]].lower():
        raise NoSamples("it holds response spectra (volume 3), and no samples. Give the V2 or V1 file.")
    notices: list[Notice] = []
    read = [
        _channel(lines[first:end], first + 1, notices)
        for first, end in zip(starts, [*starts[1:], len(lines)], strict=True)
    ]
    # A channel's velocity and displacement may follow its acceleration, under the same name.
    tables = [table for _, table in read if table.columns[0].unit not in VELOCITY_UNITS | DISPLACEMENT_UNITS]
    return Recording(f"cosmos-v{read[0][0]}", tables or [table for _, table in read], notices)


def _channel(lines: Sequence[str], first: int, notices: list[Notice]) -> tuple[int, Table]:
    end = next((n for n, line in enumerate(lines) if line.lstrip()[:11].lower() == "end-of-data"), None)
    if end is None:
        raise cut_off(f"the channel that begins at line {first} has no `End-of-data`")
    at = int(re.findall(r"(\d+) +text lines", lines[0][:200], re.IGNORECASE)[0])
    text = "\n".join(line[:200] for line in lines[:at])
    marks = re.findall(REAL, text.rpartition("unspecified")[2]) if "unspecified" in text else []
    unknown = {-999.0, *map(float, marks[:2])}
    headers: list[Header] = []
    for _ in ("integers", "reals"):
        size = re.search(r"follow on +(\d+) +lines", lines[at][:200], re.IGNORECASE)
        if not size:
            raise InputError(f"line {first + at}: a header's length should stand here. Download it again.")
        values = numbers(lines[at + 1 : at + 1 + int(size[1])], first + at + 1, field_width(lines[at]))
        headers.append({n: value for n, value in enumerate(values.tolist(), 1) if value not in unknown})
        at += 1 + int(size[1])
    integers, reals = headers
    comments, at = at + 1, at + 1 + int(lines[at].split()[0])
    column = _named(text, "\n".join(line[:200] for line in lines[comments:at]))

    count, values = (
        int(lines[at].split()[0]),
        numbers(lines[at + 1 : end], first + at + 1, field_width(lines[at])),
    )
    if integers.get(UNIT) == SECONDS_AND_G and len(values) == 2 * count:
        values, rate = evenly_spaced(values, column.name, notices)
    else:
        values = counted(values, count, f"channel {column.name}")
        step = reals[STEP_MS] / 1000 if reals.get(STEP_MS) else reals.get(RAW_STEP)
        if not step:
            raise InputError(f"line {first}: channel {column.name} states no time step. Download it again.")
        rate = float(f"{1 / step:.9g}")

    stated = re.search(r"units *= *([^(,]+)", lines[at], re.IGNORECASE)
    unit = (stated and known_unit(stated[1])) or UNITS.get(int(integers.get(UNIT, 0)))
    scale = 1.0
    sensor = reals.get(VOLTS_PER_G, 0) * (reals.get(GAIN) or 1)
    if (
        unit == "counts"
        and integers.get(QUANTITY) == ACCELERATION
        and sensor
        and reals.get(MICROVOLTS_PER_COUNT)
    ):
        scale, unit = reals[MICROVOLTS_PER_COUNT] * 1e-6 / sensor, "g"
    column = replace(column, unit=unit, stated_peak=abs(reals[PEAK] * scale) if reals.get(PEAK) else None)
    notices += peak_notices(column, values * scale, rounding=1e-5)
    return int(integers.get(VOLUME, 2)), table_of([column], values * scale, rate, _start(integers, reals))


def _named(text: str, comments: str) -> Column:
    """By the station's number for the channel, or else by its SEED name."""
    line = re.search(r"^sta chan?:? *(\S+?) *: *([^(\n]*)(?:.*location: *(.*))?", text, re.I | re.M)
    parts = [part.strip() for part in line.groups("")] if line else ["", "", ""]
    column = Column(parts[1] or "1")
    if seed := re.search(r"SCNL[>: ]+(\w+)\.(\w+)\.(\w+)\.([\w-]*)", comments):
        column = stream_column(seed[3], seed[1], seed[4], seed[2], None)
    if parts[0].isdecimal():
        number = str(int(parts[0]))
        aliases = f"chan{number}", f"ch{number}", column.name, *column.aliases
        column = replace(column, name=number, aliases=aliases)
    return replace(column, description=", ".join(filter(None, parts[1:])))


def _start(integers: Header, reals: Header) -> float | None:
    with suppress(KeyError, ValueError, OverflowError):
        year, month, day, hour, minute = (int(integers[n]) for n in (YEAR, MONTH, DAY, HOUR, MINUTE))
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + reals[SECOND]
    return None
