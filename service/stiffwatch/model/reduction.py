"""Projecting a model of any size on a few vectors (docs/method.md, equation 2)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from stiffwatch.model.linear import LinearModel, Part
from stiffwatch.model.modes import Modes, natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

HIGHEST_MODE_PER_RATE = 0.35  # above this share of the sample rate, a mode is poorly sampled
HIGHEST_MODE_PER_FIRST = 12.0  # this far above the first mode, a mode only follows statically
USUAL_MODES = 12  # more are kept only if they are close to the first, as on a long viaduct
CLOSE_TO_FIRST = 3.0
MOST_MODES = 40
MOST_STATIC_VECTORS = 96
MOST_CANDIDATES = 4 * MOST_STATIC_VECTORS
NEGLIGIBLE = 1e-5  # the size, in energy norm, of a correction that is not worth a vector


@dataclass(frozen=True)
class ReducedModel:
    """Matrices in the coordinates [modes, inputs, static vectors].

    An input's coordinate is the displacement of its supports, so the mass matrix holds its loads and
    the sensor matrix its direct effect. A force has only its load, with the sign of an inertia.
    """

    frequencies_hz: Floats  # of the modes that are kept
    inputs: int
    mass: Floats
    fixed_stiffness: Floats
    element_stiffness: Floats  # one matrix for each element
    sensors: Floats  # a row for each response channel

    @property
    def modes(self) -> int:
        return len(self.frequencies_hz)


def reduce_structure(structure: Structure, modes: Modes | None = None) -> ReducedModel:
    """By default the modes are those in the band that the sensors measure."""
    model, wiring = structure.model, structure.wiring
    modes = modes or modes_in_band(model, structure.sample_rate)
    count, motions = len(modes.frequencies_hz), wiring.support_motions.shape[1]
    moved = model.influence() @ wiring.support_motions
    forces = np.zeros((model.size, len(wiring.force_dofs)))
    forces[wiring.force_dofs, range(len(wiring.force_dofs))] = 1

    def support_loads(part: Part) -> Floats:
        return np.asarray(part.stiffness @ moved + part.coupling @ wiring.support_motions)

    static = _static_vectors(model, modes, moved, [support_loads(part) for part in model.elements.values()])
    basis = np.hstack([modes.shapes, moved, np.zeros_like(forces), static])
    ground, forced = slice(count, count + motions), slice(count + motions, count + motions + forces.shape[1])

    def project(part: Part) -> Floats:
        loads = part.stiffness @ basis
        loads[:, ground] = support_loads(part)
        return _mirror(basis.T @ loads, ground)

    mass = basis.T @ (model.mass @ basis)
    mass[:, forced] = -basis.T @ forces
    return ReducedModel(
        frequencies_hz=modes.frequencies_hz,
        inputs=len(wiring.input_channels),
        mass=_mirror(mass, forced),
        fixed_stiffness=project(model.fixed),
        element_stiffness=np.array([project(part) for part in model.elements.values()]),
        sensors=basis[list(wiring.response_dofs)],
    )


def modes_in_band(model: LinearModel, sample_rate: float) -> Modes:
    modes = natural_modes(model, MOST_MODES)
    top = min(HIGHEST_MODE_PER_RATE * sample_rate, HIGHEST_MODE_PER_FIRST * modes.frequencies_hz[0])
    kept = modes.frequencies_hz <= top
    kept[USUAL_MODES:] &= modes.frequencies_hz[USUAL_MODES:] <= CLOSE_TO_FIRST * modes.frequencies_hz[0]
    return Modes(modes.frequencies_hz[kept], modes.shapes[:, kept])


def _mirror(matrix: Floats, columns: slice) -> Floats:
    matrix[columns, :] = matrix[:, columns].T.copy()
    return matrix


def _static_vectors(model: LinearModel, modes: Modes, moved: Floats, support_loads: list[Floats]) -> Floats:
    """The shapes that a change of the elements adds to the modes: K⁻¹Kᵢφ, then K⁻¹Kᵢ of those, and so on.

    They span the condensed model exactly, unless there are more than `MOST_STATIC_VECTORS`.
    """
    stiffness = model.assemble().stiffness
    factors = splu(stiffness)
    parts = [part.stiffness for part in model.elements.values()]
    omega = 2 * np.pi * modes.frequencies_hz
    basis = modes.shapes / omega  # each has unit energy
    latest = basis * (omega[0] / omega)  # low modes count for more
    sizes = omega[0] * np.sqrt(np.einsum("ij,ij->j", moved, model.mass @ moved)) + 1e-300
    extra = [loads / sizes for loads in support_loads]
    while (room := MOST_STATIC_VECTORS + len(omega) - basis.shape[1]) and latest.size:
        loads = np.hstack([part @ latest for part in parts] + extra)
        if loads.shape[1] > MOST_CANDIDATES:  # random mixtures hold the main shapes of them all
            mixtures = np.random.default_rng(0).standard_normal((loads.shape[1], MOST_CANDIDATES))
            loads = loads @ mixtures / np.sqrt(MOST_CANDIDATES)
        shapes = factors.solve(loads)
        for _ in range(2):  # once leaves rounding errors that the normalisation would blow up
            shapes -= basis @ (basis.T @ (stiffness @ shapes))
        energies, mixes = linalg.eigh(shapes.T @ (stiffness @ shapes))
        best = np.flatnonzero(energies > NEGLIGIBLE**2)[::-1][:room]
        latest, extra = shapes @ mixes[:, best], []
        basis = np.hstack([basis, latest / np.sqrt(energies[best])])
    return np.asarray(basis[:, len(omega) :] * omega[0])
