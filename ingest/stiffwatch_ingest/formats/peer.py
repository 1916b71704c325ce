"""PEER AT2, and VT2 and DT2: a few lines of text, then the values."""

import re

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.fixed_width import REAL, counted, numbers, refuse_cut_line
from stiffwatch_ingest.formats.recording import Column, Expected, InputFile, Recording, table_of
from stiffwatch_ingest.units import known_unit

_SIZES = re.compile(rf"npts *= *(\d+)[ ,]*dt *= *({REAL})|^ *(\d+)[ ,]+({REAL}) +npts", re.IGNORECASE)


def read(input_file: InputFile, expected: Expected) -> Recording:
    lines = input_file.lines()
    above, sizes = next(
        ((n, s) for n, line in enumerate(lines[:20], 1) if (s := _SIZES.search(line[:200]))), (0, None)
    )
    if not sizes or not float(sizes[2] or sizes[4]) > 0:
        raise InputError("its header gives no NPTS and DT. Download it again.")
    count, step = int(sizes[1] or sizes[3]), float(sizes[2] or sizes[4])
    end = next((n for n in range(above, len(lines)) if re.match(r"\W*end", lines[n], re.I)), len(lines))
    values = counted(numbers(lines[above:end], above + 1), count, "the record")
    refuse_cut_line(lines)

    stated = re.search(r"units of +([\w/*^]+)", " ".join(lines[:above]), re.IGNORECASE)
    title = lines[max(above - 3, 0)].strip()[:200]
    # The title ends with the component, and in old files with the station's number in brackets.
    component = re.sub(r"\(.*", "", re.sub(r"\([^()]*\)", "", title).rpartition(",")[2]).strip()
    name = component if "," in title and 0 < len(component) <= 12 else "1"
    column = Column(name, known_unit(stated[1]) or stated[1] if stated else None, description=title)
    return Recording("peer-at2", [table_of([column], values, float(f"{1 / step:.12g}"))])
