"""Setting the filter's noise from its residuals (docs/method.md, equations 11 and 12)."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.conditioning import compare, is_settled, is_usable
from stiffwatch.estimation.constants import Record
from stiffwatch.estimation.ekf import Filter
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch.estimation.noise_model import LEAST_SEEN, Noise, modal_precisions

START_SPREAD = 100.0  # times the motion: an unknown state, with room for rounding


@inlined
def find_residuals(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """NaN for a channel that is left out. It is still compared, so that it can return."""
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        residual = (
            compare(channel, kf.predicted[r], c)
            if is_settled(channel, c) and not channel.ringing
            else math.nan
        )
        adaptive.residuals[r] = residual if is_usable(channel, c) else math.nan


@inlined
def split_residuals(adaptive: AdaptiveState, kf: Filter, model: Linearised, c: Record) -> None:
    """After the correction: the power of the estimated loads, and of what they leave in each channel."""
    for r in range(len(adaptive.responses)):
        left = adaptive.residuals[r]
        if not math.isnan(left):
            for m in range(len(kf.load)):
                left -= model.shapes[r, m, VALUE] * kf.load[m]
            channel = adaptive.channels[adaptive.responses[r]]
            channel.own_error += c.error_rate * (left * left - channel.own_error)
    for m in range(len(kf.load)):
        adaptive.load_power[m] += c.error_rate * (kf.load[m] * kf.load[m] - adaptive.load_power[m])


@inlined
def adapt_noise(adaptive: AdaptiveState, model: Linearised, noise: Noise, c: Record) -> None:
    """(11) R from each channel's own error, and (12) S and N from the residuals and the estimated loads."""
    work = adaptive.work
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        work.own_errors[r] = work.whole_errors[r] = math.inf
        if is_usable(channel, c):
            least = max(channel.noise * c.band_share, c.tail_error**2 * channel.peak)
            work.own_errors[r] = max(channel.own_error, c.own_share**2 * channel.misfit, least)
            work.whole_errors[r] = max(channel.misfit, channel.ambient_misfit, least)
    modal_precisions(work.own_precisions, model.shapes, work.own_errors, LEAST_SEEN)
    modal_precisions(work.whole_precisions, model.shapes, work.whole_errors, LEAST_SEEN)

    # An error that fills only the band is as harmful as white noise of 1 / band_share times its power.
    as_white = c.noise_share**2 / c.band_share
    for r in range(len(noise.R)):
        noise.R[r] = as_white * work.own_errors[r]
    for m in range(len(noise.S)):
        noise.S[m, m] = noise.N[m, m] = 0.0
        if work.own_precisions[m]:
            least = c.load_share**2 / work.whole_precisions[m]
            noise.S[m, m] = as_white * max(least, c.load_growth**2 * adaptive.load_power[m])
            noise.N[m, m] = as_white * c.input_share**2 / work.own_precisions[m]


@inlined
def spread_motion(adaptive: AdaptiveState, kf: Filter, model: Linearised) -> None:
    """At a start the structure may be moving in any way that the size of the responses allows."""
    first, modes = len(kf.drift), len(kf.load)
    power = seen = 0.0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        power += channel.power if channel.age else 0.0
        seen += model.shapes[r, 0, VALUE] ** 2
    square = model.first_mode[0, 0, VALUE]
    for m in range(modes if seen else 0):
        adaptive.load_power[m] = 0.0
        kf.covariance[first + m, first + m] = START_SPREAD**2 * power / seen / square**2
        kf.covariance[first + modes + m, first + modes + m] = START_SPREAD**2 * power / seen / square
