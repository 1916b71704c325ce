"""`stiffwatch inspect`"""

import json
import math
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stiffwatch_ingest.cli.common import FromOption, JsonOption, ToOption, new_table, out, say
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch_ingest.channels import Sensors
    from stiffwatch_ingest.records.files import Run
    from stiffwatch_ingest.records.inspection import FileSummary


def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Records, in any format.")],
    structure_file: Annotated[
        Path | None,
        typer.Option("--structure", metavar="FILE.toml", help="Also show what its channels are matched to."),
    ] = None,
    as_json: JsonOption = False,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
) -> None:
    """Show what a file holds: its format, channels, rates, units, peaks and faults."""
    from stiffwatch_ingest.channels import load_sensors
    from stiffwatch_ingest.records.inspection import summarise
    from stiffwatch_ingest.records.runs import expectation, group_runs
    from stiffwatch_ingest.records.time_range import TimeRange

    # The other commands take the structure file as an argument, so that works here too.
    structure_file = structure_file or next((file for file in files if file.suffix == ".toml"), None)
    files = [file for file in files if file != structure_file]
    if not files:
        raise InputError(f"{structure_file}: this is a structure file. Give a record to inspect with it.")
    sensors = load_sensors(structure_file) if structure_file else None
    expected = expectation(sensors, needs_length=True) if sensors else None
    time_range = TimeRange(start, end)
    summaries = [summarise(file, expected, time_range) for file in files]
    for summary in summaries if not as_json else ():
        _print_file(summary)
    runs = (
        list(map(_describe, group_runs(files, sensors, True, time_range, may_be_none=True)))
        if sensors
        else []
    )
    weather = _describe_temperatures(files, sensors) if sensors and sensors.thermometers else {}
    if as_json:
        found = asdict(summaries[0]) if len(files) == 1 else {"files": list(map(asdict, summaries))}
        print(json.dumps(found | ({"runs": runs} if sensors else {}) | weather, indent=2))
        return
    for number, run in enumerate(runs, 1):
        _print_run(number, run)
    if weather:
        _print_temperatures(weather["temperatures"])


def _describe(run: "Run") -> dict[str, Any]:
    import numpy as np

    from stiffwatch_ingest.text import printable

    peaks, samples = np.full(len(run.sensors.channels), np.nan), 0
    for block in run.blocks():
        peaks, samples = np.fmax(peaks, np.fmax.reduce(np.abs(block.samples))), samples + len(block)
    channels = []
    for position, channel in enumerate(run.sensors.channels):
        found = run.channels.get(position)
        channels.append(
            {
                "name": channel.name,
                "file": found and printable(found.match.table.file),
                "source": found and printable(found.match.column.name),
                "scale": found and found.conversion.scale,
                "delay": found and found.conversion.delay,
                "peak": float(peaks[position]) if np.isfinite(peaks[position]) else None,
            }
        )
    return {
        "name": run.name,
        "start": _date(run.utc),
        "samples": samples,
        "channels": channels,
        "notes": list(map(str, run.notices)),
        "notices": list(map(asdict, run.notices)),
    }


def _describe_temperatures(files: list[Path], sensors: "Sensors") -> dict[str, Any]:
    import numpy as np

    from stiffwatch_ingest.records.temperatures import read_temperatures

    found, thermometers = read_temperatures(files, sensors), []
    for name, column in zip(sensors.thermometer_names, found.celsius.T, strict=True):
        utc, celsius = found.utc[~np.isnan(column)].tolist(), column[~np.isnan(column)].tolist()
        thermometers.append(
            {
                "name": name,
                "readings": len(utc),
                "first": _date(min(utc, default=None)),
                "last": _date(max(utc, default=None)),
                "lowest": min(celsius, default=None),
                "highest": max(celsius, default=None),
            }
        )
    return {"temperatures": {"thermometers": thermometers, "notices": list(map(asdict, found.notices))}}


def _date(utc: float | None) -> str | None:
    return None if utc is None else datetime.fromtimestamp(utc, UTC).isoformat()


def _shown(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _print_file(summary: "FileSummary") -> None:
    count = len(summary.channels)
    say(f"{summary.file}: {summary.format}, {count} channel{'s' * (count != 1)}.")
    table = new_table("Channel", "Hz", "Samples", "Seconds", "Peak", "Unit", "m/s²")
    described = any(channel.description for channel in summary.channels)
    if described:
        table.add_column("About", overflow="fold")
    for c in summary.channels:
        sizes = _shown(c.sample_rate, 7), str(c.samples), _shown(c.seconds, 5), _shown(c.raw_peak, 5)
        table.add_row(c.name, *sizes, c.unit or "-", _shown(c.peak), *[c.description] * described)
    out.print(table)
    faults = [f"channel {channel.name}: {fault}." for channel in summary.channels for fault in channel.faults]
    for fault in summary.faults + faults:
        say(f"Warning: {fault}", style="yellow")
    if passed := summary.passed_over:
        say(f"Passed over {len(passed)} other files: {', '.join(passed[:3])}{', ...' * (len(passed) > 3)}")


def _print_run(number: int, run: dict[str, Any]) -> None:
    say(f"Run {number}: {run['name']}, {run['samples']} samples.")
    table = new_table("Channel", "File", "Source", "To SI", "Delay (s)", "Peak (SI)")
    for c in run["channels"]:
        sizes = (_shown(c[key]) for key in ("scale", "delay", "peak"))
        table.add_row(c["name"], c["file"] or "-", c["source"] or "-", *sizes)
    out.print(table)
    for note in run["notes"]:
        say(f"Warning: {note}", style="yellow")


def _print_temperatures(found: dict[str, Any]) -> None:
    table = new_table("Thermometer", "Readings", "First (UTC)", "Last (UTC)", "Min °C", "Max °C")
    for t in found["thermometers"]:
        dates = ((t[key] or "-")[:16].replace("T", " ") for key in ("first", "last"))
        table.add_row(t["name"], str(t["readings"]), *dates, _shown(t["lowest"]), _shown(t["highest"]))
    out.print(table)
    for notice in found["notices"]:
        say(f"Warning: {notice['message']}", style="yellow")
