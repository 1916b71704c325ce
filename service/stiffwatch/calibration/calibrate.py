"""From records of the undamaged structure to its baseline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stiffwatch.calibration import self_check
from stiffwatch.calibration.advice import ODD_GAIN, advice
from stiffwatch.calibration.excerpt import Excerpt, make_excerpt
from stiffwatch.calibration.fit import BaselineFit, fit_baseline
from stiffwatch.calibration.initial_guess import InitialGuess, combined_inputs, initial_guess, odd_part
from stiffwatch.calibration.resonance import first_resonance, plain_gains
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.prediction import Systems
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.baseline import ROUGH_MISFIT, Baseline
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import SAMPLES_PER_PERIOD, Structure
from stiffwatch.monitoring.results import Estimate
from stiffwatch.spectra import Spectra
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

LEAST_EXPLAINED = 0.25  # share of the responses' power, below which there is no baseline to speak of
LEAST_COHERENCE = 0.4
WELL_EXPLAINED = 0.9
MOST_MISFIT = 0.35  # beyond it, the model cannot tell one element from another
SURE_MISFIT = 0.05  # beyond it, an odd gain is more likely an embankment or a foundation that the model lacks
SAME_RESONANCE = 0.1  # of a log frequency
EARLY = 1 / 3  # of the motion, against which the rest is checked for a change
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

    structure: Structure  # with the baseline, gains and noise
    baseline: Baseline
    stiffness_sd: dict[str, float]  # of each element's baseline stiffness, on the same scale as it
    channels: dict[str, ChannelFit]  # those that could be calibrated
    frequencies_before_hz: Floats
    frequencies_after_hz: Floats
    damping_ratios: Floats
    seconds_used: float
    replayed: list[Estimate]  # at the end of each record, with this baseline
    notices: list[Notice]


class _Problem:
    """A structure and its records, in the band around the first frequency at a `scale` of its stiffness."""

    def __init__(self, structure: Structure, records: Sequence[Floats], scale: float = 1.0) -> None:
        self.structure, self.scale, rate = structure, scale, structure.sample_rate
        reduced, tuning = reduce_structure(structure), Tuning()
        self.frequencies_hz, self.systems = reduced.frequencies_hz, Systems(reduced, rate)
        self.first_hz = float(self.frequencies_hz[0] * scale**0.5)
        self.band = Band.around(self.first_hz, rate, tuning)
        self.excerpt = make_excerpt(structure, records, self.band, self.first_hz, tuning)

    def fit(self, start: InitialGuess, free_gains: bool, whole_only: bool = False) -> BaselineFit:
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # an unstable trial step, which the solver takes back
            return fit_baseline(
                self.structure, self.systems, self.excerpt, self.band, start, free_gains, whole_only
            )

    def resonance(self, gains: Floats, parameters: Floats | None = None) -> float | None:
        """The record's, or that which the model with these parameters would give for its inputs."""
        excerpt, wiring = self.excerpt, self.structure.wiring
        inputs = combined_inputs(self.structure, replace(excerpt, signals=excerpt.whole_band), gains)
        responses = (excerpt.whole_band / gains)[:, wiring.response_channels]
        if parameters is not None:
            responses = self.systems.at(parameters).predict(inputs)
        present = excerpt.present[list(wiring.response_channels)]
        return first_resonance(inputs, responses[:, present], self.structure.sample_rate, self.first_hz)


def calibrate(structure: Structure, records: Sequence[Floats], start_seconds: float = 0.0) -> Calibration:
    """The records are as `read_record` gives them. Any earlier baseline is only a starting point."""
    if not structure.wiring.input_channels:
        raise InputError(f"{structure.path}: channels: calibration needs a ground or force channel. Add one.")
    structure.require_trackable()
    for problem, fit in _fits(structure, records, start_seconds):
        calibrated = _calibrated(problem, fit)
        calibrated = self_check.with_spectra(calibrated, self_check.measure_spectra(calibrated, records))
        replayed = self_check.replay_ends(calibrated, records)
        if found_one := all(map(self_check.finds_one, replayed)):
            break
    early = self_check.with_spectra(calibrated, self_check.measure_spectra(calibrated, records, EARLY))
    self_check.require_no_change(early, records, start_seconds)
    if not found_one:
        ends = ", ".join(f"{end.overall.ratio:.2f}" for end in replayed)
        raise InputError(
            f"replayed against its own baseline, the structure ends at {ends} as a whole, and not at 1. Use "
            "weaker records, in which it had one stiffness throughout."
        )

    assert calibrated.baseline
    stiffness, count = calibrated.baseline.stiffness, min(len(problem.frequencies_hz), REPORTED_MODES)
    after = natural_modes(calibrated.model, count).frequencies_hz
    strong = any(self_check.is_strong(calibrated, record) for record in records)
    explained = dict(zip(structure.wiring.response_channels, fit.explained.tolist(), strict=True))
    return Calibration(
        structure=calibrated,
        baseline=calibrated.baseline,
        stiffness_sd={
            name: stiffness[name] * sd for name, sd in zip(stiffness, fit.sd.tolist(), strict=True)
        },
        channels={
            channel.name: ChannelFit(channel.gain, channel.noise or 0.0, explained.get(c))
            for c, channel in enumerate(calibrated.sensors.channels)
            if problem.excerpt.present[c]
        },
        frequencies_before_hz=problem.frequencies_hz[:count],
        frequencies_after_hz=after,
        damping_ratios=calibrated.damping.ratios(after),
        seconds_used=float(problem.excerpt.usable.sum() / structure.sample_rate),
        replayed=replayed,
        notices=list(advice(calibrated, problem.excerpt, fit, replayed[-1], strong)),
    )


