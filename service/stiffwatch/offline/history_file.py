"""The history as CSV, with a row for each sample."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np

from stiffwatch.monitoring.results import History
from stiffwatch_ingest.outputs import csv_line


def write_header(file: TextIO, elements: Sequence[str]) -> None:
    file.write(
        csv_line(["time", "f1_hz", "alarm", *(name + end for name in elements for end in ("", "_sd"))])
    )


def write_rows(file: TextIO, history: History) -> None:
    count, elements = history.ratio.shape
    pairs = np.stack([history.ratio, history.sd], axis=2).reshape(count, 2 * elements)
    table = np.column_stack([history.time, history.f1_hz, history.alarm, pairs])
    file.write(("%.6f,%.5f,%d" + ",%.7f,%.5f" * elements + "\n") * count % tuple(table.ravel().tolist()))
