"""From a structure and a record to its constant stiffness and damping, with standard deviations."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch.estimation.tuning import Tuning
from stiffwatch.identification.free_vibration import (
    LEAST_PERIODS,
    MOST_FORCED,
    NO_TAIL,
    find_tail,
    forced_share,
    reconstruct_ground,
)
from stiffwatch.identification.global_iteration import Solution, iterate, pooled, with_gain_errors
from stiffwatch.identification.signals import RecordSource, Signals, band_limited, loading, offsets
from stiffwatch.identification.sweep import Noise, Sweeper
from stiffwatch.model.modes import Modes, Rayleigh, natural_modes
from stiffwatch.model.reduction import HIGHEST_MODE_PER_FIRST, HIGHEST_MODE_PER_RATE, USUAL_MODES
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

RATIO_SD, DAMPING_SD = 0.5, 1.0  # of the logarithms, before the data
FIRST_DAMPING = 0.05  # the most to start from: heavy damping hides the resonance that is sought
POOR_LOAD_SHARE, POOR_NOISE = 0.3, 2.5  # more load, or more times the noise floor, than a good model leaves
TAIL_STEP = 1.3  # between the lengths of tail that are tried
TAILS_COMPARED = 2  # the longest that are free
SOFTENING = 0.05  # as real structures show between a tail and strong shaking
AGREEMENT = 2.5  # standard deviations within which the band's answer bears out the whole record's
FAR_OFF = 1.5  # a first mode this many times off the record's peak gets a second start there


@dataclass(frozen=True)
class Measured:
    value: float
    sd: float


@dataclass(frozen=True)
class Identification:
    structure: str
    samples: int
    ratios: Mapping[str, Measured]
    f1_hz: Measured
    damping_ratio: Measured  # of the first mode
    iterations: Floats  # a row of ratios for each global iteration
    force_amplitude: Measured | None = None  # N, of an unknown harmonic force
    force_hz: Measured | None = None
    tail: tuple[float, float] | None = None  # s: the free vibration, if there was no input to go by
    ground: Floats | None = None  # m/s² at each sample, reconstructed in that case
    ground_shift: float | None = None  # the most that it would change, were the stiffness `SOFTENING` less


def identify(
    structure: Structure,
    *records: RecordSource,
    harmonic_dof: int | None = None,
    gain_error: float | None = None,
) -> Identification:
    """Each record is a file, or an array as `read_record` gives. The model's stiffness is only a start.

    With `harmonic_dof`, counted from 1, an unknown harmonic force acts there. With neither that nor an
    input channel, the free-vibration tail is used, and the ground motion is reconstructed.
    `gain_error` is the relative standard deviation of each gain: by default 1 %, or none once calibrated.
    """
    if gain_error is None:
        gain_error = 0.0 if structure.baseline else Tuning.uncalibrated_error
    if harmonic_dof is not None and not 1 <= harmonic_dof <= structure.model.size:
        raise InputError(
            f"the force is on degree of freedom {harmonic_dof}. Use 1 to {structure.model.size}."
        )
    if not records or (len(records) > 1 and (harmonic_dof or not structure.wiring.input_channels)):
        raise InputError("give one record or, if every input is measured, one or more.")
    solutions, samples = [], 0
    for record in records:
        with loading(structure, record, LEAST_PERIODS) as signals:
            if not structure.wiring.input_channels and not harmonic_dof:
                return _from_tail(structure, signals, gain_error)
            solutions.append(_solve(structure, signals, slice(None), gain_error, harmonic_dof))
            samples += len(signals.responses)
            found = _report(structure, samples, solutions[-1])
    return found if len(solutions) == 1 else _report(structure, samples, pooled(solutions, len(found.ratios)))


def _from_tail(structure: Structure, signals: Signals, gain_error: float) -> Identification:
    """The shaking may reach into the tail, so its first part is dropped for as long as that helps."""
    rate = structure.sample_rate
    tail, period = find_tail(signals, rate), round(rate / signals.peak_hz)
    longest, shortest = tail.stop - tail.start, LEAST_PERIODS * period
    lengths = np.geomspace(longest, shortest, 1 + math.ceil(math.log(longest / shortest, TAIL_STEP)))
    candidates: list[tuple[bool, float, int, Solution]] = []
    for start in (tail.stop - round(length) for length in lengths):
        if len(candidates) == TAILS_COMPARED:
            break
        rows = slice(start, tail.stop)
        solution = _solve(structure, signals, rows, gain_error)
        sweeper = Sweeper(structure, _modes(structure, solution.parameters))
        forced = forced_share(
            *sweeper.maps(solution.parameters),
            signals.responses[rows] - offsets(signals.responses[rows]),
            signals.response_noise,
            period,
        )
        if forced < MOST_FORCED:
            candidates.append(
                (not solution.converged, float(solution.covariance.diagonal()[:-2].sum()), start, solution)
            )
    if not candidates:
        raise InputError(NO_TAIL.format("something still drives the structure while it dies away"))
    *_, start, solution = min(candidates)

    found = _report(structure, len(signals.responses), solution)
    centred = replace(signals, filled=signals.filled - offsets(signals.responses[start : tail.stop]))
    ratios = np.array([ratio.value for ratio in found.ratios.values()])
    ground, softer = (
        _ground_motion(structure, centred, found, ratios * scale) for scale in (1, 1 - SOFTENING)
    )
    shift = float(np.abs(softer - ground).max())
    return replace(found, tail=(start / rate, tail.stop / rate), ground=ground, ground_shift=shift)


def _ground_motion(structure: Structure, signals: Signals, found: Identification, ratios: Floats) -> Floats:
    supports = np.ones((len(structure.model.supports), 1))
    shaken = replace(
        structure, wiring=replace(structure.wiring, input_channels=((),), support_motions=supports)
    )
    sweeper = Sweeper(shaken, _modes(structure, np.log(ratios)))
    # A tail shows the first mode's damping, but not how the two Rayleigh terms share it. The shaking does.
    omega, damping = 2 * math.pi * found.f1_hz.value, 2 * found.damping_ratio.value
    maps = (
        sweeper.maps(np.log([*ratios, (1 - share) * damping * omega, share * damping / omega]))
        for share in np.linspace(0.01, 0.99, 15)
    )
    return reconstruct_ground(maps, signals, structure.sample_rate)


def _solve(
    structure: Structure, signals: Signals, rows: slice, gain_error: float, harmonic_dof: int | None = None
) -> Solution:
    """On the whole band, unless the model fits that poorly and the tracker's band gives another answer.

    A tail is filtered backwards, from where it is surely free.
    """
    backwards, elements = rows.start is not None, len(structure.element_names)
    noise = Noise(signals.response_noise**2, signals.input_noise**2, 0.0)
    prior = [RATIO_SD] * elements + [DAMPING_SD] * 2
    starts = list(_starts(structure, signals.peak_hz))
    if harmonic_dof:
        # The force that would give such responses at the resonance, and more.
        force = float(
            signals.filled.std() * structure.model.mass.sum() * _to_acceleration(structure, signals)
        )
        starts = [np.append(start, [0.01 * force, 0.0, 2 * np.pi * signals.peak_hz]) for start in starts]
        prior += [force, force, structure.sample_rate / len(signals.filled)]

    def attempt(columns: Iterable[Floats], highest: float) -> Solution:
        inputs, responses = (
            np.array((x[rows] - offsets(x[rows]))[:: -1 if backwards else 1], order="C") for x in columns
        )
        tried = []
        for start in starts:
            sweeper = Sweeper(
                structure,
                _modes(structure, start, highest),
                backwards,
                harmonic_dof - 1 if harmonic_dof else None,
            )
            tried.append((sweeper, iterate(sweeper, inputs, responses, start, np.array(prior), noise)))
        sweeper, best = max(tried, key=lambda pair: (pair[1].converged, pair[1].last_pass.log_likelihood))
        return (
            with_gain_errors(sweeper, inputs, responses, best, gain_error)
            if gain_error and best.converged
            else best
        )

    whole = attempt((signals.inputs, signals.responses), math.inf)
    fits = whole.converged and whole.noise.load_share < POOR_LOAD_SHARE
    if harmonic_dof or (fits and (whole.noise.responses < POOR_NOISE**2 * noise.responses).all()):
        return whole
    # Model error lives at high frequency, where it can trap the filter, as with a column's halves swapped.
    in_band = attempt(band_limited(signals, structure.sample_rate), HIGHEST_MODE_PER_FIRST)
    if not in_band.converged or in_band.undetermined(elements):
        return whole
    apart = (whole.parameters - in_band.parameters) ** 2 / in_band.covariance.diagonal()
    return whole if whole.converged and (apart[:elements] < AGREEMENT**2).all() else in_band


def _to_acceleration(structure: Structure, signals: Signals) -> float:
    derivative = structure.sensors.channels[structure.wiring.response_channels[0]].derivative
    return float((2 * np.pi * signals.peak_hz) ** (2 - derivative))


def _starts(structure: Structure, peak_hz: float) -> Iterator[Floats]:
    """The model as written and, if its first mode is far from the record's peak, scaled to put it there."""
    frequencies = natural_modes(structure.model, USUAL_MODES).frequencies_hz
    ratio = min(float(structure.damping.ratios(frequencies)[0]), FIRST_DAMPING)
    speeds = [1.0]
    if not 1 / FAR_OFF < peak_hz / frequencies[0] < FAR_OFF and (
        len(frequencies) == 1 or peak_hz < 4 * frequencies[0]
    ):
        speeds.append(peak_hz / frequencies[0])
    for speed in speeds:
        if speed * frequencies[0] < HIGHEST_MODE_PER_RATE * structure.sample_rate:
            damping = Rayleigh.from_ratio(ratio, speed * frequencies)
            yield np.log([*[speed**2] * len(structure.element_names), damping.mass, damping.stiffness])


