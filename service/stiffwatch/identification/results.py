"""What an identification reports: the whole structure, then groups, then elements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stiffwatch.estimation.resolution import Resolution
from stiffwatch.estimation.subjects import find_groups
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.identification.solution import RATIO_SD, FirstMode, Solution
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.notices import Notice

FREQUENCY_PER_MISFIT = 0.03  # a frequency further off would itself leave about that misfit
BASELINE_PER_MISFIT = 0.15  # of log `overall`: a rough baseline misses its own record's first mode
STEADY_DAMPING_SD = 0.5  # of its value, when the record hardly shows it
WHOLE_ONLY = (
    "the baseline is of the whole structure alone, since the model did not fit when it was calibrated. "
    "Each element is given the whole's ratio."
)


@dataclass(frozen=True)
class Measured:
    """A value with its standard deviation."""

    value: float
    sd: float


@dataclass(frozen=True)
class Ratio(Measured):
    """A stiffness over that of the model, or of its baseline."""

    @property
    def known(self) -> bool:
        """False if its range is too wide to tell a sound element from a damaged one."""
        return self.sd <= min(Tuning.unknown_sd, Tuning.unknown_relative_sd * self.value)


@dataclass(frozen=True)
class GroupRatio(Ratio):
    """The same for elements that the record cannot tell apart, taken together."""

    elements: tuple[str, ...]


@dataclass(frozen=True)
class Identification:
    """The constant stiffness and damping that fit finished records."""

    structure: str
    samples: int
    ratios: Mapping[str, Ratio]
    f1_hz: Measured
    damping_ratio: Measured  # of the first mode
    iterations: Floats  # a row of ratios for each global iteration
    overall: Ratio = field(kw_only=True)  # the square of the first frequency over the baseline's
    groups: Mapping[str, GroupRatio] = field(kw_only=True)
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
    count, baseline, common = len(names), structure.baseline, solution.common_sd
    if baseline and baseline.whole_only:
        solution = replace(solution, whole_only=True).noting(Notice("whole_only", WHOLE_ONLY))
    # The model's error misled the calibration too, and not in the same way.
    model_error = math.hypot(solution.model_error_sd, baseline.misfit if baseline else 0.0)

    def measured(value: float, slopes: Floats, *other_errors: float) -> tuple[float, float]:
        """With its deviation. The slopes are of its logarithm, and the other errors are relative."""
        return float(value), float(value * math.hypot(math.sqrt(slopes @ covariance @ slopes), *other_errors))

    def mean_ratio(weights: Floats) -> tuple[float, float]:
        slopes = np.pad(weights, (0, len(parameters) - count))
        baseline_sd = np.array([baseline.stiffness_sd.get(name, 0.0) if baseline else 0.0 for name in names])
        # An error of the baseline that the sensors cannot see cancels in a group.
        inherited = float(baseline_sd @ weights) if weights.max() == 1 else 0.0
        return measured(math.exp(slopes @ parameters), slopes, model_error, common, inherited)

    first, misfit = FirstMode.at(structure, parameters), min(solution.misfit.whole, 1.0)
    f1_error = math.hypot(FREQUENCY_PER_MISFIT * misfit, common / 2)
    if solution.spectral_overall:
        log, sd = solution.spectral_overall
        overall = Ratio(math.exp(log), math.exp(log) * math.hypot(sd, common))
    else:
        speed = first.frequency_hz / float(natural_modes(structure.model, 1).frequencies_hz[0])
        inherited = BASELINE_PER_MISFIT * baseline.misfit if baseline else 0.0
        overall = Ratio(*measured(speed**2, 2 * first.frequency_slopes, 2 * f1_error, inherited))
    ratios = {name: Ratio(*mean_ratio(row)) for name, row in zip(names, np.eye(count), strict=True)}
    groups = {name: GroupRatio(*mean_ratio(row), members) for name, members, row in _groups(names, solution)}
    if solution.whole_only:
        ratios, groups = dict.fromkeys(names, Ratio(overall.value, RATIO_SD * overall.value)), {}
    damping_error = STEADY_DAMPING_SD if solution.steady else misfit
    found = Identification(
        structure=structure.name,
        samples=samples,
        ratios=ratios,
        f1_hz=Measured(*measured(first.frequency_hz, first.frequency_slopes, f1_error)),
        damping_ratio=Measured(*measured(first.damping_ratio, first.damping_slopes, damping_error)),
        iterations=np.exp(np.array(solution.iterations)[:, :count]),
        overall=overall,
        groups=groups,
        notices=solution.notices,
    )
    if len(parameters) == count + 2:
        return found
    (cosine, sine, omega), unit = parameters[-3:], np.eye(len(parameters))
    amplitude = math.hypot(cosine, sine)
    slopes = (cosine * unit[-3] + sine * unit[-2]) / amplitude**2
    return replace(
        found,
        force_amplitude=Measured(*measured(amplitude, slopes, misfit)),
        force_hz=Measured(*measured(float(omega) / (2 * math.pi), unit[-1] / omega)),
    )


def _groups(names: tuple[str, ...], solution: Solution) -> list[tuple[str, tuple[str, ...], Floats]]:
    """The monitor's rule, on this fit's covariance. Each group's name, elements and their weights."""
    count = len(names)
    resolution = Resolution(np.empty((0, 0)), solution.covariance[:count, :count])
    subjects, weights = find_groups(names, resolution, Tuning.useful_sd**2)
    return [(*group, row) for group, row in zip(subjects.groups.items(), weights, strict=True)]
