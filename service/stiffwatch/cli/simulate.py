"""`stiffwatch ingest simulate`"""

import hashlib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from stiffwatch.cli.common import DEFAULT_ENDPOINT, StructureArgument, err, say
from stiffwatch.cli.processes import follow_parent
from stiffwatch.cli.simulate_days import (
    DaysOption,
    LossOption,
    MachineOption,
    ModelErrorOption,
    RecordSecondsOption,
    RecordsPerDayOption,
    StartOption,
    parse_loss,
    parse_schedule,
    write_and_tell,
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

FOR_EARTHQUAKES = "law white_noise pause endless ground_motion ground_channel ground_unit ground_peak"
FOR_DAYS = "records_per_day record_seconds start loss machine model_error"


class LawName(StrEnum):
    """How a simulated element yields and loses stiffness."""

    BILINEAR = "bilinear"
    ORIGIN_ORIENTED = "origin-oriented"
    PINCHED = "pinched"


def simulate(
    context: typer.Context,
    structure_file: StructureArgument,
    connect: ConnectOption = DEFAULT_ENDPOINT,
    speed: SpeedOption = "1",
    keys: KeysOption = None,
    spool: SpoolOption = None,
    spool_limit: SpoolLimitOption = SPOOL_GIGABYTES,
    write: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write records and their truth here, and send nothing."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other motions and noise.")] = 0,
    law: Annotated[LawName, typer.Option(help="How the elements yield.")] = LawName.BILINEAR,
    white_noise: Annotated[
        float, typer.Option(min=1, max=600, metavar="SECONDS", help="Length of each white-noise run.")
    ] = 60.0,
    pause: Annotated[
        float, typer.Option(min=0, max=600, metavar="SECONDS", help="Stillness after each earthquake.")
    ] = 0.0,
    endless: Annotated[bool, typer.Option("--endless", help="Go on with white noise afterwards.")] = False,
    ground_motion: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Shake with this record, in place of the earthquakes.")
    ] = None,
    ground_channel: Annotated[str | None, typer.Option(help="Its channel, if not the first.")] = None,
    ground_unit: Annotated[str | None, typer.Option(help="Its unit, if the file gives none.")] = None,
    ground_peak: Annotated[
        float | None, typer.Option(min=1e-4, max=10, metavar="G", help="Scale it to this peak.")
    ] = None,
    days: DaysOption = None,
    records_per_day: RecordsPerDayOption = 4,
    record_seconds: RecordSecondsOption = 300.0,
    start: StartOption = "2024-01-01",
    loss: LossOption = None,
    machine: MachineOption = None,
    model_error: ModelErrorOption = False,
) -> None:
    """Shake a simulated copy of the structure with four earthquakes, or play days of traffic and wind."""
    follow_parent()
    from stiffwatch.model.structure import load_structure
    from stiffwatch.simulation.ambient import AmbientSpecimen, Site
    from stiffwatch.simulation.days import play_days
    from stiffwatch.simulation.hysteresis import Law
    from stiffwatch.simulation.recorded import load_ground_motion
    from stiffwatch.simulation.sequence import play_sequence, write_stage
    from stiffwatch_ingest.block import Block
    from stiffwatch_ingest.transport.pacing import paced

    if days and (option := _first_given(context, FOR_EARTHQUAKES)):
        raise InputError(f"{option} is for earthquakes, and --days plays none. Use one of the two.")
    if not days and (option := _first_given(context, FOR_DAYS)):
        raise InputError(f"{option} is for days of traffic and wind. Give --days N too.")
    if write and endless:
        raise InputError("--endless would fill the disk with --write. Use one of the two.")
    pace, structure = parse_speed(speed), load_structure(structure_file)
    if days:
        schedule = parse_schedule(days, records_per_day, record_seconds, start)
        losses = [parse_loss(text, schedule) for text in loss or ()]
        specimen = AmbientSpecimen(structure, seed, losses, Site(machine_hz=machine), model_error)
        if write:
            write_and_tell(specimen, schedule, write)
            return
        delivery = delivery_to(connect, structure.sensors, keys, spool, spool_limit, simulated=True)
        job = structure.fingerprint(), seed, schedule, losses, machine, model_error
        done = delivery.finite(play_days(specimen, schedule), job, pace, own_dates=True)
        finish(done, "The service has stored all the days.")
        return
    if not ground_motion and (ground_channel or ground_unit or ground_peak):
        raise InputError("--ground-channel, --ground-unit and --ground-peak need --ground-motion FILE.")
    motion = (
        load_ground_motion(ground_motion, ground_channel, ground_unit, ground_peak) if ground_motion else None
    )
    stages = play_sequence(structure, seed, Law[law.name], white_noise, endless, motion, pause)
    if write:
        for stage, shaken in stages:
            say(f"Wrote {write_stage(structure, stage, shaken, write)}: simulated {stage.description}", err)
        return

    def blocks() -> Iterator[Block]:
        for stage, shaken in stages:
            say(f"Simulating {stage.name}: {stage.description}", err)
            yield Block(shaken.samples, starts_run=stage.name == "WN-1")

    delivery = delivery_to(connect, structure.sensors, keys, spool, spool_limit, simulated=True)
    if endless:
        delivery.live(lambda _: paced(blocks(), structure.sample_rate, pace))
    else:
        shaking = motion and hashlib.sha256(motion.values.tobytes()).hexdigest()
        identity = structure.fingerprint(), seed, law.value, white_noise, pause, shaking
        finish(delivery.finite(blocks(), identity, pace), "The service has stored the whole sequence.")


def _first_given(context: typer.Context, parameters: str) -> str | None:
    """The first of these options that is on the command line, even with its default value."""
    sources = {name: context.get_parameter_source(name) for name in parameters.split()}
    given = (name for name, source in sources.items() if source and source.name == "COMMANDLINE")
    return next((f"--{name.replace('_', '-')}" for name in given), None)
