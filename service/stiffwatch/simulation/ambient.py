"""A structure in service: it sways in traffic and wind, feels the weather, and may lose stiffness."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from stiffwatch.model.linear import LinearModel
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.simulation.model_error import with_model_error
from stiffwatch.simulation.sensor_errors import SensorErrors
from stiffwatch.simulation.thermal import LAGS, ThermalPart
from stiffwatch.simulation.traffic import WIND, is_working_time, log_wind, traffic_at
from stiffwatch.simulation.vibration import SensedModes, bursts, low_pass, samples_of
from stiffwatch.simulation.weather import Climate, Waves, air_temperature
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.settings import suggest

WINDOW_SECONDS = 300.0
MOST_MODES = 16
PASSBAND = 0.4  # of the sample rate, where the anti-alias filter cuts off
LANES = 4  # loads of traffic that are independent of each other
TRAFFIC_CORNER, WIND_CORNER = 2.0, 0.2  # over the first frequency; above it a load's spectrum falls
TRAFFIC_MASS = 0.005  # of the structure's, in a rush hour
GROUND_MOTION = 0.01  # its rms, over that which traffic causes
HUM = 0.5  # its rms, over that of a rush hour
HUM_SPEED_SD = 0.002  # between windows
AS_BUILT = 0.8, 1.2  # an element's stiffness over the file's, with model error
THERMOMETER_SD = 0.15  # °C


@dataclass(frozen=True)
class Loss:
    """From `utc` on, the element has this share of its first stiffness. A later one takes its place."""

    element: str
    ratio: float
    utc: float


@dataclass(frozen=True)
class Site:
    """What surrounds a structure, and how good its sensors are. Sizes are in m/s²."""

    motion: float = 2e-3  # rms of the liveliest channel in a rush hour
    noise: float = 2e-5  # rms
    drift: float = 5e-4  # of a sensor's offset for each °C; the offset also wanders
    machine_hz: float | None = None  # it runs in working hours
    damping: float | None = None  # the ratio of every mode, in place of the file's Rayleigh damping
    climate: Climate = field(default_factory=Climate)
    weather_effect: float = 1.0  # a multiple of the usual change of stiffness; 0 for none


class AmbientSpecimen:
    """Every result depends only on the seed and on the time that is asked for, in seconds since 1970."""

    def __init__(
        self,
        structure: Structure,
        seed: int = 0,
        losses: Sequence[Loss] = (),
        site: Site | None = None,
        model_error: bool = False,
    ) -> None:
        self.structure, self.site, self._seed = structure, site or Site(), seed
        self._losses = sorted(losses, key=lambda loss: loss.utc)
        self._check()
        # Apart, so that a change to the structure leaves the weather as it was.
        sky, building, parts, sensors = np.random.default_rng(seed).spawn(4)
        self._air, self._log_wind = air_temperature(self.site.climate, sky), log_wind(sky)

        model, wiring, channels = structure.model, structure.wiring, structure.sensors.channels
        if model_error:
            model = with_model_error(
                model.rebased(building.uniform(*AS_BUILT, len(model.elements))), building
            )
        self.model = model
        self._parts = [ThermalPart.random(self._air, parts, n in model.soil) for n in (None, *model.elements)]

        self._influence = model.influence().sum(axis=1)
        self._sound, _ = self._modes_of(model)
        self._first_hz = float(self._sound.frequencies_hz[0])
        if not self._sound.shapes.any():
            raise InputError(f"{structure.path}: channels: none sees any of the lowest modes. Move a sensor.")
        self._machine = parts.standard_normal(MOST_MODES)
        self._spectra: dict[int, tuple[Floats, Floats]] = {}

        # How far each channel follows the ground. Velocities and displacements are relative to it.
        self._derivatives = np.array([channel.derivative for channel in channels])
        self._with_ground = np.array([channel.role == "ground" for channel in channels], np.float32)
        self._with_ground[list(wiring.response_channels)] = self._influence[list(wiring.response_dofs)]
        self._with_ground[self._derivatives < 2] = 0

        # A sensor of another quantity is as good as an accelerometer at the first mode, or on the whole mass.
        scales = (math.tau * self._first_hz) ** (self._derivatives - 2.0)
        scales[[channel.role == "force" for channel in channels]] = model.mass.sum()
        gains = np.array([channel.gain for channel in channels])
        self._sensors = SensorErrors(gains, scales, self.site.noise, self.site.drift, sensors)
        self._thermometers = [
            self._air.lagged(sensors.uniform(*LAGS) if number else 0.0)
            + Waves.random(sensors, THERMOMETER_SD, 60.0)
            for number in range(len(structure.sensors.thermometers))
        ]

    def air(self, utc: ArrayLike) -> Floats:
        """The true temperature in °C, in the shape of `utc`."""
        return self._air(utc)

    def readings(self, utc: ArrayLike) -> Floats:
        """°C, with a last axis for the thermometers. The first is in the air, and others in the structure."""
        values = np.array([thermometer(utc) for thermometer in self._thermometers])
        return np.moveaxis(values.reshape(len(values), *np.shape(utc)), 0, -1).round(1)

    def true_ratios(self, utc: float) -> Floats:
        """Each element's lasting stiffness, without the weather's effect."""
        latest = {loss.element: loss.ratio for loss in self._losses if loss.utc <= utc}
        return np.array([latest.get(name, 1.0) for name in self.model.elements])

    def true_overall(self, utc: float) -> float:
        """The square of the first frequency over the sound one, without the weather's effect."""
        first_hz = natural_modes(self.model, 1, self.true_ratios(utc)).frequencies_hz[0]
        return float(first_hz / self._first_hz) ** 2

    def weather_factors(self, utc: float) -> Floats:
        """What multiplies the stiffness of the untracked part, and then that of each element."""
        return np.array([part.factor(utc) ** self.site.weather_effect for part in self._parts])

    def modes(self, utc: float) -> SensedModes:
        """Those of the window that begins then: with the losses, the weather and the traffic's mass."""
        return self._modes_of(self._model_at(utc))[0]

    def window(self, utc: float, seconds: float = WINDOW_SECONDS) -> Floats:
        """Samples in SI, a column for each channel. Each window is a run: it does not join the one before."""
        rng = np.random.default_rng([self._seed, round(utc * 1000) % 2**64])
        rate, site = self.structure.sample_rate, self.site
        if (count := round(seconds * rate)) < 2:
            raise InputError(f"{seconds:g} s at {rate:g} Hz is under two samples. Ask for a longer record.")
        length = 2 * fft.next_fast_len(math.ceil(count / 2), real=True)
        lines_hz, load_spectra = self._load_spectra(length)
        modes, by_ground = self._modes_of(self._model_at(utc))

        traffic = traffic_at(utc) * rng.lognormal(0, 0.25)
        strengths = [traffic / LANES**0.5] * LANES + [WIND * math.exp(self._log_wind(utc)), traffic]
        loads = bursts(rng, LANES + 2, length, rate)
        loads *= (site.motion * np.array(strengths)[:, None] * load_spectra).astype(np.float32)
        participation = np.column_stack([rng.standard_normal((len(by_ground), LANES + 1)), by_ground])
        spectra = modes.response(lines_hz, participation, loads)
        spectra += self._with_ground[:, None] * loads[-1]
        if site.machine_hz and is_working_time(utc):
            line = round(site.machine_hz * rng.normal(1, HUM_SPEED_SD) * length / rate)
            line = min(max(line, 1), len(lines_hz) - 1)
            spectra[:, line] += self._hum(modes, lines_hz[[line]]) * np.exp(1j * rng.uniform(0, math.tau))
        for channel in np.flatnonzero(self._derivatives < 2):
            spectra[channel, 1:] /= (1j * math.tau * lines_hz[1:]) ** (2 - self._derivatives[channel])
        motion = samples_of(spectra, length)[:, :count]
        return self._sensors.read(motion, rate, self._air([utc, utc + seconds]), rng)

    def _check(self) -> None:
        path, names = self.structure.path, self.structure.element_names
        if not names:
            raise InputError(f"{path}: model: the simulator needs a [model] table. Add it.")
        for loss in self._losses:
            if loss.element not in names:
                raise InputError(
                    f"{path}: it has no element {loss.element!r}. {suggest(loss.element, names)}"
                )
            if not 0.01 <= loss.ratio <= 1:
                raise InputError(
                    f"the ratio of {loss.element!r} cannot be {loss.ratio:g}. Give the share of its "
                    "stiffness that is left, from 0.01 to 1: 0.9 for a loss of 10 %."
                )
        highest = PASSBAND * self.structure.sample_rate
        if self.site.machine_hz is not None and not 0 < self.site.machine_hz <= highest:
            raise InputError(
                f"{path}: sample_rate: a machine at {self.site.machine_hz:g} Hz cannot be recorded. "
                f"Give a frequency above 0, and up to {highest:g} Hz."
            )

    def _model_at(self, utc: float) -> LinearModel:
        factors = self.weather_factors(utc)
        return replace(
            self.model.rebased(self.true_ratios(utc) * factors[1:]),
            fixed=self.model.fixed.scaled(factors[0]),
            mass=self.model.mass * (1 + TRAFFIC_MASS * traffic_at(utc)),
        )

    def _modes_of(self, model: LinearModel) -> tuple[SensedModes, Floats]:
        """With the force on each mode for a unit acceleration of the ground."""
        found, wiring = natural_modes(model, MOST_MODES), self.structure.wiring
        kept = found.frequencies_hz < self.structure.sample_rate / 2
        frequencies, shapes = found.frequencies_hz[kept], found.shapes[:, kept]
        sensed = np.zeros((len(self.structure.channel_names), len(frequencies)))
        sensed[list(wiring.response_channels)] = shapes[list(wiring.response_dofs)]
        damping = self.structure.damping.ratios(frequencies)
        if self.site.damping:
            damping = np.full(len(frequencies), self.site.damping)
        return SensedModes(frequencies, damping, sensed), -shapes.T @ (model.mass @ self._influence)

    def _load_spectra(self, length: int) -> tuple[Floats, Floats]:
        """The lines, and each load's rms on them: the lanes, the wind and the ground.

        Traffic and wind are scaled to move the sound structure by 1 m/s².
        """
        if length not in self._spectra:
            rate = self.structure.sample_rate
            lines_hz = np.asarray(fft.rfftfreq(length, 1 / rate))
            passed = (lines_hz > 0) / np.hypot(1, (lines_hz / (PASSBAND * rate)) ** 16)
            traffic, wind = (
                passed * low_pass(lines_hz, corner * self._first_hz)
                for corner in (TRAFFIC_CORNER, WIND_CORNER)
            )
            ground = GROUND_MOTION * traffic / np.linalg.norm(traffic)
            traffic, wind = (load / self._sound.rms(lines_hz, load) for load in (traffic, wind))
            self._spectra = {length: (lines_hz, np.array([traffic] * LANES + [wind, ground]))}
        return self._spectra[length]

    def _hum(self, modes: SensedModes, line_hz: Floats) -> Floats:
        """Each channel's rms and phase. The force is constant, so a mode that comes near makes it louder."""
        now, sound = (
            each.shapes @ (each.accelerances(line_hz)[:, 0] * self._machine[: len(each.damping)])
            for each in (modes, self._sound)
        )
        return np.asarray(HUM * self.site.motion * now / np.abs(sound).max())
