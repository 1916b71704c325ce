"""The parameters that fit a record, whichever method found them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stiffwatch.identification.misfit import NO_MISFIT, Misfit
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.ranges import SDS_IN_RANGE
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

RATIO_SD, DAMPING_SD = 0.5, 1.0  # of the logarithms, before the data
SAME_SD, SAME_RATIO = 4.0, 0.03  # records agree if their log ratios are within either


@dataclass(frozen=True)
class Solution:
    """The logarithms of the ratios and of the Rayleigh coefficients, then any harmonic force's parameters."""

    parameters: Floats
    covariance: Floats
    iterations: list[Floats]  # the parameters after each
    misfit: Misfit = NO_MISFIT  # over the whole spectrum, if beyond chance
    model_error_sd: float = 0.0  # what that adds to the deviation of each log ratio
    common_sd: float = 0.0  # what doubt about the first frequency adds to each, and to the whole's
    spectral_overall: tuple[float, float] | None = None  # its logarithm and deviation, found with no model
    steady: bool = False  # the motion is all at the frequency of a harmonic force
    whole_only: bool = False  # the elements' own parameters mean nothing
    notices: tuple[Notice, ...] = ()

    def noting(self, *notices: Notice) -> "Solution":
        return replace(self, notices=self.notices + notices)


@dataclass(frozen=True)
class FirstMode:
    """A model's first mode at some parameters, with the slopes of its logarithms by them."""

    frequency_hz: float
    damping_ratio: float
    frequency_slopes: Floats
    damping_slopes: Floats

    @classmethod
    def at(cls, structure: Structure, parameters: Floats) -> "FirstMode":
        count = len(structure.element_names)
        ratios = np.exp(parameters[:count])
        first = natural_modes(structure.model, 1, ratios)
        omega, shape = 2 * math.pi * float(first.frequencies_hz[0]), first.shapes[:, 0]
        # Half of each element's share of the strain energy is the slope of log f₁ by its log ratio.
        energies = ratios * [shape @ part.stiffness @ shape for part in structure.model.elements.values()]
        frequency = np.pad(energies / (2 * omega**2), (0, len(parameters) - count))
        terms = np.exp(parameters[count : count + 2]) * [1 / (2 * omega), omega / 2]
        damping = (terms[1] - terms[0]) * frequency
        damping[count : count + 2] = terms
        return cls(omega / (2 * math.pi), float(terms.sum()), frequency, damping / terms.sum())


def scaled_model(structure: Structure, frequency_hz: float, damping_ratio: float) -> Floats:
    """The parameters at which all elements have one ratio, and the first mode is as near this as it gets."""
    frequencies, count = natural_modes(structure.model, 3).frequencies_hz, len(structure.element_names)
    damping = Rayleigh.from_ratio(damping_ratio, frequencies * frequency_hz / frequencies[0])
    parameters = np.log([*[1.0] * count, damping.mass, damping.stiffness])
    for _ in range(3):  # once is exact, unless some of the stiffness belongs to no element
        parameters[:count] += 2 * math.log(frequency_hz / FirstMode.at(structure, parameters).frequency_hz)
    return parameters


def pooled(structure: Structure, solutions: list[Solution]) -> Solution:
    """The mean over records, by precision. They share their gains, so it is no surer than the best."""
    elements = len(structure.element_names)
    precisions = [np.linalg.inv(solution.covariance) for solution in solutions]
    weighted = sum(precision @ s.parameters for precision, s in zip(precisions, solutions, strict=True))
    mean = np.linalg.solve(np.sum(precisions, axis=0), weighted)
    for solution in solutions:
        sd = np.sqrt(solution.covariance.diagonal() + solution.model_error_sd**2 + solution.common_sd**2)
        if (np.abs(solution.parameters - mean) > np.maximum(SAME_SD * sd, SAME_RATIO))[:elements].any():
            raise InputError(
                "the stiffness differs between these records. Identify each alone, or use `replay`."
            )
    best = min(solutions, key=lambda solution: float(solution.covariance.diagonal()[:elements].sum()))
    worst = max(solutions, key=lambda solution: solution.misfit.worst)
    firsts = np.array([FirstMode.at(structure, s.parameters).frequency_hz for s in solutions])
    farthest = 2 * np.abs(np.log(firsts / FirstMode.at(structure, mean).frequency_hz)).max()
    spectral = [s.spectral_overall for s in solutions if s.spectral_overall]
    notices = {notice.code: notice for solution in (*solutions, worst) for notice in solution.notices}
    return replace(
        worst,
        parameters=mean,
        covariance=best.covariance,
        iterations=best.iterations,
        common_sd=max(farthest / SDS_IN_RANGE, *(s.common_sd for s in solutions)),
        spectral_overall=tuple(np.mean(spectral, axis=0).tolist()) if spectral else None,
        notices=tuple(notices.values()),
    )
