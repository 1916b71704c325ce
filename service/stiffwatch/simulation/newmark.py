"""Time stepping of the full, yielding model: average-acceleration Newmark, iterated at each step.

Displacements v are measured from the shape that the intact structure takes when its supports move
slowly. The intact stiffness stays on the left-hand side, and what the elements fall short of it
goes on the right, so one factorisation serves every step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import compiled, inlined
from stiffwatch.simulation.hysteresis import respond, stiffness_left
from stiffwatch.simulation.softening import soften
from stiffwatch_ingest.block import Floats

TOLERANCE = 1e-7  # on the element forces, relative to the deformation
MOST_ITERATIONS = 200


class Operators(NamedTuple):
    """The next displacement is `[v, v̇, v̈, loads] @ advance + shortfall @ relief`."""

    step: float
    advance: Floats
    deformation: Floats  # the elements' deformations from v
    relief: Floats
    interaction: Floats  # relief @ deformation
    bounds: NDArray[np.int64]  # element e owns deformations bounds[e] to bounds[e + 1]
    yield_sizes: Floats
    law: int
    softening_sizes: Floats  # the deformation that halves each element's stiffness; infinite if none does
    fading: Floats  # what one step leaves of each share of the softening


class Motion(NamedTuple):
    """All that changes, updated in place."""

    state: Floats  # v, v̇, v̈ and room for the loads
    slip: Floats
    shortfall: Floats
    ductility: Floats
    weakening: Floats  # a factor on each element's force, for a loss that is imposed
    flexibility: Floats  # elements × shares: what softening has added
    softening: Floats  # the factor on each element's force that this gives
    room: Floats  # seven rows to work in, the first of zeros


@inlined
def _add_product(matrix: Floats, vector: Floats, start: Floats, out: Floats) -> None:
    """out = start + vector @ matrix"""
    for j in range(len(out)):
        out[j] = start[j]
    for i in range(len(vector)):
        factor = vector[i]
        for j in range(len(out)):
            out[j] += factor * matrix[i, j]


@compiled
def integrate(
    op: Operators,
    motion: Motion,
    loads: Floats,
    imposed: Floats,
    sensed: NDArray[np.int64],
    accelerations: Floats,
    ratios: Floats,
    softening: Floats,
) -> bool:
    """Take a step for each row of `loads`. `imposed` is the deformation that the supports force.

    Fills v̈ at the `sensed` degrees of freedom, the lasting ratios, and the factors of reversible softening.
    False if a step did not converge.
    """
    size, count, elements = op.advance.shape[1], len(motion.slip), len(op.yield_sizes)
    state, shortfall = motion.state, motion.shortfall
    room = motion.room
    zero, v, ductility = room[0, :size], room[1, :size], room[2, :elements]
    linear, d, force, slip = room[3, :count], room[4, :count], room[5, :count], room[6, :count]
    for k in range(len(loads)):
        for i in range(loads.shape[1]):
            state[3 * size + i] = loads[k, i]
        _add_product(op.advance, state, zero, v)
        _add_product(op.deformation, v, imposed[k], linear)
        for iteration in range(MOST_ITERATIONS + 1):
            if iteration == MOST_ITERATIONS:
                return False
            _add_product(op.interaction, shortfall, linear, d)
            change = scale = 0.0
            for e in range(elements):
                a, b = op.bounds[e], op.bounds[e + 1]
                ductility[e] = respond(
                    op.law,
                    op.yield_sizes[e],
                    motion.ductility[e],
                    d[a:b],
                    motion.slip[a:b],
                    slip[a:b],
                    force[a:b],
                )
                factor = motion.weakening[e] * motion.softening[e]
                for i in range(a, b):
                    short = d[i] - factor * force[i]
                    change += (short - shortfall[i]) ** 2
                    scale += d[i] ** 2
                    shortfall[i] = short
            if change <= TOLERANCE**2 * scale:
                break
        _add_product(op.relief, shortfall, v, v)
        for i in range(size):
            velocity = 2 * (v[i] - state[i]) / op.step - state[size + i]
            state[2 * size + i] = 2 * (velocity - state[size + i]) / op.step - state[2 * size + i]
            state[i], state[size + i] = v[i], velocity
        for i in range(count):
            motion.slip[i] = slip[i]
        for e in range(elements):
            motion.ductility[e] = ductility[e]
            ratios[k, e] = motion.weakening[e] * stiffness_left(op.law, ductility[e])
            if op.softening_sizes[e] < np.inf:
                own = d[op.bounds[e] : op.bounds[e + 1]]
                motion.softening[e] = soften(own, op.softening_sizes[e], op.fading, motion.flexibility[e])
            softening[k, e] = motion.softening[e]
        for i in range(len(sensed)):
            accelerations[k, i] = state[2 * size + sensed[i]]
    return True
