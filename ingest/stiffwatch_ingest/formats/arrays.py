"""Named arrays, as NumPy and MATLAB save them: vectors and matrices are channels, the rest describes them."""

import io
import math
import tokenize
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.clock import TimeAxis, is_time_name, looks_like_time, timed_table
from stiffwatch_ingest.formats.dates import possible_time
from stiffwatch_ingest.formats.recording import (
    MOST_COLUMNS,
    Chunk,
    Column,
    Expected,
    InputFile,
    Recording,
    Table,
    cut_off,
    finite,
    pieces,
    table_of,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import TIME_UNITS, known_unit, standard_spelling

Variables = Mapping[str, NDArray[Any]]  # a field of a structure is named `structure.field`

RATES = (
    "fs",
    "sr",
    "rate",
    "sample_rate",
    "samplerate",
    "sampling_rate",
    "samplingrate",
    "sampling_frequency",
)
STEPS = ("dt", "delta", "delta_t", "deltat", "time_step", "timestep")
UNITS = ("unit", "units")
NAMES = ("names", "channels", "channel_names", "columns", "labels")


def read(input_file: InputFile, expected: Expected) -> Recording:
    values = load_array(input_file.whole())
    if values is None:
        raise InputError("it holds Python objects, which are never loaded. Save plain arrays of numbers.")
    return from_variables("npy", {"data": values}, expected)


def load_array(content: bytes) -> NDArray[Any] | None:
    """From the .npy format, without a copy. None for pickled objects."""
    file = io.BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    try:
        shape, fortran_order, kind = read_header(file)
    except (SyntaxError, TypeError, tokenize.TokenError, RecursionError) as error:
        raise ValueError("an array's header cannot be read") from error
    if kind.hasobject:
        return None
    if math.prod(shape) * kind.itemsize > len(content) - file.tell():
        raise cut_off(f"an array has fewer than its {math.prod(shape)} values")
    values = np.frombuffer(content, kind, math.prod(shape), file.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")


def from_variables(format_name: str, variables: Variables, expected: Expected) -> Recording:
    fields = {f"{name}.{f}": value[f] for name, value in variables.items() for f in value.dtype.names or ()}
    variables = {name: np.squeeze(value) for name, value in {**variables, **fields}.items()}
    series: dict[tuple[str, int], dict[str, NDArray[Any]]] = defaultdict(dict)
    thermometers = [name.casefold() for name in expected.thermometers]
    for name, value in variables.items():
        is_series = value.dtype.kind in "fiuM" and value.ndim in (1, 2) and value.size > 1
        is_reading = value.dtype.kind in "fiu" and value.ndim == 0 and _last(name) in thermometers
        if is_reading:
            series[name, 1][name] = value.reshape(1, 1)
        elif is_series and _last(name) not in (*RATES, *STEPS, *NAMES):
            if value.dtype.kind == "M":
                value = (value - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            # Time runs along the longer side.
            matrix = value[:, None] if value.ndim == 1 else value.T if len(value) < len(value.T) else value
            series[name.rpartition(".")[0], len(matrix)][name] = matrix
    if sum(matrix.shape[1] for group in series.values() for matrix in group.values()) > MOST_COLUMNS:
        raise InputError(f"it holds over {MOST_COLUMNS} channels. Save only those that you need.")
    folded, notices = {name.casefold(): value for name, value in variables.items()}, list[Notice]()
    tables = []
    for (owner, length), group in series.items():
        times = [n for n, matrix in group.items() if matrix.shape[1] == 1 and _is_time(n, expected)]
        outer = series.get(("", length), {})  # a structure's fields may share the times beside it
        clocks = {n: group[n] for n in times} or {n: m for n, m in outer.items() if _last(n) in ("t", "time")}
        if channels := {name: matrix for name, matrix in group.items() if name not in times}:
            table = _table(owner, channels, clocks, folded, expected, notices)
            tables.append((table, _start(owner, folded, notices)))
    # A `start` dates the first sample of all, and columns of times keep their distances from it.
    first = min((t.start for t, _ in tables if t.start is not None and not t.dated), default=0.0)
    dated = [
        table
        if start is None or table.dated or table.dated_rows
        else replace(table, start=start + (0.0 if table.start is None else table.start - first), dated=True)
        for table, start in tables
        if table.columns
    ]
    return Recording(format_name, dated, list(dict.fromkeys(notices)))


def timed_array(
    columns: Sequence[Column], axis: TimeAxis, matrix: NDArray[Any], expected: Expected, notices: list[Notice]
) -> Table:
    """The matrix has the times in its first column."""

    def chunks(chosen: Sequence[int]) -> Iterator[Chunk]:
        first = 1
        for values in pieces(matrix, [0, *(column + 1 for column in chosen)]):
            yield Chunk(values, range(first, first + len(values)))
            first += len(values)

    return timed_table(columns, axis, chunks, expected, notices)


def _last(name: str) -> str:
    return name.rpartition(".")[2].casefold()


def _is_time(name: str, expected: Expected) -> bool:
    return is_time_name(_last(name)) and _last(name) not in map(str.casefold, expected.names)


def _start(owner: str, known: Variables, notices: list[Notice]) -> float | None:
    """The POSIX time of the `start` in the same structure, or in one around it."""
    parts = owner.casefold().split(".")
    places = (".".join([*parts[:depth], "start"]) for depth in range(len(parts), -1, -1))
    value = next((known[p] for p in places if p in known and known[p].dtype.kind in "USM"), None)
    if value is None or value.size != 1:
        return None
    text = str(value.astype(str).item()).strip()
    if (start := possible_time(text, None)) is None:
        notices.append(
            Notice(
                "unreadable_start",
                f"its `start`, {text[:40]!r}, is not read as a date. Write it as in 2024-01-31T13:00:00Z.",
            )
        )
    return start


def _table(
    owner: str,
    channels: Variables,
    clocks: Variables,
    known: Variables,
    expected: Expected,
    notices: list[Notice],
) -> Table:
    def beside(names: Sequence[str], kinds: str) -> list[Any]:
        places = (f"{prefix}{name}".casefold() for prefix in (f"{owner}.", "") for name in names)
        found = (known[p] for p in places if p in known and known[p].dtype.kind in kinds)
        value = next(found, np.empty(0)).ravel()[:MOST_COLUMNS]
        return list((value.astype(str) if value.dtype.kind == "S" else value).tolist())

    columns = []
    for name, matrix in channels.items():
        short, width = name.rpartition(".")[2], matrix.shape[1]
        labels = beside(NAMES, "US") if width > 1 or len(channels) == 1 else []
        units = beside([*(f"{short}_{word}" for word in UNITS), *UNITS], "US")
        if len(units) not in (0, 1, width):
            notices.append(
                Notice(
                    "unknown_unit",
                    f"its {len(units)} units cannot be paired with {name!r}, and are not used.",
                )
            )
        for n in range(width):
            own = (name, short) if width == 1 else (f"{name}:{n + 1}", f"{short}:{n + 1}")
            unit = units[n % len(units)].strip() if len(units) in (1, width) else ""
            label = labels[n].strip() if len(labels) == width else own[0]
            columns.append(Column(label, standard_spelling(unit) or None, own))
    matrix = np.hstack(list(channels.values())) if len(channels) > 1 else next(iter(channels.values()))

    rates, steps = beside(RATES, "fiu"), beside(STEPS, "fiu")
    rate = float(rates[0]) if len(set(rates)) == 1 else 1 / steps[0] if len(set(steps)) == 1 else None
    if clocks:
        name, times = next(iter(clocks.items()))
        matrix = np.hstack([finite(times), matrix])
    elif len(columns) > 1 and (
        _is_time(columns[0].name, expected) or looks_like_time(finite(matrix[:100, 0]))
    ):
        name = columns.pop(0).name
    else:
        return table_of(columns, matrix, rate)
    seconds = TIME_UNITS.get(known_unit(name.rpartition("_")[2]) or "")
    table = timed_array(columns, TimeAxis(name, seconds, row_word="row"), matrix, expected, notices)
    if rate and table.rate and abs(table.rate / rate - 1) > 0.01:
        refusal = f"{name!r} gives {table.rate:g} Hz, but the file also states {rate:g} Hz. Remove one."
        return replace(table, refusal=refusal)
    return table
