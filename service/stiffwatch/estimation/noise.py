"""Setting the filter's noise from its residuals (docs/method.md, equations 11 and 12)."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.conditioning import compare, is_settled, is_usable
from stiffwatch.estimation.constants import Record
from stiffwatch.estimation.ekf import Filter
from stiffwatch.estimation.linearisation import Linearised

LEAST_SEEN = 0.05  # a mode that the sensors hardly see counts as seen this well, beside the best
START_SPREAD = 100.0  # times the motion: an unknown state, with room for rounding


@inlined
def find_residuals(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """NaN for a channel that is left out. It is still compared, so that it can return."""
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        residual = compare(signal, kf.predicted[r], c) if is_settled(signal, c) else math.nan
        adaptive.residuals[r] = math.nan if signal.disagreeing else residual


@inlined
def split_residuals(adaptive: AdaptiveState, kf: Filter, model: Linearised, c: Record) -> None:
    """After the correction: the power of the estimated loads, and of what they leave in each channel."""
    for r in range(len(adaptive.responses)):
        left = adaptive.residuals[r]
        if not math.isnan(left):
            for m in range(len(kf.load)):
                left -= model.shapes[r, m, VALUE] * kf.load[m]
            signal = adaptive.signals[adaptive.responses[r]]
            signal.leftover += c.error_rate * (left * left - signal.leftover)
    for m in range(len(kf.load)):
        adaptive.load_power[m] += c.error_rate * (kf.load[m] * kf.load[m] - adaptive.load_power[m])


@inlined
def adapt_noise(adaptive: AdaptiveState, kf: Filter, model: Linearised, c: Record) -> None:
    # An error that fills only the band is as harmful as white noise of 1 / band_share times its power.
    as_white = c.noise_share**2 / c.band_share
    by_whole, by_own = kf.load_noise, kf.input_noise  # first the precision of each modal acceleration
    for m in range(len(kf.load)):
        by_whole[m] = by_own[m] = 0.0
    best_whole = best_own = 0.0
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        kf.channel_noise[r] = math.inf
        if is_usable(signal, c):
            least = max(
                signal.noise * c.band_share,
                c.least_misfit**2 * signal.power,
                (c.peak_share * c.usual_misfit) ** 2 * signal.peak,
            )
            own = max(signal.leftover, c.own_share**2 * signal.misfit, least)
            whole = max(signal.misfit, signal.ambient_misfit, least)
            kf.channel_noise[r] = as_white * own
            for m in range(len(kf.load)):
                by_whole[m] += model.shapes[r, m, VALUE] ** 2 * (1 / whole)
                by_own[m] += model.shapes[r, m, VALUE] ** 2 * (1 / own)
                best_whole, best_own = max(best_whole, by_whole[m]), max(best_own, by_own[m])
    for m in range(len(kf.load) if best_own else 0):
        tied = c.load_share**2 / max(by_whole[m], LEAST_SEEN * best_whole)
        kf.load_noise[m] = as_white * max(tied, c.load_growth**2 * adaptive.load_power[m])
        kf.input_noise[m] = as_white * c.input_share**2 / max(by_own[m], LEAST_SEEN * best_own)


@inlined
def spread_motion(adaptive: AdaptiveState, kf: Filter, model: Linearised) -> None:
    """At a start the structure may be moving in any way that the size of the responses allows."""
    first, modes = len(kf.offset), len(kf.load)
    power = seen = 0.0
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        power += signal.power if signal.age else 0.0
        seen += model.shapes[r, 0, VALUE] ** 2
    square = model.first_mode[0, 0, VALUE]
    for m in range(modes if seen else 0):
        adaptive.load_power[m] = 0.0
        kf.covariance[first + m, first + m] = START_SPREAD**2 * power / seen / square**2
        kf.covariance[first + modes + m, first + modes + m] = START_SPREAD**2 * power / seen / square
