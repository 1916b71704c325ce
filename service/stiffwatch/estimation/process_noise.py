"""How fast each parameter may move (docs/method.md, equations 13 and 14)."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState, Hold
from stiffwatch.estimation.conditioning import is_usable
from stiffwatch.estimation.constants import Record
from stiffwatch.estimation.ekf import Filter

TINY_VARIANCE = 1e-14  # keeps a ratio of two rounding errors from counting as a trend


@inlined
def set_drift(adaptive: AdaptiveState, kf: Filter, untracked: bool, c: Record) -> None:
    """(14) Every parameter may move a little, and with a misfit those that keep moving one way a lot."""
    P, hold, scores = kf.covariance, adaptive.shared[0].hold, adaptive.work.trend_scores
    strongest, keep = TINY_VARIANCE, 1 - c.trend_rate
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        gained = parameter.reviewed_variance + kf.drift[p] * c.review_samples - P[p, p]
        parameter.trend = keep * parameter.trend + kf.state[p] - parameter.reviewed
        parameter.trend_variance = keep**2 * parameter.trend_variance + max(gained, 0.0)
        scores[p] = parameter.trend**2 / (parameter.trend_variance + TINY_VARIANCE)
        strongest = max(strongest, scores[p])
    evidence = max(strongest / c.trend_threshold**2 - 1, 0.0)
    misfit, common = _shared_misfit(adaptive, c), 0.0

    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        if hold == Hold.NONE.value:
            own = scores[p]  # or that of an element much like it, which may be the true cause
            for e in range(c.elements if p < c.elements else 0):
                own = max(own, adaptive.error_correlation[p, e] * scores[e])
            own *= evidence / strongest
            widest = c.widest
            rate = (c.drift**2 + misfit * c.trend_drift**2 * own) / c.period_samples
        else:
            widest = c.widest if untracked else c.start_sd
            rate = widest**2 * c.step / (c.untracked_memory if untracked else c.idle_memory)
        room = ((widest * parameter.freedom) ** 2 - P[p, p]) / c.review_samples
        kf.drift[p] = max(min(rate * parameter.freedom**2, room), 0.0)
        if p < c.elements:
            common = max(common, c.common_share * kf.drift[p])
            kf.drift[p] *= 1 - c.common_share

    # The worse the model fitted its baseline, the more the ratios move together and the less each alone.
    for i in range(c.elements if common else 0):
        for j in range(c.elements):
            P[i, j] += common * c.review_samples


@inlined
def excess_misfit(channel: Record, ambient_margin: float, c: Record) -> float:
    """A channel's residual beyond the usual, over its motion."""
    usual = c.noise_margin**2 * channel.noise * c.band_share + ambient_margin**2 * channel.ambient_misfit
    relative = (channel.misfit - usual) / (max(channel.power, channel.expected) + 1e-300)
    return math.sqrt(min(max(relative - c.usual_misfit**2, 0.0), 1.0))


@inlined
def _shared_misfit(adaptive: AdaptiveState, c: Record) -> float:
    """That of the second-worst channel, since one alone may be faulty."""
    worst = second = 0.0
    count = 0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        if is_usable(channel, c):
            misfit = excess_misfit(channel, c.ambient_misfit_margin, c)
            second, worst = max(second, min(worst, misfit)), max(worst, misfit)
            count += 1
    return second if count > 1 else worst


@inlined
def is_untracked(adaptive: AdaptiveState, c: Record) -> bool:
    """Whether strong motion is going by that the filter cannot follow.

    A channel that has dropped out keeps its last power, so this holds while they are all clipped.
    """
    hold, strong = adaptive.shared[0].hold, 0
    for n in range(len(adaptive.channels)):
        channel = adaptive.channels[n]
        strong += not channel.is_force and not channel.disagreeing and channel.power > c.strong_motion**2
    return strong > 1 and hold != Hold.STARTING.value and hold != Hold.QUIET.value


@inlined
def restrain(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """A weak measurement that pulls back a ratio far above its baseline. Steady evidence outweighs it.

    It leaves P as it is, since a belief repeated is no new information.
    """
    P = kf.covariance
    for e in range(c.elements):
        excess = kf.state[e] - c.usual_rise
        if excess > 0:
            pull = excess / (P[e, e] + c.rise_sd**2 * c.period_samples / c.review_samples)
            for i in range(len(P)):
                kf.state[i] -= pull * P[e, i]
