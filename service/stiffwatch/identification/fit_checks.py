"""What a poor fit means: wider ranges and a warning, unless it has a plain cause."""

from dataclasses import replace

import numpy as np

from stiffwatch.identification.solution import Solution
from stiffwatch.identification.solving import Solver
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

NOTABLE_MISFIT = 0.05  # gets a warning
SD_PER_MISFIT = 0.3  # of a log ratio: wrong masses and dampers move one by up to its misfit
RIGID = 4.0  # times both its model and the other elements: the fit wants it rigid


def with_model_error(solver: Solver, answer: Solution, tail: slice | None = None) -> Solution:
    """The band alone cannot show every error, such as a wrong mass. The whole spectrum does."""
    structure, record = solver.structure, solver.record[tail or slice(None)].strongest()
    left = solver.misfit(answer.parameters, tail)
    if (left.shares <= record.response_noise / record.filled.std(axis=0)).all():
        return answer
    misfit = min(left.worst, 1.0)
    # A slight misfit counts in full, because the ratios took up most of the error that caused it.
    sd = max(SD_PER_MISFIT * misfit, min(misfit, NOTABLE_MISFIT))
    answer = replace(answer, misfit=left, model_error_sd=sd)
    if misfit <= NOTABLE_MISFIT:
        return answer
    channel = structure.sensors.channels[structure.wiring.response_channels[left.shares.argmax()]]
    message = (
        f"the model fits only roughly: it leaves {min(left.whole, 1):.0%} of the motion unexplained, so the "
        "ranges are widened, and those of the elements are only a guide. It is worst at "
        f"{channel.at or f'degree of freedom {channel.dof}'}, with {misfit:.0%}. Estimated masses and "
        "sections do this, as do dampers, and foundations or embankments that move."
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
