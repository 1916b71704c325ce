"""`stiffwatch calibrate`"""

import math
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
    say,
)
from stiffwatch.ranges import half_width
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.calibration.calibrate import Calibration
    from stiffwatch.model.structure import Structure


def calibrate(
    structure_file: StructureArgument,
    records: RecordArguments,
    destination: Annotated[
        Path, typer.Option("--out", metavar="FILE.toml", help="Write the calibrated structure file here.")
    ],
    start: FromOption = 0.0,
    end: ToOption = math.inf,
) -> None:
    """Fit the baseline stiffness, damping, gains and noise to records of the undamaged structure."""
    from stiffwatch.calibration.calibrate import calibrate as fit
    from stiffwatch.calibration.structure_file import calibrated_text
    from stiffwatch.model.structure import load_structure
    from stiffwatch_ingest.outputs import replacing
    from stiffwatch_ingest.records.files import group_runs, read_samples
    from stiffwatch_ingest.records.time_range import TimeRange

    structure = load_structure(structure_file)
    runs = group_runs(records, structure.sensors, time_range=TimeRange(start, end))
    samples = [read_samples(run, structure.sensors) for run in runs]
    with replacing(destination, records) as file:
        announce_compilation()
        try:
            calibration = fit(structure, samples, start)
        except InputError as error:
            raise InputError(f"cannot calibrate on {', '.join(map(str, records))}: {error}") from error
        file.write(calibrated_text(structure_file, calibration, destination))
    _print_report(structure, calibration)
    say(f"Wrote {destination}. With it, a ratio of 1 is this baseline.")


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
