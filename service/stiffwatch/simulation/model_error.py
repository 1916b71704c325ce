"""Ways in which a real structure differs from its file, and that no ratio of an element can stand for."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from stiffwatch.model.linear import LinearModel, Part
from stiffwatch.model.modes import natural_modes
from stiffwatch_ingest.block import Floats

FOUNDATION_MASS = 0.05  # of the structure's, over all supports


def with_model_error(model: LinearModel, rng: np.random.Generator) -> LinearModel:
    """Other masses, another stiffness of the untracked part, and flexible supports."""
    masses = rng.uniform(0.9, 1.1) * rng.uniform(0.88, 1.12, model.size)
    scale = sparse.diags_array(np.sqrt(masses))
    model = replace(
        model,
        mass=sparse.csc_array(scale @ model.mass @ scale),
        fixed=model.fixed.scaled(rng.uniform(0.7, 1.4)),
    )
    whole = model.mass.sum() * (2 * np.pi * natural_modes(model, 1).frequencies_hz[0]) ** 2
    count = len(model.supports)
    flexibility = rng.uniform(0.02, 0.12) * rng.uniform(0.7, 1.3, count)  # over the structure's own
    return on_springs(model, whole / count / flexibility)


def on_springs(model: LinearModel, stiffnesses: Floats) -> LinearModel:
    """Puts a foundation on a spring under each support. Their degrees of freedom come last."""
    count = len(model.supports)

    def on_foundations(part: Part) -> Part:
        stiffness, coupling = part.stiffness.toarray(), part.coupling
        at_supports = coupling.T @ linalg.pinvh(stiffness) @ coupling
        whole = np.block([[stiffness, coupling], [coupling.T, at_supports]])
        return Part(sparse.csc_array(whole), np.zeros((len(whole), count)))

    diagonal = np.concatenate([np.zeros(model.size), stiffnesses])
    springs = Part(sparse.diags_array(diagonal, format="csc"), -np.diag(diagonal)[:, model.size :])
    foundations = sparse.eye_array(count) * FOUNDATION_MASS * model.mass.sum() / count
    return replace(
        model,
        mass=sparse.block_diag([model.mass, foundations], format="csc"),
        fixed=on_foundations(model.fixed) + springs,
        elements={name: on_foundations(part) for name, part in model.elements.items()},
    )
