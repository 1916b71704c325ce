"""Random earthquakes and damage on the example structures, with the truth at every sample."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.structure import Structure, load_structure
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.motions import earthquake, white_noise
from stiffwatch.simulation.recorder import Instrument
from stiffwatch.simulation.sequence import as_inputs
from stiffwatch.simulation.specimen import Specimen
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.units import GRAVITY

EXAMPLES = Path(__file__).parent.parent / "examples"
STRUCTURES = ("bridge", "shear", "bridge", "frame", "bridge")
PATTERNS = ("undamaged", "fracture", "yielding", "yielding")
BASELINE_SECONDS, BEFORE_SECONDS, EARTHQUAKE_SECONDS, AFTER_SECONDS = 30, 4, 20, 6


@dataclass(frozen=True)
class Trial:
    kind: str
    pattern: str
    structure: Structure  # calibrated on a white-noise run of the specimen
    samples: Floats
    truth: Floats  # samples × elements


def make_trial(seed: int) -> Trial:
    """The specimen differs from its file: stiffness by up to 10 %, damping 1.5 to 5 %, gains by 1 %."""
    rng = np.random.default_rng(seed)
    kind, pattern = STRUCTURES[seed % len(STRUCTURES)], PATTERNS[seed % len(PATTERNS)]
    written = load_structure(EXAMPLES / f"{kind}.toml")
    count = len(written.element_names)
    model = written.model.rebased(rng.uniform(0.9, 1.1, count))
    damping = Rayleigh.from_ratio(rng.uniform(0.015, 0.05), natural_modes(model, 3).frequencies_hz)
    peak_g = float(np.exp(rng.uniform(np.log(0.15), np.log(0.8))))
    strengths = np.maximum(peak_g * rng.uniform(0.7, 3.5, count), 0.25) if pattern == "yielding" else None
    built = replace(written, model=model, damping=damping)
    specimen = Specimen(built, rng, strengths, Law(rng.integers(len(Law))), Instrument(gain_error=0.01))

    baseline = white_noise(rng, BASELINE_SECONDS, specimen.rate, 0.07 * GRAVITY)
    calibration = calibrate(written, [specimen.shake(as_inputs(specimen, baseline)).samples])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calibrated.toml"
        path.write_text(calibrated_text(written.path, calibration, path), encoding="utf-8")
        calibrated = load_structure(path)

    motion = earthquake(rng, EARTHQUAKE_SECONDS, specimen.rate, peak_g * GRAVITY, rng.uniform(1.5, 5))
    motion = np.pad(motion, [round(seconds * specimen.rate) for seconds in (BEFORE_SECONDS, AFTER_SECONDS)])
    cut = round((BEFORE_SECONDS + rng.integers(25, 70) / 10) * specimen.rate)  # in the strong part
    first = specimen.shake(as_inputs(specimen, motion[:cut]))
    if pattern == "fracture":
        factors, broken = np.ones(count), rng.choice(count, rng.integers(1, count // 2 + 2), replace=False)
        factors[broken] = rng.uniform(0.3, 0.95, len(broken))
        specimen.weaken(factors)
    rest = specimen.shake(as_inputs(specimen, motion[cut:]))
    samples, truth = (
        np.vstack([first.samples, rest.samples]),
        np.vstack([first.true_ratios, rest.true_ratios]),
    )
    return Trial(kind, pattern, calibrated, samples, truth)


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
