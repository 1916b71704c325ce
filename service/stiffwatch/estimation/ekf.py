"""The extended Kalman filter's two steps (docs/method.md, equations 7 to 10).

The state is [parameters, x], each padded to whole lanes. The padding has no variance. An unknown
load w on each mode is part of the noise: it moves x, and the accelerometers feel it at once.
The products of padded rows are in `products.py`, and tests/estimation/twin.py is all this in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from stiffwatch.compiling import inlined
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch.estimation.products import (
    add_to,
    clear,
    evaluate,
    inner,
    multiply,
    row_times,
    scale,
    subtract_mixture,
    subtract_outer,
    transform,
)
from stiffwatch.estimation.simd import WIDE, aligned_zeros, padded
from stiffwatch_ingest.block import Floats


class Workspace(NamedTuple):
    """Values that last for one sample, since compiled code cannot allocate. A vector is a single row."""

    offset: Floats  # of the parameters from the linearisation point
    arguments: Floats  # [x, u, next u]
    instrument: Floats  # the same, as the parameters' columns of F and H take them
    next_x: Floats
    F: Floats  # its rows for x
    H: Floats
    FP: Floats
    Ph: Floats  # P hᵀ, for one row h of H
    correction: Floats  # of the state


class Filter(NamedTuple):
    """The state with its covariance, the noise that the next step assumes, and the last step's results."""

    state: Floats
    covariance: Floats  # P
    inputs: Floats  # u at the previous sample
    free_motion: Floats  # x as the inputs alone would drive it
    load: Floats  # w, as estimated at the previous sample
    load_slopes: Floats  # W: an error δ in the state would change that estimate by −W δ
    drift: Floats  # the variance that each parameter gains in one sample
    # `noise_model.apply_noise` sets these three.
    load_gains: Floats  # responses × modes
    innovation_noise: Floats  # of each channel, once the channels before it have told about w
    process_noise: Floats  # Q, for x
    predicted: Floats  # ŷ
    innovations: Floats  # for each channel: the last one over its standard deviation, and 1 / that deviation
    work: Workspace


STATE_FIELDS = Filter._fields[: Filter._fields.index("predicted")]


