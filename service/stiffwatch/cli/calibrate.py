"""`stiffwatch calibrate`"""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import (
    FromOption,
    RecordArguments,
    StructureArgument,
    ToOption,
    announce_compilation,
    new_table,
    out,
    progress_bar,
    say,
)
from stiffwatch.ranges import half_width
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.calibration.calibrate import Calibration
    from stiffwatch.model.baseline import Baseline
    from stiffwatch.model.structure import Structure

NAMED_RECORDS = 4


def calibrate(
    structure_file: StructureArgument,
    records: RecordArguments,
    destination: Annotated[
        Path, typer.Option("--out", metavar="FILE.toml", help="Write the calibrated structure file here.")
    ],
    start: FromOption = 0.0,
    end: ToOption = math.inf,
) -> None:
    """Fit the baseline to records of the undamaged structure: weak shaking, or traffic and wind."""
    from stiffwatch.calibration.records import calibrate_records
    from stiffwatch.calibration.structure_file import calibrated_text
    from stiffwatch.model.structure import load_structure
    from stiffwatch_ingest.outputs import replacing
    from stiffwatch_ingest.records.files import group_runs
    from stiffwatch_ingest.records.temperatures import read_temperatures
    from stiffwatch_ingest.records.time_range import TimeRange

    structure = load_structure(structure_file)
    runs = group_runs(records, structure.sensors, time_range=TimeRange(start, end))
    temperatures = read_temperatures(records, structure.sensors)
    with replacing(destination, records) as file:
        announce_compilation(structure.has_model)
        with progress_bar() as progress:
            task = progress.add_task("Calibrating", total=sum(run.length for run in runs))
            try:
                found = calibrate_records(
                    structure, runs, temperatures, start, partial(progress.advance, task)
                )
            except InputError as error:
                more = f" and {len(records) - NAMED_RECORDS} more" * (len(records) > NAMED_RECORDS)
                names = ", ".join(map(str, records[:NAMED_RECORDS]))
                raise InputError(f"cannot calibrate on {names}{more}: {error}") from error
        file.write(calibrated_text(structure_file, found, destination))
    if found.shaking:
        _print_report(structure, found.shaking)
    if found.ambient:
        _print_modes(structure, found.ambient.baseline, with_elements=not found.shaking)
        for notice in (*temperatures.notices, *found.ambient.notices):
            say(f"Warning: {notice}", style="yellow")
    elif found.baseline.ambient:
        say(
            "The earlier baseline of ambient motion is kept. After a repair, calibrate on ambient motion too."
        )
    say(f"Wrote {destination}. With it, a ratio of 1 is this baseline.")


def _print_modes(structure: "Structure", baseline: "Baseline", with_elements: bool) -> None:
    ambient = baseline.ambient
    assert ambient
    weather = (
        f", with the temperatures of {', '.join(ambient.weather.thermometers)}" if ambient.weather else ""
    )
    say(f"{structure.name}: calibrated on {ambient.windows} windows of ambient motion{weather}.")
    modes = new_table("Followed mode", "Frequency (Hz)", "Damping", *["Model's mode"] * structure.has_model)
    for number, mode in enumerate(ambient.modes, 1):
        paired = [str(mode.model_mode or "-")] * structure.has_model
        modes.add_row(str(number), f"{mode.frequency_hz:.3f}", f"{mode.damping_ratio:.1%}", *paired)
    out.print(modes)
    if with_elements and not baseline.whole_only:
        elements = new_table("Element", "Baseline / as written")
        for name, stiffness in baseline.stiffness.items():
            elements.add_row(name, f"{stiffness:.3f}")
        out.print(elements)
    if ambient.weather and ambient.whole_scatter > 2 * ambient.scatter:
        say(
            f"The stiffness scatters by {ambient.whole_scatter:.1%}, "
            f"and by {ambient.scatter:.1%} with the weather taken out."
        )


def _print_report(structure: "Structure", found: "Calibration") -> None:
    say(f"{structure.name}: calibrated on {found.seconds_used:.1f} s of motion.")
    modes = new_table("Mode", "Before (Hz)", "After (Hz)", "Damping")
    rows = zip(found.frequencies_before_hz, found.frequencies_after_hz, found.damping_ratios, strict=True)
    for number, (before, after, damping) in enumerate(rows, 1):
        modes.add_row(str(number), f"{before:.3f}", f"{after:.3f}", f"{damping:.1%}")
    elements = new_table("Element", "Baseline / as written", "± (95 %)")
    if found.baseline.whole_only:
        scale = (found.frequencies_after_hz[0] / found.frequencies_before_hz[0]) ** 2
        elements.add_row("overall", f"{scale:.3f}", "-")
    for name, stiffness in {} if found.baseline.whole_only else found.baseline.stiffness.items():
        elements.add_row(name, f"{stiffness:.3f}", f"{half_width(found.stiffness_sd[name]):.3f}")
    channels = new_table("Channel", "Gain", "Noise", "Fit")
    for channel in structure.sensors.channels:
        if fit := found.channels.get(channel.name):
            share = "" if fit.explained is None else f"{max(fit.explained, 0):.1%}"
            channels.add_row(channel.name, f"{fit.gain:.4g}", f"{fit.noise:.2g} {channel.unit}", share)
    out.print(modes, elements, channels)
    say("Fit is the share of a channel's motion that the model predicts from the input alone.")
    ends = ", ".join(f"{end.overall.ratio:.2f} ± {half_width(end.overall.sd):.2f}" for end in found.replayed)
    say(f"Check: a replay with this baseline ends at {ends} as a whole.")
    for notice in found.notices:
        say(f"Warning: {notice}", style="yellow")
