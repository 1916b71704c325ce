"""`stiffwatch replay`"""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import (
    ALARM_STYLES,
    JsonOption,
    RecordArguments,
    StructureArgument,
    announce_compilation,
    new_table,
    out,
    progress_bar,
    say,
)

if TYPE_CHECKING:
    from stiffwatch.monitoring.results import Estimate
    from stiffwatch.offline.summary import Summary


def replay(
    structure_file: StructureArgument,
    records: RecordArguments,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the estimate at every sample here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Track the stiffness through recorded runs."""
    from stiffwatch.model.structure import load_structure
    from stiffwatch.monitoring.monitor import Monitor
    from stiffwatch.offline import history_file
    from stiffwatch.offline.replay import run_record
    from stiffwatch.offline.summary import Summary
    from stiffwatch_ingest.outputs import replacing
    from stiffwatch_ingest.records import group_runs

    structure = load_structure(structure_file)
    runs = group_runs(records, structure.sensors)
    expected = sum(run.length for run in runs)
    summary = Summary(structure)
    with replacing(history, [structure_file, *records]) if history else nullcontext() as file:
        announce_compilation()
        monitor = Monitor(structure)
        if file:
            history_file.write_header(file, structure.element_names)
        with progress_bar() as progress:
            task = progress.add_task("Replaying", total=expected)
            for part in (part for run in runs for part in run_record(monitor, run)):
                summary.add(part)
                if file:
                    history_file.write_rows(file, part)
                progress.advance(task, len(part))

    if as_json:
        from stiffwatch.api.responses import Stiffness

        print(Stiffness.of(monitor.estimate()).model_dump_json(indent=2))
    else:
        _print_result(monitor.estimate(), summary, calibrated=structure.baseline is not None)


def _print_result(final: "Estimate", summary: "Summary", calibrated: bool) -> None:
    say(
        f"{final.structure}: {final.samples} samples, {final.time:.1f} s. First mode at {final.f1_hz:.3f} Hz."
    )
    table = new_table("Element", "Ratio", "95 % range", "Lowest", "Status", "Alarm", "First alarm")
    for (name, element), lowest, first in zip(
        final.elements.items(), summary.lowest, summary.first_alarm, strict=True
    ):
        alarm, half = element.alarm.name.lower(), 1.96 * element.sd
        table.add_row(
            name,
            f"{element.ratio:.3f}",
            f"{max(element.ratio - half, 0):.2f}-{element.ratio + half:.2f}",
            f"{lowest:.2f}" if math.isfinite(lowest) else "-",
            element.status.name.lower(),
            alarm,
            f"{first:.1f} s" if math.isfinite(first) else "-",
            style=ALARM_STYLES[alarm],
        )
    out.print(table)
    if final.hold_reason:
        learned = [e.last_learned for e in final.elements.values() if e.last_learned is not None]
        since = f"Nothing was learned after {max(learned):.1f} s" if learned else "Nothing was learned"
        say(f"{since}: {final.hold_reason}.")
    for fault in summary.faults():
        what = fault.fault.name.lower().replace("_", " ")
        say(
            f"Sensor fault: {fault.channel}, {what}, "
            f"from {fault.first_time:.1f} s ({fault.seconds:.2f} s in all)."
        )
    if final.recoveries:
        say(f"The filter was reset {final.recoveries} times after numerical trouble.")
    if not calibrated:
        say("Ratios are relative to the model as written. `stiffwatch calibrate` sets a measured baseline.")
