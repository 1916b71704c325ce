from pathlib import Path

import numpy as np
import pytest

from stiffwatch.cli.demo import STRUCTURE_FILE
from stiffwatch.model.bridge import Bridge
from stiffwatch.model.frame import Frame
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.shear import Shear
from tests.support import EXAMPLES, example


def omega_squared(model, ratios=None):
    return (2 * np.pi * natural_modes(model, 1, ratios).frequencies_hz[0]) ** 2


@pytest.mark.parametrize("floors", [3, 400], ids=["dense solver", "sparse solver"])
def test_a_uniform_shear_building_has_the_textbook_frequencies(floors):
    model = Shear(kind="shear", masses=[2.0] * floors, stiffnesses=[800.0] * floors).build(Path())
    exact = 2 * np.sqrt(400) * np.sin(np.array([1, 3, 5]) * np.pi / (4 * floors + 2)) / (2 * np.pi)
    np.testing.assert_allclose(natural_modes(model, 3).frequencies_hz, exact)


@pytest.mark.parametrize(
    ("base", "beam_inertia", "factor"),
    [("fixed", 1e9, 24), ("fixed", 1e-9, 6), ("pinned", 1e9, 6), ("fixed", 1.0, 96 / 7)],
)
def test_a_portal_frame_has_the_textbook_stiffness(base, beam_inertia, factor):
    sections = {n: {"elastic_modulus": 5.0, "inertia": i} for n, i in [("c", 1.0), ("b", beam_inertia)]}
    storey = {"height": 3.0, "mass": 7.0, "columns": "c", "beams": "b"}
    frame = Frame.model_validate(
        {"kind": "frame", "bays": [6.0], "base": base, "sections": sections, "storeys": [storey]}
    )
    assert omega_squared(frame.build(Path())) == pytest.approx(factor * 5 / 3**3 / 7, rel=1e-5)


@pytest.mark.parametrize(
    ("top", "base", "factor"), [("fixed", "fixed", 12), ("pinned", "fixed", 3), ("fixed", "pinned", 3)]
)
def test_a_stiff_deck_sways_on_its_bents_and_abutments(top, base, factor):
    section = {"elastic_modulus": 3e10, "width": 1.0, "depth": 0.5, "effective": 0.5}
    bridge = Bridge.model_validate(
        {
            "kind": "bridge",
            "spans": [10.0, 10.0],
            "deck": {"section": {"elastic_modulus": 3e10, "inertia": 1e5}, "mass_per_length": 1000.0},
            "bents": [
                {"height": 5.0, "columns": 2, "section": section, "top": top, "base": base, "cap_mass": 5e3}
            ],
            "left_abutment": {"stiffness": 4e7},
            "right_abutment": {"stiffness": 4e7},
        }
    ).build(Path())
    bent = 2 * factor * 3e10 * 0.5 * 0.5**3 / 12 / 5**3
    assert list(bridge.elements) == ["left-abutment", "bent1-lower", "bent1-upper", "right-abutment"]
    assert omega_squared(bridge) == pytest.approx((bent + 8e7) / 25e3, rel=1e-4)


def test_the_bridge_example_is_a_twin_of_the_papers(bridge):
    modes = natural_modes(bridge.model, 3)
    deck = modes.shapes[list(bridge.wiring.response_dofs[:5]), 0]
    np.testing.assert_allclose(modes.frequencies_hz, [2.93, 3.70, 13.7], rtol=1e-3)
    np.testing.assert_allclose(deck / deck[0], [1.00, 0.83, 0.68, 0.53, 0.34], atol=0.03)
    assert (len(bridge.channel_names), bridge.sample_rate) == (11, 200)
    assert STRUCTURE_FILE.read_text() == EXAMPLES["bridge"].read_text()


@pytest.mark.parametrize("kind", ["shear", "frame", "bridge"])
def test_supports_that_move_together_carry_every_sensor_along(kind):
    structure = example(kind)
    ratios = np.linspace(0.3, 1, len(structure.element_names))
    np.testing.assert_allclose(
        structure.model.influence(ratios).sum(axis=1)[list(structure.wiring.response_dofs)], 1
    )


def test_storeys_in_no_element_never_change():
    elements = [{"name": "top", "storeys": [2]}]
    shear = Shear.model_validate(
        {"kind": "shear", "masses": [1, 1], "stiffnesses": [10, 4], "elements": elements}
    )
    assert shear.build(Path()).assemble(np.array([0.5])).stiffness.toarray().tolist() == [[12, -2], [-2, 2]]


def test_rayleigh_damping_is_as_given_in_the_first_and_third_modes():
    frequencies = np.array([2.0, 5.0, 9.0, 14.0])
    np.testing.assert_allclose(Rayleigh.from_ratio(0.04, frequencies).ratios(frequencies)[[0, 2]], 0.04)
