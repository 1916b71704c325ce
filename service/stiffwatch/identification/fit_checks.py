"""What a poor fit means: a refusal if it has a plain cause, and otherwise wider ranges and a warning."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from stiffwatch.identification.global_iteration import Solution
from stiffwatch.identification.misfit import Misfit
from stiffwatch.identification.record import CLEAR_OF_NOISE, Record
from stiffwatch.identification.solving import Solver
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

# Misfits are shares of a channel's r.m.s. Measured frames and buildings leave up to 0.5 of their worst.
NOTABLE_MISFIT = 0.05  # gets a warning
GROSS_MISFIT, GROSS_MEAN = 0.7, 0.5  # of one channel, half of whose power that is, or over all of them
ODD_MISFIT, OTHERS_MISFIT = (
    0.3,
    0.1,
)  # one channel is at fault if it is beyond the first, the rest within the second
SD_PER_MISFIT = 0.3  # of a log ratio: wrong masses and dampers move one by up to its misfit
MOST_INPUT_GAIN = 2.0  # or its inverse: beyond any calibration's error
CHANGED_GAIN = 0.2  # a change of stiffness can make the inputs seem this weak, so it is looked for first
RUNAWAY = 4.0  # times both its model and the other elements: the fit wants it rigid
PARTS, LEAST_PART_PERIODS = 4, 5
QUIET_ENDS = 0.001  # of the motion's energy at either end, which holds no evidence of a change
CHANGE, CHANGE_SD = 0.2, 3.0  # of a log ratio between parts: twice what amplitude does to a real frame
PARTS_FIT_BETTER = 0.7  # of the whole's misfit, in some part, if a change is what caused it

CHECK_CHANNEL = "Check its unit, sign, gain and place in the structure file."
STEADY = Notice(
    "steady_motion",
    "the motion is steady, which hardly tells the damping from the force's phase. Include the force's start "
    "or stop in the record.",
)


def check_fit(
    structure: Structure,
    record: Record,
    solver: Solver,
    solutions: list[Solution],
    tail: slice | None = None,
) -> Solution:
    """The first of `solutions` is the answer. A second is that of the other band."""
    answer, elements = solutions[0], len(structure.element_names)
    if not answer.converged or answer.undetermined(elements):
        if record.inputs.size and not solver.harmonic:
            _refuse_reversed_input(structure, record)
        return answer  # `report` refuses it
    if solver.harmonic and _is_steady(record, answer.parameters[-1] / structure.sample_rate):
        answer = replace(answer, steady=True, notices=(STEADY,))
    left = solver.misfit(answer.parameters, tail)
    noise = record.response_noise / record.filled[tail or slice(None)].std(axis=0)
    if len(solutions) == 1 and (left.shares <= noise).all():
        return answer

    model_error_sd = np.full(elements, SD_PER_MISFIT * left.worst)
    for other in solutions[1:]:
        usable = other.converged and not other.undetermined(elements)
        if usable and (tail or left.matched_by(solver.misfit(other.parameters))):
            # The truth may lie at either, so the 95 % range reaches the other.
            model_error_sd = np.maximum(
                model_error_sd, np.abs(other.parameters - answer.parameters)[:elements] / 2
            )
    names = [structure.channel_names[c] for c in structure.wiring.response_channels]
    notices = answer.notices
    if left.worst > NOTABLE_MISFIT:
        for solution in solutions if left.worst > ODD_MISFIT else []:
            _refuse_odd_channel(names, solver, solution, tail)
        if tail is None and not solver.harmonic:
            if not CHANGED_GAIN < left.input_gain < 1:
                _refuse_wrong_input(structure, left)
            model_error_sd = np.maximum(model_error_sd, _drift(structure, record, solver, answer, left))
            _refuse_wrong_input(structure, left)
        unexplained = (
            f"the model leaves {left.worst:.0%} of the motion of channel {names[left.shares.argmax()]!r} "
            "unexplained"
        )
        _refuse_gross(structure, answer, left, unexplained)
        notices += (
            Notice(
                "poor_fit",
                f"{unexplained}, so the ranges are widened, and are only a guide. Check the masses and the "
                "channels' gains. Dampers also do this, as does a stiffness that varies, "
                "which `replay` shows.",
            ),
        )
    return replace(answer, model_error_sd=model_error_sd, misfit=left.worst, notices=notices)


def _is_steady(record: Record, radians_per_sample: float) -> bool:
    phase = radians_per_sample * np.arange(len(record.filled))
    tone = np.column_stack([np.cos(phase), np.sin(phase), np.ones(len(phase))])
    rest = record.filled - tone @ np.linalg.lstsq(tone, record.filled)[0]
    return bool((rest.std(axis=0) < CLEAR_OF_NOISE * record.response_noise).all())


def _refuse_reversed_input(structure: Structure, record: Record) -> None:
    """It can throw the filter off altogether, so the other sign is tried."""
    solver = Solver(structure, replace(record, inputs=-record.inputs))
    solution = solver.whole_band().solution
    if solution.converged:
        left = solver.misfit(solution.parameters)
        if left.worst < ODD_MISFIT and left.input_gain > 1 / MOST_INPUT_GAIN:
            _refuse_wrong_input(structure, replace(left, input_gain=-left.input_gain))


def _refuse_wrong_input(structure: Structure, left: Misfit) -> None:
    if not 1 / MOST_INPUT_GAIN < left.input_gain < MOST_INPUT_GAIN:
        inputs = [structure.channel_names[c] for group in structure.wiring.input_channels for c in group]
        raise InputError(
            f"the responses are those of about {left.input_gain:.2g} times what channel "
            f"{', '.join(map(repr, inputs))} reads. {CHECK_CHANNEL} Check the responses' unit too."
        )


def _refuse_odd_channel(names: list[str], solver: Solver, solution: Solution, tail: slice | None) -> None:
    """The filter may have taken the channel for noise, and fitted the others."""
    if len(names) < 3 or not solution.converged:  # of two, either could be the odd one
        return
    left = solver.misfit(solution.parameters, tail)
    if left.worst < ODD_MISFIT:
        return
    odd = int(left.shares.argmax())
    shares = solver.misfit(solution.parameters, tail, ignored=odd).shares
    if np.delete(shares, odd).max() < OTHERS_MISFIT:
        raise InputError(
            f"channel {names[odd]!r} is {left.worst:.0%} off the motion that the other channels agree on. "
            f"{CHECK_CHANNEL}"
        )


def _refuse_gross(structure: Structure, answer: Solution, left: Misfit, unexplained: str) -> None:
    ratios = np.exp(answer.parameters[: len(structure.element_names)])
    if ratios.max() > RUNAWAY * max(1, float(np.median(ratios))):
        name = structure.element_names[ratios.argmax()]
        raise InputError(
            f"{unexplained}, even with {name} at {ratios.max():.2g} times its stiffness. Check that no "
            "channels are swapped, and their gains and places."
        )
    if left.worst > GROSS_MISFIT or left.shares.mean() > GROSS_MEAN:
        raise InputError(f"{unexplained}. If the stiffness changed meanwhile, use `replay`. {CHECK_CHANNEL}")


def _drift(structure: Structure, record: Record, solver: Solver, answer: Solution, left: Misfit) -> Floats:
    """Half of how far each log ratio differs between parts of the record. Refuses if that is much."""
    names, rate = structure.element_names, structure.sample_rate
    drift, fitted = np.zeros(len(names)), []
    for rows in _parts(record, rate):
        part = solver.part(rows, answer)
        if part.converged and not part.undetermined(len(names)):
            fitted.append((rows, part, solver.misfit(part.parameters, rows).worst))
    for (early, one, first_left), (late, other, second_left) in combinations(fitted, 2):
        if min(first_left, second_left) > PARTS_FIT_BETTER * left.worst:
            continue
        apart = np.abs(one.parameters - other.parameters)[: len(names)]
        apart *= apart > CHANGE_SD * np.sqrt((one.covariance + other.covariance).diagonal()[: len(names)])
        e, drift = int(apart.argmax()), np.maximum(drift, apart / 2)
        if apart[e] > CHANGE:
            before, after = (
                f"{np.exp(part.parameters[e]):.2f} from {rows.start / rate:.0f} to {rows.stop / rate:.0f} s"
                for rows, part in [(early, one), (late, other)]
            )
            raise InputError(
                f"the stiffness changed during the record: {names[e]} is {before}, and {after}. "
                "Use `replay`, or cut out a part in which it is constant."
            )
    return drift


def _parts(record: Record, rate: float) -> list[slice]:
    """Equal parts of the motion, and a short one at either end, for a change that comes early or late."""
    scaled = (record.filled - record.filled.mean(axis=0)) / record.filled.std(axis=0)
    energy = np.cumsum((scaled**2).sum(axis=1))
    first, last = np.searchsorted(energy / energy[-1], [QUIET_ENDS, 1 - QUIET_ENDS]).tolist()
    shortest = round(LEAST_PART_PERIODS * rate / record.peak_hz)
    count = min(PARTS, (last - first) // shortest)
    ends = np.linspace(first, last, count + 1).astype(int).tolist()
    parts = [slice(start, stop) for start, stop in pairwise(ends)] if count > 1 else []
    if count < PARTS:
        return parts
    return [slice(first, first + shortest), *parts, slice(last - shortest, last)]
