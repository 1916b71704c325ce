"""The filter's model and its derivatives at given parameters (docs/method.md, equations 3 to 6).

The parameters are the logarithms of the ratios, then of the two Rayleigh coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from stiffwatch.compiling import compiled, step
from stiffwatch.estimation.autodiff import (
    VALUE,
    add_product,
    copy,
    copy_values,
    exponential,
    fill,
    multiply,
    new_jet,
    solve,
    transpose,
)
from stiffwatch.estimation.simd import LANES, add_scaled, aligned_zeros, load, padded, store, zero
from stiffwatch.model.reduction import ReducedModel
from stiffwatch_ingest.block import Floats

DAMPING_PARAMETERS = 2
EIGENVALUE_SQUARINGS = 9  # separates the first mode from a second that is 2 % away


class Basis(NamedTuple):
    """A reduced model as jets, with room to work in."""

    step: float  # s
    modes: int
    elements: int
    stiffness_parts: Floats  # each element's matrix in its parameter's lane, the fixed one as the value
    mass: Floats
    sensors: Floats
    weights: Floats
    stiffness: Floats
    factors: Floats
    spare: Floats
    tall: Floats  # jets with a row for each coordinate
    square: Floats


class Linearised(NamedTuple):
    """Jets at the parameters `point`. x is the modal displacements and velocities, u the inputs."""

    point: Floats
    transition: Floats  # the next x, from [x, u, the next u]
    output: Floats  # the response channels, from [x, u]
    shapes: Floats  # the response channels, from [modal accelerations, u]
    first_mode: Floats  # ω₁²
    # The values of the first two again, as padded rows.
    transition_values: Floats
    output_values: Floats


def new_linearisation(
    model: ReducedModel, sample_rate: float, more_parameters: int = 0
) -> tuple[Basis, Linearised]:
    """A negative `sample_rate` steps backwards in time. `more_parameters` get lanes with no slopes."""
    elements, size, _ = model.element_stiffness.shape
    parameters, masters = elements + DAMPING_PARAMETERS + more_parameters, model.modes + model.inputs

    def constant(matrix: Floats) -> Floats:
        jet = new_jet(len(matrix), size, parameters)
        jet[:, :, VALUE] = matrix
        return jet

    def several(count: int, rows: int, columns: int) -> Floats:
        return new_jet(count * rows, columns, parameters).reshape(count, rows, columns, -1)

    parts = constant(model.fixed_stiffness)
    parts[:, :, :elements] = np.moveaxis(model.element_stiffness, 0, -1)
    basis = Basis(
        step=1 / sample_rate,
        modes=model.modes,
        elements=elements,
        stiffness_parts=parts,
        mass=constant(model.mass),
        sensors=constant(model.sensors),
        weights=aligned_zeros(padded(parameters)),
        stiffness=new_jet(size, size, parameters),
        factors=np.zeros((size, size)),
        spare=np.zeros((size, size)),
        tall=several(2, size, masters),
        square=several(7, 2 * masters, 2 * masters),
    )
    return basis, Linearised(
        point=aligned_zeros(padded(parameters)),
        transition=new_jet(2 * model.modes, 2 * masters, parameters),
        output=new_jet(len(model.sensors), model.modes + masters, parameters),
        shapes=new_jet(len(model.sensors), masters, parameters),
        first_mode=new_jet(1, 1, parameters),
        transition_values=aligned_zeros(2 * model.modes, padded(2 * masters)),
        output_values=aligned_zeros(len(model.sensors), padded(2 * masters)),
    )


@compiled
def linearise(basis: Basis, model: Linearised) -> None:
    """Fill `model` for the parameters in `model.point`."""
    m, w = basis.modes, basis.tall.shape[2]  # the modes, and the modes with the inputs
    size = basis.mass.shape[0]
    shape, pushed, sensed = basis.tall[0, :size, :w], basis.tall[1, :size, :w], model.shapes[:, :w]
    stiffness, mass, shift = basis.square[0, :m, :w], basis.square[1, :m, :w], basis.square[2, :m, m:w]
    drive = basis.square[3, :m, : m + w]  # the modal accelerations, from [x, u]
    whole = basis.stiffness
    _assemble(basis, model.point)

    # (3) Condense the static vectors at the current ratios.
    fill(shape[:w, :w], 1.0)
    solve(shape[w:, :w], -1.0, whole[w:, w:], whole[w:, :w], basis.factors)
    multiply(stiffness, 1.0, whole[:m, :size], shape)
    multiply(pushed, 1.0, basis.mass[:, :size], shape)
    flipped = whole[:m, :size]  # the stiffness is no longer needed
    transpose(flipped, shape)
    multiply(mass, 1.0, flipped, pushed)
    multiply(sensed, 1.0, basis.sensors[:, :size], shape)

    # (4) Measure the modes from where the supports hold them, so that only accelerations are needed.
    solve(shift, 1.0, stiffness[:, :m], stiffness[:, m:], basis.factors)
    add_product(mass[:, m:], -1.0, mass[:, :m], shift)
    add_product(sensed[:, m:], -1.0, sensed[:, :m], shift)

    # (5) The equation of motion, and what the sensors read.
    solve(drive[:, :m], -1.0, mass[:, :m], stiffness[:, :m], basis.factors)
    solve(drive[:, 2 * m :], -1.0, mass[:, :m], mass[:, m:], basis.factors)
    radius = _damp(drive, model.point, basis.elements)
    output = model.output[:, : m + w]
    multiply(output, 1.0, sensed[:, :m], drive)
    fill(shape[: w - m, m:], 1.0)
    add_product(output[:, 2 * m :], 1.0, sensed[:, m:], shape[: w - m, m:])

    _discretise(model.transition, drive, basis.step, radius, basis.square)
    flexibility = basis.square[4, :m, :m]
    solve(flexibility, 1.0, stiffness[:, :m], mass[:, :m], basis.factors)
    _first_mode(model.first_mode, drive, flexibility, basis.factors, basis.spare)
    copy_values(model.transition_values, model.transition)
    copy_values(model.output_values, model.output)


@step
def _assemble(basis: Basis, point: Floats) -> None:
    """K = K₀ + Σ θᵢKᵢ, whose derivative by log θᵢ is θᵢKᵢ."""
    parts, whole = basis.stiffness_parts, basis.stiffness
    for e in range(basis.elements):
        basis.weights[e] = math.exp(point[e])
    for i in range(parts.shape[0]):
        for j in range(parts.shape[1]):
            value = parts[i, j, VALUE]
            for e in range(basis.elements):
                whole[i, j, e] = basis.weights[e] * parts[i, j, e]
                value += whole[i, j, e]
            whole[i, j, VALUE] = value


@step
def _damp(drive: Floats, point: Floats, elements: int) -> float:
    """Fill in the velocities' columns, −(αI + βW), and return a bound on the system's eigenvalues."""
    m = drive.shape[0]
    alpha, beta = math.exp(point[elements]), math.exp(point[elements + 1])
    copy(drive[:, m : 2 * m], beta, drive[:, :m])
    trace = 0.0
    for i in range(m):
        for j in range(m):
            drive[i, m + j, elements + 1] = drive[i, m + j, VALUE]
        drive[i, m + i, VALUE] -= alpha
        drive[i, m + i, elements] = -alpha
        trace -= drive[i, i, VALUE]
    return max(math.sqrt(trace), alpha + beta * trace)


@step
def _discretise(transition: Floats, drive: Floats, dt: float, radius: float, square: Floats) -> None:
    """(6) Exact for inputs that are linear between samples: the state is extended by u and its rise."""
    m, width = drive.shape[0], drive.shape[1]
    inputs = width - 2 * m
    size = width + inputs
    system, result, spare = square[4, :size, :size], square[5, :size, :size], square[6, :size, :size]
    fill(system, 0.0)
    fill(system[:m, m : 2 * m], dt)
    copy(system[m : 2 * m, :width], dt, drive)
    fill(system[2 * m : width, width:], 1.0)
    exponential(result, system, radius * abs(dt), spare)
    # From [x, u, rise] to [x, u, next u].
    fill(spare, 1.0)
    fill(spare[width:, 2 * m : width], -1.0)
    multiply(transition[:, :size], 1.0, result[: 2 * m, :size], spare)


@step
def _first_mode(out: Floats, drive: Floats, flexibility: Floats, power: Floats, spare: Floats) -> None:
    """A high power of W⁻¹, scaled to unit trace, projects on the first mode. Its trace with W is ω₁²."""
    m = drive.shape[0]
    for i in range(m):
        for j in range(m):
            power[i, j] = flexibility[i, j, VALUE]
    for _ in range(EIGENVALUE_SQUARINGS):
        trace = 0.0
        for i in range(m):
            for j in range(m):
                total = 0.0
                for k in range(m):
                    total += power[i, k] * power[k, j]
                spare[i, j] = total
            trace += spare[i, i]
        for i in range(m):
            for j in range(m):
                power[i, j] = spare[i, j] / trace
    for p in range(0, out.shape[2], LANES):
        lanes = zero()
        for i in range(m):
            for j in range(m):
                lanes = add_scaled(lanes, -power[j, i], load(drive, (i, j, p)))
        store(out, (0, 0, p), lanes)
