"""What the strong-motion text formats share: Fortran fields, and a peak that the header states."""

import math
import re
from collections.abc import Sequence

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import Column, cut_off
from stiffwatch_ingest.notices import Notice

REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
PEAK_TOLERANCE = 0.02


def numbers(lines: Sequence[str], first: int, width: int | None = None) -> Floats:
    """The numbers in lines of which the first is line `first`. They may touch if their `width` is known."""
    values: list[float] = []
    for number, line in enumerate(lines, first):
        text = line.rstrip().replace("D", "E")
        fields = text.split()
        if width and max(map(len, fields), default=0) > width:
            fields = [text[start : start + width] for start in range(0, len(text), width)]
        elif not width and "-" in text:
            fields = re.sub(r"(?<=[\d.])-", " -", text).split()
        try:
            row = list(map(float, fields))
        except ValueError:
            row = [math.nan]
        if not math.isfinite(sum(row)) or "_" in text:
            if not any(later.strip() for later in lines[number - first + 1 :]) and text[-1] in "-+.Ee":
                raise cut_off(f"line {number} stops inside a number")
            raise InputError(f"line {number}: {text[:80]!r} is not a row of numbers. Download it again.")
        values += row
    return np.array(values)


def field_width(descriptor: str) -> int | None:
    """From a Fortran format such as (8F10.5)."""
    found = re.search(r"\( *\d* *[FEGI](\d+)(\.\d+E?)? *\)", descriptor[:200], re.IGNORECASE)
    return int(found[1]) if found else None


def counted(values: Floats, count: int, what: str) -> Floats:
    """Exactly as many values as the header states. Some writers fill the last line with zeros."""
    if len(values) < count:
        raise cut_off(f"{what} has {len(values)} of the {count} values that its header states")
    if values[count:].any() or not count:
        raise InputError(
            f"{what} has {len(values)} values, but its header states {count}. Download it again."
        )
    return values[:count]


def refuse_cut_line(lines: Sequence[str]) -> None:
    """For a format with no end mark, whose fields all end in the same columns from line to line."""
    if len(lines) > 1 and (last := lines[-1].rstrip()):
        ends = {field.end() for field in re.finditer(r"\d(?![\d.Ee])", lines[-2])}
        aligned = len({len(line.rstrip()) for line in lines[-6:-1]}) == 1
        if aligned and len(last) < max(ends, default=0) and len(last) not in ends:
            raise cut_off(f"line {len(lines)} stops inside a number")


def peak_notices(column: Column, values: Floats, rounding: float) -> list[Notice]:
    peak, stated = float(np.abs(values).max()), column.stated_peak
    if stated is None or abs(peak - stated) <= rounding + PEAK_TOLERANCE * stated:
        return []
    message = f"channel {column.name} peaks at {peak:.5g} {column.unit}, but its header says {stated:.5g}."
    return [Notice("header_peak", message)]


def evenly_spaced(pairs: Floats, name: str, notices: list[Notice]) -> tuple[Floats, float]:
    """From the times and values of a digitised film: as many samples at one rate, and that rate."""
    times, values = pairs[0::2], pairs[1::2]
    steps = np.diff(times)
    if not len(steps) or times[-1] <= times[0] or steps.min() < -steps.mean():
        raise InputError(f"the times of channel {name} do not rise. Use the corrected record, V2.")
    even = np.linspace(times[0], times[-1], len(times))
    rate = 1 / float(steps.mean())
    if np.abs(even - times).max() * rate < 0.2:
        return values, float(f"{rate:.6g}")
    notices.append(
        Notice("uneven_times", f"channel {name} has uneven times, and is interpolated at {rate:.5g} Hz.")
    )
    return np.interp(even, np.maximum.accumulate(times), values), rate
