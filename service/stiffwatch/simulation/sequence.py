"""The shake-table sequence of Soyoz and Feng (2008), Table I, played on any structure."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.motions import earthquake, white_noise
from stiffwatch.simulation.recorded import GroundMotion
from stiffwatch.simulation.specimen import OVERSAMPLING, Shaken, Specimen, graded_strengths
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.outputs import csv_line, replacing
from stiffwatch_ingest.records.files import write_record
from stiffwatch_ingest.resampling import resample
from stiffwatch_ingest.units import GRAVITY

WHITE_NOISE_G = 0.07
WHITE_NOISE_SECONDS = 60.0
EARTHQUAKE_SECONDS = 20.0
REST_SECONDS = 2.0  # before and after a measured motion, which may begin and end abruptly
# With these the example bridge yields in the first earthquake, and ends near the paper's 1.6 Hz.
WEAKEST_G, STRONGEST_G = 0.3, 0.8


@dataclass(frozen=True)
class Stage:
    """One run of the sequence: white noise, or an earthquake."""

    name: str
    earthquake_g: float | None = None  # None for white noise
    measured: GroundMotion | None = None  # in place of a synthetic earthquake

    @property
    def description(self) -> str:
        if self.earthquake_g is None:
            return f"white noise at {WHITE_NOISE_G} g"
        if self.measured:
            return f"shaking by {self.measured.origin}, at {self.earthquake_g:.2g} g"
        return f"earthquake at {self.earthquake_g:.2f} g"


SEQUENCE = (
    Stage("WN-1"),
    Stage("T-13", 0.17),
    Stage("T-14", 0.32),
    Stage("WN-2"),
    Stage("T-15", 0.63),
    Stage("WN-3"),
    Stage("T-19", 1.70),
    Stage("WN-4"),
)


def play_sequence(
    structure: Structure,
    seed: int = 0,
    law: Law = Law.BILINEAR,
    white_noise_seconds: float = WHITE_NOISE_SECONDS,
    endless: bool = False,
    ground_motion: GroundMotion | None = None,
    pause_seconds: float = 0.0,
) -> Iterator[tuple[Stage, Shaken]]:
    """Each stage in turn. If `endless`, white noise follows the last one for ever.

    A `ground_motion` takes the place of all the earthquakes. The ground is still for `pause_seconds` after
    each stage, unless that is white noise and an earthquake follows.
    """
    structure.require_model("the simulator")
    if not structure.wiring.input_channels:
        raise InputError(
            f"{structure.path}: channels: there is no ground or force channel to shake it by. Add one."
        )
    rng = np.random.default_rng(seed)
    specimen = Specimen(structure, rng, graded_strengths(structure, WEAKEST_G, STRONGEST_G), law)
    stages, last_noise = list(SEQUENCE), 4
    if ground_motion:
        peak_g = float(np.abs(ground_motion.values).max()) / GRAVITY
        stages, last_noise = [Stage("WN-1"), Stage("motion", peak_g, ground_motion), Stage("WN-2")], 2
    after = (Stage(f"WN-{number}") for number in itertools.count(last_noise + 1)) if endless else ()
    for stage in itertools.chain(stages, after):
        if stage.measured:
            motion = resample(stage.measured.values, stage.measured.rate, specimen.rate)
            motion = np.pad(motion, round(REST_SECONDS * specimen.rate))
        elif stage.earthquake_g is None:
            motion = white_noise(rng, white_noise_seconds, specimen.rate, WHITE_NOISE_G * GRAVITY)
        else:
            motion = earthquake(rng, EARTHQUAKE_SECONDS, specimen.rate, stage.earthquake_g * GRAVITY)
        if stage.earthquake_g is not None or stage not in stages[:-1]:
            motion = np.pad(motion, (0, round(pause_seconds * structure.sample_rate) * OVERSAMPLING))
        yield stage, specimen.shake(as_inputs(specimen, motion))


def as_inputs(specimen: Specimen, motion: Floats) -> Floats:
    """One motion on every support or, with no ground channel, the like force shared among the actuators."""
    wiring = specimen.structure.wiring
    motions, forces = wiring.support_motions.shape[1], len(wiring.force_dofs)
    share = 0.0 if motions else specimen.total_mass / forces
    return np.outer(motion, [1.0] * motions + [share] * forces)


def write_stage(structure: Structure, stage: Stage, shaken: Shaken, folder: Path) -> Path:
    """Write NAME.csv, with NAME.truth.csv beside it, and return the path of the record."""
    record = folder / f"{stage.name}.csv"
    write_record(record, structure.sensors, shaken.samples)
    states, rows = np.unique(shaken.true_ratios.round(5), axis=0, return_inverse=True)
    first_modes = [natural_modes(structure.model, 1, ratios).frequencies_hz[0] for ratios in states]
    with replacing(folder / f"{stage.name}.truth.csv") as file:
        file.write(csv_line(["time", "f1_hz", *structure.element_names]))
        cells = [
            ",".join(f"{v:.5f}" for v in (f1, *ratios))
            for f1, ratios in zip(first_modes, states, strict=True)
        ]
        for index, row in enumerate(rows.ravel()):
            file.write(f"{index / structure.sample_rate:.6f},{cells[row]}\n")
    return record
