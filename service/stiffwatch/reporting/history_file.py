"""The history as CSV, with a row for each sample."""

from collections.abc import Iterable

import numpy as np

from stiffwatch.estimation.subjects import Subjects
from stiffwatch.monitoring.results import History
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.outputs import csv_line


def header(subjects: Subjects, first: Iterable[str] = ("time",)) -> str:
    names = subjects.names[: subjects.whole + 1]
    return csv_line([*first, "f1_hz", "alarm", *(name + end for name in names for end in ("", "_sd"))])


def rows(subjects: Subjects, time: Floats, history: History | Waveforms) -> str:
    """The elements and `overall`. A value that was not kept leaves its cell empty."""
    width = subjects.whole + 1
    pairs = np.stack([history.subject_ratio[:, :width], history.subject_sd[:, :width]], axis=2)
    alarm = history.subject_alarms.max(axis=1)
    table = np.column_stack([time, history.f1_hz, alarm, pairs.reshape(len(time), 2 * width)])
    row: str = "%.6f,%.5f,%d" + ",%.7f,%.5f" * width + "\n"
    return (row * len(table) % tuple(table.ravel().tolist())).replace("nan", "")
