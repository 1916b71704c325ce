import numpy as np
import pytest
from scipy import signal

from stiffwatch import read_record
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.hysteresis import Law
from stiffwatch.simulation.model_error import on_springs
from stiffwatch.simulation.motions import earthquake
from stiffwatch.simulation.recorder import ANTI_ALIAS_DELAY, Instrument, Recorder
from stiffwatch.simulation.sequence import play_sequence, write_stage
from stiffwatch.simulation.softening import USUAL_REFERENCE_G, Softening
from stiffwatch_ingest.units import GRAVITY
from tests.support import Rig, example


def test_an_elastic_specimen_moves_as_scipy_says():
    office = example("shear")
    rig = Rig(office, noise=0.0)
    motion = rig.noise_motion(6)
    mass, stiffness = office.model.mass.toarray(), office.model.assemble().stiffness.toarray()
    restoring = -np.linalg.solve(
        mass, np.hstack([stiffness, office.damping.mass * mass + office.damping.stiffness * stiffness])
    )
    system = (
        np.vstack([np.eye(4, 8, 4), restoring]),
        np.repeat([[0.0], [-1.0]], 4, axis=0),
        restoring[[0, 1, 3]],
        np.zeros((3, 1)),
    )
    true = np.column_stack([motion, signal.lsim(system, motion, np.arange(len(motion)) / rig.rate)[1]])
    ideal = Instrument(noise=0, offset=0, gain_error=0)
    expected = Recorder(office.sensors.channels, 100, 10, ideal, 1, rig.rng).record(true)
    samples = rig.play(motion)
    np.testing.assert_allclose(samples - samples[0], expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize("law", Law)
def test_the_truth_is_the_frequency_at_which_the_damaged_specimen_rings(law):
    office = example("shear")
    rig = Rig(office, noise=0.0, law=law, strengths_g=np.array([0.3, 5, 5]))
    rig.quake(0.4)
    assert rig.truth[0] < 0.7
    assert rig.truth[1:].tolist() == [1, 1]
    assert ringing_hz(rig.still(8)[300:]) == pytest.approx(
        natural_modes(office.model, 1, rig.truth).frequencies_hz[0], rel=0.02
    )


def ringing_hz(samples):
    roof = samples[:, -1]
    return np.abs(np.fft.rfft(roof - roof.mean(), 100_000)).argmax() / 1000


@pytest.mark.parametrize(("peak_g", "usual"), [(0.03, 0.95), (0.15, 0.85), (0.5, 0.6)])
def test_softening_grows_with_the_shaking_is_no_damage_and_heals(peak_g, usual):
    office = example("shear")
    rig = Rig(office, noise=0.0, softening=Softening(np.full(3, USUAL_REFERENCE_G)))
    shaken = rig.specimen.shake(earthquake(rig.rng, 20, rig.rate, peak_g * GRAVITY)[:, None])
    strong_part = shaken.softening[250:800]
    assert 1 - strong_part.mean() == pytest.approx(1 - usual, rel=0.25)
    assert (shaken.true_ratios == 1).all()

    rig.still(10)
    losses = [1 - shaken.softening.min()]
    for seconds in (0, 600, 86400, 3e7):
        rig.specimen.heal(seconds)
        tapped = rig.specimen.shake(np.pad(np.full(20, 1e-2), (0, 7980))[:, None])
        now = tapped.softening[-1]
        expected = natural_modes(office.model, 1, now).frequencies_hz[0]
        assert ringing_hz(tapped.samples[50:]) == pytest.approx(expected, rel=0.01)
        losses.append(1 - now.min())
    assert losses == sorted(losses, reverse=True)
    assert 0.2 * losses[0] < losses[1] < 0.7 * losses[0]
    assert losses[-1] < 0.002


def test_a_spring_under_a_support_acts_in_series():
    office = example("shear").model
    model = on_springs(office, np.array([2e9]))
    roof = np.eye(model.size)[3]
    deflection = np.linalg.solve(model.assemble().stiffness.toarray(), roof)[3]
    assert deflection == pytest.approx(sum(1 / k for k in (2e9, 520e6, 600e6, 520e6, 440e6)), rel=1e-9, abs=0)
    np.testing.assert_allclose(model.influence(), 1)


def test_the_recorder_lags_clips_and_counts_as_an_fba_does(bridge):
    time = np.arange(8000) / 2000
    true = np.outer(np.sin(2 * np.pi * 2 * time), [1.0, 100.0])
    recorder = Recorder(
        bridge.sensors.channels[:2],
        200,
        10,
        Instrument(noise=0, offset=0, gain_error=0),
        1,
        np.random.default_rng(0),
    )
    samples = np.vstack([recorder.record(part) for part in np.split(true, 4)])
    lag = 0.0045 + ANTI_ALIAS_DELAY / 200
    np.testing.assert_allclose(samples[100:, 0], np.sin(2 * np.pi * 2 * (time[1000::10] - lag)), atol=0.005)
    assert samples[:, 1].min() == -4 * GRAVITY
    counts = samples * 2**23 / (4 * GRAVITY)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-6)


def test_the_sequence_is_the_papers_and_is_written_with_its_truth(bridge, tmp_path):
    peaks, frequencies = {}, []
    for stage, shaken in play_sequence(bridge, white_noise_seconds=2):
        samples = read_record(bridge, write_stage(bridge, stage, shaken, tmp_path))
        truth = np.loadtxt(tmp_path / f"{stage.name}.truth.csv", delimiter=",", skiprows=1)
        assert len(truth) == len(samples)
        peaks[stage.name] = np.abs(samples[:, 0]).max() / GRAVITY
        frequencies.append(truth[-1, 1])
    noise = dict.fromkeys(["WN-1", "WN-2", "WN-3", "WN-4"], 0.07)
    assert peaks == pytest.approx(
        noise | {"T-13": 0.17, "T-14": 0.32, "T-15": 0.63, "T-19": 1.70}, rel=0.01, abs=0.008
    )
    assert np.sign(np.diff(frequencies)).tolist() == [-1, -1, 0, -1, 0, -1, 0]
