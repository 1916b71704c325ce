"""Calibrating on whatever the records hold: measured shaking, ambient motion, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from stiffwatch.calibration.ambient import AmbientCalibration, calibrate_ambient
from stiffwatch.calibration.calibrate import Calibration, ChannelFit, calibrate
from stiffwatch.calibration.survey import survey
from stiffwatch.model.baseline import Baseline
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import Run, read_samples
from stiffwatch_ingest.records.temperatures import Temperatures

LEAST_BESIDE_SHAKING = 3  # windows; fewer are only the lead-in of a triggered record
LEAST_SECONDS = 120.0  # in less, the low modes are missed and noise passes for high ones


@dataclass(frozen=True)
class Calibrations:
    """At least one of the two was made. `baseline` joins them, and what is kept of an earlier one."""

    baseline: Baseline
    shaking: Calibration | None
    ambient: AmbientCalibration | None

    @property
    def channels(self) -> dict[str, ChannelFit]:
        return self.shaking.channels if self.shaking else {}


def calibrate_records(
    structure: Structure,
    runs: Sequence[Run],
    temperatures: Temperatures,
    start_seconds: float = 0.0,
    advance: Callable[[int], None] = lambda samples: None,
) -> Calibrations:
    earlier, structure = structure.ambient, structure.without_ambient()
    found = survey(structure, runs, temperatures, advance)
    if not found.shaken and found.observations:
        if found.seconds < LEAST_SECONDS:
            raise InputError(
                f"{found.seconds:.0f} s of ambient motion is too short. Use an hour of traffic or wind, "
                "or five minutes at the least."
            )
        ambient = calibrate_ambient(structure, found.observations, found.dated)
        return Calibrations(ambient.baseline, None, ambient)
    if not (structure.has_model and structure.wiring.input_channels):
        raise InputError(f"{found.reason or 'the records are too short'}. Use an hour of traffic or wind.")

    if structure.baseline:  # the filter must run, even on a model that ambient motion did not bear out
        structure = replace(structure, baseline=structure.baseline.model_copy(update={"from_shaking": True}))
    samples = [read_samples(run, structure.sensors) for run in found.shaken or runs]
    shaking = calibrate(structure, samples, start_seconds)
    if len(found.observations) < LEAST_BESIDE_SHAKING:
        return Calibrations(shaking.baseline.model_copy(update={"ambient": earlier}), shaking, None)
    ambient = calibrate_ambient(shaking.structure, found.observations, found.dated)
    return Calibrations(ambient.baseline, shaking, ambient)
