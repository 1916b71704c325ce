"""Cost against the size of the model and the length of the record, and the time to start. Simulated."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import tomlkit
from scipy import signal, sparse

from benchmarks.trials import EXAMPLES
from stiffwatch import Monitor, Structure, load_structure
from stiffwatch.model.frame import Frame
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.motions import white_noise
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.records.files import write_record

RATE = 200.0
LOSS = 0.7  # of the second element, half way through


def write_structure(folder: Path, model: dict[str, object], dofs: list[int]) -> Path:
    channels = [{"name": "ground", "role": "ground", "unit": "g"}]
    channels += [{"name": f"dof{dof}", "role": "response", "dof": dof, "unit": "g"} for dof in dofs]
    path = folder / "structure.toml"
    path.write_text(
        tomlkit.dumps({"name": "test", "sample_rate": RATE, "model": model, "channels": channels})
    )
    return path


def shear_building(folder: Path, storeys: int) -> Path:
    model = {"kind": "shear", "masses": [3e5] * storeys, "stiffnesses": [9e8] * storeys}
    return write_structure(folder, model, list(range(1, storeys + 1)))


def exported_frame(folder: Path) -> Path:
    """30 storeys of 66 columns, as matrices, with mass on all 2,010 degrees of freedom."""
    rng = np.random.default_rng(0)
    sections = {"member": {"elastic_modulus": 3e10, "inertia": 0.02}}
    storey = {"height": 3.5, "mass": 2e6, "columns": "member", "beams": "member", "repeat": 30}
    table = {
        "kind": "frame",
        "bays": rng.uniform(4, 9, 65).tolist(),
        "sections": sections,
        "storeys": [storey],
    }
    frame = Frame.model_validate(table).build(folder)
    matrices = {"mass": frame.mass + 1e3 * sparse.eye_array(frame.size), "beams": frame.fixed.stiffness}
    for name, matrix in (matrices | {name: part.stiffness for name, part in frame.elements.items()}).items():
        scipy.io.mmwrite(folder / f"{name}.mtx", matrix)
    model = {
        "kind": "matrices",
        "mass": "mass.mtx",
        "stiffness": "beams.mtx",
        "influence": frame.influence()[:, 0].round().tolist(),
        "elements": [{"name": name, "stiffness": f"{name}.mtx"} for name in frame.elements],
    }
    return write_structure(folder, model, [dof + 1 for dof in frame.places.values()])


def elastic_run(structure: Structure, ratios: Floats, seconds: float, seed: int) -> Floats:
    """By superposing the full model's modes, since the simulator is too slow for the largest model."""
    rng, model = np.random.default_rng(seed), structure.model
    ground, modes = white_noise(rng, seconds, RATE, 1.0), natural_modes(model, 40, ratios)
    sensed, shares = (
        modes.shapes[list(structure.wiring.response_dofs)],
        modes.shapes.T @ model.mass @ model.influence(),
    )
    samples = np.tile(ground[:, None], len(structure.channel_names))
    for hz, damping, shape, share in zip(
        modes.frequencies_hz,
        structure.damping.ratios(modes.frequencies_hz),
        sensed.T,
        shares.sum(axis=1),
        strict=True,
    ):
        omega = 2 * np.pi * hz
        numerator, denominator, _ = signal.cont2discrete(
            ([-1, 0, 0], [1, 2 * damping * omega, omega**2]), 1 / RATE, "foh"
        )
        samples[:, structure.wiring.response_channels] += np.outer(
            signal.lfilter(numerator[0], denominator, ground), share * shape
        )
    return samples + 0.002 * rng.standard_normal(samples.shape)


def measure_size(label: str, path: Path) -> None:
    start = time.perf_counter()
    monitor = Monitor(load_structure(path))
    loading = time.perf_counter() - start
    intact = np.ones(len(monitor.structure.element_names))
    damaged = np.where(np.arange(len(intact)) == 1, LOSS, 1.0)
    runs = [elastic_run(monitor.structure, ratios, 60, seed) for seed, ratios in enumerate([intact, damaged])]
    start = time.perf_counter()
    final = [monitor.process(run, starts_run=True) for run in runs][-1].ratio[-1]
    speed = monitor.samples / RATE / (time.perf_counter() - start)
    print(f"| {label} | {loading:.2f} | {speed:,.0f} | {np.abs(final - damaged).max():.3f} |")


def run_replay(record: Path, cache: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    start = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "stiffwatch",
        "replay",
        EXAMPLES / "bridge.toml",
        record,
        "--history",
        os.devnull,
    ]
    # Through a small process, because a child's peak memory starts at its parent's.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    )
    measure += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    kilobytes = subprocess.check_output(
        [sys.executable, "-c", measure, *command], env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    )
    return time.perf_counter() - start, int(kilobytes) / 1024


def main() -> None:
    bridge = load_structure(EXAMPLES / "bridge.toml")
    Monitor(bridge)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| Model | Seconds to load | Times real time | Worst error |\n|---|---|---|---|")
        for storeys in (3, 12, 40):
            measure_size(f"{storeys} storeys, a sensor on each", shear_building(folder, storeys))
        measure_size("2,010 degrees of freedom, 30 elements, 31 channels", exported_frame(folder))

        minute = elastic_run(bridge, np.ones(6), 60, 0)
        write_record(folder / "short.csv", bridge.sensors, minute[:200])
        for label in ("First start, which compiles", "Later start"):
            print(f"{label}: {run_replay(folder / 'short.csv', folder)[0]:.1f} s")
        for minutes in (10, 100):
            write_record(folder / "long.csv", bridge.sensors, np.tile(minute, (minutes, 1)))
            print(f"Peak memory for {minutes} minutes: {run_replay(folder / 'long.csv', folder)[1]:.0f} MB")


if __name__ == "__main__":
    main()
