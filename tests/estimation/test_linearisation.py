import numpy as np
import pytest
from scipy import linalg

from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.prediction import Systems
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.reduction import reduce_structure
from tests.estimation import twin
from tests.support import example, on_separate_tables

STRUCTURES = {kind: (kind,) for kind in ("shear", "frame", "bridge", "matrices")}
STRUCTURES["separate supports"] = "bridge", on_separate_tables


@pytest.fixture(params=STRUCTURES.values(), ids=STRUCTURES)
def damaged(request):
    structure = example(*request.param)
    ratios = np.random.default_rng(3).uniform(0.2, 1.0, len(structure.element_names))
    return structure, ratios, np.log([*ratios, structure.damping.mass, structure.damping.stiffness])


def test_matrices_match_the_twin_and_jacobians_match_finite_differences(damaged):
    structure, _, point = damaged
    reduced, dt = reduce_structure(structure), 1 / structure.sample_rate
    systems = Systems(reduced, structure.sample_rate)
    systems.at(point)
    model = systems.linearised
    jets = model.transition, model.output, model.shapes[:, : reduced.modes], model.first_mode[0, 0]
    for jet, value, slopes in zip(
        jets, twin.system(reduced, dt, point), twin.slopes(reduced, dt, point), strict=True
    ):
        np.testing.assert_allclose(jet[..., VALUE], value, rtol=1e-6, atol=1e-8 * np.abs(value).max())
        np.testing.assert_allclose(jet[..., : len(point)], slopes, rtol=1e-4, atol=1e-7 * np.abs(value).max())


def test_the_first_frequency_is_that_of_the_full_damaged_model(damaged):
    structure, ratios, point = damaged
    systems = Systems(reduce_structure(structure), structure.sample_rate)
    systems.at(point)
    exact = natural_modes(structure.model, 1, ratios).frequencies_hz[0]
    assert np.sqrt(systems.linearised.first_mode[0, 0, VALUE]) / (2 * np.pi) == pytest.approx(exact, rel=1e-5)


def test_the_response_in_the_band_is_that_of_the_full_damaged_model(damaged):
    structure, ratios, point = damaged
    model, wiring = structure.model, structure.wiring
    omega = 2 * np.pi * 0.8 * natural_modes(model, 1, ratios).frequencies_hz[0]
    mass, stiffness = model.mass.toarray(), model.assemble(ratios).stiffness.toarray()
    moved = model.influence(ratios) @ wiring.support_motions
    loads = np.hstack([-mass @ moved, np.eye(model.size)[:, list(wiring.force_dofs)]])
    damping = structure.damping.mass * mass + structure.damping.stiffness * stiffness
    exact = -(omega**2) * linalg.solve(stiffness + 1j * omega * damping - omega**2 * mass, loads)
    exact[:, : moved.shape[1]] += moved
    exact = exact[list(wiring.response_dofs)]

    system = Systems(reduce_structure(structure), structure.sample_rate).at(point)
    z, (now, following) = np.exp(1j * omega * system.step), np.hsplit(system.B, 2)
    found = system.C @ linalg.solve(z * np.eye(len(system.A)) - system.A, now + z * following) + system.D
    np.testing.assert_allclose(found, exact, atol=2e-3 * np.abs(exact).max())
