"""`overall` from the measured spectra, on a building that is not as its file describes it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stiffwatch import History, Monitor, Status
from stiffwatch.calibration.self_check import measure_spectra, with_spectra
from stiffwatch.estimation.measurement import Evidence
from stiffwatch.model.baseline import Baseline
from tests.support import Rig, example

BUILT = [1.5, 0.45, 0.6]  # times the file's storeys


def record(seed, slower=10):
    """Played in `slower` tenths of its time, it shows a structure with (10 / slower)² of the stiffness."""
    samples = Rig(example("shear"), seed, built=BUILT).noise(40, 0.03)
    return signal.resample_poly(samples - samples.mean(axis=0), slower, 10, axis=0)


@pytest.fixture(scope="module")
def wrong_model():
    written = example("shear")
    damping = {"mass_damping": written.damping.mass, "stiffness_damping": written.damping.stiffness}
    structure = replace(written, baseline=Baseline(misfit=0.4, whole_only=True, **damping))
    return with_spectra(structure, measure_spectra(structure, [record(seed=0)]))


def overall_after(structure, samples):
    monitor = Monitor(structure)
    monitor.process(samples)
    return monitor.estimate().overall


@pytest.mark.parametrize("slower", [9, 10, 12, 15])
def test_a_stretched_record_reads_its_true_stiffness_though_the_model_is_wrong(wrong_model, slower):
    samples, truth = record(1, slower), (10 / slower) ** 2
    overall = overall_after(wrong_model, samples)
    assert overall.ratio == pytest.approx(truth, rel=0.03)
    assert overall.rests_on == Evidence.SPECTRA
    assert overall.status != Status.UNKNOWN
    assert overall_after(with_spectra(wrong_model, []), samples).ratio != pytest.approx(truth, rel=0.15)


def test_no_gain_matters(wrong_model):
    samples = record(1, slower=12)
    misread = overall_after(wrong_model, samples * [1.4, -0.5, 2.0, 0.7])
    assert misread.ratio == pytest.approx(overall_after(wrong_model, samples).ratio, rel=0.01)
    assert misread.rests_on == Evidence.SPECTRA


def test_responses_with_no_resonance_measure_nothing(wrong_model):
    samples = record(1)
    samples[:, 1:] = samples[:, :1]
    assert overall_after(wrong_model, samples).rests_on != Evidence.SPECTRA


@pytest.mark.parametrize("block", [97, 1500])
def test_the_result_depends_neither_on_the_blocks_nor_on_restarts(wrong_model, block):
    samples, unbroken, monitor, parts = record(1, 12)[:3000], Monitor(wrong_model), Monitor(wrong_model), []
    expected = unbroken.process(samples)
    for first in range(0, len(samples), block):
        parts.append(monitor.process(samples[first : first + block]))
        saved, monitor = monitor.checkpoint(), Monitor(wrong_model)
        monitor.restore(saved)
    for found, wanted in zip(History.concatenate(parts).arrays(), expected.arrays(), strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert monitor.estimate() == unbroken.estimate()
    assert monitor.estimate().overall.rests_on == Evidence.SPECTRA
