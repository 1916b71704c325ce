"""How sure each reported ratio is, and what it rests on (docs/method.md, equations 15 to 18)."""

import math

from stiffwatch.compiling import compiled, inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState, Hold
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.conditioning import is_usable
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.estimation.ekf import Filter
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch.estimation.measurement import Evidence
from stiffwatch.estimation.process_noise import excess_misfit


@inlined
def follow_worst_misfit(adaptive: AdaptiveState, kf: Filter, c: Record) -> None:
    """One channel's misfit is enough to cast doubt, until it fits again or is left out."""
    shared = adaptive.shared[0]
    shared.worst_misfit = 0.0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        channel.worst_misfit = excess_misfit(channel, 1.0, c) if is_usable(channel, c) else 0.0
        shared.worst_misfit = max(shared.worst_misfit, channel.worst_misfit)
    for e in range(c.elements):  # only crossed cables or a wrong model make an element so stiff
        if kf.state[e] > adaptive.parameters[e].highest - c.widest:
            shared.worst_misfit = 1.0


@inlined
def first_mode_ratio(kf: Filter, model: Linearised, c: Record) -> float:
    """ω₁² over the baseline's: the filter's own `overall`."""
    square = model.first_mode[0, 0, VALUE]
    for e in range(c.elements):
        square += model.first_mode[0, 0, e] * (kf.state[e] - model.point[e])
    return float(square / c.baseline_square)


@compiled
def assess(adaptive: AdaptiveState, kf: Filter, model: Linearised, constants: Records) -> None:
    """Sets each subject's `sd`, and the `factor` by which slow measurements correct the filter's ratio."""
    c, subjects, weights = constants[0], adaptive.subjects, adaptive.weights
    misfit, largest = adaptive.shared[0].worst_misfit, 0.0
    for e in range(c.elements):
        largest = max(largest, abs(kf.state[e]))
        weights[0, e] = model.first_mode[0, 0, e] / model.first_mode[0, 0, VALUE]
    error = c.lasting_error**2 + (c.error_per_loss * largest) ** 2 + (c.error_per_misfit * misfit) ** 2
    pace, overall = _pace(adaptive, c), math.log(first_mode_ratio(kf, model, c))

    for s in range(len(subjects)):
        subject = subjects[s]
        if s < c.elements:
            value, variance, trend = kf.state[s], kf.covariance[s, s], adaptive.parameters[s].trend
        else:
            value, variance, trend = _weighted(adaptive, kf, s - c.elements, c)
        subject.value = overall if s == c.elements else value
        # (15) A ratio that is on its way up has not arrived. One on its way down must not delay the alarm.
        lasting = subject.amplification * error + subject.baseline_variance
        lasting += (c.error_per_rise * max(trend, 0.0)) ** 2
        if s != c.elements:  # however well the sensors are placed, a rough model misplaces a loss
            lasting = max(
                lasting + (c.error_per_departure * (subject.value - overall)) ** 2, c.least_error**2
            )
        # A filter that fits badly learns little, and P stays that of its prior, which is no evidence.
        lasting = max(lasting, c.least_filter_error**2)
        lasting = lasting / (1 + lasting / c.largest_error**2) if misfit < c.no_fit else c.largest_error**2
        settled = _settled(subject, max(variance, 0.0) + lasting, pace)
        subject.variance = max(settled, min(subject.baseline_variance, lasting))  # the file may have changed

    whole = subjects[c.elements]
    healing = _healing(adaptive, c)
    _combine(whole, 0.0, 0.0, healing, c)
    for s in range(len(subjects)):
        if s != c.elements:  # what the filter has wrong about the whole, it may have wrong about any part
            room = max(c.usual_rise - subjects[s].value, 0.0)  # but no part has grown stiffer
            _combine(subjects[s], min(whole.correction, room), whole.correction**2, healing, c)


