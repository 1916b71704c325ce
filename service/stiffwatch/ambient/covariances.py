"""The covariances of one window of ambient motion, summed octave by octave as the samples come.

No samples are kept, so the state stays small, and a window can resume after a restart.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from stiffwatch.compiling import compiled, inlined
from stiffwatch.estimation.constants import Records
from stiffwatch_ingest.block import Floats

BAND = 0.15, 0.3  # of an octave's sample rate: where its poles are taken from. The next rate is half as high
HIGHEST = 0.4  # the same, for the top of the record's own rate
STATES, LEAST_LAGS, MOST_LAGS = 96, 5, 24  # lags times channels; enough for a dozen modes in an octave
TAPER_SECONDS = 1.0
CALM_SECONDS = 60.0  # after shaking: its tail is under the trigger, but would still outweigh the traffic
ABSENT_SECONDS = 2.0  # missing for longer than the others, and a channel is left out of its window
HARMLESS_GAP = 3  # samples, over which the last one is repeated

SETTINGS = [(name, "f8") for name in ("taper", "calm_samples", "absent_samples", "ground", "response")]
STATE = [
    ("ticks", "i8"),  # samples since the sums began
    ("weight", "f8"),
    ("samples", "f8"),  # the sum of the squared weights
    ("strongest", "f8"),  # r.m.s. of a response, in the sums
    ("calm", "f8"),  # samples since it last shook
    ("peak", "f8"),  # the strongest r.m.s. of a response in shaking, until the caller clears it
]
CHANNEL = np.dtype([("last", "f8"), ("gap", "i8"), ("missed", "i8"), ("started", "i8")])


@dataclass(frozen=True)
class Octave:
    """E[x(t) x(t − k)ᵀ] for each lag k, of the channels that worked."""

    rate: float
    covariances: Floats
    samples: float


class Covariances:
    """Sums the products of some channels' samples. Shaking starts the sums afresh, and gaps are muted."""

    def __init__(
        self, columns: list[int], rate: float, band_hz: tuple[float, float], triggers: tuple[float, float]
    ) -> None:
        """`triggers` are the r.m.s. of the ground and of a response at which the motion is not ambient."""
        self.rate, self.band_hz, self._columns = rate, band_hz, np.array(columns, np.int64)
        count, lags = len(columns), min(max(STATES // len(columns), LEAST_LAGS), MOST_LAGS)
        self._first = max(math.floor(math.log2(BAND[1] * rate / band_hz[1])), 0)
        octaves = max(math.ceil(math.log2(BAND[0] * rate / band_hz[0])), self._first) + 1
        high_pass = signal.butter(2, min(band_hz[0] / 2, rate / 8), "high", fs=rate, output="sos")
        high_pass[0, :3] = np.cumsum(high_pass[0, :3]) * [1, 1, 0]  # it is fed differences, so needs one less
        self._sections = np.vstack([high_pass, signal.butter(6, 0.4, output="sos")])
        self._record = np.zeros(1, np.dtype(SETTINGS + STATE, align=True))
        spans = np.array([TAPER_SECONDS, CALM_SECONDS, ABSENT_SECONDS]) * rate
        self._record[[name for name, _ in SETTINGS]] = *np.maximum(spans, 1), *triggers
        self._channels, self._values = np.zeros(count, CHANNEL), np.zeros(count)
        self._memory = np.zeros((octaves, len(self._sections), 2, count))
        self._recent = np.zeros((octaves - self._first, 2 * (lags + 1) * count))
        self._sums = np.zeros((octaves - self._first, count, (lags + 1) * count))
        self.begin_run()

    @property
    def seconds(self) -> float:
        """Of motion in the sums."""
        return float(self._record["samples"][0] / self.rate)

    @property
    def amplitude(self) -> float:
        return float(self._record["strongest"][0])

    @property
    def calm_seconds(self) -> float:
        return float(self._record["calm"][0] / self.rate)

    @property
    def working(self) -> NDArray[np.bool_]:
        moved = self._sums[0].diagonal() > 0
        return np.asarray(moved & (self._channels["missed"] <= self._record["absent_samples"][0]))

    def add(self, screened: Floats, shaking: Floats, remaining: int) -> None:
        """`shaking` is as in `History`. The window takes `remaining` samples more, counting these."""
        state = self._record, self._channels, self._values, self._memory, self._recent, self._sums
        accumulate(screened, shaking, remaining, self._columns, self._sections, *state)

    def octaves(self) -> Iterator[Octave]:
        """Copies, from the highest down."""
        working = np.flatnonzero(self.working)
        for number, sums in enumerate(self._sums, self._first):
            samples = self._record["samples"][0] / 2**number
            by_lag = sums.reshape(len(sums), -1, len(sums)).transpose(1, 0, 2)
            yield Octave(self.rate / 2**number, by_lag[:, working][:, :, working] / samples, samples)

    def take_peak(self) -> float:
        """Of any shaking since the last call, or 0."""
        peak, self._record["peak"] = float(self._record["peak"][0]), 0.0
        return peak

    def begin_window(self) -> None:
        self._record[["ticks", "weight", "samples", "strongest"]] = 0
        self._channels["missed"] = self._memory[1:] = self._recent[:] = self._sums[:] = 0

    def begin_run(self) -> None:
        self.begin_window()
        self._channels[:] = self._memory[:] = 0
        self._record["calm"] = np.maximum(self._record["calm"], self._record["calm_samples"])

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            "window": self._record[[name for name, _ in STATE]],
            "channels": self._channels,
            "memory": self._memory,
            "recent": self._recent,
            "sums": self._sums,
        }


@compiled
def accumulate(
    screened: Floats,
    shaking: Floats,
    remaining: int,
    columns: NDArray[np.int64],
    sections: Floats,
    records: Records,
    channels: Records,
    values: Floats,
    memory: Floats,
    recent: Floats,
    sums: Floats,
) -> None:
    now, first = records[0], len(memory) - len(sums)
    for k in range(len(screened)):
        now.calm += 1
        if shaking[k, 0] > now.ground or shaking[k, 1] > now.response:
            now.calm, now.peak = 0, max(now.peak, 1e-9 if math.isnan(shaking[k, 1]) else shaking[k, 1])
            if now.ticks and k < remaining:
                now.ticks, now.weight, now.samples, now.strongest = 0, 0.0, 0.0, 0.0
                _clear(channels, memory, recent, sums)
        counts = k < remaining and now.calm >= now.calm_samples
        whole = _read(screened, k, columns, channels, values, now.absent_samples, counts)
        _filter(sections, 0, memory, 0, values)
        if not counts:
            continue
        now.weight = min(now.weight + 1 / now.taper, 1.0, (remaining - k) / now.taper) if whole else 0.0
        now.samples += now.weight**2
        now.ticks += 1
        if shaking[k, 1] > now.strongest:
            now.strongest = shaking[k, 1]
        for n in range(len(values)):
            values[n] *= now.weight
        for octave in range(len(memory)):
            for section in range(1, len(sections) if octave else 0):
                _filter(sections, section, memory, octave, values)
            if now.ticks & ((1 << octave) - 1):
                break
            if octave >= first:
                _multiply(values, now.ticks >> octave, recent[octave - first], sums[octave - first])


@inlined
def _read(
    screened: Floats,
    k: int,
    columns: NDArray[np.int64],
    channels: Records,
    values: Floats,
    absent_samples: float,
    counts: bool,
) -> bool:
    """Each channel's change since its last sample, which has no offset. False in a gap."""
    whole, any_there = True, False
    for n in range(len(columns)):
        any_there |= not math.isnan(screened[k, columns[n]])
    for n in range(len(columns)):
        channel, x = channels[n], screened[k, columns[n]]
        if math.isnan(x):
            channel.gap += 1
            channel.missed += counts and any_there
            whole &= channel.gap <= HARMLESS_GAP or (channel.missed > absent_samples and any_there)
            values[n] = 0.0
        else:
            values[n] = x - channel.last if channel.started and channel.gap <= HARMLESS_GAP else 0.0
            channel.last, channel.gap, channel.started = x, 0, 1
    return whole


@inlined
def _filter(sections: Floats, s: int, memory: Floats, octave: int, values: Floats) -> None:
    for n in range(len(values)):
        x = values[n]
        values[n] = y = sections[s, 0] * x + memory[octave, s, 0, n]
        memory[octave, s, 0, n] = sections[s, 1] * x - sections[s, 4] * y + memory[octave, s, 1, n]
        memory[octave, s, 1, n] = sections[s, 2] * x - sections[s, 5] * y


@inlined
def _multiply(values: Floats, tick: int, recent: Floats, sums: Floats) -> None:
    """`recent` is a ring that is written twice, so that the past lies in one row for a long inner loop."""
    count, size = sums.shape
    newest = size - count - tick % (size // count) * count
    for n in range(count):
        recent[newest + n] = recent[newest + size + n] = values[n]
    past = recent[newest : newest + size]
    for i in range(count):
        value, row = values[i], sums[i]
        for n in range(size):
            row[n] += value * past[n]


@inlined
def _clear(channels: Records, memory: Floats, recent: Floats, sums: Floats) -> None:
    for channel in channels:
        channel.missed = 0
    for n in range(memory.size // len(memory), memory.size):
        memory.flat[n] = 0.0
    for n in range(recent.size):
        recent.flat[n] = 0.0
    for n in range(sums.size):
        sums.flat[n] = 0.0
