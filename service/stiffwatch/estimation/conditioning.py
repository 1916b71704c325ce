"""Limiting every channel to the same band, following its noise, and combining the input channels."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.constants import Record, Records
from stiffwatch_ingest.block import Floats


@inlined
def condition(signal: Record, raw: float, c: Record) -> None:
    """Take in one sample. A short gap is bridged; after a longer one the channel's filter starts again."""
    raw *= signal.scale
    if math.isnan(raw):
        signal.absent += 1
        if signal.absent > c.gap_samples or signal.age == 0:
            signal.age = 0
            return
        raw = signal.raw1
    else:
        signal.absent = 0
    if signal.age == 0:
        signal.offset = signal.raw1 = signal.raw2 = signal.raw3 = raw
        signal.high1 = signal.high2 = signal.low1 = signal.low2 = 0.0
        signal.power = signal.expected = signal.misfit = signal.leftover = 0.0
    signal.age += 1

    # A third difference passes white noise with 20 times its variance, and little of a structure's motion.
    rough = raw - 3 * signal.raw1 + 3 * signal.raw2 - signal.raw3
    rate = c.roughness_rate if signal.age * c.roughness_rate > 1 else 1 / signal.age
    signal.roughness += rate * (rough * rough * (1 / 20) - signal.roughness)
    signal.raw3, signal.raw2, signal.raw1 = signal.raw2, signal.raw1, raw

    x = (raw - signal.offset) * c.band_gain
    high = x + signal.high1
    signal.high1 = -2 * x - c.high_a1 * high + signal.high2
    signal.high2 = x - c.high_a2 * high
    low = high + signal.low1
    signal.low1 = 2 * high - c.low_a1 * low + signal.low2
    signal.low2 = high - c.low_a2 * low
    signal.value = low
    signal.power += c.power_rate * (low * low - signal.power)


@inlined
def follow_noise(signal: Record, c: Record) -> None:
    """The noise is the least roughness lately: shaking raises the roughness, and soon passes."""
    if is_settled(signal, c):
        noise = min(signal.noise * (1 + c.noise_rate), signal.roughness, signal.most_noise)
        signal.noise = max(noise, signal.least_noise)
    signal.peak = max(signal.power, signal.peak * (1 - c.peak_rate))


@inlined
def is_settled(signal: Record, c: Record) -> bool:
    return bool(signal.age >= c.settling_samples)


@inlined
def is_usable(signal: Record, c: Record) -> bool:
    return is_settled(signal, c) and not signal.disagreeing


@inlined
def quiet_power(signal: Record, c: Record) -> float:
    """The power below which a channel shows little but its noise."""
    least = 0.0 if signal.is_force else c.least_motion**2
    return float(max(c.least_signal**2 * signal.noise * c.band_share, least))


@inlined
def compare(signal: Record, expected: float, c: Record) -> float:
    residual: float = signal.value - expected
    signal.misfit += c.power_rate * (residual * residual - signal.misfit)
    signal.expected += c.power_rate * (expected * expected - signal.expected)
    return residual


@inlined
def combine_inputs(signals: Records, c: Record, inputs: Floats, spare: Floats) -> bool:
    """Each input is the median of its channels, which one bad channel in three cannot move.

    False if there is no input, or one has no usable channel.
    """
    complete = len(inputs) > 0
    for j in range(len(inputs)):
        count = 0
        for n in range(len(signals)):
            if signals[n].input == j and is_usable(signals[n], c):
                spare[count] = signals[n].value
                count += 1
        if count == 0:
            complete = False
            continue
        inputs[j] = median(spare, count)
        for n in range(len(signals)):
            if signals[n].input == j:
                compare(signals[n], inputs[j], c)
    return complete


@inlined
def median(values: Floats, count: int) -> float:
    """Of the first `count` values, which it sorts."""
    for end in range(count - 1, 0, -1):  # by minima and maxima, which need no branch
        for i in range(end):
            values[i], values[i + 1] = min(values[i], values[i + 1]), max(values[i], values[i + 1])
    return float(values[(count - 1) // 2] + values[count // 2]) / 2