def new_filter(model: Linearised) -> Filter:
    motions, arguments, _ = model.transition.shape
    modes, responses, parameters = motions // 2, len(model.output), len(model.point)
    size = padded(parameters + padded(arguments), WIDE)
    return Filter(
        state=aligned_zeros(size),
        covariance=aligned_zeros(size, size),
        inputs=np.zeros((arguments - motions) // 2),
        free_motion=np.zeros(motions),
        load=np.zeros(modes),
        load_slopes=aligned_zeros(modes, size),
        drift=np.zeros(parameters),
        load_gains=np.zeros((responses, modes)),
        innovation_noise=np.full(responses, np.inf),
        process_noise=np.zeros((motions, motions)),
        predicted=np.zeros(responses),
        innovations=np.zeros((responses, 2)),
        work=Workspace(
            offset=aligned_zeros(parameters),
            arguments=aligned_zeros(padded(arguments)),
            instrument=np.zeros(arguments),
            next_x=np.zeros(motions),
            F=aligned_zeros(motions, size),
            H=aligned_zeros(responses, size),
            FP=aligned_zeros(motions, size),
            Ph=aligned_zeros(1, size),
            correction=aligned_zeros(1, size),
        ),
    )


@inlined
def predict(kf: Filter, model: Linearised, dt: float, u: Floats, learning: bool, driven: float) -> None:
    """(7) x ← f(x, u, next u) and P ← F P Fᵀ + Q, then (8) ŷ = h(x, u), and H.

    Unless `learning`, the parameters' columns of F and H are zero, so no correction reaches them.
    With `driven` below 1 they lean towards the free motion, in which unmeasured loads have no part.
    """
    first, motions, modes = len(kf.drift), len(kf.free_motion), len(kf.load)
    P, F, H, FP, work = kf.covariance, kf.work.F, kf.work.H, kf.work.FP, kf.work
    for p in range(first):
        work.offset[p] = kf.state[p] - model.point[p]

    # x ← A (x + [0, Δt ŵ]) + B₀ u + B₁ u′. Since ŵ depends on the state, so does that kick.
    for i in range(motions):
        work.arguments[i] = kf.state[first + i]
    for m in range(modes):
        work.arguments[modes + m] += dt * kf.load[m]
    for j in range(len(u)):
        work.arguments[motions + j], work.arguments[motions + len(u) + j] = kf.inputs[j], u[j]
    _evaluate(model.transition, model.transition_values, kf, learning, driven, work.next_x, F)
    for i in range(motions):
        subtract_mixture(F, i, dt, model.transition, modes, kf.load_slopes)

    for i in range(motions):
        work.arguments[i] = kf.free_motion[i]
    transform(kf.free_motion, model.transition_values, work.arguments)

    # ŷ = C x + D u
    for i in range(motions):
        kf.state[first + i] = work.arguments[i] = work.next_x[i]
    for j in range(len(u)):
        kf.inputs[j] = work.arguments[motions + j] = u[j]
    _evaluate(model.output, model.output_values, kf, learning, driven, kf.predicted, H)

    # P ← F P Fᵀ + Q. The parameters' rows of F are those of the identity, so only x's part of P changes.
    multiply(FP, F, P, first + motions)
    for i in range(motions):
        for j in range(first):
            P[j, first + i] = P[first + i, j] = FP[i, j]
        for j in range(i + 1):
            P[first + i, first + j] = P[first + j, first + i] = inner(FP, i, F, j, kf.process_noise[i, j])
    let_drift(kf)


@inlined
def let_drift(kf: Filter) -> None:
    for p in range(len(kf.drift)):
        kf.covariance[p, p] += kf.drift[p]


@inlined
def correct(kf: Filter, model: Linearised, residuals: Floats) -> None:
    """(9, 10) One channel at a time, which needs no inverse. A residual of NaN skips its channel."""
    P, H, W, Ph, correction = kf.covariance, kf.work.H, kf.load_slopes, kf.work.Ph, kf.work.correction
    used, modes = len(kf.drift) + len(kf.free_motion), len(kf.load)
    clear(correction)
    clear(W)
    for m in range(modes):
        kf.load[m] = 0.0
    for c in range(len(residuals)):
        innovation, r = residuals[c], kf.innovation_noise[c]
        if math.isnan(innovation) or math.isinf(r):
            continue
        # (9) Take out what the channels so far say about w. The rest has independent noise.
        for m in range(modes):
            innovation -= model.shapes[c, m, VALUE] * kf.load[m]
        subtract_mixture(H, c, 1.0, model.shapes, 0, W)
        for m in range(modes):
            kf.load[m] += kf.load_gains[c, m] * innovation
            add_to(W, m, kf.load_gains[c, m], H, c)

        # (10) s = h P hᵀ + r. The state gains P hᵀ ε / s, and P loses P hᵀ h P / s.
        row_times(Ph, 0, H, c, P, used)
        s = inner(Ph, 0, H, c, r)
        innovation = -inner(correction, 0, H, c, -innovation)
        per_sd = 1 / math.sqrt(s)  # both factors of the outer product share it, so P stays symmetric
        scale(Ph, per_sd)
        add_to(correction, 0, per_sd * innovation, Ph, 0)
        subtract_outer(P, Ph, used)
        kf.innovations[c, 0], kf.innovations[c, 1] = per_sd * innovation, per_sd
    for i in range(used):
        kf.state[i] += correction[0, i]
    for m in range(modes):
        kf.load[m] = -inner(W, m, correction, 0, -kf.load[m])


@inlined
def decouple(kf: Filter) -> None:
    """Drop the correlation of the parameters with x and w, through which corrections would reach them."""
    for p in range(len(kf.drift)):
        for i in range(len(kf.drift), len(kf.state)):
            kf.covariance[i, p] = kf.covariance[p, i] = 0.0
        for m in range(len(kf.load)):
            kf.load_slopes[m, p] = 0.0


@inlined
def forget_motion(kf: Filter) -> None:
    for j in range(len(kf.state)):
        for i in range(len(kf.drift), len(kf.state)):
            kf.state[i] = kf.covariance[i, j] = kf.covariance[j, i] = 0.0
        for m in range(len(kf.load)):
            kf.load[m] = kf.load_slopes[m, j] = 0.0
    for i in range(len(kf.free_motion)):
        kf.free_motion[i] = 0.0
    for j in range(len(kf.inputs)):
        kf.inputs[j] = 0.0


@inlined
def _evaluate(
    jet: Floats, matrix: Floats, kf: Filter, learning: bool, driven: float, values: Floats, jacobian: Floats
) -> None:
    work, leaning = kf.work, learning and driven < 1
    for k in range(jet.shape[1] if leaning else 0):
        work.instrument[k] = work.arguments[k]
        if k < len(kf.free_motion):
            work.instrument[k] += (1 - driven) * (kf.free_motion[k] - work.arguments[k])
    evaluate(values, jacobian, jet, matrix, work.arguments, work.offset, learning, leaning, work.instrument)
