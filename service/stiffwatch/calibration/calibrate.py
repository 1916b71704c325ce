"""From records of the undamaged structure to its baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stiffwatch.calibration.advice import advice
from stiffwatch.calibration.excerpt import Excerpt, make_excerpt
from stiffwatch.calibration.fit import BaselineFit, fit_baseline
from stiffwatch.calibration.initial_guess import combined_inputs, initial_guess
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.prediction import Systems
from stiffwatch.estimation.resolution import resolve
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import Baseline, Structure
from stiffwatch.spectra import Spectra
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

LEAST_EXPLAINED = 0.25  # share of the responses' power, below which there is no baseline to speak of
LEAST_COHERENCE = 0.4
REPORTED_MODES = 5


@dataclass(frozen=True)
class ChannelFit:
    """What calibration found about one channel."""

    gain: float
    noise: float  # in the channel's unit
    explained: float | None  # for a response: the share of its power that the model predicts from the inputs


@dataclass(frozen=True)
class Calibration:
    """The baseline for the structure file, and the figures and notices for its user."""

    baseline: Baseline
    stiffness_sd: dict[str, float]  # of each element's baseline stiffness, on the same scale as it
    channels: dict[str, ChannelFit]  # those that could be calibrated
    frequencies_before_hz: Floats
    frequencies_after_hz: Floats
    damping_ratios: Floats
    seconds_used: float
    notices: list[Notice]


def calibrate(structure: Structure, records: Sequence[Floats]) -> Calibration:
    """The records are as `read_record` gives them. Any earlier baseline is only a starting point."""
    if not structure.wiring.input_channels:
        raise InputError(f"{structure.path}: channels: calibration needs a ground or force channel. Add one.")
    structure.require_trackable()
    tuning, reduced = Tuning(), reduce_structure(structure)
    before = reduced.frequencies_hz
    band, systems = (
        Band.around(before[0], structure.sample_rate, tuning),
        Systems(reduced, structure.sample_rate),
    )
    excerpt = make_excerpt(structure, records, band, before[0], tuning)
    start = initial_guess(structure, systems, excerpt, before)
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable trial step, which the solver takes back
        fit = fit_baseline(structure, systems, excerpt, band, start)
    _require_explained(structure, excerpt, fit)

    names = structure.element_names
    *ratios, mass_damping, stiffness_damping = np.exp(fit.parameters).tolist()
    earlier = structure.baseline.stiffness if structure.baseline else {}
    stiffness = {name: ratio * earlier.get(name, 1.0) for name, ratio in zip(names, ratios, strict=True)}
    count = min(len(before), REPORTED_MODES)
    after = natural_modes(structure.model, count, np.array(ratios)).frequencies_hz
    systems.at(fit.parameters)
    explained = dict(zip(structure.wiring.response_channels, fit.explained.tolist(), strict=True))
    return Calibration(
        baseline=Baseline(
            stiffness=stiffness,
            stiffness_sd=dict(zip(names, fit.repeat_sd.tolist(), strict=True)),
            misfit=min(fit.misfit, 1.0),
            mass_damping=mass_damping,
            stiffness_damping=stiffness_damping,
        ),
        stiffness_sd={name: stiffness[name] * sd for name, sd in zip(names, fit.sd.tolist(), strict=True)},
        channels={
            channel.name: ChannelFit(
                float(fit.gains[c]), float(excerpt.noise[c] / channel.to_si), explained.get(c)
            )
            for c, channel in enumerate(structure.sensors.channels)
            if excerpt.present[c]
        },
        frequencies_before_hz=before[:count],
        frequencies_after_hz=after,
        damping_ratios=Rayleigh(mass_damping, stiffness_damping).ratios(after),
        seconds_used=float(excerpt.usable.sum() / structure.sample_rate),
        notices=list(advice(structure, excerpt, fit, resolve(systems.linearised, len(names), band))),
    )


def _require_explained(structure: Structure, excerpt: Excerpt, fit: BaselineFit) -> None:
    """A lightly damped structure can defeat the prediction and still follow its input, so both must fail."""
    if np.nanmedian(fit.explained) >= LEAST_EXPLAINED:
        return
    inputs = combined_inputs(structure, excerpt, fit.gains)[excerpt.usable]
    channels = [c for c in structure.wiring.response_channels if excerpt.present[c]]
    responses = (excerpt.signals[:, channels] / fit.gains[channels])[excerpt.usable]
    given, moved = (Spectra.of(x, structure.sample_rate, len(x) // 8) for x in (inputs, responses))
    power = moved.power()
    coherence = np.einsum("frj,fr->j", moved.coherence(given), power).max() / power.sum()
    if coherence < LEAST_COHERENCE:
        raise InputError(
            f"the measured input accounts for only {coherence:.0%} of the motion; the rest is traffic, wind "
            "or noise. Use a record in which the ground, or the measured force, shakes the structure."
        )
