"""Finding the faults that show in a channel's own samples, before the filter sees them."""

import math

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil, inlined
from stiffwatch.estimation.conditioning import median
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Codes, Health
from stiffwatch_ingest.block import Floats

REPORT_SECONDS = 1.0  # a fault is reported this long after its last sign, so that it cannot flicker
IMPOSSIBLE = {"ground": 2e3, "response": 2e3, "force": 1e12}  # m/s² or N
SPIKE_SIZE = 10.0  # times the usual departure from the line through the two samples before
HARMFUL_SPIKE = 4.0  # times the channel's recent peak; a smaller spike is reported, but not left out
LONGEST_SPIKE = 3  # samples; a departure that lasts longer is motion, as when an element breaks
CALM, CALM_SAMPLES = 0.25, 5  # a spike stands alone: this many samples after it depart by under this share
BURST_SIZE = 7.0  # times its usual roughness, while the other channels stay within the next factor
BURST_PEERS = 2.0
WHITE = 3.0  # roughness over power; it is 6 for white noise, and near 0 for a structure's motion
BURST_REVIEWS = 20  # over which the usual roughness is averaged
ROUGHNESS_SAMPLES = 50  # over which the usual departure is averaged
REPEATS = 3  # equal samples in a row, which a channel that moves by many counts never gives
MANY_COUNTS = 20.0
STUCK_SECONDS = 2.0  # after this long, even a coarse and quiet channel should have changed
LONGEST_CLIP_PERIODS = 1.0  # of the first mode; a clipped peak lasts part of a cycle
MEAN_PERIODS = 1.3  # of the first mode: each of two averages that together pass 1.5 % of its motion
LEVEL_SECONDS = 30.0  # over which a drifting zero is followed
OFFSET_PER_MOTION = 0.7  # motion has no mean, so a mean this large beside its r.m.s. is an offset
SMALLEST_OFFSET = 0.02  # m/s²; below it, tilt and temperature move every sensor's zero
WANDER_SHARE, WANDER_SECONDS = 0.75, 3600.0  # of each jump, by which the limit rises for about so long
OFFSET_PERIODS = 3.0  # of the first mode, for which the mean must stay away

CHANNEL = np.dtype(
    [
        ("impossible", "f8"),
        ("is_force", "?"),
        ("age", "i8"),  # samples since it last started
        ("previous", "f8"),  # the last sample, whatever became of it
        ("last", "f8"),  # the last that was accepted
        ("slope", "f8"),
        ("roughness", "f8"),  # mean square of the departure from a straight line
        ("usual_roughness", "f8"),
        ("resolution", "f8"),  # the smallest change seen
        ("repeats", "i8"),
        ("suspects", "i8"),  # samples in a row that may be a spike
        ("spike", "f8"),  # the square of their departure
        ("calm", "i8"),  # samples since
        ("peak", "f8"),
        ("first_mean", "f8"),
        ("mean", "f8"),
        ("level", "f8"),
        ("power", "f8"),  # about the mean
        ("displaced", "i8"),  # samples for which the mean has been away from the level
        ("wander", "f8"),  # a zero that keeps moving is drifting, which does no harm
        ("fault", "i8"),
        ("fault_left", "i8"),  # samples for which it is still reported
    ],
    align=True,
)
STATE_FIELDS = list(CHANNEL.names or ())[2:]  # the first two are settings
CONSTANTS = np.dtype(
    [
        ("samples", "i8"),
        ("report", "i8"),
        ("stuck", "i8"),
        ("longest_clip", "i8"),
        ("offset_wait", "i8"),
        ("review", "i8"),
        ("mean_rate", "f8"),
        ("level_rate", "f8"),
        ("wander_rate", "f8"),  # for each review
    ],
    align=True,
)


