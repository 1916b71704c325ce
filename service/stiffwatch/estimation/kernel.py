"""The loop over samples. Read it beside docs/method.md."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import compiled, inlined, step
from stiffwatch.estimation.adaptive_state import NEVER_FITTED, WINDOW, AdaptiveState, Hold, Status
from stiffwatch.estimation.channel_agreement import compare_inputs, compare_responses
from stiffwatch.estimation.conditioning import combine_inputs, condition, follow_noise, is_settled, is_usable
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.estimation.ekf import (
    Filter,
    correct,
    decouple,
    forget_motion,
    let_drift,
    predict,
)
from stiffwatch.estimation.holding import decide_hold
from stiffwatch.estimation.linearisation import Basis, Linearised, linearise
from stiffwatch.estimation.noise_model import Noise, apply_noise
from stiffwatch.estimation.process_noise import is_untracked, restrain, set_drift
from stiffwatch.estimation.residuals import adapt_noise, find_residuals, split_residuals, spread_motion
from stiffwatch.estimation.uncertainty import age_estimates, assess, first_mode_ratio, follow_worst_misfit
from stiffwatch_ingest.block import Floats


class Rows(NamedTuple):
    """A row for each sample."""

    ratio: Floats  # a column for each subject
    sd: Floats
    status: NDArray[np.int8]
    hold: NDArray[np.int8]
    disagreeing: NDArray[np.bool_]
    measured: Floats
    predicted: Floats

    def part(self, start: int, stop: int) -> "Rows":
        return Rows._make(column[start:stop] for column in self)


@compiled
def track(
    samples: Floats,
    basis: Basis,
    model: Linearised,
    kf: Filter,
    noise: Noise,
    adaptive: AdaptiveState,
    constants: Records,
    rows: Rows,
) -> None:
    c, shared = constants[0], adaptive.shared[0]
    for k in range(len(samples)):
        for n in range(len(adaptive.channels)):
            condition(adaptive.channels[n], samples[k, n], c)

        if combine_inputs(
            adaptive.channels, c, adaptive.inputs, adaptive.measured_inputs, adaptive.work.to_sort
        ):
            shared.observed += 1
            predict(kf, model, c.step, adaptive.inputs, shared.hold == Hold.NONE.value, shared.driven)
            find_residuals(adaptive, kf, c)
            if shared.observed > 1:
                correct(kf, model, adaptive.residuals)
                split_residuals(adaptive, kf, model, c)
        else:
            let_drift(kf)
            if shared.observed:
                forget_motion(kf)
                shared.observed, shared.hold = 0, Hold.STARTING.value

        sound = _is_sound(kf, adaptive)
        if not sound:
            _recover(kf, adaptive, c)
        if _has_moved(kf, model, adaptive, c):
            linearise(basis, model)
        if shared.samples % c.review_samples == 0 or shared.observed == 1 or not sound:
            _review(kf, model, noise, adaptive, constants)
        _report(kf, model, adaptive, c, rows, k)
        shared.samples += 1


@step
def _review(kf: Filter, model: Linearised, noise: Noise, adaptive: AdaptiveState, constants: Records) -> None:
    """Everything that adapts, several times in each period of the first mode."""
    c, shared = constants[0], adaptive.shared[0]
    for n in range(len(adaptive.channels)):
        follow_noise(adaptive.channels[n], c)
    if c.adaptive:
        compare_inputs(adaptive, c)
        if shared.observed >= c.warm_up_samples and shared.hold != Hold.GAP.value:
            compare_responses(adaptive, c)
        shared.hold = decide_hold(adaptive, kf, model, c) if shared.observed else _without_input(adaptive, c)
        adapt_noise(adaptive, model, noise, c)
        untracked = shared.hold != Hold.NONE.value and is_untracked(adaptive, c)
        set_drift(adaptive, kf, untracked, c)
        age_estimates(adaptive, untracked, c)
        if shared.hold == Hold.NONE.value:
            follow_worst_misfit(adaptive, kf, c)
            if c.calibrated:
                restrain(adaptive, kf, c)
    else:
        shared.hold = Hold.NONE.value if shared.observed >= c.warm_up_samples else Hold.STARTING.value
    if shared.hold != Hold.NONE.value:
        decouple(kf)
    if shared.observed == 1:
        spread_motion(adaptive, kf, model)
    apply_noise(kf, model, noise, c.step)
    assess(adaptive, kf, model, constants)
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        parameter.reviewed, parameter.reviewed_variance = kf.state[p], kf.covariance[p, p]
    _keep_for_spectra(adaptive, c)


@inlined
def _keep_for_spectra(adaptive: AdaptiveState, c: Record) -> None:
    """Whether a response agrees with the model is of no concern to a check that uses none."""
    row, inputs = adaptive.shared[0].samples // c.review_samples % WINDOW, len(adaptive.inputs)
    for j in range(inputs):
        adaptive.window[row, j] = adaptive.measured_inputs[j]
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        adaptive.window[row, inputs + r] = channel.value if is_settled(channel, c) else math.nan
    adaptive.window[row, -1] = adaptive.subjects[c.elements].value


@inlined
def _without_input(adaptive: AdaptiveState, c: Record) -> int:
    for n in range(len(adaptive.channels)):
        if adaptive.channels[n].input >= 0 and 0 < adaptive.channels[n].age < c.settling_samples:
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
    shared = adaptive.shared[0]
    forget_motion(kf)
    for p in range(len(kf.drift)):
        for q in range(len(kf.drift)):
            kf.covariance[p, q] = c.common_share * c.widest**2 if max(p, q) < c.elements else 0.0
        kf.state[p] = kf.drift[p] = 0.0
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        kf.state[p], kf.covariance[p, p] = parameter.reviewed, c.widest**2
        parameter.trend = parameter.trend_variance = 0.0
    for n in range(len(adaptive.channels)):
        channel = adaptive.channels[n]
        channel.age = 0
        channel.power = channel.peak = channel.roughness = channel.ambient_misfit = 0.0
    for subject in adaptive.subjects:
        subject.best_variance = NEVER_FITTED
    shared.free_power = shared.possible_power = shared.direct_power = 0.0
    shared.unexplained_power = shared.ambient_power = 0.0
    shared.observed, shared.hold = 0, Hold.STARTING.value
    shared.recoveries += 1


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
    shared = adaptive.shared[0]
    for s in range(len(adaptive.subjects)):
        subject = adaptive.subjects[s]
        if s < c.elements:
            ratio = subject.factor * math.exp(kf.state[s])
        elif s == c.elements:
            ratio = subject.factor * first_mode_ratio(kf, model, c)
        else:
            ratio = subject.factor * math.exp(subject.value)
        rows.ratio[k, s], rows.sd[k, s] = ratio, ratio * subject.sd
        status = Status.UNKNOWN.value
        if subject.sd < c.unknown_relative_sd and ratio * subject.sd < c.unknown_sd:
            fresh = shared.samples < subject.measured_until
            if fresh or (shared.hold == Hold.NONE.value and not subject.rests_on_measurement):
                status, subject.last_learned = Status.TRACKING.value, shared.samples
            elif subject.last_learned >= 0:
                status = Status.HOLDING.value
        rows.status[k, s] = status
    rows.hold[k] = shared.hold
    for n in range(len(adaptive.channels)):
        rows.disagreeing[k, n] = adaptive.channels[n].disagreeing > 0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        rows.measured[k, r] = channel.value if is_usable(channel, c) else math.nan
        rows.predicted[k, r] = kf.predicted[r] if shared.observed >= c.warm_up_samples else math.nan
