"""The extended Kalman filter's two steps (docs/method.md, equations 7 to 10).

The state is [parameters, x], each padded to whole lanes. The padding has no variance. An unknown
load w on each mode is part of the noise: it moves x, and the accelerometers feel it at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stiffwatch.compiling import inlined
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch.estimation.simd import (
    LANES,
    WIDE,
    add_scaled,
    aligned_zeros,
    dot,
    load,
    load_wide,
    padded,
    store,
    zero,
    zero_wide,
)
from stiffwatch_ingest.block import Floats


class Filter(NamedTuple):
    state: Floats
    covariance: Floats  # P
    inputs: Floats  # u at the previous sample
    free_motion: Floats  # x as the inputs alone would drive it
    load: Floats  # w, as estimated at the previous sample
    load_slopes: Floats  # W: an error δ in the state would change that estimate by −W δ
    # Variances for one sample.
    drift: Floats  # of each parameter
    channel_noise: Floats  # infinite to leave a channel out
    load_noise: Floats
    input_noise: Floats  # of a second force on each mode, which stands for an error in u and is not felt
    # What `apply_noise` makes of them.
    load_gains: Floats  # responses × modes
    innovation_noise: Floats  # of each channel, once the channels before it have told about w
    process_noise: Floats  # Q, for x
    # Room to work in.
    offset: Floats  # of the parameters from the linearisation point
    arguments: Floats  # [x, u, next u]
    probe: Floats  # the same, as the parameters' columns of F and H take them
    motion: Floats
    predicted: Floats
    transition: Floats  # the rows of F for x
    observation: Floats  # H
    product: Floats
    correction: Floats
    innovations: (
        Floats  # for each channel: the last innovation over its standard deviation, and the inverse of that
    )


SAVED_FIELDS = Filter._fields[: Filter._fields.index("offset")]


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
        channel_noise=np.full(responses, np.inf),
        load_noise=np.zeros(modes),
        input_noise=np.zeros(modes),
        load_gains=np.zeros((responses, modes)),
        innovation_noise=np.full(responses, np.inf),
        process_noise=np.zeros((motions, motions)),
        offset=aligned_zeros(parameters),
        arguments=aligned_zeros(padded(arguments)),
        probe=np.zeros(arguments),
        motion=np.zeros(motions),
        predicted=np.zeros(responses),
        transition=aligned_zeros(motions, size),
        observation=aligned_zeros(responses, size),
        product=aligned_zeros(motions, size),
        correction=aligned_zeros(size),
        innovations=np.zeros((responses, 2)),
    )


@inlined
def apply_noise(kf: Filter, model: Linearised, dt: float) -> None:
    """A Kalman update of w alone, which needs no data. What stays unknown of w becomes Q."""
    modes, S, gains = len(kf.load), kf.product, kf.load_gains
    for i in range(modes):
        for j in range(modes):
            S[i, j] = kf.load_noise[i] if i == j else 0.0
    for c in range(len(kf.channel_noise)):
        variance = kf.channel_noise[c]
        for i in range(modes):
            total = 0.0
            for j in range(modes):
                total += S[i, j] * model.shapes[c, j, VALUE]
            kf.motion[i] = total
            variance += total * model.shapes[c, i, VALUE]
        kf.innovation_noise[c] = variance
        for i in range(modes):
            gains[c, i] = kf.motion[i] * (1 / variance)
            for j in range(modes):
                S[i, j] -= gains[c, i] * kf.motion[j]
    for i in range(modes):
        S[i, i] += kf.input_noise[i]
    for i in range(2 * modes):  # a force is a kick to its modal velocity, carried through the step
        for k in range(modes):
            total = 0.0
            for j in range(modes):
                total += model.transition[i, modes + j, VALUE] * S[j, k]
            kf.motion[k] = total * dt * dt
        for j in range(i + 1):
            total = 0.0
            for k in range(modes):
                total += kf.motion[k] * model.transition[j, modes + k, VALUE]
            kf.process_noise[i, j] = total


@inlined
def predict(kf: Filter, model: Linearised, dt: float, inputs: Floats, learning: bool, trust: float) -> None:
    """(7) x ← f(x, u, next u) and P ← F P Fᵀ + Q, then (8) the predicted responses h(x, u), and H.

    Unless `learning`, the parameters' columns of F and H are zero, so no correction reaches them.
    With `trust` below 1 they lean towards the free motion, in which unmeasured loads have no part.
    """
    first, motions, modes = len(model.point), len(kf.motion), len(kf.load)
    P, F, FP = kf.covariance, kf.transition, kf.product
    for p in range(first):
        kf.offset[p] = kf.state[p] - model.point[p]
    for i in range(motions):
        kf.arguments[i] = kf.state[first + i]
    for m in range(modes):
        kf.arguments[modes + m] += dt * kf.load[m]
    for j in range(len(inputs)):
        kf.arguments[motions + j], kf.arguments[motions + len(inputs) + j] = kf.inputs[j], inputs[j]
    _evaluate(model.transition, model.transition_values, kf, learning, trust, kf.motion, F)
    for i in range(motions):
        for j in range(0, len(P), WIDE):
            lanes = load_wide(F, (i, j))
            for m in range(modes):
                lanes = add_scaled(
                    lanes, -dt * model.transition[i, modes + m, VALUE], load_wide(kf.load_slopes, (m, j))
                )
            store(F, (i, j), lanes)
    _run_free(kf, model.transition_values)

    for i in range(motions):
        kf.state[first + i] = kf.arguments[i] = kf.motion[i]
    for j in range(len(inputs)):
        kf.inputs[j] = kf.arguments[motions + j] = inputs[j]
    _evaluate(model.output, model.output_values, kf, learning, trust, kf.predicted, kf.observation)

    # The parameters' rows of F are those of the identity, so only x's rows and columns of P change.
    for i in range(motions):
        for j in range(0, len(P), WIDE):
            store(FP, (i, j), _row_times(F, i, P, j, first + motions))
    for i in range(motions):
        for j in range(first):
            P[j, first + i] = P[first + i, j] = FP[i, j]
        for j in range(i + 1):
            total = kf.process_noise[i, j]
            for k in range(0, len(P), WIDE):
                total += dot(load_wide(FP, (i, k)), load_wide(F, (j, k)))
            P[first + i, first + j] = P[first + j, first + i] = total
    let_drift(kf)


@inlined
def let_drift(kf: Filter) -> None:
    for p in range(len(kf.drift)):
        kf.covariance[p, p] += kf.drift[p]


@inlined
def correct(kf: Filter, model: Linearised, residuals: Floats) -> None:
    """(9, 10) One channel at a time, which needs no inverse. A residual of NaN skips its channel."""
    P, H, W, spread, correction = kf.covariance, kf.observation, kf.load_slopes, kf.product, kf.correction
    size, used, modes = len(P), len(kf.offset) + len(kf.motion), len(kf.load)
    for j in range(0, size, WIDE):
        store(correction, (j,), zero_wide())
        for m in range(modes):
            store(W, (m, j), zero_wide())
            kf.load[m] = 0.0
    for c in range(len(residuals)):
        innovation, variance = residuals[c], kf.innovation_noise[c]
        if math.isnan(innovation) or math.isinf(variance):
            continue
        # (9) Take out what the channels so far say about w. The rest has independent noise.
        for m in range(modes):
            innovation -= model.shapes[c, m, VALUE] * kf.load[m]
        for m in range(modes):
            kf.load[m] += kf.load_gains[c, m] * innovation
        for j in range(0, size, WIDE):
            lanes = load_wide(H, (c, j))
            for m in range(modes):
                lanes = add_scaled(lanes, -model.shapes[c, m, VALUE], load_wide(W, (m, j)))
            store(H, (c, j), lanes)
            for m in range(modes):
                store(W, (m, j), add_scaled(load_wide(W, (m, j)), kf.load_gains[c, m], lanes))

        # (10) Both factors of the outer product share the scale, so that P stays exactly symmetric.
        for j in range(0, size, WIDE):
            lanes = _row_times(H, c, P, j, used)  # P hᵀ
            store(spread, (0, j), lanes)
            variance += dot(lanes, load_wide(H, (c, j)))
            innovation -= dot(load_wide(correction, (j,)), load_wide(H, (c, j)))
        scale = 1 / math.sqrt(variance)
        kf.innovations[c, 0], kf.innovations[c, 1] = scale * innovation, scale
        for j in range(0, size, WIDE):
            store(spread, (0, j), add_scaled(zero_wide(), scale, load_wide(spread, (0, j))))
        for j in range(0, size, WIDE):
            lanes = load_wide(spread, (0, j))
            store(correction, (j,), add_scaled(load_wide(correction, (j,)), scale * innovation, lanes))
            for i in range(used):
                store(P, (i, j), add_scaled(load_wide(P, (i, j)), -spread[0, i], lanes))
    for j in range(0, size, WIDE):
        store(kf.state, (j,), add_scaled(load_wide(kf.state, (j,)), 1.0, load_wide(correction, (j,))))
        for m in range(modes):
            kf.load[m] -= dot(load_wide(W, (m, j)), load_wide(correction, (j,)))


@inlined
def decouple(kf: Filter) -> None:
    """Drop the correlation of the parameters with x and w, through which corrections would reach them."""
    for p in range(len(kf.offset)):
        for i in range(len(kf.offset), len(kf.state)):
            kf.covariance[i, p] = kf.covariance[p, i] = 0.0
        for m in range(len(kf.load)):
            kf.load_slopes[m, p] = 0.0


@inlined
def forget_motion(kf: Filter) -> None:
    for j in range(len(kf.state)):
        for i in range(len(kf.offset), len(kf.state)):
            kf.state[i] = kf.covariance[i, j] = kf.covariance[j, i] = 0.0
        for m in range(len(kf.load)):
            kf.load[m] = kf.load_slopes[m, j] = 0.0
    for i in range(len(kf.motion)):
        kf.free_motion[i] = 0.0
    for j in range(len(kf.inputs)):
        kf.inputs[j] = 0.0


@inlined
def _evaluate(
    jet: Floats, matrix: Floats, kf: Filter, learning: bool, trust: float, values: Floats, jacobian: Floats
) -> None:
    """A linear map of the arguments, corrected to first order for the parameters' offset."""
    first, probing = len(kf.offset), learning and trust < 1
    for k in range(jet.shape[1] if probing else 0):
        kf.probe[k] = kf.arguments[k]
        if k < len(kf.free_motion):
            kf.probe[k] += (1 - trust) * (kf.free_motion[k] - kf.arguments[k])
    for i in range(len(values)):
        value = 0.0
        for p in range(0, first, LANES):
            slopes = _combine(jet, i, p, kf.arguments)
            value += dot(slopes, load(kf.offset, (p,)))
            if probing:
                slopes = _combine(jet, i, p, kf.probe)
            store(jacobian, (i, p), slopes if learning else zero())
        for k in range(0, len(kf.arguments), LANES):  # the inputs' columns fall in the state's padding
            value += dot(load(matrix, (i, k)), load(kf.arguments, (k,)))
            store(jacobian, (i, first + k), load(matrix, (i, k)))
        values[i] = value


@inlined
def _run_free(kf: Filter, transition: Floats) -> None:
    for k in range(len(kf.motion)):
        kf.arguments[k] = kf.free_motion[k]
    for i in range(len(kf.motion)):
        total = 0.0
        for k in range(0, len(kf.arguments), LANES):
            total += dot(load(transition, (i, k)), load(kf.arguments, (k,)))
        kf.free_motion[i] = total


@inlined
def _combine(jet: Floats, row: int, lane: int, weights: Floats) -> Any:
    total = zero()
    for k in range(jet.shape[1]):
        total = add_scaled(total, weights[k], load(jet, (row, k, lane)))
    return total


@inlined
def _row_times(a: Floats, row: int, b: Floats, column: int, count: int) -> Any:
    """Lanes of a[row, :count] @ b. `count` is even, and two sums halve the wait for each addition."""
    even = odd = zero_wide()
    for k in range(0, count, 2):
        even = add_scaled(even, a[row, k], load_wide(b, (k, column)))
        odd = add_scaled(odd, a[row, k + 1], load_wide(b, (k + 1, column)))
    return add_scaled(even, 1.0, odd)
