"""The history as CSV, with a row for each sample."""

from collections.abc import Iterable

import numpy as np

from stiffwatch.monitoring.results import History
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.outputs import csv_line


def header(elements: Iterable[str], first: Iterable[str] = ("time",)) -> str:
    return csv_line([*first, "f1_hz", "alarm", *(name + end for name in elements for end in ("", "_sd"))])


def rows(time: Floats, history: History | Waveforms) -> str:
    count, elements = history.ratio.shape
    pairs = np.stack([history.ratio, history.sd], axis=2).reshape(count, 2 * elements)
    table = np.column_stack([time, history.f1_hz, history.alarms.max(axis=1), pairs])
    row: str = "%.6f,%.5f,%d" + ",%.7f,%.5f" * elements + "\n"
    return row * len(table) % tuple(table.ravel().tolist())
