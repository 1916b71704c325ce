"""Finding a wrong unit by comparing the ground's motion with the responses.

Well below its first mode a structure moves with the ground. So the transfer function from ground to response
is flat there, and is 1 whatever the stiffness and damping. Another level is the error of the units. Where
the record shows no such level, only the sizes of the motions can be compared, which is much less certain.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Channel, Sensors
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import ACCELERATION_UNITS, GRAVITY

STRETCH_SECONDS, MOST_VALUES = 120.0, 1 << 20  # of a long run, the strongest such stretch is examined
SEGMENT_SECONDS, SHORTEST_SEGMENT = 16.0, 32  # s; samples
COHERENT, IN_PHASE = 0.8, 0.9  # the least coherence, and cosine of the phase, of a frequency that counts
FLAT = 1.5  # the most by which the level may vary, over LEAST_SPAN of frequency or up to an octave
LEAST_SPAN, LEAST_FREQUENCIES = 1.5, 4
LEAST_SHARE = 1 / 3  # of the responses, that must show a level
WRONG = 5.0  # a level beyond this factor. It lies between any sensor's gain and 9.81
NEAR = 1.5  # a unit is suggested if it explains the level within this factor
# With no level. Measured structures move up to 8 times as much as their ground.
MOST_AMPLIFICATION, STRONG = 12.0, 0.03 * GRAVITY  # of r.m.s. values; a peak in m/s²
USUAL_AMPLIFICATION = 2.5
USUAL_UNITS = ("g", "m/s2", "cm/s2", "mm/s2", "in/s2", "ft/s2", "ug", "um/s2")

Spectra = tuple[NDArray[np.complex128], Floats]


class UnitCheck:
    """Keeps a run's strongest stretch, and finds in it the channels whose unit looks wrong."""

    def __init__(self, sensors: Sensors) -> None:
        self._rate, self._channels = sensors.sample_rate, sensors.channels
        roles = {channel.role for channel in sensors.channels}
        self._applies = roles == {"ground", "response"}  # a force moves the structure without the ground
        self._rows = min(STRETCH_SECONDS * self._rate, MOST_VALUES / len(sensors.channels))
        self._waiting: list[Floats] = []
        self._strongest = 0.0, np.empty((len(sensors.channels), 0))  # its energy; a row for each channel

    def add(self, samples: Floats) -> None:
        if self._applies:
            self._waiting.append(samples)
            if sum(map(len, self._waiting)) >= self._rows:
                self._keep_if_strongest()

    def notices(self) -> list[Notice]:
        self._keep_if_strongest()
        motion = self._strongest[1]
        live = [(c, x / c.gain) for c, x in zip(self._channels, motion, strict=True) if c.derivative == 2]
        grounds = [(c, x) for c, x in live if c.role == "ground" and x.any()]
        responses = [(c, x) for c, x in live if c.role == "response" and x.any()]
        if motion.shape[1] < 4 * SHORTEST_SEGMENT or not grounds or not responses:
            return []
        size = min(motion.shape[1] // 4, max(round(SEGMENT_SECONDS * self._rate), SHORTEST_SEGMENT))
        outputs, names = [_spectra(x, size) for _, x in responses], [c for c, _ in responses]
        right: list[tuple[Channel, float]] = []
        wrong: list[tuple[Channel, float]] = []
        for ground, values in grounds:
            spectra = _spectra(values, size)
            levels = [level for output in outputs if (level := _level(spectra, output))]
            if len(levels) >= LEAST_SHARE * len(outputs):
                is_wrong = min(levels) > WRONG or max(levels) < 1 / WRONG
                (wrong if is_wrong else right).append((ground, float(np.median(levels))))
        if right or wrong:  # a ground channel that agrees with the responses clears them
            return [_wrong_unit(ground, [] if right else names, level) for ground, level in wrong]
        ground, values = max(grounds, key=lambda pair: pair[1].std())
        ratio = float(np.median([x.std() for _, x in responses]) / values.std())
        peak = max(np.abs(values).max(), np.median([np.abs(x).max() for _, x in responses]))
        if peak > STRONG and not 1 / MOST_AMPLIFICATION < ratio < MOST_AMPLIFICATION:
            return [_unlike_sizes(ground, names, ratio)]
        return []

    def _keep_if_strongest(self) -> None:
        if self._waiting:
            motion, self._waiting = np.concatenate(self._waiting).T.copy(), []
            for values in motion:
                known = np.abs(values) < 1e6  # not what is missing, nor a faulty sensor's garbage
                kept = values if known.all() else values[known]
                values -= kept.mean() if len(kept) and np.ptp(kept) else values
                values[~known] = 0
            energy = float(np.quantile(np.einsum("ij,ij->i", motion, motion), 0.75))
            if energy > self._strongest[0]:
                self._strongest = energy, motion


def _spectra(values: Floats, size: int) -> Spectra:
    """Of segments that overlap by three quarters, and their summed power."""
    segments = np.lib.stride_tricks.sliding_window_view(values, size)[:: size // 4]
    spectra = np.fft.rfft(segments * np.hanning(size))
    return spectra, np.vecdot(spectra.T, spectra.T).real


def _level(ground: Spectra, response: Spectra) -> float | None:
    """The size of the transfer function at the lowest frequencies that show it, if it is flat there."""
    cross, inputs, outputs = np.vecdot(ground[0].T, response[0].T), ground[1], response[1]
    is_clear = (np.abs(cross) ** 2 > COHERENT * inputs * outputs) & (
        np.abs(cross.real) > IN_PHASE * np.abs(cross)
    )
    clear = np.flatnonzero(is_clear[2:]) + 2  # below that is the offset
    for lowest in clear[:LEAST_FREQUENCIES]:  # a few may be clear by chance
        octave = clear[(lowest <= clear) & (clear <= max(2 * lowest, lowest + LEAST_FREQUENCIES))]
        if len(octave) >= LEAST_FREQUENCIES and octave[-1] >= LEAST_SPAN * lowest:
            low, level, high = np.quantile(np.abs(cross[octave]) / inputs[octave], [0.1, 0.5, 0.9])
            return float(level) if high < FLAT * low else None
    return None


def _likely_unit(channel: Channel, factor: float, within: float) -> str | None:
    """The one that would make the channel's values this many times as large."""
    errors = {
        unit: abs(math.log(ACCELERATION_UNITS[unit] / channel.to_si / factor))
        for unit in USUAL_UNITS
        if not 1 / WRONG < ACCELERATION_UNITS[unit] / channel.to_si < WRONG
    }
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < math.log(within) else None


def _remedy(ground: Channel, responses: list[Channel], factor: float, within: float) -> str:
    options = []
    if unit := _likely_unit(ground, factor, within):
        options.append(f'{ground.name!r} is in "{unit}", not "{ground.unit}"')
    if responses and (unit := _likely_unit(responses[0], 1 / factor, within)):
        listed = ", ".join(repr(channel.name) for channel in responses[:3]) + ", ..." * (len(responses) > 3)
        options.append(f'the responses ({listed}) are in "{unit}", not "{responses[0].unit}"')
    likely = f" The likely error: {', or '.join(options)}." if options else ""
    return f"{likely} Check each `unit` and `sensitivity` in the structure file."


def _wrong_unit(ground: Channel, responses: list[Channel], level: float) -> Notice:
    size = f"{max(level, 1 / level):.0f} times too {'small' if level > 1 else 'large'}"
    message = f"a unit looks wrong: the ground channel {ground.name!r} is about {size} beside the responses."
    return Notice("ground_unit", message + _remedy(ground, responses, level, NEAR))


def _unlike_sizes(ground: Channel, responses: list[Channel], ratio: float) -> Notice:
    size = f"{max(ratio, 1 / ratio):.0f} times {'more' if ratio > 1 else 'less'}"
    message = (
        f"the responses move {size} than the ground channel {ground.name!r}. Something else has moved the "
        "structure, a sensor has failed, or a unit is wrong."
    )
    return Notice("ground_unit", message + _remedy(ground, responses, ratio / USUAL_AMPLIFICATION, WRONG))
