"""What a poor fit means: wider ranges and a warning, unless it has a plain cause."""

import math
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from stiffwatch.identification.band_fit import BandSolution
from stiffwatch.identification.record import Record
from stiffwatch.identification.solution import FirstMode, Solution
from stiffwatch.identification.solving import GOOD_FIT, Solver
from stiffwatch.model.structure import Structure
from stiffwatch.ranges import half_width
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

NOTABLE_MISFIT = 0.05  # gets a warning
SD_PER_MISFIT = 0.3  # of a log ratio: wrong masses and dampers move one by up to its misfit
RIGID = 4.0  # times both its model and the other elements: the fit wants it rigid
PARTS, LEAST_PART_PERIODS = 4, 5
QUIET_ENDS = 0.001  # of the motion's energy at either end, which holds no evidence of a change
CHANGE = 0.2  # of a log ratio between parts, beyond its range: twice what amplitude does to a real frame
PARTS_FIT_BETTER = 0.7  # of the whole's misfit, if a change is what caused it


def with_model_error(solver: Solver, answer: Solution, tail: slice | None = None) -> Solution:
    """The band alone cannot show every error, such as a wrong mass. The whole spectrum does."""
    structure, record = solver.structure, solver.record[tail or slice(None)].strongest()
    left = solver.misfit(answer.parameters, tail)
    if (left.shares <= record.response_noise / record.filled.std(axis=0)).all():
        return answer
    misfit = min(left.worst, 1.0)
    answer = replace(answer, misfit=left, model_error_sd=SD_PER_MISFIT * misfit)
    if misfit <= NOTABLE_MISFIT:
        return answer
    name = structure.channel_names[structure.wiring.response_channels[left.shares.argmax()]]
    message = (
        f"the model leaves {misfit:.0%} of the motion at {name!r} unexplained, so the ranges are widened, "
        "and those of the elements are only a guide. A rough model does this, as do dampers, moving "
        "embankments, and a stiffness that varies, which `replay` shows."
    )
    return answer.noting(Notice("poor_fit", message))


def refuse_swapped(structure: Structure, parameters: Floats, misfit: float) -> None:
    """In a tail the first mode's shape is all there is, and no stiffness gives a storey a negative drift."""
    ratios = np.exp(parameters[: len(structure.element_names)])
    if ratios.max() > RIGID * max(1, float(np.median(ratios))):
        raise InputError(
            f"the model leaves {misfit:.0%} of the motion unexplained, even with "
            f"{structure.element_names[ratios.argmax()]} at {ratios.max():.2g} times its stiffness. Check "
            "that no channels are swapped, and their gains and places."
        )


def refuse_change(solver: Solver, whole: BandSolution) -> None:
    """If parts of the record each fit well, with a stiffness that differs by much."""
    structure, rate = solver.structure, solver.structure.sample_rate
    names, fit = [*structure.element_names, "the whole structure"], solver.band_fit(solver.levelled(whole))
    first_hz = FirstMode.at(structure, whole.parameters).frequency_hz
    model_hz = FirstMode.at(structure, np.zeros(len(whole.parameters))).frequency_hz
    fitted = []
    for rows in _parts(solver.record, round(LEAST_PART_PERIODS * rate / first_hz)):
        part = fit.solve(solver.gain_error, rows=rows)
        if part.left.whole < max(PARTS_FIT_BETTER * whole.left.whole, GOOD_FIT):
            first = FirstMode.at(structure, part.parameters)
            logs = np.append(part.parameters[:-2], 2 * math.log(first.frequency_hz / model_hz))
            slopes = np.vstack([np.eye(len(part.parameters))[:-2], 2 * first.frequency_slopes])
            fitted.append((rows, logs, (slopes @ part.covariance @ slopes.T).diagonal()))
    for (early, one, variance), (late, other, other_variance) in combinations(fitted, 2):
        apart = np.abs(one - other) - [half_width(sd) for sd in np.sqrt(variance + other_variance)]
        if apart[e := int(apart.argmax())] > CHANGE:
            before, after = (
                f"{np.exp(logs[e]):.2f} from {rows.start / rate:.0f} to {rows.stop / rate:.0f} s"
                for rows, logs in [(early, one), (late, other)]
            )
            raise InputError(
                f"the stiffness changed during the record: {names[e]} is {before}, and {after}. "
                "Use `replay`, or cut out a part in which it is constant."
            )


def _parts(record: Record, shortest: int) -> list[slice]:
    """Equal parts of the motion, and a short one at either end, for a change that comes early or late."""
    scaled = (record.filled - record.filled.mean(axis=0)) / record.filled.std(axis=0)
    energy = np.cumsum((scaled**2).sum(axis=1))
    first, last = np.searchsorted(energy / energy[-1], [QUIET_ENDS, 1 - QUIET_ENDS]).tolist()
    count = min(PARTS, (last - first) // shortest)
    ends = np.linspace(first, last, count + 1).astype(int).tolist()
    parts = [slice(start, stop) for start, stop in pairwise(ends)] if count > 1 else []
    if count < PARTS:
        return parts
    return [slice(first, first + shortest), *parts, slice(last - shortest, last)]