class Screen:
    """Leaves out samples that are missing, stuck, clipped, spiking or offset, and says which."""

    def __init__(self, structure: Structure, first_mode_hz: float, any_size: bool = False) -> None:
        """With `any_size`, no value is impossible: the channels may still be in wrong units."""
        rate, channels = structure.sample_rate, structure.sensors.channels
        period = rate / first_mode_hz  # in samples
        self._channels = np.zeros(len(channels), CHANNEL)
        self._channels["impossible"] = [
            1e30 if any_size else IMPOSSIBLE[c.role] * abs(c.gain) for c in channels
        ]
        self._channels["is_force"] = [c.role == "force" for c in channels]
        self._channels["resolution"] = math.inf
        self._constants = np.zeros(1, CONSTANTS)
        self._constants[0] = (
            0,
            math.ceil(REPORT_SECONDS * rate),
            math.ceil(STUCK_SECONDS * rate),
            math.ceil(LONGEST_CLIP_PERIODS * period),
            math.ceil(OFFSET_PERIODS * period),
            math.ceil(period / 2),
            1 / (MEAN_PERIODS * period),
            1 / (LEVEL_SECONDS * rate),
            math.ceil(period / 2) / (WANDER_SECONDS * rate),
        )
        self._to_sort = np.zeros(len(channels))

    def process(self, samples: Floats, starts_run: bool) -> tuple[Floats, Codes]:
        """The samples with NaN for those that are left out, and each channel's `Health` at each."""
        if starts_run:
            self._channels["age"] = 0
        clean, health = np.empty(samples.shape), np.empty(samples.shape, np.int8)
        screen(samples, self._channels, self._constants, self._to_sort, clean, health)
        return clean, health

    def state(self) -> dict[str, NDArray[np.generic]]:
        return {"channels": self._channels[STATE_FIELDS], "counts": self._constants["samples"]}


@holds_gil
def screen(
    samples: Floats, channels: Records, constants: Records, to_sort: Floats, clean: Floats, health: Codes
) -> None:
    c = constants[0]
    for k in range(len(samples)):
        for n in range(len(channels)):
            channel, x = channels[n], samples[k, n]
            channel.fault_left = max(channel.fault_left - 1, 0)
            accepted = math.isfinite(x) and _examine(channel, x, c)
            fault = channel.fault if channel.fault_left else Health.OK.value
            # A spike costs only its own samples. The other faults spoil those around them.
            usable = accepted and (fault == Health.OK.value or fault == Health.SPIKING.value)
            clean[k, n] = x if usable else math.nan
            health[k, n] = fault if math.isfinite(x) else Health.MISSING.value
            if not math.isfinite(x):
                channel.age = 0
        c.samples += 1
        if c.samples % c.review == 0:
            _find_offsets(channels, to_sort, c)
            _find_bursts(channels, c)


@inlined
def _examine(channel: Record, x: float, c: Record) -> bool:
    if abs(x) > channel.impossible:
        _report(channel, Health.SPIKING.value, c.report)
        return False
    if channel.age == 0:
        _start(channel, x)
    channel.age += 1
    if _repeats(channel, x, c):
        return False
    # A breaking element rings like a spike, and leaving out part of that would do more harm than good.
    if _may_be_spike(channel, x, c) and abs(x - channel.mean) > HARMFUL_SPIKE * channel.peak:
        return False
    channel.first_mean += c.mean_rate * (x - channel.first_mean)
    channel.mean += c.mean_rate * (channel.first_mean - channel.mean)
    channel.level += max(c.level_rate, c.mean_rate * (channel.age < 4 * c.offset_wait)) * (
        channel.mean - channel.level
    )
    channel.power += c.mean_rate * ((x - channel.mean) ** 2 - channel.power)
    channel.peak = max(abs(x - channel.mean), channel.peak * (1 - 0.2 * c.mean_rate))
    return True


@inlined
def _start(channel: Record, x: float) -> None:
    channel.last = channel.first_mean = channel.mean = channel.level = x
    channel.slope = channel.peak = 0.0
    channel.suspects = channel.displaced = 0


