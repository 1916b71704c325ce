"""How fast each parameter may move, and how sure its value is (docs/method.md, equations 13 to 15)."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState, Hold
from stiffwatch.estimation.conditioning import is_usable
from stiffwatch.estimation.constants import Record
from stiffwatch.estimation.ekf import Filter

TINY_VARIANCE = 1e-14  # keeps a ratio of two rounding errors from counting as a trend


@inlined
def set_drift(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """A misfit lets every parameter move a little, and those that keep moving one way a lot."""
    P, hold = kf.covariance, adaptive.shared[0].hold
    strongest, keep = TINY_VARIANCE, 1 - c.trend_rate
    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        gained = parameter.reviewed_variance + kf.drift[p] * c.review_samples - P[p, p]
        parameter.trend = keep * parameter.trend + kf.state[p] - parameter.reviewed
        parameter.trend_variance = keep**2 * parameter.trend_variance + max(gained, 0.0)
        adaptive.work.trend_scores[p] = parameter.trend**2 / (parameter.trend_variance + TINY_VARIANCE)
        strongest = max(strongest, adaptive.work.trend_scores[p])
    evidence = min(max(strongest / c.trend_threshold**2 - 1, 0.0), c.most_evidence)
    misfit, untracked = _shared_misfit(adaptive, c), _is_untracked(adaptive, c)

    for p in range(len(adaptive.parameters)):
        parameter = adaptive.parameters[p]
        if hold == Hold.NONE.value:
            own = adaptive.work.trend_scores[
                p
            ]  # or that of an element much like it, which may be the true cause
            for e in range(len(adaptive.error_correlation) if p < len(adaptive.error_correlation) else 0):
                own = max(own, adaptive.error_correlation[p, e] * adaptive.work.trend_scores[e])
            own *= evidence / strongest
            if parameter.trend > 0 and kf.state[p] < -c.start_sd and p < len(adaptive.visible):
                own *= c.recovery**2
            widest = c.widest
            rate = (c.drift**2 + misfit * (c.misfit_drift**2 + c.trend_drift**2 * own)) / c.period_samples
        else:
            widest = c.widest if untracked else c.start_sd
            rate = widest**2 * c.step / (c.untracked_memory if untracked else c.idle_memory)
        room = ((widest * parameter.freedom) ** 2 - P[p, p]) / c.review_samples
        kf.drift[p] = max(min(rate * parameter.freedom**2, room), 0.0)


@inlined
def _misfit(channel: Record, ambient_margin: float, c: Record) -> float:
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
            misfit = _misfit(channel, c.ambient_misfit_margin, c)
            second, worst = max(second, min(worst, misfit)), max(worst, misfit)
            count += 1
    return second if count > 1 else worst


@inlined
def follow_worst_misfit(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """One channel's misfit is enough to cast doubt, until it fits again or is left out."""
    adaptive.shared[0].worst_misfit = 0.0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        channel.worst_misfit = (
            max(_misfit(channel, 1.0, c), channel.worst_misfit * (1 - c.misfit_rate))
            if is_usable(channel, c)
            else 0.0
        )
        adaptive.shared[0].worst_misfit = max(adaptive.shared[0].worst_misfit, channel.worst_misfit)
    for e in range(len(adaptive.visible)):  # only crossed cables or a wrong model make an element so stiff
        if kf.state[e] > adaptive.parameters[e].highest - c.widest:
            adaptive.shared[0].worst_misfit = 1.0


@inlined
def _is_untracked(adaptive: AdaptiveState, c: Record) -> bool:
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
    for e in range(len(adaptive.visible)):
        excess = kf.state[e] - c.usual_rise
        if excess > 0:
            pull = excess / (P[e, e] + c.rise_sd**2 * c.period_samples / c.review_samples)
            for i in range(len(P)):
                kf.state[i] -= pull * P[e, i]


@inlined
def assess(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """The errors that the covariance leaves out, and the part of each ratio that the sensors can see."""
    elements, largest = len(adaptive.visible), 0.0
    for e in range(elements):
        largest = max(largest, abs(kf.state[e]))
    error = c.lasting_error**2 + (c.error_per_loss * largest) ** 2
    misfit = adaptive.shared[0].worst_misfit
    error += (misfit * max(c.error_per_misfit, c.error_per_squared_misfit * misfit)) ** 2
    for e in range(elements):
        parameter = adaptive.parameters[e]
        # A ratio that is on its way up has not arrived. One on its way down must not delay the alarm.
        lag = (c.error_per_rise * max(parameter.trend, 0.0)) ** 2
        lasting = parameter.amplification * error + parameter.baseline_variance + lag
        parameter.lasting_variance = lasting / (1 + lasting / c.largest_error**2)
        mean, variance = 0.0, parameter.visible_amplification * error + lag
        for i in range(elements):
            if adaptive.visible[e, i]:
                mean += adaptive.visible[e, i] * kf.state[i]
                for j in range(elements):
                    variance += adaptive.visible[e, i] * adaptive.visible[e, j] * kf.covariance[i, j]
        parameter.visible = mean
        parameter.visible_sd = math.sqrt(max(variance, 0.0)) if misfit < c.no_fit else math.inf
