"""Natural modes of a linear model, and Rayleigh damping."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh, splu

from stiffwatch.model.linear import LinearModel
from stiffwatch_ingest.block import Floats

DENSE_LIMIT = 300  # degrees of freedom with mass; above it the sparse solver is the quicker


@dataclass(frozen=True)
class Modes:
    """The lowest natural frequencies of a model, with their shapes."""

    frequencies_hz: Floats  # ascending
    shapes: Floats  # a column for each mode, with unit modal mass


@dataclass(frozen=True)
class Rayleigh:
    """C = mass × M + stiffness × K."""

    mass: float  # 1/s
    stiffness: float  # s

    @classmethod
    def from_ratio(cls, ratio: float, frequencies_hz: Floats) -> "Rayleigh":
        """Damping of `ratio` in the first mode and in the third, or in the last if there are fewer."""
        low, high = 2 * np.pi * frequencies_hz[:3][[0, -1]]
        return cls(float(2 * ratio * low * high / (low + high)), float(2 * ratio / (low + high)))

    @classmethod
    def from_shares(cls, by_mass: float, by_stiffness: float, frequency_hz: float) -> "Rayleigh":
        """The terms that give these damping ratios at one frequency."""
        omega = 2 * np.pi * frequency_hz
        return cls(2 * by_mass * omega, 2 * by_stiffness / omega)

    def ratios(self, frequencies_hz: Floats) -> Floats:
        omega = 2 * np.pi * frequencies_hz
        return self.mass / (2 * omega) + self.stiffness * omega / 2


def natural_modes(model: LinearModel, count: int, ratios: Floats | None = None) -> Modes:
    """The lowest `count` modes, or all that have mass if those are fewer."""
    stiffness, mass = model.assemble(ratios).stiffness, model.mass
    heavy = np.flatnonzero(mass.diagonal())
    count = min(count, len(heavy))
    # Solved for 1/ω², so that a singular mass matrix gives zeros instead of infinities.
    if len(heavy) <= max(DENSE_LIMIT, 3 * count):  # the massless degrees of freedom condense exactly
        loads = np.zeros((model.size, len(heavy)))
        loads[heavy, range(len(heavy))] = 1
        flexibility = splu(stiffness).solve(loads)
        root = linalg.cholesky(flexibility[heavy], lower=True)
        inverse, vectors = linalg.eigh(root.T @ (mass[heavy][:, heavy] @ root))
        inverse, vectors = inverse[-count:], vectors[:, -count:]
        shapes = flexibility @ linalg.solve_triangular(root.T, vectors)
    else:
        start = np.random.default_rng(0).standard_normal(model.size)  # fixed, so that results repeat
        squares, shapes = eigsh(stiffness, count, mass, sigma=0.0, v0=start)
        inverse = 1 / squares
    order = np.argsort(-inverse)
    order = order[inverse[order] > 1e-12 * inverse.max()]
    shapes = shapes[:, order]
    shapes = shapes / np.sqrt(np.einsum("ij,ij->j", shapes, mass @ shapes))
    # A fixed sign, so that a saved filter state means the same after a restart.
    shapes *= np.sign(np.sqrt(np.arange(1, model.size + 1)) @ shapes + 1e-300)
    return Modes(1 / np.sqrt(inverse[order]) / (2 * np.pi), shapes)