@inlined
def _weighted(adaptive: AdaptiveState, kf: Filter, row: int, c: Record) -> tuple[float, float, float]:
    """The value, variance and trend of a weighted sum of the log ratios."""
    weights, value, variance, trend = adaptive.weights, 0.0, 0.0, 0.0
    for i in range(c.elements):
        value += weights[row, i] * kf.state[i]
        trend += weights[row, i] * adaptive.parameters[i].trend
        for j in range(c.elements if weights[row, i] else 0):
            variance += weights[row, i] * weights[row, j] * kf.covariance[i, j]
    return value, variance, trend


@inlined
def _pace(adaptive: AdaptiveState, c: Record) -> float:
    """The weight of this review beside the best fit of the event. Its weak tail does little harm or good."""
    power = peak = 0.0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        if is_usable(channel, c):
            power, peak = power + channel.power, peak + channel.peak
    learning = adaptive.shared[0].hold == Hold.NONE.value
    return float(c.settled_rate * power / peak) if learning and peak else 0.0


@inlined
def _settled(subject: Record, variance: float, pace: float) -> float:
    """(16) A ratio that has not moved since the event's best fit is as sure as it was then."""
    subject.best_variance += pace * max(variance - subject.best_variance, 0.0)
    earlier: float = subject.best_variance + (subject.value - subject.best) ** 2
    if pace and variance <= earlier:
        subject.best, subject.best_variance = subject.value, variance
    return min(variance, earlier)


@inlined
def _healing(adaptive: AdaptiveState, c: Record) -> float:
    """(18) The share of a loss that may have healed since the last motion that showed it."""
    shared = adaptive.shared[0]
    if shared.hold == Hold.NONE.value:
        return 0.0
    seconds = (shared.samples - adaptive.subjects[c.elements].last_learned) * c.step
    return float(c.healing_share * seconds / (seconds + c.healing_time))


@inlined
def _combine(subject: Record, correction: float, error: float, healing: float, c: Record) -> None:
    """(17) The surer of the filter and the slow measurement counts for most, as their errors are related.

    The measurement is out of date if the filter has since moved away from it. And the filter is biased
    if it read otherwise while the measurement was being made.
    """
    value, variance, share = subject.value + correction, subject.variance + error, 0.0
    if math.isfinite(subject.measured_variance):
        apart = abs(subject.filtered - subject.measured)
        moved = max(abs(subject.value - subject.measured) - apart, 0.0)
        measured_variance = subject.measured_variance + max(moved**2 - 4 * subject.variance, 0.0)
        variance += max(apart**2 - c.overruling**2 * subject.measured_variance, 0.0)
        share = variance**2 / (variance**2 + measured_variance**2)
        correction += share * (subject.measured - value)
        variance += share * (measured_variance - variance)
    variance += (1 - share) * (healing * min(value, 0.0)) ** 2
    if correction != subject.correction:
        subject.correction, subject.factor = correction, math.exp(correction)
    subject.sd, subject.rests_on_measurement = math.sqrt(variance), share > 0.5


@inlined
def age_estimates(adaptive: AdaptiveState, untracked: bool, c: Record) -> None:
    """Time and untracked shaking outdate the best fit. Stronger shaking outdates a measurement."""
    power = 0.0
    for r in range(len(adaptive.responses)):
        power += adaptive.channels[adaptive.responses[r]].power / len(adaptive.responses)
    seconds = c.step * c.review_samples
    unseen = c.widest**2 * seconds / c.untracked_memory
    for subject in adaptive.subjects:
        subject.best_variance += unseen if untracked else c.start_sd**2 * seconds / c.idle_memory
        is_ambient = subject.evidence == Evidence.AMBIENT.value
        # What traffic showed must not outlast any shaking that the filter can see for itself.
        harmless = 0.0 if is_ambient and adaptive.shared[0].hold == Hold.NONE.value else c.harmless_motion
        if untracked or power > max(c.outgrown * subject.measured_amplitude, harmless) ** 2:
            subject.measured_variance += unseen
            if is_ambient:
                subject.measured_until = 0
