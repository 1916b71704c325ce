"""A measured ground motion, from a file in any format, for the simulator to play."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import naming_file, open_recording
from stiffwatch_ingest.formats.recording import Recording, Table
from stiffwatch_ingest.records.plausibility import GROUND_LIMIT
from stiffwatch_ingest.settings import suggest
from stiffwatch_ingest.text import printable
from stiffwatch_ingest.units import ACCELERATION_UNITS, GRAVITY, TO_SI, same_unit, standard_spelling

log = logging.getLogger(__name__)

LONGEST, MOST_SAMPLES = 900.0, 5_000_000  # s, and samples
SLOWEST_RATE, FASTEST_RATE = 5.0, 200_000.0  # Hz


@dataclass(frozen=True)
class GroundMotion:
    """One channel of a measured accelerogram."""

    values: Floats  # m/s²
    rate: float
    origin: str  # the file and the channel


def load_ground_motion(
    path: Path, channel: str | None = None, unit: str | None = None, peak_g: float | None = None
) -> GroundMotion:
    """By default the file's first channel. `unit` serves if the file has none; `peak_g` scales the motion."""
    recording = open_recording(path)
    with naming_file(str(path)):
        table, index = _choose(recording, channel)
        if table.refusal:
            raise InputError(table.refusal)
        if not table.rate or not SLOWEST_RATE <= table.rate <= FASTEST_RATE:
            raise InputError("it gives no usable sample rate. Add a `time` column, in seconds.")
        if table.length > min(LONGEST * table.rate, MOST_SAMPLES):
            raise InputError(f"it is too long to simulate. Cut it to the shaking, at most {LONGEST:g} s.")
        values = np.concatenate(list(table.read([index])))[:, 0]
        if np.isnan(values).any() or np.ptp(values) == 0:
            raise InputError("the motion has gaps, or is constant. Give another channel or file.")
        values -= values.mean()  # a sensor's offset would push the ground away
        scale = _to_si(table.columns[index].unit, unit and standard_spelling(unit))
        peak = float(np.abs(values).max())
        scale = peak_g * GRAVITY / peak if peak_g else scale
        if scale is None:
            raise InputError(
                "it has no unit of acceleration. Give --ground-unit, such as g, or --ground-peak."
            )
        if peak * scale > GROUND_LIMIT * GRAVITY:
            raise InputError(
                f"the motion reaches {peak * scale / GRAVITY:.3g} g, which is absurd. Check its unit."
            )
    for notice in recording.notices:
        log.warning("Warning: %s", notice.about(path))
    origin = printable(f"{path.name}, channel {table.columns[index].name}", 200)
    return GroundMotion(values * scale, table.rate, origin)


def _choose(recording: Recording, name: str | None) -> tuple[Table, int]:
    every = [(table, index) for table in recording.tables for index in range(len(table.columns))]
    if name is None:
        return next(((t, c) for t, c in every if t.columns[c].unit in ACCELERATION_UNITS), every[0])
    found = [(table, index) for table, index in every if table.columns[index].answers_to(name)]
    if not found:
        names = [printable(table.columns[index].name) for table, index in every]
        raise InputError(f"--ground-channel {name}: it has no such channel. {suggest(name, names)}")
    if len(found) > 1:
        raise InputError(f"--ground-channel {name} fits {len(found)} channels. Give a file with only one.")
    return found[0]


def _to_si(stated: str | None, given: str | None) -> float | None:
    if given and given not in ACCELERATION_UNITS:
        raise InputError(f"--ground-unit {given}: {suggest(given, ACCELERATION_UNITS)}")
    if stated in TO_SI and stated not in ACCELERATION_UNITS:
        raise InputError(f"its values are in {stated}, which is no acceleration. Give an accelerogram.")
    if stated and given and not same_unit(stated, given):
        raise InputError(f"its values are in {printable(stated)}, not {given}. Leave out --ground-unit.")
    return ACCELERATION_UNITS.get(stated or given or "")
