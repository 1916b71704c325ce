"""`stiffwatch ingest replay`"""

import hashlib
import logging
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch_ingest.cli.common import (
    DEFAULT_ENDPOINT,
    FromOption,
    RecordArguments,
    StructureArgument,
    ToOption,
    progress_bar,
)
from stiffwatch_ingest.cli.sending import (
    SPOOL_GIGABYTES,
    ConnectOption,
    KeysOption,
    SpeedOption,
    SpoolLimitOption,
    SpoolOption,
    delivery_to,
    finish,
    parse_speed,
)
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch_ingest.block import Block

log = logging.getLogger(__name__)


def replay(
    structure_file: StructureArgument,
    records: RecordArguments,
    connect: ConnectOption = DEFAULT_ENDPOINT,
    speed: SpeedOption = "1",
    keys: KeysOption = None,
    spool: SpoolOption = None,
    spool_limit: SpoolLimitOption = SPOOL_GIGABYTES,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
    record_dates: Annotated[
        bool, typer.Option("--record-dates", help="Send the records under their own dates, not the present.")
    ] = False,
) -> None:
    """Send recorded runs. Ends once the service has stored them. If it is cut short, run it again."""
    from stiffwatch_ingest.block import TimedBlock
    from stiffwatch_ingest.channels import load_sensors
    from stiffwatch_ingest.records.dated_blocks import dated_blocks
    from stiffwatch_ingest.records.files import group_runs
    from stiffwatch_ingest.records.temperatures import read_temperatures
    from stiffwatch_ingest.records.time_range import TimeRange
    from stiffwatch_ingest.transport.wire import LATEST_UTC, most_readings

    pace, sensors = parse_speed(speed), load_sensors(structure_file)
    delivery = delivery_to(connect, sensors, keys, spool, spool_limit)
    runs = group_runs(records, sensors, time_range=TimeRange(start, end))
    for run in runs if record_dates else ():
        if run.utc is None or not 0 <= run.utc < LATEST_UTC - run.length / run.rate:
            raise InputError(
                f"{run}: --record-dates needs a date from 1970 on, and it has none. Give it times such as "
                "2024-01-31T13:00:00Z, or a `start` in a NumPy or MATLAB file."
            )
    temperatures = read_temperatures(records, sensors)
    for notice in temperatures.notices:
        log.warning("Warning: %s", notice)
    if len(temperatures.utc):
        if undated := next((run for run in runs if run.utc is None), None):
            log.warning("Warning: %s has no date, so no temperatures are sent with it.", undated)
        elif len(runs) > 1 and not record_dates:
            log.warning("Warning: the temperatures between the runs are sent only with --record-dates.")

    def blocks() -> Iterator["Block"]:
        return dated_blocks(runs, temperatures, most_readings(sensors.thermometer_names))

    # Read once beforehand, so that a faulty file is not half sent, and a changed one is not resumed.
    total, digest = 0, hashlib.sha256()
    for block in blocks():
        total += len(block)
        digest.update(bytes([block.starts_run]) + block.samples.tobytes())
        if isinstance(block, TimedBlock) and (record_dates or block.readings):
            digest.update(repr((record_dates, block.utc, block.readings)).encode())
    with progress_bar() as progress:
        task = progress.add_task("Sending", total=total)
        done = delivery.finite(
            blocks(),
            digest.hexdigest(),
            pace,
            lambda count: progress.update(task, completed=count),
            record_dates,
        )
    finish(done, f"The service has stored all {total} samples of {sensors.name}.")
