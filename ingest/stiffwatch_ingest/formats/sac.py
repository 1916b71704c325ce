"""Binary SAC, in either byte order: 70 reals, 40 integers and 192 characters, then the values."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from stiffwatch_ingest.formats.recording import (
    Column,
    Expected,
    InputFile,
    NoSamples,
    Recording,
    cut_off,
    finite,
    stream_column,
    table_of,
)
from stiffwatch_ingest.notices import Notice

HEADER_BYTES, UNDEFINED = 632, -12345
DELTA, BEGIN = 0, 5  # among the reals
COUNT, FILE_TYPE, QUANTITY, EVEN = 9, 15, 16, 35  # among the integers, which begin with the date
NETWORK, STATION, LOCATION, COMPONENT = 608, 440, 464, 600  # bytes
TIME_SERIES, ACCELERATION = 1, 8
UNITS = {6: "nm", 7: "nm/s", ACCELERATION: "nm/s2", 50: "V"}
LEAST_PEAK = 3000.0  # nm/s²: below the noise of accelerometers, and above any earthquake in gal


def read(input_file: InputFile, expected: Expected) -> Recording:
    content = input_file.whole()
    if len(content) < HEADER_BYTES:
        raise cut_off("it stops inside its header")
    order = "<" if content[304] else ">"
    reals = np.frombuffer(content, f"{order}f4", 70)
    integers = np.frombuffer(content, f"{order}i4", 40, 280).tolist()
    if integers[FILE_TYPE] not in (TIME_SERIES, UNDEFINED) or integers[EVEN] == 0 or integers[COUNT] < 1:
        raise NoSamples("this SAC file is no evenly spaced time series. Give one that is.")
    count, held = integers[COUNT], (len(content) - HEADER_BYTES) // 4
    if held < count:
        raise cut_off(f"it has {held} of the {count} values that its header states")
    values = np.frombuffer(content, f"{order}f4", count, HEADER_BYTES)

    unit, notices = UNITS.get(integers[QUANTITY]), []
    if integers[QUANTITY] == ACCELERATION and not np.any(np.abs(finite(values)) > LEAST_PEAK):
        unit = None
        notices.append(
            Notice(
                "unknown_unit", "SAC's unit of acceleration is nm/s2, but its values are too small for that."
            )
        )
    texts = (
        content[at : at + 8].split(b"\0")[0].decode("latin-1")
        for at in (NETWORK, STATION, LOCATION, COMPONENT)
    )
    network, station, location, code = (text.strip().replace(str(UNDEFINED), "") for text in texts)
    column = stream_column(network, station, location, code, unit) if station or code else Column("1", unit)

    rate = float(f"{1 / float(reals[DELTA]):.6g}")  # the step has single precision
    table = table_of([column], values, rate)
    year, day, hour, minute, second, millisecond = integers[:6]
    if UNDEFINED not in integers[:6] and year > 0:
        since = timedelta(day - 1, second, hours=hour, minutes=minute, milliseconds=millisecond)
        begin = 0.0 if reals[BEGIN] == UNDEFINED else float(reals[BEGIN])
        start = (datetime(year + 1900 * (year < 100), 1, 1, tzinfo=UTC) + since).timestamp() + begin
        table = replace(table, start=start, dated=True)
    return Recording("sac", [table], notices)