def _fits(
    structure: Structure, records: Sequence[Floats], start_seconds: float
) -> Iterator[tuple[_Problem, BaselineFit]]:
    """From the finest that the record bears out, to one of the whole alone."""
    problem = _Problem(structure, records)
    start = initial_guess(structure, problem.systems, problem.excerpt, problem.frequencies_hz)
    fit = problem.fit(start, free_gains=True)
    _require_explained(structure, problem.excerpt, fit)
    measured_hz = problem.resonance(start.gains)
    gains = plain_gains(structure, problem.excerpt, measured_hz or problem.first_hz, start.gains)
    self_check.require_no_change(_with_gains(structure, problem.excerpt, gains), records, start_seconds)

    def resonates(problem: _Problem, fit: BaselineFit) -> bool:
        own_hz = problem.resonance(fit.gains, fit.parameters)
        return not measured_hz or bool(own_hz and abs(np.log(own_hz / measured_hz)) < SAME_RESONANCE)

    odd = any(abs(gain / odd_part(gain) - 1) > ODD_GAIN for gain in fit.gains)
    most_misfit = SURE_MISFIT if odd else ROUGH_MISFIT
    if fit.misfit < most_misfit and (np.nanmin(fit.explained) > WELL_EXPLAINED or resonates(problem, fit)):
        yield problem, fit

    # The model is rough, so the record's own resonance sets the scale, and the gains are left alone.
    scale = _scale_for(problem, gains, measured_hz) if measured_hz else start.scale
    problem, start = _Problem(structure, records, scale), InitialGuess(scale, gains)
    fit = problem.fit(start, free_gains=False)
    if fit.misfit < MOST_MISFIT and resonates(problem, fit):
        yield problem, fit
    yield problem, problem.fit(start, free_gains=False, whole_only=True)


def _scale_for(problem: _Problem, gains: Floats, measured_hz: float) -> float:
    """Of all the elements, at which the model has the record's resonance. Other parts stay the same."""
    structure, first_hz = problem.structure, problem.frequencies_hz[0]
    count, damping = len(structure.element_names), structure.damping
    own_hz = problem.resonance(gains, np.log([*[1.0] * count, damping.mass, damping.stiffness])) or first_hz
    mode = int(np.abs(np.log(problem.frequencies_hz / own_hz)).argmin())
    scales = np.geomspace(1 / 100, 100, 13)
    frequencies = np.array(
        [natural_modes(structure.model, mode + 1, np.full(count, s)).frequencies_hz for s in scales]
    )
    wanted = np.interp(
        np.log(problem.frequencies_hz[mode] * measured_hz / own_hz),
        np.log(frequencies[:, mode]),
        np.log(scales),
    )
    fastest = np.interp(
        np.log(0.95 * structure.sample_rate / SAMPLES_PER_PERIOD), np.log(frequencies[:, 0]), np.log(scales)
    )
    return float(np.exp(min(wanted, fastest)))


def _with_gains(structure: Structure, excerpt: Excerpt, gains: Floats) -> Structure:
    channels = [
        channel.model_copy(update={"gain": float(gain), "noise": float(noise / channel.to_si)})
        if present
        else channel
        for channel, gain, noise, present in zip(
            structure.sensors.channels, gains, excerpt.noise, excerpt.present, strict=True
        )
    ]
    return replace(structure, sensors=structure.sensors.model_copy(update={"channels": channels}))


def _calibrated(problem: _Problem, fit: BaselineFit) -> Structure:
    """As the calibrated file will describe it, but for the spectra."""
    structure, excerpt, names = problem.structure, problem.excerpt, problem.structure.element_names
    *ratios, mass_damping, stiffness_damping = np.exp(fit.parameters).tolist()
    earlier = structure.baseline.stiffness if structure.baseline else {}
    responses = (excerpt.whole_band / fit.gains)[:, structure.wiring.response_channels]
    powers = ndimage.uniform_filter1d(responses**2, 2 * excerpt.period, axis=0).max(axis=1)
    baseline = Baseline(
        stiffness={name: ratio * earlier.get(name, 1.0) for name, ratio in zip(names, ratios, strict=True)},
        stiffness_sd={} if fit.whole_only else dict(zip(names, fit.repeat_sd.tolist(), strict=True)),
        misfit=min(fit.misfit, 1.0),
        mass_damping=mass_damping,
        stiffness_damping=stiffness_damping,
        whole_only=fit.whole_only,
        amplitude=min(float(np.sqrt(np.median(powers[excerpt.usable]))), 1e3),
    )
    return replace(
        _with_gains(structure, excerpt, fit.gains),
        model=structure.model.rebased(np.array(ratios)),
        damping=Rayleigh(mass_damping, stiffness_damping),
        baseline=baseline,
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
            "or noise. Use a record in which the ground, or the measured force, shakes the structure; or "
            "five minutes to an hour of traffic or wind."
        )
