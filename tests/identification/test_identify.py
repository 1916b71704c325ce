import numpy as np
import pytest
from scipy import linalg, signal

from benchmarks import examples_of_papers as papers
from benchmarks.papers import consistency, koh_three_draw, ratios_of, toki_errors
from stiffwatch import InputError, identify, replay
from stiffwatch.identification import global_iteration
from tests.support import BRIDGE_LOSS, Rig, example, without_channels


def values(found):
    return np.array([(ratio.value, ratio.sd) for ratio in found.ratios.values()]).T


def test_oretas_oscillator_and_its_unknown_force_are_found_within_his_errors():
    found = identify(*papers.oreta(), harmonic_dof=1)
    assert found.damping_ratio.value == pytest.approx(0.05, abs=0.00454)
    assert 2 * np.pi * found.f1_hz.value == pytest.approx(25, abs=0.05)
    assert found.force_amplitude.value == pytest.approx(0.25, abs=0.0146)
    assert 2 * np.pi * found.force_hz.value == pytest.approx(25, abs=0.05)


def test_a_harmonic_force_away_from_resonance_is_found_beside_a_measured_ground():
    office = example("shear")
    rig = Rig(office, built=[0.7, 1.1, 0.9], unmeasured_dofs=[3])
    ground = rig.noise_motion(20)
    force = 4e5 * np.sin(2 * np.pi * 4.1 * np.arange(len(ground)) / rig.rate)
    found = identify(office, rig.play(ground, force[:, None]), harmonic_dof=4)
    np.testing.assert_allclose(values(found)[0], [0.7, 1.1, 0.9], rtol=0.02)
    assert (found.force_amplitude.value, found.force_hz.value) == pytest.approx((4e5, 4.1), rel=0.02)


# The softest specimen moves least, and its column modes mislead, so the narrow band has to answer.
@pytest.mark.parametrize(("scale", "widest"), [(0.2, 0.2), (1, 0.08), (4, 0.08)])
def test_the_bridge_is_found_from_a_poor_start_with_ranges_that_allow_for_the_gains(bridge, scale, widest):
    truth = scale * np.array(BRIDGE_LOSS)
    ratios, sd = values(identify(bridge, Rig(bridge, built=truth, gain_error=0.005).noise(20)))
    assert (np.abs(ratios - truth) < 2.5 * sd).all()
    assert (sd < widest * truth).all()


def test_several_records_are_pooled_only_if_they_agree():
    office = example("shear")
    rig = Rig(office, built=[0.8, 1, 1])
    first, second = rig.noise(15), rig.noise(15)
    second[300:400, 2] = np.nan
    found = identify(office, first, second)
    assert found.samples == 3000
    np.testing.assert_allclose(values(found)[0], [0.8, 1, 1], atol=0.02)
    rig.specimen.weaken(np.array([0.6, 1, 1]))
    with pytest.raises(InputError, match="differs between these records"):
        identify(office, first, rig.noise(15))


def test_damage_does_not_leak_into_other_storeys_with_a_sensor_on_every_second():
    structure, samples = papers.koh(papers.KOH_TWELVE, [2, 4, 6, 8, 10, 12])
    ratios, _ = ratios_of(structure, papers.with_noise(samples, 0.2, np.random.default_rng(0)))
    np.testing.assert_allclose(ratios, papers.KOH_TWELVE, atol=0.04)


def test_the_ranges_of_kohs_three_storeys_are_as_wide_as_the_errors():
    ratios, sd = np.transpose([koh_three_draw(seed) for seed in range(172, 184)], (1, 0, 2))
    assert 0.6 < np.sqrt(np.mean(((ratios - papers.KOH_THREE) / sd) ** 2)) < 1.4
    assert sd.max() < 0.01


def test_the_variance_is_consistent_where_that_without_process_noise_is_not():
    (ours, _), (plain, _) = consistency(0.3, 15)
    assert 0.5 < ours < 1.5
    assert plain > 2


def test_tokis_storeys_and_ground_motion_are_found_with_no_ground_sensor():
    rng = np.random.default_rng(0)
    stiffness, peak, late = toki_errors(papers.toki_ground(rng), 0.01, rng)
    assert (stiffness < 0.05, abs(peak) < 0.04, late) == (True, True, 0)


def test_the_ground_motion_is_also_found_from_velocities():
    rng = np.random.default_rng(0)
    ground = papers.toki_ground(rng)
    structure, displacements = papers.toki(ground, 0.0, rng, unit="m/s")
    found = identify(structure, papers.with_noise(np.gradient(displacements, 0.01, axis=0), 0.01, rng))
    np.testing.assert_allclose(200 * values(found)[0], papers.TOKI_STIFFNESS, rtol=0.05)
    assert np.corrcoef(found.ground, ground)[0, 1] > 0.97


def test_a_tail_whose_higher_modes_do_not_fit_the_model_gives_no_confident_error():
    """As in a real frame whose floors are not rigid, the higher modes are stiffer than the storeys say."""
    rng, drifts = np.random.default_rng(0), np.eye(3) - np.eye(3, k=-1)
    squares, shapes = linalg.eigh(drifts.T * papers.TOKI_STIFFNESS @ drifts)
    ground = np.pad(papers.toki_ground(rng), (0, 3000))
    modal = [
        signal.lsim(([0.02 * omega, omega**2], [1, 0.02 * omega, omega**2]), ground, np.arange(4200) / 100)[1]
        for omega in np.sqrt(squares) * [1, 1.08, 1.2]
    ]
    samples = papers.with_noise(np.transpose(modal) * shapes.sum(axis=0) @ shapes.T, 0.02, rng)
    found = identify(papers.toki(ground, 0.0, rng, unit="m/s2")[0], samples)
    ratios, sd = values(found)
    assert (np.abs(200 * ratios - papers.TOKI_STIFFNESS) < 3 * 200 * sd).all()
    assert np.abs(found.ground).max() < 1.1 * np.abs(ground).max()


def test_elements_that_cannot_be_told_apart_get_wide_ranges_and_their_group_a_narrow_one(bridge):
    samples = Rig(bridge, built=BRIDGE_LOSS).noise(20)
    found = identify(example("bridge", without_channels("column3")), samples[:, :-1])
    ratios, sd = values(found)
    assert (np.abs(ratios - BRIDGE_LOSS) < 2 * sd).all()
    assert sd[:4].max() < 0.08 < sd[4:].min()
    ((name, bent),) = found.groups.items()
    assert (name, bent.elements) == ("bent3", ("bent3-lower", "bent3-upper"))
    assert bent.value == pytest.approx(0.86, abs=0.02)  # halves of 1 and 0.75, in series
    assert bent.sd < 0.03


def test_what_cannot_be_answered_gets_a_message(bridge, monkeypatch):
    samples = Rig(bridge).noise(20)
    with pytest.raises(InputError, match="too short"):
        identify(bridge, samples[400:600])
    with pytest.raises(InputError, match="little but noise"):
        identify(bridge, Rig(bridge).still(10))
    with pytest.raises(InputError, match="no free-vibration tail"):
        identify(example("bridge", without_channels("table1", "table2", "table3")), samples[:3500, 3:])
    monkeypatch.setattr(global_iteration, "MOST_ITERATIONS", 2)
    with pytest.raises(InputError, match="did not converge in 2 passes"):
        identify(*papers.oreta(), harmonic_dof=1)


def test_the_tracker_refuses_what_only_identify_can_take():
    with pytest.raises(InputError, match="100% of critical"):
        replay(*papers.oreta())
    with pytest.raises(InputError, match="need accelerations"):
        replay(*papers.koh_single())
