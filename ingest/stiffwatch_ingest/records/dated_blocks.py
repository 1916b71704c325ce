"""Runs as blocks under their own dates, with the readings that fall due in each."""

from collections.abc import Iterator, Sequence

import numpy as np

from stiffwatch_ingest.block import Block, TimedBlock
from stiffwatch_ingest.records.run import Run
from stiffwatch_ingest.records.temperatures import Temperatures


def dated_blocks(runs: Sequence[Run], temperatures: Temperatures, most_readings: int) -> Iterator[Block]:
    """Each has the readings up to its last row that no earlier block had. An undated run has none.

    No more than `most_readings` come before a run's first row: the older of those are thinned out.
    """
    utc, sent = temperatures.utc, int(np.searchsorted(temperatures.utc, 0.0))
    for run in runs:
        start, names, done = run.utc, run.sensors.thermometer_names, 0
        if start is None:
            yield from run.blocks()
            continue
        for block in run.blocks():
            first, last = start + done / run.rate, start + (done + len(block) - 1) / run.rate
            begun, due = (max(sent, int(np.searchsorted(utc, time, "right"))) for time in (first, last))
            readings = [
                (names[c], float(utc[row]), float(temperatures.celsius[row, c]))
                for c in range(len(names))
                for row in _rows(temperatures, c, range(sent, begun), due, most_readings // len(names))
            ]
            readings.sort(key=lambda reading: reading[1])
            yield TimedBlock(block.samples, block.starts_run, utc=first, readings=readings)
            sent, done = due, done + len(block)


def _rows(temperatures: Temperatures, column: int, before: range, end: int, most: int) -> list[int]:
    """Those in which a thermometer has a reading, from the start of `before` up to `end`."""
    held = before.start + np.flatnonzero(~np.isnan(temperatures.celsius[before.start : end, column]))
    count = int(np.searchsorted(held, before.stop))
    if count > most:  # the newest matter most to the run that follows
        older = count - (most + 1) // 2
        held = np.concatenate([held[np.linspace(0, older - 1, most // 2).astype(int)], held[older:]])
    return list(held.tolist())
