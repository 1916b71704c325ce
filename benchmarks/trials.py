"""Random earthquakes and damage on the example structures, with the truth at every sample."""

import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from scipy import signal

from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.model.linear import LinearModel
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.structure import Structure, load_structure
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.model_error import with_model_error
from stiffwatch.simulation.motions import earthquake, white_noise
from stiffwatch.simulation.recorder import Instrument
from stiffwatch.simulation.sequence import as_inputs
from stiffwatch.simulation.softening import Softening
from stiffwatch.simulation.specimen import OVERSAMPLING, Shaken, Specimen
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.units import GRAVITY

EXAMPLES = Path(__file__).parent.parent / "examples"
STRUCTURES = ("bridge", "shear", "bridge", "frame", "bridge")
PATTERNS = ("undamaged", "fracture", "yielding", "yielding")
BASELINE_SECONDS, BEFORE_SECONDS, EARTHQUAKE_SECONDS, AFTER_SECONDS = 30, 4, 20, 6
WEAK_SECONDS, TAIL_SECONDS = 30, 20
HEALING_SECONDS = 365 * 86400  # between the earthquake that calibrates and the next
ROUGH_PATTERNS = ("undamaged", "fracture", "undamaged", "yielding")
# The channels that a sparse trial may lack.
HALF_WAY_UP = ("column1", "column2", "column3")
LEFT_OUT = {
    "bridge": (
        HALF_WAY_UP,
        (*HALF_WAY_UP, "deck2", "deck4"),
        (*HALF_WAY_UP, "deck2", "deck4", "table1", "table3"),
    ),
    "shear": (("floor1",), ("floor1", "floor2")),
    "frame": (("floor2",), ("floor1", "floor2")),
}
SPARSE_SHARE = 0.8
TRAFFIC_SECONDS, TRAFFIC = 25, (0.01, 0.06)  # before the earthquake; and the loads over the mass, in m/s²
FRAME_SECONDS, LOST_SHARE = 0.1, 0.05


@dataclass(frozen=True)
class CalibrationRun:
    """The record that gave a trial its baseline."""

    samples: Floats
    softening: Floats  # of each element: the mean, weighted by the motion's power


@dataclass(frozen=True)
class Trial:
    """One earthquake on a simulated specimen, and what it truly did."""

    kind: str
    pattern: str
    structure: Structure  # calibrated on an earlier run of the specimen
    calibration: CalibrationRun
    samples: Floats
    truth: Floats  # samples × elements: the lasting stiffness
    softening: Floats  # samples × elements: the factor by which each is softer than that for now
    built: LinearModel  # the undamaged specimen
    peak_g: float
    left_out: tuple[str, ...] = ()  # channels of the example that it lacks

    @cached_property
    def overall_truth(self) -> Floats:
        """For each sample, the square of the first frequency at rest and healed, over the undamaged one's."""
        states, rows = np.unique(self.truth.round(4), axis=0, return_inverse=True)
        return np.array([self.overall_of(ratios) for ratios in states])[rows.ravel()]

    def overall_of(self, ratios: Floats) -> float:
        return float(natural_modes(self.built, 1, ratios).frequencies_hz[0] / self._first_hz) ** 2

    @cached_property
    def _first_hz(self) -> float:
        return float(natural_modes(self.built, 1).frequencies_hz[0])


class FreeFieldSpecimen(Specimen):
    """Its ground channels have an echo of varying strength, which its foundations do not feel."""

    def __init__(self, structure: Structure, rng: np.random.Generator, *args: Any, **options: Any) -> None:
        super().__init__(structure, rng, *args, **options)
        self._rng = rng.spawn(1)[0]
        period = structure.sample_rate / natural_modes(structure.model, 1).frequencies_hz[0]
        self._echo = np.zeros(round(period * self._rng.uniform(0.2, 0.8)) + 1)
        self._echo[-1] = self._rng.uniform(0.1, 0.4)
        self._memory = np.zeros(len(self._echo) - 1)

    def shake(self, inputs: Floats, unmeasured: Floats | None = None) -> Shaken:
        shaken, ground = super().shake(inputs, unmeasured), inputs[::OVERSAMPLING, 0]
        echo, self._memory = signal.lfilter(self._echo, [1.0], ground, zi=self._memory)
        strengths = self._rng.uniform(0, 2, len(ground)).repeat(len(self._echo))[: len(ground)]
        shaken.samples[:, self.structure.wiring.input_channels[0]] += (strengths * echo)[:, None]
        return shaken


