"""The numerical examples of the papers, solved with SciPy."""

from pathlib import Path

import numpy as np
from scipy import linalg, signal

from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure, structure_from_table
from stiffwatch_ingest.block import Floats


def _structure(rate: float, model: dict[str, object], channels: list[dict[str, object]]) -> Structure:
    table = {"name": "example", "sample_rate": rate, "model": model, "channels": channels}
    return structure_from_table(table, Path("example.toml"))


def _responses(dofs: list[int], unit: str) -> list[dict[str, object]]:
    return [{"name": f"dof{dof}", "role": "response", "dof": dof, "unit": unit} for dof in dofs]


def _solve(
    mass: Floats, damping: Floats, stiffness: Floats, load: Floats, history: Floats, rate: float
) -> tuple[Floats, Floats]:
    """Displacements and accelerations from rest."""
    n = len(mass)
    restoring, push = -linalg.solve(mass, np.hstack([stiffness, damping])), linalg.solve(mass, load)[:, None]
    A, B = np.vstack([np.eye(n, 2 * n, n), restoring]), np.vstack([np.zeros((n, 1)), push])
    both = signal.lsim(
        (A, B, np.vstack([np.eye(n, 2 * n), restoring]), B), history, np.arange(len(history)) / rate
    )[1]
    return both[:, :n], both[:, n:]


def with_noise(signals: Floats, share: float, rng: np.random.Generator) -> Floats:
    return signals + share * signals.std(axis=0) * rng.standard_normal(signals.shape)


def oreta() -> tuple[Structure, Floats]:
    """h = 0.05, ω = p = 25 rad/s and f = 0.25, for 2 s at 100 Hz. The model starts at ω = 1, h = 1."""
    model = {"kind": "shear", "masses": [1.0], "stiffnesses": [1.0], "damping_ratio": 1.0}
    force = 0.25 * np.cos(25 * np.arange(4000) / 2000)
    accelerations = _solve(np.eye(1), np.array([[2.5]]), np.array([[625.0]]), np.ones(1), force, 2000)[1]
    return _structure(100.0, model, _responses([1], "m/s2")), accelerations[::20]


TOKI_STIFFNESS = np.array([300.0, 200.0, 100.0])  # over the mass of a floor


def toki(ground: Floats, noise: float, rng: np.random.Generator, unit: str = "m") -> tuple[Structure, Floats]:
    """Three storeys with a dashpot each, and their displacements at 100 Hz. The model starts at 200 for all.

    `noise` is the r.m.s. on every channel, over that of the first floor's displacement.
    """
    drifts = np.eye(3) - np.eye(3, k=-1)
    damping, stiffness = (
        drifts.T * values @ drifts for values in (np.array([4.0, 4.0, 3.0]), TOKI_STIFFNESS)
    )
    displacements = _solve(np.eye(3), damping, stiffness, -np.ones(3), ground, 100)[0]
    displacements += noise * displacements[:, 0].std() * rng.standard_normal(displacements.shape)
    model = {"kind": "shear", "masses": [1.0] * 3, "stiffnesses": [200.0] * 3}
    return _structure(100.0, model, _responses([1, 2, 3], unit)), displacements


def toki_ground(rng: np.random.Generator) -> Floats:
    """12 s of white noise up to 10 Hz, under an envelope that has died away by 6 s."""
    time = np.arange(1200) / 100
    noise = signal.sosfilt(signal.butter(8, 10, fs=100, output="sos"), rng.standard_normal(len(time)))
    ground = noise * time**2 * np.exp(-((time / 1.8) ** 2))
    return np.asarray(3 * ground / np.abs(ground).max())


KOH_THREE = np.array([0.85, 1.0, 0.7])
KOH_TWELVE = np.array([0.9, 1, 1, 0.85, 1, 1, 1, 0.7, 0.8, 1, 0.75, 1])


def koh(ratios: Floats, floors: list[int]) -> tuple[Structure, Floats]:
    """A one-bay steel frame, driven at the roof by a tone near each low mode: 2 s at 2000 Hz.

    The paper gives no dimensions. The force is the first channel.
    """
    sections = {
        name: {"elastic_modulus": 2e11, "width": 0.05, "depth": depth}
        for name, depth in [("c", 0.006), ("b", 0.012)]
    }
    storey = {"height": 0.15, "mass": 6.0, "columns": "c", "beams": "b", "repeat": len(ratios)}
    model = {
        "kind": "frame",
        "bays": [0.3],
        "sections": sections,
        "storeys": [storey],
        "damping_ratio": 0.005,
    }
    dofs = [3 * floor - 2 for floor in floors]
    force = {"name": "force", "role": "force", "dof": 3 * len(ratios) - 2, "unit": "N"}
    structure = _structure(2000.0, model, [force, *_responses(dofs, "m/s2")])

    sways = list(structure.model.places.values())
    stiffness = linalg.inv(
        linalg.inv(structure.model.assemble(ratios).stiffness.toarray())[np.ix_(sways, sways)]
    )
    mass = 6.0 * np.eye(len(ratios))
    tones = 0.97 * natural_modes(structure.model, 8).frequencies_hz
    history = 10 * np.sin(2 * np.pi * np.outer(np.arange(4000) / 2000, tones)).sum(axis=1)
    damping = structure.damping.mass * mass + structure.damping.stiffness * stiffness
    accelerations = _solve(mass, damping, stiffness, np.eye(len(ratios))[-1], history, 2000)[1]
    return structure, np.column_stack([history, accelerations[:, np.array(floors) - 1]])


KOH_SINGLE_RATIO = 1.2  # the paper gives only the starting stiffness, of 100


def koh_single() -> tuple[Structure, Floats]:
    """A unit mass, driven by five tones for 22.5 s in steps of 0.075 s, with its displacement measured."""
    rate = 1 / 0.075
    model = {"kind": "shear", "masses": [1.0], "stiffnesses": [100.0], "damping_ratio": 0.05}
    channels = [{"name": "force", "role": "force", "dof": 1, "unit": "N"}, *_responses([1], "m")]
    history = np.sin(np.outer(np.arange(300) / rate, [4.0, 7.0, 9.5, 12.5, 15.0])).sum(axis=1)
    stiffness = np.array([[100 * KOH_SINGLE_RATIO]])
    return _structure(rate, model, channels), np.column_stack(
        [history, _solve(np.eye(1), np.array([[0.6]]), stiffness, np.ones(1), history, rate)[0]]
    )
