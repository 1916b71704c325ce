"""Whether a free vibration fixes one structure. It shows only frequencies, and shapes at the sensors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stiffwatch.identification.global_iteration import FilterSolution
from stiffwatch.identification.record import CHECK_PERIODS
from stiffwatch.identification.solving import Solver
from stiffwatch_ingest.block import Floats

LAG_PERIODS, MOST_LAGS = 2, 100  # enough to tell neighbouring modes apart
CLEAR_OF_NOISE = 2.0  # times the largest singular value that noise alone would give
TILT = 0.7  # of the log ratios at either end of the structure, in the other starts
EXACT = 0.005  # the misfit that a model may leave, even of a noise-free record
OTHER_SD, OTHER_RATIO = 4.0, 0.1  # a solution is another structure if a log ratio is further off than both


def why_not_unique(solver: Solver, solution: FilterSolution, tail: slice) -> str | None:
    """The covariance speaks only of one solution's surroundings, so others are sought."""
    structure, record = solver.structure, solver.record
    elements, sensors = len(structure.element_names), len(set(structure.wiring.response_dofs))
    if sensors >= elements:
        return None
    # Each mode fixes a number for each sensor. With none to spare, several structures fit exactly.
    period = round(structure.sample_rate / record.peak_hz)
    clear = _clear_modes(record[tail].strongest().filled / record.response_noise, period)
    numbers = sensors * min(clear, len(solver.modes_at(solution.parameters).frequencies_hz))
    if numbers <= elements:
        return f"its modes above the noise fix {numbers} numbers, and it takes more"
    # The higher modes decide, and they soon die away. A wrong structure shows only at the tail's start.
    opening = slice(tail.start, tail.start + CHECK_PERIODS * period)
    left = solver.misfit(solution.parameters, opening)
    if left.worst > EXACT or not solution.converged:
        return f"the best fit leaves {left.worst:.1%} of it unexplained, so others may do as well"
    near = np.maximum(OTHER_SD * np.sqrt(solution.covariance.diagonal()[:elements]), OTHER_RATIO)
    for tilt in (0, TILT, -TILT):
        start = solution.parameters.copy()
        start[:elements] = np.median(start[:elements]) + tilt * np.linspace(-1, 1, elements)
        other = solver.filtered(tail, start)
        apart = np.abs(other.parameters - solution.parameters)[:elements] / near
        if other.converged and apart.max() > 1 and left.matched_by(solver.misfit(other.parameters, opening)):
            e = int(apart.argmax())
            one, two = np.exp([solution.parameters[e], other.parameters[e]])
            return f"{structure.element_names[e]} fits as well at {two:.2g} as at {one:.2g}"
    return None


def _clear_modes(scaled: Floats, period: int) -> int:
    """Half the rank of the Hankel matrix of responses whose noise is 1."""
    step = max(1, LAG_PERIODS * period // MOST_LAGS)
    windows = sliding_window_view(scaled - scaled.mean(axis=0), LAG_PERIODS * period, axis=0)[..., ::step]
    hankel = windows.reshape(len(windows), -1)
    values = np.linalg.svd(hankel, compute_uv=False)
    return int((values > CLEAR_OF_NOISE * np.sqrt(hankel.shape).sum()).sum()) // 2