def make_trial(seed: int) -> Trial:
    """The specimen differs from its file: stiffness by up to 10 %, damping 1.5 to 5 %, gains by 1 %."""
    rng = np.random.default_rng(seed)
    kind, pattern = STRUCTURES[seed % len(STRUCTURES)], PATTERNS[seed % len(PATTERNS)]
    written = load_structure(EXAMPLES / f"{kind}.toml")
    count = len(written.element_names)
    model = written.model.rebased(rng.uniform(0.9, 1.1, count))
    damping = Rayleigh.from_ratio(rng.uniform(0.015, 0.05), natural_modes(model, 3).frequencies_hz)
    peak_g = _log_uniform(rng, 0.15, 0.8)
    strengths = np.maximum(peak_g * rng.uniform(0.7, 3.5, count), 0.25) if pattern == "yielding" else None
    built = replace(written, model=model, damping=damping)
    specimen = Specimen(built, rng, strengths, Law(rng.integers(len(Law))), Instrument(gain_error=0.01))

    calibrated = _calibrated(
        written, specimen, white_noise(rng, BASELINE_SECONDS, specimen.rate, 0.07 * GRAVITY)
    )
    shaken = _earthquake(specimen, rng, peak_g, AFTER_SECONDS, pattern == "fracture")
    return Trial(kind, pattern, *calibrated, *shaken, model, peak_g)


def make_rough_trial(seed: int, free_field: bool = False) -> Trial:
    """Nearer to the field: model error, reversible softening, and in most trials few sensors.

    It is calibrated on an earthquake of 0.02 to 0.05 g. Raises `InputError` if calibration refuses that.
    With `free_field`, the ground sensors stand off the foundations, and no model fits well.
    """
    rng = np.random.default_rng([seed, 1])
    kind, pattern = STRUCTURES[seed % len(STRUCTURES)], ROUGH_PATTERNS[seed % len(ROUGH_PATTERNS)]
    left_out = LEFT_OUT[kind][rng.integers(len(LEFT_OUT[kind]))] if rng.random() < SPARSE_SHARE else ()
    document = tomlkit.parse((EXAMPLES / f"{kind}.toml").read_text())
    for channel in [channel for channel in document["channels"] if channel["name"] in left_out]:
        document["channels"].remove(channel)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{kind}.toml"
        path.write_text(tomlkit.dumps(document), encoding="utf-8")
        written = load_structure(path)
        count = len(written.element_names)
        model = with_model_error(written.model.rebased(rng.uniform(0.8, 1.2, count)), rng)
        damping = Rayleigh.from_ratio(rng.uniform(0.02, 0.07), natural_modes(model, 3).frequencies_hz)
        peak_g = _log_uniform(rng, *((0.03, 0.5) if pattern == "undamaged" else (0.2, 0.8)))
        strengths = peak_g * rng.uniform(1.0, 5.0, count)
        strengths[rng.integers(count)] = peak_g  # so that something yields
        specimen = (FreeFieldSpecimen if free_field else Specimen)(
            replace(written, model=model, damping=damping),
            rng,
            strengths if pattern == "yielding" else None,
            Law(rng.integers(len(Law))),
            Instrument(gain_error=0.01),
            softening=Softening.random(rng, count),
        )
        weak = earthquake(
            rng, WEAK_SECONDS, specimen.rate, rng.uniform(0.02, 0.05) * GRAVITY, rng.uniform(1.5, 5)
        )
        calibrated = _calibrated(written, specimen, _padded(specimen, weak, AFTER_SECONDS))
    specimen.heal(HEALING_SECONDS)
    shaken = _earthquake(specimen, rng, peak_g, TAIL_SECONDS, pattern == "fracture")
    return Trial(kind, pattern, *calibrated, *shaken, model, peak_g, left_out)


def make_traffic_trial(seed: int) -> Trial:
    """Gusts and a machine near resonance, which nothing measures: alone, then with a light earthquake."""
    rng = np.random.default_rng([seed, 2])
    kind, pattern = STRUCTURES[seed % len(STRUCTURES)], PATTERNS[seed % 2]
    written = load_structure(EXAMPLES / f"{kind}.toml")
    loaded = rng.choice(written.wiring.response_dofs, 2, replace=False).tolist()
    specimen = Specimen(written, rng, instrument=Instrument(gain_error=0.01), unmeasured_dofs=loaded)
    calibrated = _calibrated(
        written, specimen, white_noise(rng, BASELINE_SECONDS, specimen.rate, 0.07 * GRAVITY)
    )

    seconds = TRAFFIC_SECONDS + BEFORE_SECONDS + EARTHQUAKE_SECONDS + AFTER_SECONDS
    time, first_hz = (
        np.arange(0, seconds, 1 / specimen.rate),
        natural_modes(written.model, 1).frequencies_hz[0],
    )
    gusts = signal.lfilter(*signal.butter(1, first_hz, fs=specimen.rate), rng.standard_normal(len(time)))
    machine = np.sin(2 * np.pi * first_hz * rng.choice([0.85, 1.12]) * time)
    loads = np.column_stack([gusts / gusts.std(), machine]) * rng.uniform(*TRAFFIC) * specimen.total_mass
    peak_g = _log_uniform(rng, 0.08, 0.4)
    shaken = _earthquake(specimen, rng, peak_g, AFTER_SECONDS, pattern == "fracture", loads)
    return Trial(kind, pattern, *calibrated, *shaken, written.model, peak_g)


