"""Limiting every channel to the same band, following its noise, and combining the input channels."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.constants import Record, Records
from stiffwatch_ingest.block import Floats

Memory = tuple[float, float, float, float]


@inlined
def condition(channel: Record, raw: float, c: Record) -> None:
    """Take in one sample. A short gap is bridged; after a longer one the channel's filter starts again."""
    raw *= channel.scale
    if math.isnan(raw):
        channel.absent += 1
        if channel.absent > c.gap_samples or channel.age == 0:
            channel.age = 0
            return
        if channel.absent > c.harmless_gap_samples:
            channel.ringing = c.ringing_samples
        raw = channel.raw1
    else:
        if channel.absent and channel.age:
            _close_gap(channel, raw, c)
        channel.absent, channel.ringing = 0, max(channel.ringing - 1, 0)
    if channel.age == 0:
        channel.offset = channel.raw1 = channel.raw2 = channel.raw3 = raw
        channel.high1 = channel.high2 = channel.low1 = channel.low2 = 0.0
        channel.power = channel.expected = channel.misfit = channel.own_error = 0.0
    channel.age += 1

    # A third difference passes white noise with 20 times its variance, and little of a structure's motion.
    rough = raw - 3 * channel.raw1 + 3 * channel.raw2 - channel.raw3
    rate = c.roughness_rate if channel.age * c.roughness_rate > 1 else 1 / channel.age
    channel.roughness += rate * (rough * rough * (1 / 20) - channel.roughness)
    channel.raw3, channel.raw2, channel.raw1 = channel.raw2, channel.raw1, raw

    memory = channel.high1, channel.high2, channel.low1, channel.low2
    channel.value, memory = _band(raw - channel.offset, memory, c)
    channel.high1, channel.high2, channel.low1, channel.low2 = memory
    channel.power += c.power_rate * (channel.value**2 - channel.power)


@inlined
def _band(x: float, memory: Memory, c: Record) -> tuple[float, Memory]:
    """One step of the two sections of `Band`."""
    x *= c.band_gain
    high = x + memory[0]
    low = high + memory[2]
    high1, high2 = -2 * x - c.high_a1 * high + memory[1], x - c.high_a2 * high
    return low, (high1, high2, 2 * high - c.low_a1 * low + memory[3], high - c.low_a2 * low)


@inlined
def _close_gap(channel: Record, raw: float, c: Record) -> None:
    """The gap was filled with the last sample. Leave the filter as if it had been a line to this one."""
    memory = 0.0, 0.0, 0.0, 0.0
    for k in range(1, channel.absent + 1):
        memory = _band((raw - channel.raw1) * k / (channel.absent + 1), memory, c)[1]
    channel.high1, channel.high2 = channel.high1 + memory[0], channel.high2 + memory[1]
    channel.low1, channel.low2 = channel.low1 + memory[2], channel.low2 + memory[3]


@inlined
def follow_noise(channel: Record, c: Record) -> None:
    """The noise is the least roughness lately: shaking raises the roughness, and soon passes."""
    if is_settled(channel, c):
        noise = min(channel.noise * (1 + c.noise_rate), channel.roughness, channel.most_noise)
        channel.noise = max(noise, channel.least_noise)
    channel.peak = max(channel.power, channel.peak * (1 - c.peak_rate))


@inlined
def is_settled(channel: Record, c: Record) -> bool:
    return bool(channel.age >= c.settling_samples)


@inlined
def is_usable(channel: Record, c: Record) -> bool:
    return is_settled(channel, c) and not channel.disagreeing and not channel.ringing


@inlined
def quiet_power(channel: Record, c: Record) -> float:
    """The power below which a channel shows little but its noise."""
    least = 0.0 if channel.is_force else c.least_motion**2
    return float(max(c.least_signal**2 * channel.noise * c.band_share, least))


@inlined
def compare(channel: Record, expected: float, c: Record) -> float:
    residual: float = channel.value - expected
    channel.misfit += c.power_rate * (residual * residual - channel.misfit)
    channel.expected += c.power_rate * (expected * expected - channel.expected)
    return residual


@inlined
def combine_inputs(channels: Records, c: Record, inputs: Floats, measured: Floats, to_sort: Floats) -> bool:
    """Each input is the median of its channels, which one bad channel in three cannot move.

    A ground motion with no channel is NaN in `measured`, and the mean of the others stands in for it.
    False if there is no input, or nothing can stand for one.
    """
    complete, total, known = len(inputs) > 0, 0.0, 0
    for j in range(len(inputs)):
        count, bridged = 0, math.nan
        for n in range(len(channels)):
            channel = channels[n]
            if channel.input == j and is_usable(channel, c):
                to_sort[count] = channel.value
                count += 1
            elif channel.input == j and is_settled(channel, c) and not channel.disagreeing:
                bridged = channel.value
        inputs[j] = measured[j] = median(to_sort, count) if count else bridged
        if math.isnan(inputs[j]):
            complete &= j < c.motions
            continue
        if j < c.motions:
            total, known = total + inputs[j], known + 1
        for n in range(len(channels)):
            if channels[n].input == j:
                compare(channels[n], inputs[j], c)
    for j in range(c.motions if known < c.motions else 0):
        if math.isnan(inputs[j]):
            inputs[j] = total / max(known, 1)
    return complete and (known > 0 or c.motions == 0)


@inlined
def median(values: Floats, count: int) -> float:
    """Of the first `count` values, which it sorts."""
    for end in range(count - 1, 0, -1):  # by minima and maxima, which need no branch
        for i in range(end):
            values[i], values[i + 1] = min(values[i], values[i + 1]), max(values[i], values[i + 1])
    return float(values[(count - 1) // 2] + values[count // 2]) / 2
