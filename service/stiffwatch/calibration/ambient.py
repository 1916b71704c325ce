"""From windows of ambient motion of the undamaged structure to its baseline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from stiffwatch.ambient.collection import LEARNING_WINDOWS, Observation
from stiffwatch.ambient.estimator import AmbientEstimator
from stiffwatch.ambient.weather import DAY
from stiffwatch.ambient.windows import channels_of
from stiffwatch.calibration.followed_modes import learn_modes
from stiffwatch.calibration.modal_fit import ModalFit, fit_modes
from stiffwatch.model.baseline import ROUGH_MISFIT, AmbientBaseline, Baseline
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

MISFIT_PER_ERROR = 2.0  # of the fitted shapes. No shaking has tried the model, so it is never taken as good
CHECKED_SPAN = 2 * DAY  # over a longer one, weather that the first windows lack would pass for a change


class StiffnessFellError(InputError):
    """The later windows of a baseline show a loss."""


@dataclass(frozen=True)
class AmbientCalibration:
    """The whole baseline for the structure file, and what its user should know."""

    baseline: Baseline
    notices: list[Notice]


def calibrate_ambient(structure: Structure, seen: Sequence[Observation], dated: bool) -> AmbientCalibration:
    """The observations are those of a monitor with no ambient baseline. A baseline from shaking is kept."""
    seen, names = sorted(seen, key=lambda window: window.utc), structure.element_names
    earlier = structure.baseline
    shaken = earlier if earlier and earlier.from_shaking else None
    _require_no_change(structure, seen, dated)
    ambient = learn_modes(seen, channels_of(structure), structure.sensors.thermometer_names, dated)
    fit = fit_modes(structure, ambient, fit_ratios=not shaken) if structure.has_model else None
    ambient = _paired(ambient, fit)
    if shaken:
        baseline = shaken.model_copy(update={"ambient": ambient})
    else:
        first = next((mode for mode in ambient.modes if mode.model_mode == 1), ambient.modes[0])
        ratios = np.exp(fit.log_ratios) if fit else np.ones(len(names))
        model_hz = natural_modes(structure.model, 3, ratios).frequencies_hz
        damping = Rayleigh.from_ratio(first.damping_ratio, model_hz * first.frequency_hz / model_hz[0])
        before = earlier.stiffness if earlier else {}
        baseline = Baseline(
            stiffness={
                name: ratio * before.get(name, 1.0)
                for name, ratio in zip(names, ratios.tolist(), strict=True)
            },
            misfit=min(max(MISFIT_PER_ERROR * fit.error, ROUGH_MISFIT), 1.0) if fit else 0.0,
            mass_damping=damping.mass,
            stiffness_damping=damping.stiffness,
            whole_only=not fit,
            from_shaking=False,
            ambient=ambient,
        )
    return AmbientCalibration(baseline, list(_advice(structure, ambient, fit)))


def _paired(ambient: AmbientBaseline, fit: ModalFit | None) -> AmbientBaseline:
    numbers = {m: pair + 1 for m, pair in fit.pairs.items()} if fit else {}
    modes = [mode.model_copy(update={"model_mode": numbers.get(m)}) for m, mode in enumerate(ambient.modes)]
    return ambient.model_copy(update={"modes": modes})


def _require_no_change(structure: Structure, seen: Sequence[Observation], dated: bool) -> None:
    """The later windows are followed from the first quarter, with no model."""
    early = len(seen) // 4
    if early < 2 or (dated and seen[-1].utc - seen[0].utc > CHECKED_SPAN):
        return
    channels = channels_of(structure)
    try:
        baseline = learn_modes(seen[:early], channels, structure.sensors.thermometer_names, dated)
    except InputError:  # too little motion at first
        return
    estimator, kept = AmbientEstimator(structure, baseline), np.isin(channels, baseline.channels)
    for window in seen[early:]:
        estimator.update(window.of_channels(kept), None, 0.0)
    if began := estimator.began_utc:
        number = 1 + sum(window.utc < began for window in seen)
        date = f", at about {datetime.fromtimestamp(began, UTC):%Y-%m-%d %H:%M} UTC" * dated
        raise StiffnessFellError(
            f"the stiffness fell in window {number} of {len(seen)}{date}. A baseline needs constant "
            "stiffness. Use the records before that."
        )


def _advice(structure: Structure, ambient: AmbientBaseline, fit: ModalFit | None) -> Iterator[Notice]:
    for name in sorted(set(channels_of(structure)) - set(ambient.channels)):
        yield Notice(
            "channel_not_calibrated",
            f"Channel {name} is left out of the modes: it is often missing or stuck.",
        )
    if structure.has_model and not fit:
        yield Notice(
            "modes_unpaired",
            "No measured mode is like the model's first, so ambient motion will show only the whole. "
            "Compare them with `stiffwatch modes`, and check each channel's place, `polarity` and unit, and "
            "the model's supports.",
        )
    if ambient.windows < LEARNING_WINDOWS / 2:
        yield Notice(
            "few_windows", "Under half an hour of ambient motion gives wide ranges. An hour would do better."
        )
    learned = ambient.weather.thermometers if ambient.weather else []
    if not structure.sensors.thermometers:
        yield Notice(
            "no_thermometer",
            "With no temperature channel, weather cannot be told from a slow change of stiffness, so "
            "the ranges are wider.",
        )
    elif missing := [name for name in structure.sensors.thermometer_names if name not in learned]:
        yield Notice(
            "no_temperatures",
            f"Most windows have no reading of {', '.join(missing)}, or a stuck one. Give a file of "
            "temperatures too, and dated records.",
        )
