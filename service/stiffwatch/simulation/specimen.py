"""A structure on a simulated shake table, with its recorder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from stiffwatch.model.linear import Part
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.newmark import Motion, Operators, integrate
from stiffwatch.simulation.recorder import Instrument, Recorder
from stiffwatch.simulation.softening import HEALING_SECONDS, SHARES, Softening
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import StiffwatchError
from stiffwatch_ingest.units import GRAVITY

OVERSAMPLING = 10  # solver steps for each sample; the period error is then below 0.1 % up to 30 Hz
LEAK_HZ = 0.02  # of the integrators that give the supports' displacement, so that it cannot drift


@dataclass(frozen=True)
class Shaken:
    """What `shake` gives, with a row for each sample. The samples lag the truth by the recorder's delay."""

    samples: Floats  # SI, a column for each channel
    true_ratios: Floats  # each element's lasting stiffness: for small motion, once it has healed
    softening: Floats  # the factor by which each is softer than that for now


class Specimen:
    """A structure to shake, with its recorder. Damage accumulates from one call of `shake` to the next."""

    def __init__(
        self,
        structure: Structure,
        rng: np.random.Generator,
        strengths_g: Floats | None = None,
        law: Law = Law.BILINEAR,
        instrument: Instrument | None = None,
        unmeasured_dofs: Sequence[int] = (),
        softening: Softening | None = None,
    ) -> None:
        """An element yields under a steady ground acceleration of `strengths_g`; by default never."""
        model, wiring = structure.model, structure.wiring
        self.structure = structure
        self.rate = structure.sample_rate * OVERSAMPLING
        self.total_mass = float(model.mass.sum())
        self._influence = model.influence()
        mass, stiffness = model.mass.toarray(), model.assemble().stiffness.toarray()

        shapes = [_deformation_shapes(part) for part in model.elements.values()]
        deformation = np.vstack([shape for shape, _ in shapes])
        self._imposed = deformation @ self._influence + np.vstack([supports for _, supports in shapes])
        pushed = linalg.solve(stiffness, mass @ self._influence.sum(axis=1) * GRAVITY)
        demands = np.array([np.linalg.norm(shape @ pushed) for shape, _ in shapes])
        demands = np.maximum(demands, 0.01 * demands.max() + 1e-300)

        softening = softening or Softening(np.full(len(shapes), math.inf))
        self._healing_seconds = softening.slowness * np.array(HEALING_SECONDS)

        step = 1 / self.rate
        damping = structure.damping.mass * mass + structure.damping.stiffness * stiffness
        inertial = 4 / step**2 * mass + 2 / step * damping
        loaded = [*wiring.force_dofs, *unmeasured_dofs]
        load_shapes = np.hstack([-mass @ self._influence, np.eye(model.size)[:, loaded]])
        factors = linalg.cho_factor(stiffness + inertial)
        relief = linalg.cho_solve(factors, deformation.T)
        advance = linalg.cho_solve(
            factors, np.hstack([inertial, 4 / step * mass + damping, mass, load_shapes])
        )
        self._operators = Operators(
            step,
            advance=advance.T.copy(),
            deformation=deformation.T.copy(),
            relief=relief.T.copy(),
            interaction=relief.T @ deformation.T,
            bounds=np.cumsum([0, *(len(shape) for shape, _ in shapes)]),
            yield_sizes=demands * (math.inf if strengths_g is None else strengths_g),
            law=int(law),
            softening_sizes=demands * softening.references_g,
            fading=np.exp(-step / self._healing_seconds),
        )
        sizes = advance.shape[1], len(deformation), len(deformation)
        state, slip, shortfall = map(np.zeros, sizes)
        self._motion = Motion(
            state,
            slip,
            shortfall,
            ductility=np.ones(len(shapes)),
            weakening=np.ones(len(shapes)),
            flexibility=np.zeros((len(shapes), len(SHARES))),
            softening=np.ones(len(shapes)),
            room=np.zeros((7, max(sizes))),
        )
        self._support_memory = np.zeros((2, len(model.supports)))
        self._unmeasured = len(unmeasured_dofs)
        self._recorder = Recorder(
            structure.sensors.channels,
            structure.sample_rate,
            OVERSAMPLING,
            instrument or Instrument(),
            self.total_mass,
            rng,
        )

    def weaken(self, factors: Floats) -> None:
        """Multiply each element's stiffness at once, as a fracture would."""
        self._motion.weakening[:] *= factors

    def heal(self, seconds: float) -> None:
        """Let softening fade for this long, with no samples. Call it while the specimen is at rest."""
        self._motion.flexibility[:] *= np.exp(-seconds / self._healing_seconds)
        self._motion.softening[:] = 1 / (1 + self._motion.flexibility.sum(axis=1))

    def shake(self, inputs: Floats, unmeasured: Floats | None = None) -> Shaken:
        """`inputs` has a row for each solver step, at `rate`, and a column for each input of the wiring."""
        wiring = self.structure.wiring
        steps = len(inputs) // OVERSAMPLING * OVERSAMPLING
        inputs = inputs[:steps]
        motions = wiring.support_motions.shape[1]
        supports = inputs[:, :motions] @ wiring.support_motions.T
        others = np.zeros((steps, self._unmeasured)) if unmeasured is None else unmeasured[:steps]

        sensed = np.array(wiring.response_dofs)
        relative = np.empty((steps, len(sensed)))
        ratios, softening = np.empty((2, steps, len(self._motion.ductility)))
        loads = np.hstack([supports, inputs[:, motions:], others])
        imposed = self._displacements(supports) @ self._imposed.T
        if not integrate(self._operators, self._motion, loads, imposed, sensed, relative, ratios, softening):
            raise StiffwatchError(
                "the simulated structure has collapsed. Shake it less, or make it stronger."
            )

        true = np.empty((steps, len(self.structure.channel_names)))
        true[:, wiring.response_channels] = relative + supports @ self._influence[sensed].T
        for index, channels in enumerate(wiring.input_channels):
            true[:, channels] = inputs[:, [index]]
        return Shaken(
            self._recorder.record(true), ratios[::OVERSAMPLING].copy(), softening[::OVERSAMPLING].copy()
        )

    def _displacements(self, accelerations: Floats) -> Floats:
        keep = math.exp(-2 * math.pi * LEAK_HZ / self.rate)
        displacements, self._support_memory = signal.lfilter(
            [self.rate**-2], [1, -2 * keep, keep**2], accelerations, axis=0, zi=self._support_memory
        )
        return np.asarray(displacements)


def _deformation_shapes(part: Part) -> tuple[Floats, Floats]:
    """Matrices D and S such that the part's deformation is D u + S u_supports, and Dᵀ D its stiffness."""
    dofs = np.flatnonzero(part.stiffness.diagonal())
    values, vectors = linalg.eigh(part.stiffness[dofs, :][:, dofs].toarray())
    kept = values > 1e-9 * values.max()
    shapes = np.zeros((kept.sum(), part.stiffness.shape[0]))
    shapes[:, dofs] = (vectors[:, kept] * np.sqrt(values[kept])).T
    return shapes, shapes @ part.coupling / values[kept, None]


def graded_strengths(structure: Structure, weakest_g: float, strongest_g: float) -> Floats:
    """Strengths that make the elements yield in the order of their strain energy in the first mode."""
    shape = natural_modes(structure.model, 1).shapes[:, 0]
    energies = np.array([shape @ part.stiffness @ shape for part in structure.model.elements.values()])
    ranks = np.argsort(np.argsort(-(energies / energies.sum()).round(3), kind="stable"))
    return np.asarray(np.geomspace(weakest_g, strongest_g, len(ranks))[ranks])
