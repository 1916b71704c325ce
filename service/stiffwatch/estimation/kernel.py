"""The loop over samples. Read it beside docs/method.md."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import compiled, inlined, step
from stiffwatch.estimation.adaptive_state import AdaptiveState, Hold, Status
from stiffwatch.estimation.agreement import judge_inputs, judge_responses
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.conditioning import combine_inputs, condition, follow_noise, is_usable
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.estimation.ekf import (
    Filter,
    apply_noise,
    correct,
    decouple,
    forget_motion,
    let_drift,
    predict,
)
from stiffwatch.estimation.holding import decide_hold
from stiffwatch.estimation.linearisation import Basis, Linearised, linearise
from stiffwatch.estimation.noise import adapt_noise, find_residuals, split_residuals, spread_motion
from stiffwatch.estimation.process_noise import assess, note_doubt, restrain, set_drift
from stiffwatch_ingest.block import Floats


class Rows(NamedTuple):
    """A row for each sample."""

    f1_hz: Floats
    ratio: Floats
    sd: Floats
    # The same for the part of each log ratio that the sensors can see. Where they cannot tell two elements
    # apart, both ratios are uncertain, and yet a loss in the pair is not.
    visible: Floats
    visible_sd: Floats
    status: NDArray[np.int8]
    disagreeing: NDArray[np.bool_]
    measured: Floats
    predicted: Floats


@compiled
def track(
    samples: Floats,
    basis: Basis,
    model: Linearised,
    kf: Filter,
    adaptive: AdaptiveState,
    constants: Records,
    rows: Rows,
) -> None:
    c, progress = constants[0], adaptive.progress[0]
    for k in range(len(samples)):
        for n in range(len(adaptive.signals)):
            condition(adaptive.signals[n], samples[k, n], c)

        if combine_inputs(adaptive.signals, c, adaptive.inputs, adaptive.spare):
            progress.observed += 1
            predict(kf, model, c.step, adaptive.inputs, progress.hold == Hold.NONE.value, progress.trust)
            find_residuals(adaptive, kf, c)
            if progress.observed > 1:
                correct(kf, model, adaptive.residuals)
                split_residuals(adaptive, kf, model, c)
        else:
            let_drift(kf)
            if progress.observed:
                forget_motion(kf)
                progress.observed, progress.hold = 0, Hold.STARTING.value

        if not _is_sound(kf, adaptive):
            _recover(kf, adaptive, c)
        if _has_moved(kf, model, adaptive, c):
            linearise(basis, model)
        if progress.samples % c.review_samples == 0 or progress.observed == 1:
            _review(kf, model, adaptive, c)
        _report(kf, model, adaptive, c, rows, k)
        progress.samples += 1


@step
def _review(kf: Filter, model: Linearised, adaptive: AdaptiveState, c: Record) -> None:
    """Everything that adapts, several times in each period of the first mode."""
    progress = adaptive.progress[0]
    for n in range(len(adaptive.signals)):
        follow_noise(adaptive.signals[n], c)
    if c.adaptive:
        judge_inputs(adaptive, c)
        if progress.observed >= c.warm_up_samples:
            judge_responses(adaptive, c)
        progress.hold = (
            decide_hold(adaptive, kf, model, c) if progress.observed else _without_input(adaptive, c)
        )
        adapt_noise(adaptive, kf, model, c)
        set_drift(adaptive, kf, c)
        if progress.hold == Hold.NONE.value:
            note_doubt(adaptive, kf, c)
            if c.calibrated:
                restrain(adaptive, kf, c)
    else:
        progress.hold = Hold.NONE.value if progress.observed >= c.warm_up_samples else Hold.STARTING.value
    if progress.hold != Hold.NONE.value:
        decouple(kf)
    if progress.observed == 1:
        spread_motion(adaptive, kf, model)
    apply_noise(kf, model, c.step)
    assess(adaptive, kf, c)
    for p in range(len(adaptive.parameters)):
        adaptive.parameters[p].reviewed, adaptive.parameters[p].reviewed_variance = (
            kf.state[p],
            kf.covariance[p, p],
        )


@inlined
def _without_input(adaptive: AdaptiveState, c: Record) -> int:
    for n in range(len(adaptive.signals)):
        if adaptive.signals[n].input >= 0 and 0 < adaptive.signals[n].age < c.settling_samples:
            return Hold.STARTING.value
    return Hold.NO_INPUT.value


@inlined
def _is_sound(kf: Filter, adaptive: AdaptiveState) -> bool:
    total, sound = 0.0, True
    for i in range(len(kf.state)):
        total += kf.state[i] + kf.covariance[i, i]
        sound &= kf.covariance[i, i] > 0 if i < len(adaptive.parameters) else kf.covariance[i, i] >= 0
    return sound and math.isfinite(total)


@step
def _recover(kf: Filter, adaptive: AdaptiveState, c: Record) -> None:
    """Go back to the last reviewed parameters, so that known damage is kept, and doubt them."""
    progress = adaptive.progress[0]
    forget_motion(kf)
    for p in range(len(kf.offset)):
        for q in range(len(kf.offset)):
            kf.covariance[p, q] = 0.0
        kf.state[p] = kf.drift[p] = 0.0
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        kf.state[p], kf.covariance[p, p] = parameter.reviewed, c.widest**2
        parameter.trend = parameter.trend_variance = 0.0
    for n in range(len(adaptive.signals)):
        signal = adaptive.signals[n]
        signal.age = 0
        signal.power = signal.peak = signal.roughness = signal.ambient_misfit = 0.0
    progress.free_power = progress.possible_power = progress.direct_power = 0.0
    progress.stray_power = progress.ambient_power = 0.0
    progress.observed, progress.hold = 0, Hold.STARTING.value
    progress.recoveries += 1


@inlined
def _has_moved(kf: Filter, model: Linearised, adaptive: AdaptiveState, c: Record) -> bool:
    """Keep the parameters within bounds. If one has left the linearisation point behind, move the point."""
    moved = False
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        kf.state[p] = min(max(kf.state[p], parameter.lowest), parameter.highest)
        moved |= abs(kf.state[p] - model.point[p]) > c.relinearise * parameter.freedom
    for p in range(len(adaptive.parameters) if moved else 0):
        model.point[p] = kf.state[p]
    return moved


@inlined
def _report(kf: Filter, model: Linearised, adaptive: AdaptiveState, c: Record, rows: Rows, k: int) -> None:
    progress, square = adaptive.progress[0], model.first_mode[0, 0, VALUE]
    for e in range(len(adaptive.visible)):
        parameter = adaptive.parameters[e]
        square += model.first_mode[0, 0, e] * (kf.state[e] - model.point[e])
        ratio, sd = math.exp(kf.state[e]), math.sqrt(kf.covariance[e, e] + parameter.lasting_variance)
        rows.ratio[k, e], rows.sd[k, e] = ratio, ratio * sd
        rows.visible[k, e], rows.visible_sd[k, e] = parameter.visible, parameter.visible_sd
        status, known = Status.UNKNOWN.value, sd < c.unknown_relative_sd and ratio * sd < c.unknown_sd
        if known and progress.hold == Hold.NONE.value:
            status, parameter.last_learned = Status.TRACKING.value, progress.samples
        elif known and parameter.last_learned >= 0:
            status = Status.HOLDING.value
        rows.status[k, e] = status
    rows.f1_hz[k] = math.sqrt(square) / (2 * math.pi)
    for n in range(len(adaptive.signals)):
        rows.disagreeing[k, n] = adaptive.signals[n].disagreeing > 0
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        rows.measured[k, r] = signal.value if is_usable(signal, c) else math.nan
        rows.predicted[k, r] = kf.predicted[r] if progress.observed >= c.warm_up_samples else math.nan
