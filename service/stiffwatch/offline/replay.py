"""Running records through a monitor."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Estimate, History
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records import RecordSource, Run, as_runs, one_run, read_blocks, read_samples


@dataclass(frozen=True)
class Replay:
    final: Estimate
    history: History


def read_record(structure: Structure, *paths: str | os.PathLike[str]) -> Floats:
    """A row for each time step and a column for each of the structure's channels: SI, NaN if missing."""
    return read_samples(one_run(paths, structure.sensors), structure.sensors)


def replay(structure: Structure, *records: RecordSource) -> Replay:
    """Track consecutive runs on one structure. Each is a file, or an array as `read_record` gives."""
    if not records:
        raise InputError("there is no record to replay. Give at least one.")
    monitor = Monitor(structure)
    runs = as_runs(records, structure.sensors)
    history = History.concatenate([part for run in runs for part in run_record(monitor, run)])
    return Replay(monitor.estimate(), history)


def run_record(monitor: Monitor, record: RecordSource) -> Iterator[History]:
    """The history in pieces, so that a long file needs no more memory than a short one."""
    if isinstance(record, str | os.PathLike | Run):
        for block in read_blocks(record, monitor.structure.sensors):
            yield monitor.process(block.samples, block.starts_run)
    else:
        yield monitor.process(record, starts_run=True)
