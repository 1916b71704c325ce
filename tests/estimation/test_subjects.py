"""`overall`, and the groups of elements that the sensors cannot tell apart."""

import numpy as np
import pytest

from stiffwatch import AlarmLevel, Monitor, Status, replay
from stiffwatch.estimation.resolution import Resolution
from stiffwatch.estimation.subjects import find_groups
from tests.support import BRIDGE_LOSS, Rig, damaged_bridge, example, true_overall, without_mid_sensors


def test_overall_is_the_square_of_the_first_frequency_over_the_baseline(bridge):
    overall = replay(bridge, damaged_bridge()).final.overall
    assert overall.ratio == pytest.approx(true_overall(bridge, BRIDGE_LOSS), abs=0.003)


def test_elements_that_the_sensors_resolve_form_no_group(bridge):
    assert Monitor(bridge).subjects.groups == {}


def test_a_bent_with_no_sensor_half_way_up_is_known_as_a_group():
    structure = example("bridge", without_mid_sensors)
    final = replay(structure, Rig(structure).sudden_loss([0.6, 0.6, 1, 1, 1, 1])).final
    assert {name: group.elements for name, group in final.groups.items()} == {
        bent: (f"{bent}-lower", f"{bent}-upper") for bent in ("bent1", "bent2", "bent3")
    }
    groups = list(final.groups.values())
    np.testing.assert_allclose([group.ratio for group in groups], [0.6, 1, 1], atol=0.03)
    assert max(group.sd for group in groups) < 0.05
    assert [group.alarm > AlarmLevel.NONE for group in groups] == [True, False, False]
    assert final.elements["bent1-lower"].status == Status.UNKNOWN


@pytest.mark.parametrize(
    ("names", "confused", "name"),
    [
        (["left-abutment", "pier", "right-abutment"], [0, 2], "abutments"),
        (["storey1", "storey2", "storey3"], [1, 2], "storey2+storey3"),
        (["a", "b", "a+b"], [0, 1], "a+b*"),
    ],
)
def test_two_elements_of_which_only_the_sum_shows_are_merged_and_named(names, confused, name):
    information = np.eye(3)
    information[np.ix_(confused, confused)] = [[1, 0.9999], [0.9999, 1]]
    subjects, weights = find_groups(names, Resolution(np.empty((0, 0)), np.linalg.inv(information)), 100.0)
    assert subjects.groups == {name: tuple(names[e] for e in confused)}
    np.testing.assert_allclose(weights[0, confused], 0.5)
