"""The California Strong Motion Instrumentation Program's volumes 1 (uncorrected) and 2 (corrected).

Each channel has text, 100 integers, some reals and its values, and ends with a line that begins `/&`.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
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
    table_of,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import known_unit

TEXT_LINES = {1: 13, 2: 25}
INTEGER_LINES, REAL_LINES = 7, {1: 7, 2: 13}
EXACT_STEP = 60  # where volume 2's reals hold the step, which its text rounds to a millisecond
_DESCRIPTOR = re.compile(
    rf" *(\d+) +(?:points of accel.*?spaced at *({REAL})|accel\w* points at *({REAL}))", re.IGNORECASE
)


def read(input_file: InputFile, expected: Expected) -> Recording:
    lines = input_file.lines()
    title = next(line for line in lines if line.strip()).strip().lower()
    if title.startswith("response"):
        raise NoSamples("it holds response spectra (volume 3), and no samples. Give the V2 or V1 file.")
    volume = 1 if title.startswith("un") else 2
    ends = [n for n, line in enumerate(lines) if line.startswith("/&") or "END OF DATA" in line[:40].upper()]
    if not ends or any(line.strip("\0\x1a ") for line in lines[ends[-1] + 1 :]):
        raise cut_off(f"it stops at line {len(lines)}, before the `End of data` of channel {len(ends) + 1}")
    # An archive's file name has the station's number for the channel; the header may have the recorder's.
    numbered = re.search(r"chan0*(\d+)[^/]*$", input_file.name, re.IGNORECASE) if len(ends) == 1 else None
    tables, notices = [], list[Notice]()
    for first, end in zip([0, *(end + 1 for end in ends)], ends, strict=False):
        while first < end and not lines[first].strip():
            first += 1
        tables.append(
            _channel(lines[first:end], first + 1, volume, numbered[1] if numbered else None, notices)
        )
    return Recording(f"csmip-v{volume}", tables, notices)


def _channel(lines: Sequence[str], first: int, volume: int, name: str | None, notices: list[Notice]) -> Table:
    text = "\n".join(line[:200] for line in lines[: TEXT_LINES[volume]])

    def find(pattern: str) -> str | None:
        found = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
        return found[1].strip() if found else None

    name = find(r"sta\w* +cha?n\w*[:. ]*0*(\d+)") or name or find(r"\bchan\w* *0*(\d+) *:") or "1"
    reals = TEXT_LINES[volume] + INTEGER_LINES
    above = reals + REAL_LINES[volume]
    at, descriptor = next(
        ((n, d) for n, line in enumerate(lines[:80]) if (d := _DESCRIPTOR.match(line[:200]))),
        (above - 1, None),
    )
    end = next((n for n in range(at + 1, len(lines)) if "POINTS" in lines[n][:20].upper()), len(lines))
    if end <= at + 1:
        raise cut_off(f"channel {name} has no values")
    row = lines[at + 1].rstrip()
    width = (descriptor and field_width(lines[at])) or round(len(row) / max(row.count("."), 1))
    values = numbers(lines[at + 1 : end], first + at + 1, width)

    if descriptor:
        values = counted(values, int(descriptor[1]), f"channel {name}")
        step = float(descriptor[2]) if descriptor[2] else 1 / float(descriptor[3])
        if volume == 2 and at == above:
            exact = float(numbers(lines[reals:above], first + reals, 10)[EXACT_STEP])
            step = exact if abs(exact - step) < 0.00051 else step
        rate = float(f"{1 / step:.7g}")
    else:
        count = find(r"no\. of points *= *(\d+)")
        if volume == 2 or not count:
            raise InputError(f"line {first}: channel {name} does not state its length. Download it again.")
        steady = find(rf"at +({REAL}) +samples/sec")
        if steady and len(values) == int(count):
            rate = float(steady)
        else:
            values = counted(values, 2 * int(count), f"channel {name}")
            values, rate = evenly_spaced(values, name, notices)

    stated = re.search(r"(?:units:|units of|, in) +([\w/]+)", lines[at] if descriptor else "", re.IGNORECASE)
    unit = stated[1] if stated else find(r"units of uncor.*? (g/10|g|cm/sec\S*?)[ .]*(?: max|$)")
    if unit and unit.lower() == "g/10":
        values, unit = values / 10, "g"
    unit = known_unit(unit) if unit else "cm/s2" if volume == 2 else None
    peak = find(rf"peak acceleration *= *({REAL})" if volume == 2 else rf"max *= *({REAL}) *g")
    direction = find(r"^chan *\d+ *: *(.*?)(?:\(| {3}|$)") or ""
    column = Column(
        name,
        unit,
        (f"chan{name}", f"ch{name}"),
        ", ".join(filter(None, [direction, find(r"location: *(.*)")])),
        abs(float(peak)) if peak and unit == ("cm/s2" if volume == 2 else "g") else None,
    )
    notices += peak_notices(column, values, rounding=0.001)
    return table_of([column], values, rate, _start(text))


def _start(text: str) -> float | None:
    pattern = r"(?:start|trigger) time: *(\d+)/ ?(\d+)/ ?(\d+)[, ]+(\d+): ?(\d+): ?([\d.]+) *(?:UTC|GMT)"
    if found := re.search(pattern, text, re.IGNORECASE):
        month, day, year, hour, minute = map(int, found.groups()[:5])
        year += 0 if year > 99 else 1900 if year >= 70 else 2000  # the program began in 1972
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + float(found[6])
    return None
