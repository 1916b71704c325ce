"""`stiffwatch replay`"""

import math
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import (
    ALARM_STYLES,
    FromOption,
    JsonOption,
    RecordArguments,
    ReportOption,
    StructureArgument,
    ToOption,
    announce_compilation,
    new_table,
    out,
    progress_bar,
    say,
)
from stiffwatch.ranges import rounded_range
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.monitoring.events.summary import Summary
    from stiffwatch.monitoring.results import Estimate
    from stiffwatch.reporting.stiffness import AfterRun

LISTED_RUNS = 20


def replay(
    structure_file: StructureArgument,
    records: RecordArguments,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the estimate at every sample here.")
    ] = None,
    trend: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write a row for each window of ambient motion here."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
    report_data: Annotated[Path | None, typer.Option(hidden=True)] = None,  # for the service's uploads
) -> None:
    """Track the stiffness through recorded runs."""
    from stiffwatch.model.structure import load_structure
    from stiffwatch.monitoring.monitor import Monitor
    from stiffwatch.monitoring.status.description import Description
    from stiffwatch.offline.playback import Playback
    from stiffwatch.reporting import history_file
    from stiffwatch.reporting.stiffness import Replayed
    from stiffwatch.reporting.trend_file import TrendFile
    from stiffwatch_ingest.outputs import replacing
    from stiffwatch_ingest.records.time_range import TimeRange

    named = {"history": history, "trend": trend, "report": report}
    outputs = [(name, path) for name, path in named.items() if path]
    for (one, path), (other, same) in combinations(outputs, 2):
        if path.resolve() == same.resolve():
            raise InputError(f"{same}: the {one} and the {other} cannot share a file. Give each its own.")
    structure = load_structure(structure_file)
    playback = Playback(structure, records, TimeRange(start, end))
    with ExitStack() as stack:
        history_out, trend_out, report_out, report_data_out = (
            path and stack.enter_context(replacing(path, [structure_file, *records]))
            for path in (history, trend, report, report_data)
        )
        announce_compilation(structure.follows_shaking)
        monitor = Monitor(structure)
        if history_out:
            history_out.write(history_file.header(monitor.subjects))
        rows = TrendFile(Description.of(structure, monitor.subjects))
        if trend_out:
            trend_out.write(rows.header())
        take = (lambda windows: trend_out.write(rows.rows(windows))) if trend_out else None
        with progress_bar() as progress:
            task = progress.add_task("Replaying", total=playback.length)
            for part in playback.play(monitor, bool(report or report_data), take):
                if history_out:
                    history_out.write(history_file.rows(monitor.subjects, part.time, part))
                progress.advance(task, len(part))
        if report_out:
            from stiffwatch.reporting.report import render_report

            report_out.write(render_report(playback.report_data()))
        if report_data_out:
            report_data_out.write(playback.report_data().model_dump_json())

    summary, runs = playback.summary(), playback.after_runs
    if as_json:
        notices = playback.notices()
        lists = {"runs": runs, "warnings": list(map(str, notices)), "notices": notices}
        print(Replayed.of(monitor.estimate(), summary=summary, **lists).model_dump_json(indent=2))
    else:
        _print_result(monitor.estimate(), summary, runs, calibrated=structure.baseline is not None)


def _print_result(final: "Estimate", summary: "Summary", runs: list["AfterRun"], calibrated: bool) -> None:
    from stiffwatch.monitoring.results import Status

    first_mode = f" First mode at {final.f1_hz:.3f} Hz." if final.f1_hz else ""
    say(f"{final.structure}: {final.samples} samples, {final.time:.1f} s.{first_mode}")
    assert summary.overall
    table = new_table("Element", "Ratio", "95 % range", "Lowest", "Status", "Alarm", "Raised")
    groups = [(f"{name} (group)", group) for name, group in summary.groups.items()]
    for name, change in [("overall", summary.overall), *groups, *summary.elements.items()]:
        after = change.after
        table.add_row(
            name,
            f"{after.ratio:.3f}",
            "{:.2f}-{:.2f}".format(*rounded_range(after.ratio, after.sd)),
            f"{change.lowest.ratio:.2f}" if change.lowest else "-",
            after.status,
            change.alarm,
            "-" if change.first_alarm_time is None else f"{change.first_alarm_time:.1f} s",
            style=ALARM_STYLES[change.alarm],
        )
    out.print(table)
    if final.modes:
        frequencies = ", ".join(f"{mode.frequency_hz:.3f}" for mode in final.modes)
        say(f"Ambient motion: {final.ambient.windows} windows. The last showed modes at {frequencies} Hz.")
    if len(runs) > LISTED_RUNS:
        say(f"The last {LISTED_RUNS} of {len(runs)} runs:")
    for run in runs[-LISTED_RUNS:] if len(runs) > 1 else ():
        low, high = rounded_range(run.overall.ratio, run.overall.sd)
        known = f"{run.f1_hz:.3f} Hz, overall {run.overall.ratio:.2f} ({low:.2f}-{high:.2f})"
        say(f"After {run.name}: {'not known' if run.overall.status == 'unknown' else known}.")
    say(f"Inspection priority: {summary.priority}. {summary.finding}")
    if final.hold_reason and final.overall.status != Status.TRACKING:
        learned = [e.last_learned for e in final.subjects if e.last_learned is not None]
        since = f"Nothing was learned after {max(learned):.1f} s" if learned else "Nothing was learned"
        say(f"{since}: {final.hold_reason}.")
        if final.ambient.has_baseline and not final.ambient.windows:
            say(f"Ambient motion gave nothing: {final.ambient.message or 'the records are too short'}.")
    for fault in summary.sensor_faults:
        what = fault.fault.replace("_", " ")
        when = f"from {fault.first_time:.1f} s ({fault.seconds:.2f} s in all)"
        say(f"Sensor fault: {fault.channel}, {what}, {when}.")
    if final.recoveries:
        say(f"The filter was reset {final.recoveries} times after numerical trouble.")
    if not calibrated:
        written = "Ratios are relative to the model as written. " * bool(final.elements)
        say(f"{written}`stiffwatch calibrate` sets a measured baseline.")
