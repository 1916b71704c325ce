"""What an identification reports, and when it refuses to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch.identification.global_iteration import Solution
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

FREQUENCY_PER_MISFIT = 0.03  # a frequency further off would itself leave about that misfit
STEADY_DAMPING_SD = 0.5  # of its value, when the record hardly shows it


@dataclass(frozen=True)
class Measured:
    """A value with its standard deviation."""

    value: float
    sd: float


@dataclass(frozen=True)
class Identification:
    """The constant stiffness and damping that fit finished records."""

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
    ground_shift: float | None = None  # the most that it would change, were the stiffness 5 % less
    ground_top_hz: float | None = None  # it lacks what lies above: noise or model error hides that
    notices: tuple[Notice, ...] = ()  # what the numbers should be read with

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.message for notice in self.notices)


def report(structure: Structure, samples: int, solution: Solution) -> Identification:
    names, parameters, covariance = structure.element_names, solution.parameters, solution.covariance
    count = len(names)
    sd = np.sqrt(covariance.diagonal())
    sd[:count] = np.hypot(sd[:count], solution.model_error_sd)
    if structure.baseline:
        sd[:count] = np.hypot(sd[:count], [structure.baseline.stiffness_sd.get(name, 0.0) for name in names])
    loose = [names[e] for e in solution.undetermined(count)]
    if loose and math.isfinite(solution.last_run.log_likelihood):
        raise InputError(
            f"these sensors and this motion cannot determine {', '.join(loose)}. Add a sensor, merge "
            "elements, or use a record with a broader spectrum."
        )
    if not solution.converged:
        raise InputError(
            f"the global iteration did not converge in {len(solution.iterations)} passes. Check the "
            "model, and the channels' units and places. If the stiffness changed meanwhile, use `replay`."
        )

    def measured(value: float, slopes: ArrayLike, model_error_sd: float = 0.0) -> Measured:
        gradient = np.pad(np.asarray(slopes, float), (0, len(parameters) - np.size(slopes)))
        return Measured(
            float(value), math.sqrt(gradient @ covariance @ gradient + (model_error_sd * value) ** 2)
        )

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
        f1_hz=measured(f1, f1 * halves, FREQUENCY_PER_MISFIT * solution.misfit),
        damping_ratio=measured(
            by_mass + by_stiffness,
            [*(by_stiffness - by_mass) * halves, by_mass, by_stiffness],
            STEADY_DAMPING_SD if solution.steady else solution.misfit,
        ),
        iterations=np.exp(np.array(solution.iterations)[:, :count]),
        notices=solution.notices,
    )
    if len(parameters) == count + 2:
        return found
    cosine, sine, frequency = parameters[-3:]
    amplitude = math.hypot(cosine, sine)
    return replace(
        found,
        force_amplitude=measured(
            amplitude, [*[0.0] * (count + 2), cosine / amplitude, sine / amplitude], solution.misfit
        ),
        force_hz=Measured(float(frequency / (2 * math.pi)), float(sd[-1] / (2 * math.pi))),
    )
