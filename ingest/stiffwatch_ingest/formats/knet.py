"""K-NET and KiK-net ASCII: labelled lines down to `Memo.`, then counts."""

import re
from datetime import datetime

from stiffwatch_ingest.formats.fixed_width import REAL, numbers, peak_notices, refuse_cut_line
from stiffwatch_ingest.formats.recording import Column, Expected, InputFile, Recording, cut_off, table_of

HEADER_LINES, LABEL_WIDTH = 17, 18
PRE_TRIGGER = 15.0  # s by which the first sample precedes the record's time
KIKNET = {"1": "NS1", "2": "EW1", "3": "UD1", "4": "NS2", "5": "EW2", "6": "UD2"}


def read(input_file: InputFile, expected: Expected) -> Recording:
    lines = input_file.lines()
    if len(lines) <= HEADER_LINES:
        raise cut_off("it stops inside its header")
    header = {
        line[:LABEL_WIDTH].strip().lower(): line[LABEL_WIDTH:200].strip() for line in lines[:HEADER_LINES]
    }

    def reals(label: str) -> list[float]:
        return [float(text) for text in re.findall(REAL, header[label])]

    rate, counts = reals("sampling freq(hz)")[0], numbers(lines[HEADER_LINES:], HEADER_LINES + 1)
    stated = round(reals("duration time(s)")[0] * rate)
    if len(counts) < max(stated, 1):
        raise cut_off(f"it has {len(counts)} of the {stated} values that its header states")
    refuse_cut_line(lines)
    gals, full_scale = reals("scale factor")
    values = (counts - counts.mean()) * (gals / full_scale)  # the network's own peak is about the mean

    direction, station = header["dir."], header["station code"]
    name = KIKNET.get(direction, direction.replace("-", ""))
    column = Column(name, "gal", (direction, f"{station}.{name}"), station, reals("max. acc. (gal)")[0])
    start = datetime.strptime(header["record time"] + "+0900", "%Y/%m/%d %H:%M:%S%z").timestamp()
    table = table_of([column], values, rate, start - PRE_TRIGGER)
    return Recording("knet", [table], peak_notices(column, values, rounding=0.001))
