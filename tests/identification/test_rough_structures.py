"""What real bridges bring: a rough model, few sensors, moving embankments, softening and long records."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from stiffwatch import find_modes, identify
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.model_error import with_model_error
from tests.identification.buildings import DAMAGED, assert_covers, building, codes, overall, ringing, shaken
from tests.support import Rig, example, without_mid_sensors


@pytest.fixture(scope="module")
def rough():
    """A bridge's file, a record and its true first frequency. The deck's ends move with the embankments."""
    written = example("bridge", without_mid_sensors)
    model = with_model_error(written.model.rebased(np.repeat([0.6, 0.4, 0.5], 2)), np.random.default_rng(3))
    rig = Rig(replace(written, model=model))
    samples = rig.quake(0.05)
    ends = [written.channel_names.index(name) for name in ("deck1", "deck5")]
    banks = np.column_stack([ringing(rig.rng, hz, 0.2, len(samples), rig.rate) for hz in (3, 4)])
    samples[:, ends] += 0.3 * samples[:, ends].std(axis=0) * banks
    return written, samples, natural_modes(model, 1).frequencies_hz[0]


def test_a_bridge_that_its_model_fits_poorly_gets_the_whole_then_groups_then_wide_ranges(rough):
    written, samples, first_hz = rough
    found = identify(written, samples)
    assert codes(found) == ["poor_fit"]
    truth = (first_hz / natural_modes(written.model, 1).frequencies_hz[0]) ** 2
    assert abs(found.overall.value - truth) < 2 * found.overall.sd < 0.06 * truth
    assert not any(ratio.known for ratio in found.ratios.values())
    assert list(found.groups) == ["bent1", "bent2", "bent3"]
    for group, built in zip(found.groups.values(), [0.6, 0.4, 0.5], strict=True):
        assert abs(group.value - built) < 2 * group.sd
        assert group.sd < 0.6 * min(found.ratios[name].sd for name in group.elements)


def test_its_first_mode_is_paired_though_far_below_the_models(rough):
    written, samples, first_hz = rough
    (first,) = (mode for mode in find_modes(written, samples) if mode.model_mode == 1)
    assert first.frequency_hz == pytest.approx(first_hz, rel=0.01)
    assert first.frequency_hz < 0.75 * first.model_frequency_hz


def test_softening_that_a_rough_model_cannot_prove_is_covered_and_not_refused():
    found = identify(building(), shaken([1, 1, 1], [0.75] * 3, seconds=30, damper=25))
    assert "stiffness_varied" in codes(found)
    assert found.overall.value - 2 * found.overall.sd < 0.78
    assert found.overall.value + 2 * found.overall.sd > 0.97


def test_a_ground_channel_far_noisier_than_the_floors_is_not_blamed():
    samples = shaken(DAMAGED, seconds=20, tail=40, noise=0.002)
    samples[:, 0] += 0.1 * samples[:, 0].std() * np.random.default_rng(1).standard_normal(len(samples))
    found = identify(building(), samples)
    assert_covers(found, DAMAGED, 0.05)
    assert codes(found) == []


def test_a_dead_response_channel_is_left_out_and_named():
    samples = shaken(DAMAGED)
    samples[100:, 2] = np.nan
    found = identify(building(), samples)
    assert codes(found) == ["channel_left_out"]
    assert "'floor2'" in found.warnings[0]
    assert_covers(found, DAMAGED, 0.08)


@pytest.mark.long
def test_a_long_record_takes_memory_only_for_a_few_copies_of_itself():
    samples = np.tile(shaken(DAMAGED, seconds=40, tail=20), (20, 1))
    identify(building(), samples[:1000])  # so that loading the compiled filter does not count
    tracemalloc.start()
    try:
        found, modes = identify(building(), samples), find_modes(building(), samples)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * samples.nbytes
    assert codes(found) == ["part_of_record"]
    assert found.overall.value == pytest.approx(overall(DAMAGED), rel=0.005)
    assert modes[0].frequency_hz == pytest.approx(found.f1_hz.value, rel=0.005)
