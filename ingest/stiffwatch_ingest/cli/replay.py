"""`stiffwatch ingest replay`"""

import hashlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from stiffwatch_ingest.block import Block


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
) -> None:
    """Send recorded runs. Ends once the service has stored them. If it is cut short, run it again."""
    from stiffwatch_ingest.channels import load_sensors
    from stiffwatch_ingest.records.files import group_runs
    from stiffwatch_ingest.records.time_range import TimeRange

    pace, sensors = parse_speed(speed), load_sensors(structure_file)
    delivery = delivery_to(connect, sensors, keys, spool, spool_limit)
    runs = group_runs(records, sensors, time_range=TimeRange(start, end))

    def blocks() -> Iterator["Block"]:
        return (block for run in runs for block in run.blocks())

    # Read once beforehand, so that a faulty file is not half sent, and a changed one is not resumed.
    total, digest = 0, hashlib.sha256()
    for block in blocks():
        total += len(block)
        digest.update(bytes([block.starts_run]) + block.samples.tobytes())
    with progress_bar() as progress:
        task = progress.add_task("Sending", total=total)
        done = delivery.finite(
            blocks(), digest.hexdigest(), pace, lambda count: progress.update(task, completed=count)
        )
    finish(done, f"The service has stored all {total} samples of {sensors.name}.")
