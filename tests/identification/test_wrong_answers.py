"""Records that could give a wrong number with confidence, or a refusal with no cause."""

import numpy as np
import pytest

from stiffwatch import InputError, find_modes, identify
from tests.identification.buildings import (
    DAMAGED,
    STIFFNESS,
    assert_covers,
    building,
    codes,
    overall,
    ringing,
    shaken,
)


@pytest.mark.parametrize(("truth", "floors"), [([1, 1, 1], [3]), ([0.7, 1], [2]), (DAMAGED, [2, 3])])
def test_a_tail_that_other_structures_share_gives_the_whole_and_wide_ranges(truth, floors):
    found = identify(building(len(truth), floors, ground=False), shaken(truth, tail=10)[:, floors])
    assert "not_unique" in codes(found)
    assert_covers(found, truth, 0.6)
    assert min(ratio.sd for ratio in found.ratios.values()) > 0.3
    assert found.overall.value == pytest.approx(overall(truth), rel=0.01)


@pytest.mark.parametrize(
    ("gains", "named"),
    [([1, 1, 1, 2], "'floor3'"), ([-1, 1, 1, 1], "'ground'"), ([0.1, 1, 1, 1], "'ground'")],
)
def test_a_channel_with_a_wrong_gain_is_named(gains, named):
    with pytest.raises(InputError, match=f"channel {named}"):
        identify(building(), shaken(DAMAGED) * gains)


def test_a_reversed_channel_is_named_though_the_model_is_rough_and_another_channel_is_noisy():
    samples = shaken(np.ones(3), seconds=50, damper=25) * [1, 1, -1, 1]
    samples[:, 1] += 3 * samples[:, 1].std() * ringing(np.random.default_rng(1), 0.5, 0.3, len(samples))
    with pytest.raises(InputError, match=r"^channel 'floor2' reads about -1[.\d]* times the others in slow"):
        identify(building(), samples)


def test_swapped_channels_in_a_tail_are_refused():
    with pytest.raises(InputError, match="swapped"):
        identify(building(ground=False), shaken(np.ones(3), tail=10)[:, [1, 3, 2]])


@pytest.mark.parametrize("stages_before", [1, 4])
def test_a_change_of_stiffness_is_sent_to_replay(stages_before):
    with pytest.raises(InputError, match=r"changed during the record: storey1 .*`replay`"):
        identify(building(), shaken(*[[1, 1, 1]] * stages_before, [0.6, 1, 1], seconds=20))


def test_a_few_per_cent_of_softening_is_not_refused():
    assert_covers(identify(building(), shaken([1, 1, 1], [0.94] * 3, seconds=20)), 0.97, 0.08)


def test_a_damper_that_the_model_lacks_widens_the_ranges_and_is_warned_of():
    found = identify(building(), shaken(np.ones(3), seconds=20, damper=25))
    assert_covers(found, 1, 0.2)
    assert "unexplained, so the ranges are widened" in found.warnings[0]


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3, 0.02])
def test_a_clean_record_is_answered_with_no_warning(noise):
    found = identify(building(), shaken(DAMAGED, noise=noise))
    assert_covers(found, DAMAGED, 0.05)
    assert found.warnings == ()


def test_spikes_are_screened_out():
    samples = shaken(DAMAGED, seconds=30)
    samples[500::400, 0] += 100 * samples[:, 0].std()
    samples[700::400, 2] -= 100 * samples[:, 2].std()
    assert_covers(identify(building(), samples), DAMAGED, 0.05)
    assert find_modes(building(), samples)[0].damping_ratio == pytest.approx(0.02, rel=0.1)


def test_modes_reaches_those_of_a_structure_far_stiffer_than_its_model_and_gives_one_sensor_no_mac():
    found = find_modes(
        building(floors=[3], stiffness=STIFFNESS / 5), shaken(np.ones(3), seconds=30)[:, [0, 3]]
    )
    assert [mode.frequency_hz for mode in found] == pytest.approx([2.003, 5.613, 8.112], rel=0.005)
    assert [(mode.model_mode, mode.mac) for mode in found] == [(1, None), (2, None), (3, None)]
