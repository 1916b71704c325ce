"""How hard the ground shakes and how far the structure drifts, from the sensors alone.

Each measure is a weighted sum of signals, passed through two second-order sections. The signals are the
ground motions and then the responses, less their offsets.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil
from stiffwatch.estimation.constants import Records
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Codes, Health
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Channel

PERIODS = (0.3, 1.0, 3.0)  # s, as on a ShakeMap; the structure's own is added
SPECTRAL_DAMPING = 0.05
VELOCITY_CORNER_HZ = 0.05
DRIFT_CORNER = 0.125  # of the first frequency, which damage may halve. Slower and lasting drift is lost
FLAT = math.sqrt(0.5)  # the damping of a Butterworth section
OFFSET_SECONDS = 10.0
POWER_SECONDS = 0.5
ODD_GAIN = 3.0  # beyond this factor, a gain stands for a wrong unit
GROUND, RESPONSE, DRIFT = range(3)  # the columns of `History.shaking`

Section = tuple[float, float, float, float, float]  # b0, b1, b2, a1, a2
PASS: Section = (1, 0, 0, 0, 0)

CHANNEL = np.dtype([("signal", "i8"), ("scale", "f8"), ("age", "i8"), ("offset", "f8")])
SIGNAL = np.dtype([("value", "f8"), ("count", "i8"), ("power", "f8")])
TERM = np.dtype([("measure", "i8"), ("signal", "i8"), ("weight", "f8")])


@dataclass(frozen=True)
class Measure:
    """A quantity whose peak an event reports."""

    quantity: Literal["acceleration", "velocity", "spectral", "drift"]
    weights: Mapping[int, float]  # by signal
    sections: tuple[Section, Section]
    period: float | None = None  # s, of a spectral acceleration
    place: str = ""  # of a drift
    height: float | None = None  # m, over which it is measured
    elements: tuple[str, ...] = ()  # that it deforms
    levels: float = 1.0  # the height in the layout's own unit


def reading_scale(channel: Channel, calibrated: bool) -> float:
    """A fitted gain may hold the model's errors, so readings are corrected only for its sign or its unit."""
    is_small = calibrated and 1 / ODD_GAIN < abs(channel.gain) < ODD_GAIN
    return math.copysign(1.0, channel.gain) if is_small else 1 / channel.gain


class IntensityMeasures:
    """Computes every `Measure` at each sample, and how hard the structure shakes."""

    def __init__(self, structure: Structure, f1_hz: float) -> None:
        wiring, self._rate = structure.wiring, structure.sample_rate
        motions = wiring.support_motions.shape[1]
        self.measures = [
            *(
                measure
                for motion in range(motions)
                for measure in _ground_measures(motion, f1_hz, self._rate)
            ),
            *_drift_measures(structure, f1_hz),
        ]
        signals = [*wiring.input_channels[:motions], *((c,) for c in wiring.response_channels)]
        self._channels = np.zeros(len(structure.channel_names), CHANNEL)
        self._channels["scale"] = [
            reading_scale(channel, structure.baseline is not None) for channel in structure.sensors.channels
        ]
        self._channels["signal"] = -1
        for index, measuring in enumerate(signals):
            self._channels["signal"][list(measuring)] = index
        self._signals = np.zeros(len(signals), SIGNAL)
        self._motions, self._per_height = (
            motions,
            np.array([1 / (m.height or math.inf) for m in self.measures]),
        )
        terms = [(g, *term) for g, measure in enumerate(self.measures) for term in measure.weights.items()]
        self._terms = np.array(terms, TERM)
        self._sections = np.array([measure.sections for measure in self.measures], float).reshape(-1, 2, 5)
        self._memory = np.zeros((len(self.measures), 2, 2))

    def read(self, screened: Floats, health: Codes, starts_run: bool) -> tuple[Floats, Floats]:
        """The `intensity` and the `shaking` of `History`."""
        if starts_run:
            self._channels["age"] = self._signals["power"] = self._memory[:] = 0
        values, shaking = np.zeros((len(screened), len(self.measures))), np.zeros((len(screened), 3))
        settings = self._rate, self._motions, self._per_height, self._channels, self._signals, self._terms
        apply_measures(screened, health, *settings, self._sections, self._memory, values, shaking)
        return values, shaking

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            "age": self._channels["age"],
            "offset": self._channels["offset"],
            "power": self._signals["power"],
            "memory": self._memory,
        }


def _ground_measures(motion: int, f1_hz: float, rate: float) -> Iterator[Measure]:
    yield Measure("acceleration", {motion: 1.0}, (PASS, PASS))
    yield Measure("velocity", {motion: 1.0}, (_oscillator(VELOCITY_CORNER_HZ, FLAT, 1, rate), PASS))
    for period in sorted({*PERIODS, float(f"{1 / f1_hz:.3g}")}):
        if period * rate > 4:
            sections = _oscillator(1 / period, SPECTRAL_DAMPING, 0, rate), PASS
            yield Measure("spectral", {motion: (2 * math.pi / period) ** 2}, sections, period=period)