def _modes(structure: Structure, parameters: Floats, highest: float = math.inf) -> Modes:
    """All that are well sampled, up to `highest` times the first: in a finished record each is evidence."""
    modes = natural_modes(structure.model, 2 * USUAL_MODES)
    speed = math.exp(parameters[: len(structure.element_names)].mean() / 2)
    kept = max(1, int((speed * modes.frequencies_hz <= HIGHEST_MODE_PER_RATE * structure.sample_rate).sum()))
    kept = min(kept, int((modes.frequencies_hz <= highest * modes.frequencies_hz[0]).sum()))
    return Modes(modes.frequencies_hz[:kept], modes.shapes[:, :kept])


def _report(structure: Structure, samples: int, solution: Solution) -> Identification:
    names, parameters, covariance = structure.element_names, solution.parameters, solution.covariance
    count = len(names)
    sd = np.sqrt(covariance.diagonal())
    if structure.baseline:
        sd[:count] = np.hypot(sd[:count], [structure.baseline.stiffness_sd.get(name, 0.0) for name in names])
    loose = [names[e] for e in solution.undetermined(count)]
    if loose and math.isfinite(solution.last_pass.log_likelihood):
        raise InputError(
            f"these sensors and this motion cannot determine {', '.join(loose)}. Add a sensor, merge "
            "elements, or use a record with a broader spectrum."
        )
    if not solution.converged:
        raise InputError(
            f"the global iteration did not converge in {len(solution.iterations)} passes. Check the "
            "model, and the channels' units and places. If the stiffness changed meanwhile, use `replay`."
        )

    def measured(value: float, slopes: ArrayLike) -> Measured:
        gradient = np.pad(np.asarray(slopes, float), (0, len(parameters) - np.size(slopes)))
        return Measured(float(value), math.sqrt(gradient @ covariance @ gradient))

    ratios = np.exp(parameters[:count])
    first = natural_modes(structure.model, 1, ratios)
    f1, shape = float(first.frequencies_hz[0]), first.shapes[:, 0]
    omega = 2 * math.pi * f1
    # Half of each element's share of the strain energy is the slope of log f₁ by its log ratio.
    halves = (
        ratios
        * [shape @ part.stiffness @ shape for part in structure.model.elements.values()]
        / (2 * omega**2)
    )
    by_mass, by_stiffness = np.exp(parameters[count : count + 2]) * [1 / (2 * omega), omega / 2]
    found = Identification(
        structure=structure.name,
        samples=samples,
        ratios={name: Measured(float(ratios[e]), float(ratios[e] * sd[e])) for e, name in enumerate(names)},
        f1_hz=measured(f1, f1 * halves),
        damping_ratio=measured(
            by_mass + by_stiffness, [*(by_stiffness - by_mass) * halves, by_mass, by_stiffness]
        ),
        iterations=np.exp(np.array(solution.iterations)[:, :count]),
    )
    if len(parameters) == count + 2:
        return found
    cosine, sine, frequency = parameters[-3:]
    amplitude = math.hypot(cosine, sine)
    return replace(
        found,
        force_amplitude=measured(amplitude, [*[0.0] * (count + 2), cosine / amplitude, sine / amplitude]),
        force_hz=Measured(float(frequency / (2 * math.pi)), float(sd[-1] / (2 * math.pi))),
    )
