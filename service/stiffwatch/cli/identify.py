"""`stiffwatch identify`"""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import (
    FromOption,
    JsonOption,
    RecordArguments,
    ReportOption,
    StructureArgument,
    ToOption,
    WithoutGroundOption,
    err,
    new_table,
    out,
    say,
)
from stiffwatch.ranges import half_width, rounded_range
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.identification.results import Identification, Measured, Ratio
    from stiffwatch.model.structure import Structure


def identify(
    structure_file: StructureArgument,
    records: RecordArguments,
    harmonic_force: Annotated[
        str | None, typer.Option(metavar="PLACE", help="An unknown harmonic force acts at this place or dof.")
    ] = None,
    without_ground: WithoutGroundOption = False,
    ground_out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the reconstructed ground motion here.")
    ] = None,
    gain_error: Annotated[
        float | None, typer.Option(min=0, max=0.1, help="Of each sensor: 0.01, or 0 once calibrated.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    start: FromOption = 0.0,
    end: ToOption = math.inf,
) -> None:
    """Find constant stiffness and damping, with their ranges, from finished records."""
    from stiffwatch.compiling import is_cached
    from stiffwatch.identification.batch_filter import advance
    from stiffwatch.identification.identify import identify as solve
    from stiffwatch.model.structure import load_structure
    from stiffwatch_ingest.channels import Channel
    from stiffwatch_ingest.outputs import refuse_overwriting, replacing
    from stiffwatch_ingest.records.files import group_runs, write_record
    from stiffwatch_ingest.records.time_range import TimeRange

    structure = load_structure(structure_file, without_ground=without_ground)
    structure.require_model("`identify`")
    runs = group_runs(records, structure.sensors, time_range=TimeRange(start, end))
    dof = _dof(structure, harmonic_force) if harmonic_force else None
    for output in filter(None, (ground_out, report)):
        refuse_overwriting(output, [structure_file, *records])
    if ground_out and (structure.wiring.input_channels or dof or len(runs) > 1):
        raise InputError("--ground-out needs one record, and no measured input. Add --without-ground.")
    if not is_cached(advance):
        say("Compiling the filter. This takes about 15 s, and only the first time.", err)
    found = solve(structure, *runs, harmonic_dof=dof, gain_error=gain_error)
    if ground_out and found.ground is not None:
        channel = Channel(name="ground", role="ground", unit="m/s2")
        write_record(
            ground_out, structure.sensors.model_copy(update={"channels": [channel]}), found.ground[:, None]
        )
    if report:
        from stiffwatch.offline.identified import report_data_of
        from stiffwatch.reporting.report import render_report

        with replacing(report) as file:
            file.write(render_report(report_data_of(structure, found, records, TimeRange(start, end))))
    if as_json:
        print(json.dumps(_as_json(found), indent=2))
    else:
        _print_result(found, structure)


def _dof(structure: "Structure", place: str) -> int:
    from stiffwatch_ingest.settings import suggest

    places = structure.model.places
    if place not in places and not place.isdecimal():
        raise InputError(f"--harmonic-force {place}: no such place. {suggest(place, [*places, 'a dof'])}")
    return places[place] + 1 if place in places else int(place)


def _as_json(found: "Identification") -> dict[str, object]:
    result: dict[str, object] = {"structure": found.structure, "samples": found.samples}
    for name in ("f1_hz", "damping_ratio", "force_amplitude", "force_hz"):
        if measured := getattr(found, name):
            result |= {name: measured.value, f"{name}_sd": measured.sd}
    result["overall"] = {"ratio": found.overall.value, "sd": found.overall.sd}
    result["groups"] = {name: _ratio(g) | {"elements": list(g.elements)} for name, g in found.groups.items()}
    result["elements"] = {name: _ratio(ratio) for name, ratio in found.ratios.items()}
    result["iterations"] = found.iterations.tolist()
    result["warnings"] = list(found.warnings)
    result["notices"] = [asdict(notice) for notice in found.notices]
    if found.ground is not None:
        result |= {
            "tail": found.tail,
            "ground_shift": found.ground_shift,
            "ground_top_hz": found.ground_top_hz,
            "peak_ground_acceleration": float(abs(found.ground).max()),
        }
    return result


def _ratio(ratio: "Ratio") -> dict[str, object]:
    return {"ratio": ratio.value, "sd": ratio.sd, "status": "known" if ratio.known else "unknown"}


def _print_result(found: "Identification", structure: "Structure") -> None:
    def ranged(measured: "Measured", scale: float = 1.0) -> str:
        return f"{scale * measured.value:.4g} ± {scale * half_width(measured.sd):.2g}"

    say(f"{found.structure}: {found.samples} samples. Ranges are 95 %.")
    say(f"First mode: {ranged(found.f1_hz)} Hz, with {ranged(found.damping_ratio, 100)} % damping.")
    table = new_table("Element", "Ratio", "95 % range", "")
    rows = [("overall", found.overall, "as a whole")]
    rows += [(name, g, "together" if g.known else "together, unknown") for name, g in found.groups.items()]
    rows += [(name, ratio, "" if ratio.known else "unknown") for name, ratio in found.ratios.items()]
    for name, ratio, remark in rows:
        low, high = rounded_range(ratio.value, ratio.sd, decimals=3)
        table.add_row(name, f"{ratio.value:.3f}", f"{low:.3f}-{high:.3f}", remark)
    out.print(table)
    if not structure.baseline:
        say("The ratios are against the model as written. An error in its masses or supports goes into them.")
    if found.force_amplitude and found.force_hz:
        say(f"Harmonic force: {ranged(found.force_amplitude)} N at {ranged(found.force_hz)} Hz.")
    if found.tail and found.ground is not None:
        peak, rate = int(abs(found.ground).argmax()), structure.sample_rate
        say(f"Free vibration from {found.tail[0]:.2f} to {found.tail[1]:.2f} s.")
        say(
            f"Reconstructed ground motion: peak {abs(found.ground[peak]):.3g} m/s² at {peak / rate:.2f} s. "
            f"It holds nothing above {found.ground_top_hz:.3g} Hz, so the true peak may be higher."
        )
        say(
            f"With 5 % less stiffness in the shaking, it would change by up to {found.ground_shift:.2g} m/s²."
        )
    if len(found.iterations) > 1:
        change = abs(found.iterations[-1] - found.iterations[-2]).max()
        say(f"Converged in {len(found.iterations)} iterations. The last step was at most {change:.1g}.")
    for warning in found.warnings:
        say(f"Warning: {warning}", style="yellow")