def _drift_measures(structure: Structure, f1_hz: float) -> Iterator[Measure]:
    """Between a building's floors that have sensors. Otherwise between each sensor and the ground."""
    wiring, layout, rate = structure.wiring, structure.model.layout, structure.sample_rate
    motions = wiring.support_motions.shape[1]
    if not structure.has_model or not (motions or wiring.force_dofs):
        return
    sections = (
        _oscillator(DRIFT_CORNER * f1_hz, FLAT, 2, rate),
        _oscillator(DRIFT_CORNER * f1_hz, FLAT, 0, rate),
    )
    following = structure.model.influence() @ wiring.support_motions
    sensors = {dof: r for r, dof in reversed(list(enumerate(wiring.response_dofs)))}
    points = {dof: layout.dofs[dof] for dof in sensors if dof in layout.dofs} if layout else {}
    below: int | None = None
    for dof in sorted(points, key=points.__getitem__) if layout else sorted(sensors):
        place, height = structure.channel_names[wiring.response_channels[sensors[dof]]], None
        deformed, levels = [], 1.0
        weights = {m: -float(share) for m, share in enumerate(following[dof]) if abs(share) > 0.01}
        if layout and layout.kind == "building":
            if below is not None:
                weights = {motions + sensors[below]: -1.0}
                place = f"{structure.channel_names[wiring.response_channels[sensors[below]]]} to {place}"
            bottom, top = 0.0 if below is None else points[below][1], points[dof][1]
            height, levels = top - bottom if layout.to_scale else None, top - bottom
            deformed = [s for s in layout.strokes if bottom <= s.start[1] < top]
            below = dof
        elif layout:
            if points[dof][1]:  # on a column, and not the deck
                continue
            height = next((-y for x, y in layout.supports.values() if x == points[dof][0] and y), None)
            deformed, levels = (
                [s for s in layout.strokes if height and s.start[0] == points[dof][0]],
                height or 1.0,
            )
        elements = tuple(dict.fromkeys(segment.element for segment in deformed if segment.element))
        weights[motions + sensors[dof]] = 1.0
        yield Measure("drift", weights, sections, None, place, height, elements, levels)


def _oscillator(hz: float, damping: float, derivative: int, rate: float) -> Section:
    """sⁿ / (s² + 2ζωs + ω²), by the bilinear transform that is exact at ω."""
    omega = 2 * math.pi * hz
    k = omega / math.tan(omega / (2 * rate))
    b0, b1, b2 = (k**derivative * b for b in [(1, 2, 1), (1, 0, -1), (1, -2, 1)][derivative])
    middle = 2 * damping * omega * k
    a0, a1, a2 = k**2 + middle + omega**2, 2 * (omega**2 - k**2), k**2 - middle + omega**2
    return b0 / a0, b1 / a0, b2 / a0, a1 / a0, a2 / a0


@holds_gil
def apply_measures(
    screened: Floats,
    health: Codes,
    rate: float,
    motions: int,
    per_height: Floats,
    channels: Records,
    signals: Records,
    terms: Records,
    sections: Floats,
    memory: Floats,
    values: Floats,
    shaking: Floats,
) -> None:
    for k in range(len(screened)):
        for signal in signals:
            signal.value, signal.count = 0.0, 0
        for n in range(len(channels)):
            channel, x = channels[n], screened[k, n]
            if health[k, n] == Health.OFFSET_JUMP.value:
                channel.age = 0
            if channel.signal >= 0 and not math.isnan(x) and health[k, n] != Health.DISAGREEING.value:
                channel.age += 1
                channel.offset += (x - channel.offset) / min(channel.age, OFFSET_SECONDS * rate)
                signals[channel.signal].value += (x - channel.offset) * channel.scale
                signals[channel.signal].count += 1
        ground = response = -1.0
        for n in range(len(signals)):
            signal = signals[n]
            signal.value = signal.value / signal.count if signal.count else math.nan
            if signal.count:
                signal.power += (signal.value**2 - signal.power) / max(POWER_SECONDS * rate, 1.0)
                ground = max(ground, signal.power) if n < motions else ground
                response = response if n < motions else max(response, signal.power)
        shaking[k, GROUND] = math.sqrt(ground) if ground >= 0 else math.nan
        shaking[k, RESPONSE] = math.sqrt(response) if response >= 0 else math.nan
        for term in terms:
            values[k, term.measure] += term.weight * signals[term.signal].value
        for g in range(len(sections)):
            known = not math.isnan(values[k, g])
            x = values[k, g] if known else 0.0
            for s in range(2):
                y = sections[g, s, 0] * x + memory[g, s, 0]
                memory[g, s, 0] = sections[g, s, 1] * x - sections[g, s, 3] * y + memory[g, s, 1]
                memory[g, s, 1] = sections[g, s, 2] * x - sections[g, s, 4] * y
                x = y
            values[k, g] = x if known else math.nan
            shaking[k, DRIFT] = max(shaking[k, DRIFT], abs(x) * per_height[g] * known)
