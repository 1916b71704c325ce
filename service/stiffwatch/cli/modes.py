"""`stiffwatch modes`"""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import (
    FromOption,
    JsonOption,
    ReportOption,
    StructureArgument,
    ToOption,
    WithoutGroundOption,
    new_table,
    out,
    say,
)
from stiffwatch.ranges import half_width

if TYPE_CHECKING:
    from stiffwatch.identification.modal import ModalAnalysis

SHAPES_ACROSS = 5  # that fit a terminal


def modes(
    structure_file: StructureArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="One run of white noise, or ambient motion.")
    ],
    without_ground: WithoutGroundOption = False,
    as_json: JsonOption = False,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
    report: ReportOption = None,
) -> None:
    """Measure frequencies, damping and shapes from a record, and compare them with the model's."""
    from stiffwatch.identification.modal import analyse_modes
    from stiffwatch.model.structure import load_structure
    from stiffwatch_ingest.outputs import refuse_overwriting, replacing
    from stiffwatch_ingest.records.files import one_run
    from stiffwatch_ingest.records.time_range import TimeRange

    structure = load_structure(structure_file, without_ground=without_ground)
    if report:
        refuse_overwriting(report, [structure_file, *files])
    run = one_run(files, structure.sensors, TimeRange(start, end))
    found = analyse_modes(structure, run)
    notices = [*run.notices, *found.notices]
    if report:
        from stiffwatch.offline.modes_report import render_modes_report

        with replacing(report) as file:
            file.write(render_modes_report(structure, found, files, notices))
    if not as_json:
        _print_result(found, structure.has_model)
        return
    result = {
        "structure": structure.name,
        "modes": list(map(asdict, found.modes)),
        "method": found.method,
        "seconds": found.seconds,
        "band_hz": found.band_hz,
        "notices": list(map(asdict, notices)),
    }
    print(json.dumps(result, indent=2))


def _print_result(found: "ModalAnalysis", has_model: bool) -> None:
    low, high = found.band_hz
    say(f"Modes from {low:.3g} to {high:.3g} Hz in {found.seconds:.0f} s of motion. Ranges are 95 %.")
    of_model = ["Model's mode", "Model (Hz)", "Difference", "MAC"] * has_model
    table = new_table("Measured (Hz)", "Damping (%)", *of_model)
    for mode in found.modes:
        paired = ["-"] * len(of_model)
        if own := mode.model_frequency_hz:
            paired = [
                str(mode.model_mode),
                f"{own:.3f}",
                f"{mode.frequency_hz / own - 1:+.1%}",
                "-" if mode.mac is None else f"{mode.mac:.3f}",
            ]
        table.add_row(
            f"{mode.frequency_hz:.3f} ± {half_width(mode.frequency_sd or 0):.3f}",
            f"{100 * mode.damping_ratio:.1f} ± {100 * half_width(mode.damping_sd or 0):.1f}",
            *paired,
        )
    out.print(table)
    for first in range(0, len(found.modes), SHAPES_ACROSS):
        some = found.modes[first : first + SHAPES_ACROSS]
        shapes = new_table("Shape at", *(f"{mode.frequency_hz:.2f} Hz" for mode in some))
        for channel in some[0].shape:
            shapes.add_row(channel, *(f"{mode.shape[channel]:.2f}" for mode in some))
        out.print(shapes)