def _calibrated(written: Structure, specimen: Specimen, motion: Floats) -> tuple[Structure, CalibrationRun]:
    shaken = specimen.shake(as_inputs(specimen, motion))
    calibration = calibrate(written, [shaken.samples])
    responses = shaken.samples[:, written.wiring.response_channels]
    power = ((responses - responses.mean(axis=0)) ** 2).sum(axis=1)
    run = CalibrationRun(shaken.samples, np.average(shaken.softening, axis=0, weights=power))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calibrated.toml"
        path.write_text(calibrated_text(written.path, calibration, path), encoding="utf-8")
        return load_structure(path), run


def _earthquake(
    specimen: Specimen,
    rng: np.random.Generator,
    peak_g: float,
    after_seconds: float,
    fractures: bool,
    loads: Floats | None = None,
) -> list[Floats]:
    """The samples, the lasting ratios and the softening. Unmeasured `loads` may begin earlier."""
    motion = earthquake(rng, EARTHQUAKE_SECONDS, specimen.rate, peak_g * GRAVITY, rng.uniform(1.5, 5))
    motion, count = _padded(specimen, motion, after_seconds), len(specimen.structure.element_names)
    cut = round((BEFORE_SECONDS + rng.integers(25, 70) / 10) * specimen.rate)  # in the strong part
    if loads is None:
        loads = np.zeros((len(motion), 0))
    earlier = len(loads) - len(motion)
    motion, cut = np.pad(motion, (earlier, 0)), cut + earlier
    first = specimen.shake(as_inputs(specimen, motion[:cut]), loads[:cut])
    if fractures:
        factors, broken = np.ones(count), rng.choice(count, rng.integers(1, count // 2 + 2), replace=False)
        factors[broken] = rng.uniform(0.3, 0.95, len(broken))
        specimen.weaken(factors)
    rest = specimen.shake(as_inputs(specimen, motion[cut:]), loads[cut:])
    return [np.vstack(parts) for parts in zip(vars(first).values(), vars(rest).values(), strict=True)]


def _padded(specimen: Specimen, motion: Floats, after_seconds: float) -> Floats:
    return np.pad(motion, [round(seconds * specimen.rate) for seconds in (BEFORE_SECONDS, after_seconds)])


def _log_uniform(rng: np.random.Generator, lowest: float, highest: float) -> float:
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def with_sensor_fault(trial: Trial, seed: int) -> Trial:
    """For 5 s, one response channel is dead, stuck, clipped, offset, reversed or spiking."""
    rng, samples, rate = np.random.default_rng(seed), trial.samples.copy(), trial.structure.sample_rate
    start = round((BEFORE_SECONDS + rng.uniform(1, 14)) * rate)
    x = samples[start : start + round(5 * rate), rng.choice(trial.structure.wiring.response_channels)]
    faults = [
        x.mean() + Instrument.noise * rng.standard_normal(len(x)),
        np.full(len(x), x[0]),
        np.clip(x, -x.std(), x.std()),
        x + 0.1 * GRAVITY,
        2 * x.mean() - x,
        x + 2 * GRAVITY * (rng.random(len(x)) < 0.005),
    ]
    x[:] = faults[rng.integers(len(faults))]
    return replace(trial, samples=samples)


def with_ground_fault(trial: Trial, seed: int) -> Trial:
    """For 8 s, a ground channel is missing, dead, reversed, ten times too large or unrelated to the motion.

    It may be the only one, or one of two or three.
    """
    rng, samples, rate = np.random.default_rng([seed, 3]), trial.samples.copy(), trial.structure.sample_rate
    faulty, *peers = rng.permutation(trial.structure.wiring.input_channels[0])
    samples[:, peers[rng.integers(3) :]] = np.nan
    start = round((BEFORE_SECONDS + rng.uniform(1, 8)) * rate)
    x = samples[start : start + round(8 * rate), faulty]
    faults = [
        np.nan,
        x.mean() + Instrument.noise * rng.standard_normal(len(x)),
        2 * x.mean() - x,
        10 * x - 9 * x.mean(),
        x[::-1].copy(),
    ]
    x[:] = faults[rng.integers(len(faults))]
    return replace(trial, samples=samples)


def with_lost_frames(trial: Trial, seed: int) -> Trial:
    """5 % of the frames of 0.1 s are lost, each with all its channels."""
    rng, size = np.random.default_rng([seed, 4]), round(FRAME_SECONDS * trial.structure.sample_rate)
    lost = rng.random(len(trial.samples) // size + 1) < LOST_SHARE
    return replace(
        trial, samples=np.where(lost.repeat(size)[: len(trial.samples), None], np.nan, trial.samples)
    )


def after_weak_shaking(trial: Trial) -> Trial:
    """The calibration's own record comes first, so that the monitor has something to unlearn."""
    before = trial.calibration.samples
    sound = np.ones((len(before), trial.truth.shape[1]))
    return replace(
        trial,
        samples=np.vstack([before, trial.samples]),
        truth=np.vstack([sound, trial.truth]),
        softening=np.vstack([sound * trial.calibration.softening, trial.softening]),
    )
