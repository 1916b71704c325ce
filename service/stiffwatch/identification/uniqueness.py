"""Whether a free vibration fixes one structure. It shows only frequencies, and shapes at the sensors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stiffwatch.identification.free_vibration import CHECK_PERIODS
from stiffwatch.identification.global_iteration import Solution
from stiffwatch.identification.record import Record
from stiffwatch.identification.solving import Solver
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

LAG_PERIODS, MOST_LAGS = 2, 100  # enough to tell neighbouring modes apart
CLEAR_OF_NOISE = 2.0  # times the largest singular value that noise alone would give
TILT = 0.7  # of the log ratios at either end of the structure, in the other starts
EXACT = 0.005  # the misfit that a model may leave, even of a noise-free record
OTHER_SD, OTHER_RATIO = 4.0, 0.1  # a solution is another structure if a log ratio is further off than both

NOT_UNIQUE = (
    "a free vibration at these sensors cannot determine the {} elements: {}. Add a ground channel or more "
    "response channels, or merge elements. `modes` gives the frequencies."
)


def require_enough_modes(structure: Structure, record: Record, tail: slice, modes: int) -> None:
    """Each mode fixes a number for each sensor. With none to spare, several structures fit exactly."""
    elements, sensors = len(structure.element_names), len(set(structure.wiring.response_dofs))
    if sensors >= elements:
        return
    period = round(structure.sample_rate / record.peak_hz)
    clear = min(modes, _clear_modes(record.filled[tail] / record.response_noise, period))
    if clear * sensors <= elements:
        reason = f"its modes above the noise fix {clear * sensors} numbers, and it takes more"
        raise InputError(NOT_UNIQUE.format(elements, reason))


def require_unique(
    structure: Structure, record: Record, solver: Solver, solution: Solution, tail: slice
) -> tuple[Notice, ...]:
    """The covariance speaks only of one solution's surroundings, so others are sought. Gives any warning."""
    elements = len(structure.element_names)
    if len(set(structure.wiring.response_dofs)) >= elements:
        return ()
    # The higher modes decide, and they soon die away. A wrong structure shows only at the tail's start.
    period = round(structure.sample_rate / record.peak_hz)
    opening = slice(tail.start, tail.start + CHECK_PERIODS * period)
    left = solver.misfit(solution.parameters, opening)
    if left.worst > EXACT:
        reason = f"the best fit leaves {left.worst:.1%} of it unexplained, so others may do as well"
        raise InputError(NOT_UNIQUE.format(elements, reason))
    near = np.maximum(OTHER_SD * np.sqrt(solution.covariance.diagonal()[:elements]), OTHER_RATIO)
    for tilt in (0, TILT, -TILT):
        start = solution.parameters.copy()
        start[:elements] = np.median(start[:elements]) + tilt * np.linspace(-1, 1, elements)
        alternative = solver.whole_band(tail, start).solution
        apart = np.abs(alternative.parameters - solution.parameters)[:elements]
        if (
            alternative.converged
            and (apart > near).any()
            and left.matched_by(solver.misfit(alternative.parameters, opening))
        ):
            e = int((apart / near).argmax())
            one, other = np.exp([solution.parameters[e], alternative.parameters[e]])
            reason = f"{structure.element_names[e]} fits as well at {other:.2g} as at {one:.2g}"
            raise InputError(NOT_UNIQUE.format(elements, reason))
    return (
        Notice(
            "may_not_be_unique",
            "there are fewer sensors than elements and no ground channel. No other structure was "
            "found that fits the tail, but one may exist. Add a channel to be sure.",
        ),
    )


def _clear_modes(scaled: Floats, period: int) -> int:
    """Half the rank of the Hankel matrix of responses whose noise is 1."""
    step = max(1, LAG_PERIODS * period // MOST_LAGS)
    windows = sliding_window_view(scaled - scaled.mean(axis=0), LAG_PERIODS * period, axis=0)[..., ::step]
    hankel = windows.reshape(len(windows), -1)
    values = np.linalg.svd(hankel, compute_uv=False)
    return int((values > CLEAR_OF_NOISE * np.sqrt(hankel.shape).sum()).sum()) // 2
