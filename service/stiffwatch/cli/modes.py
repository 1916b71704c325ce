"""`stiffwatch modes`"""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from stiffwatch.cli.common import (
    FromOption,
    JsonOption,
    StructureArgument,
    ToOption,
    WithoutGroundOption,
    new_table,
    out,
)


def modes(
    structure_file: StructureArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="One run of white noise, or ambient motion.")
    ],
    without_ground: WithoutGroundOption = False,
    as_json: JsonOption = False,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
) -> None:
    """Measure frequencies, damping and shapes from a record, and compare them with the model's."""
    from stiffwatch.identification.modal import find_modes
    from stiffwatch.model.structure import load_structure
    from stiffwatch_ingest.records.files import one_run
    from stiffwatch_ingest.records.time_range import TimeRange

    structure = load_structure(structure_file, without_ground=without_ground)
    found = find_modes(structure, one_run(files, structure.sensors, TimeRange(start, end)))
    if as_json:
        print(json.dumps({"structure": structure.name, "modes": [asdict(mode) for mode in found]}, indent=2))
        return
    table = new_table("Measured (Hz)", "Damping", "Model's mode", "Model (Hz)", "Difference", "MAC")
    for mode in found:
        paired = ["-"] * 4
        if own := mode.model_frequency_hz:
            paired = [
                str(mode.model_mode),
                f"{own:.3f}",
                f"{mode.frequency_hz / own - 1:+.1%}",
                "-" if mode.mac is None else f"{mode.mac:.3f}",
            ]
        table.add_row(f"{mode.frequency_hz:.3f}", f"{mode.damping_ratio:.1%}", *paired)
    shapes = new_table("Shape at", *(f"{mode.frequency_hz:.2f} Hz" for mode in found))
    for channel in found[0].shape:
        shapes.add_row(channel, *(f"{mode.shape[channel]:.2f}" for mode in found))
    out.print(table, shapes)
