"""Merged parts, foundations, and the limits of soil."""

import numpy as np
import pytest

from stiffwatch import InputError, replay
from stiffwatch.model.modes import natural_modes
from tests.support import Rig, example

SWAY, ROCKING = 2e7, 1e8


def bridge_with(alarms=None, foundation=None, **model):
    def change(table):
        table["model"] |= model
        table["alarms"] = alarms or {}
        if foundation is not None:
            table["model"]["bents"][0]["foundation"] = foundation

    return example("bridge", change)


def merged(**parts):
    return [{"name": name, "parts": own} for name, own in parts.items()]


def test_merged_parts_change_together_and_the_others_stay_tracked(bridge):
    fewer = bridge_with(elements=merged(piers=["bent1", "bent3-upper"]))
    assert fewer.element_names == ("piers", "bent2-lower", "bent2-upper", "bent3-lower")
    np.testing.assert_allclose(
        fewer.model.assemble(np.array([0.5, 1, 0.9, 0.8])).stiffness.toarray(),
        bridge.model.assemble(np.array([0.5, 0.5, 1, 0.9, 0.8, 0.5])).stiffness.toarray(),
    )


@pytest.mark.parametrize(
    "foundation", [{"sway": SWAY}, {"rocking": ROCKING}, {"sway": SWAY, "rocking": ROCKING}]
)
def test_a_foundation_adds_its_flexibility_to_that_of_a_cantilever(foundation):
    bent = {"height": 5.0, "top": "pinned", "section": {"elastic_modulus": 3e10, "inertia": 0.02}}

    def change(table):
        deck = {"section": {"elastic_modulus": 3e10, "inertia": 1e4}, "mass_per_length": 1000.0}
        bents = [bent | {"foundation": foundation} for _ in range(2)]
        table["model"] = {"kind": "bridge", "spans": [10.0], "deck": deck, "bents": bents}
        table["channels"] = [
            table["channels"][0],
            {"name": "top", "role": "response", "unit": "g", "at": "bent1"},
        ]

    model = example("bridge", change).model
    flexibility = (
        5**3 / (3 * 3e10 * 0.02)
        + 1 / foundation.get("sway", np.inf)
        + 5**2 / foundation.get("rocking", np.inf)
    )
    assert (2 * np.pi * natural_modes(model, 1).frequencies_hz[0]) ** 2 == pytest.approx(
        2 / flexibility / 1e4, rel=1e-4
    )
    np.testing.assert_allclose(model.influence().sum(axis=1)[list(model.places.values())], 1, rtol=1e-6)


def test_soil_has_its_own_limits_unless_it_is_merged_with_concrete():
    alarms = {"soil": {"warning": 0.6, "critical": 0.3}, "elements": {"bent1-rocking": {"critical": 0.4}}}
    foundation = {"sway": SWAY, "rocking": ROCKING}
    limits = bridge_with(alarms, foundation).limits
    found = [limits.of(f"bent1-{part}") for part in ("foundation", "rocking", "lower")]
    assert found == [(0.6, 0.3), (0.6, 0.4), (0.85, 0.6)]
    mixed = bridge_with(alarms, foundation, elements=merged(foot=["bent1-foundation", "bent1-lower"]))
    assert mixed.limits.of("foot") == (0.85, 0.6)


@pytest.mark.parametrize(("alarms", "level"), [({}, 1), ({"soil": {"warning": 0.5, "critical": 0.3}}, 0)])
def test_a_softened_foundation_is_found_and_judged_by_the_limits_of_soil(alarms, level):
    def change(table):
        table["alarms"], table["model"]["bents"][0]["foundation"] = alarms, {"sway": 5e6, "mass": 500.0}
        table["channels"].append({"name": "footing", "role": "response", "unit": "g", "at": "bent1-base"})

    bridge = example("bridge", change)
    result = replay(bridge, Rig(bridge).sudden_loss([0.68, *[1] * 6]))
    footing = result.final.elements["bent1-foundation"]
    assert (footing.ratio, footing.alarm) == (pytest.approx(0.68, abs=0.03), level)
    assert result.inspect_first == ("bent1-foundation" if level else None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"elements": merged(a=["bent1-lowr"])},
            r"elements\[1\].parts: .* no part .* Did you mean 'bent1-lower'",
        ),
        ({"elements": merged(a=["bent1"], b=["bent1-upper"])}, "bent1-upper is already in 'a'"),
        ({"elements": [{"name": "bent2-lower", "parts": ["bent1"]}]}, "another part is called 'bent2-lower'"),
        ({"foundation": {"mass": 1.0}}, r"bents\[1\].foundation: give `sway`, `rocking` or both"),
        ({"alarms": {"soil": {"warning": 0.7}}}, "alarms.soil: no element is"),
        (
            {
                "foundation": {"sway": SWAY},
                "alarms": {
                    "soil": {"warning": 0.5, "critical": 0.3},
                    "elements": {"bent1-foundation": {"critical": 0.55}},
                },
            },
            "of 'bent1-foundation' must not be above warning",
        ),
    ],
)
def test_a_faulty_key_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        bridge_with(**keys)