@inlined
def _repeats(channel: Record, x: float, c: Record) -> bool:
    change, channel.previous = abs(x - channel.previous), x
    if change > 0:
        if channel.repeats >= REPEATS and channel.fault_left and channel.fault == Health.STUCK.value:
            channel.age, channel.fault_left = 1, 0
            _start(channel, x)
        channel.resolution, channel.repeats = min(channel.resolution, change), 1
        return False
    channel.repeats += 1
    lively = channel.roughness > (MANY_COUNTS * channel.resolution) ** 2
    if channel.repeats < (REPEATS if lively else c.stuck):
        return False
    at_peak = lively and abs(x - channel.mean) > 0.8 * channel.peak and channel.repeats < c.longest_clip
    _report(channel, Health.CLIPPED.value if at_peak else Health.STUCK.value, c.report)
    return True


@inlined
def _may_be_spike(channel: Record, x: float, c: Record) -> bool:
    """A sample far off the line is suspect. If the channel then returns to the line, it was a spike."""
    steps = channel.suspects + 1
    departure = (x - channel.last - steps * channel.slope) ** 2
    usual = max(channel.roughness, channel.resolution**2)
    if departure > SPIKE_SIZE**2 * steps**2 * usual and channel.age > ROUGHNESS_SAMPLES:
        if channel.suspects < LONGEST_SPIKE:
            channel.spike = max(departure, channel.spike if channel.suspects else 0.0)
            channel.suspects, channel.calm = steps, 0
            return True
        channel.last = x
    if departure > CALM**2 * channel.spike:
        channel.spike = 0.0
    elif channel.spike:
        channel.calm += 1
        if channel.calm == CALM_SAMPLES:
            _report(channel, Health.SPIKING.value, c.report)
            channel.spike = 0.0
    channel.roughness += (departure / steps**2 - channel.roughness) / min(channel.age, ROUGHNESS_SAMPLES)
    channel.slope, channel.last, channel.suspects = (x - channel.last) / steps, x, 0
    return False


@inlined
def _find_offsets(channels: Records, to_sort: Floats, c: Record) -> None:
    """Slow ground motion shifts every accelerometer's mean alike, so the common shift does not count."""
    count = 0
    for channel in channels:
        if channel.age and not channel.is_force:
            to_sort[count] = channel.mean - channel.level
            count += 1
    common = median(to_sort, count) if count > 2 else 0.0
    for channel in channels:
        shift = channel.mean - channel.level
        limit = max(OFFSET_PER_MOTION * math.sqrt(channel.power), SMALLEST_OFFSET, channel.wander)
        channel.wander *= 1 - c.wander_rate
        away = channel.age and not channel.is_force and min(abs(shift), abs(shift - common)) > limit
        channel.displaced = channel.displaced + c.review if away else 0
        if channel.displaced >= c.offset_wait:
            _report(channel, Health.OFFSET_JUMP.value, c.report)
            channel.wander += WANDER_SHARE * abs(shift)
            channel.level, channel.displaced = channel.first_mean, 0


@inlined
def _find_bursts(channels: Records, c: Record) -> None:
    """White noise that comes to one channel alone is interference: motion would reach the others too."""
    rougher = 0
    for channel in channels:
        rougher += channel.roughness > BURST_PEERS**2 * channel.usual_roughness
    for channel in channels:
        burst = channel.roughness > max(BURST_SIZE**2 * channel.usual_roughness, WHITE * channel.power)
        if burst and rougher == 1 and len(channels) > 2 and channel.age > BURST_REVIEWS * c.review:
            _report(channel, Health.DISAGREEING.value, c.report)
        else:
            rate = 1 / BURST_REVIEWS if channel.age > BURST_REVIEWS * c.review else 1.0
            channel.usual_roughness += rate * (channel.roughness - channel.usual_roughness)


@inlined
def _report(channel: Record, fault: int, samples: int) -> None:
    if fault != Health.SPIKING.value or channel.fault_left == 0 or channel.fault == fault:
        channel.fault, channel.fault_left = fault, samples
