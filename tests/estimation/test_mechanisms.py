"""Each mechanism of `Tuning` prevents some harm, which grows by half or more when it is switched off.

The harm is a figure of one trial of benchmarks/tuning.py, or of a situation that those trials lack.
"""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.mechanisms import MECHANISMS, NOT_SIMULATED
from benchmarks.tuning import SUITES, measure
from stiffwatch import Health, Monitor
from stiffwatch.calibration.self_check import measure_spectra, with_spectra
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.baseline import Baseline
from tests.support import Rig, damaged_bridge, example, without_channels


def trial(suite, seed, figure):
    return lambda tuning: measure(SUITES[suite](seed), tuning)[figure]


def building(misfit=None):
    """With a `misfit`, it counts as calibrated."""
    written = example("shear")
    damping = {"mass_damping": written.damping.mass, "stiffness_damping": written.damping.stiffness}
    return written if misfit is None else replace(written, baseline=Baseline(misfit=misfit, **damping))


@functools.cache
def _shaken():
    return Rig(building(), seed=3).noise(40)


def shaken(channels=0, factor=1.0, first=0):
    """40 s of the sound building, with these channels multiplied from this sample on."""
    samples = _shaken() - _shaken().mean(axis=0)
    samples[first:, channels] *= factor
    return samples


def run(tuning, samples, misfit=0.002):
    return Monitor(building(misfit), tuning).process(samples)


def learning(history):
    return np.mean(history.hold[-1000:] == Hold.NONE)


def worst_error(history):
    return np.abs(history.ratio - 1).max()


def error_at_a_start_in_shaking(tuning):
    return worst_error(run(tuning, shaken()[1000:2000], misfit=None))


def holding_for_a_brief_gap(tuning):
    samples = damaged_bridge().copy()
    samples[-500:-494] = np.nan
    return 1 - learning(Monitor(example("bridge"), tuning).process(samples))


def learning_from_noise(tuning, scale=0.005, lowest=1.0):
    """The sensors' noise may begin lower, by this factor."""
    noise = scale * np.random.default_rng(0).standard_normal((80_000, 4))
    noise[:2000] *= lowest
    return learning(run(tuning, noise))


def learning_from_slow_noise(tuning):
    noise = signal.lfilter(*signal.butter(4, 0.05), np.random.default_rng(0).standard_normal((4, 4000))).T
    return learning(run(tuning, 0.002 * noise))


def learning_from_responses_that_feel_nothing(tuning):
    return learning(run(tuning, shaken(slice(1, 4), 0.02)))


def sureness_after(tuning, samples):
    return 1 / run(tuning, np.vstack([shaken(), samples])).overall_sd[-1]


def sureness_after_unseen_shaking(tuning):
    return sureness_after(tuning, 10 * shaken(0, np.nan))


def sureness_after_idle_minutes(tuning):
    return sureness_after(tuning, np.full((100_000, 4), np.nan))


def lag_behind_a_slight_loss(tuning):
    samples = Rig(building(), noise=0.02).sudden_loss([0.97] * 3, before=30, after=10)
    return abs(run(tuning, samples, misfit=0.05).overall[-1] - 0.97)


def doubt_with_a_reversed_response(tuning):
    samples = damaged_bridge()[:1600].copy()
    samples[500:, 5] *= -1
    return np.mean(Monitor(example("bridge"), tuning).process(samples).sd[-1])


def blame_for_a_rough_models_misfit(tuning):
    return np.mean(run(tuning, shaken(2, 0.3), misfit=0.2).health == Health.DISAGREEING)


def with_two_ground_channels(tuning, factor):
    samples = np.delete(damaged_bridge()[:1600], 2, axis=1)
    samples[500:, 0] *= factor
    return Monitor(example("bridge", without_channels("table3")), tuning).process(samples)


def blame_for_ground_channels_that_differ(tuning):
    return np.mean(with_two_ground_channels(tuning, 0.5).health == Health.DISAGREEING)


def error_with_a_wild_ground_channel(tuning):
    return worst_error(with_two_ground_channels(tuning, 10.0))


def sureness_with_a_reversed_ground(tuning):
    return 1 / np.median(run(tuning, shaken(0, -1.0, first=2000)).overall_sd[2500:])


def sureness_of_a_blind_filter(tuning):
    """Its baseline is so rough that it hardly follows a loss of 31 %."""
    history = run(tuning, signal.resample_poly(shaken()[:1000], 6, 5, axis=0), misfit=0.8)
    assert history.overall[-1] > 0.85
    return 1 / history.overall_sd[-1]


def lag_of_the_spectra_in_endless_shaking(tuning):
    structure = building(0.4)
    structure = with_spectra(structure, measure_spectra(structure, [shaken()]))
    slower = signal.resample_poly(shaken(), 11, 10, axis=0)
    history = Monitor(structure, tuning).process(np.vstack([shaken()] * 8 + [slower] * 8))
    return abs(history.overall[-1] - (10 / 11) ** 2)


def trust_in_an_outgrown_measurement(tuning):
    monitor = Monitor(building(), tuning)
    monitor.observe(Measurement(Evidence.SPECTRA, {"overall": (0.9, 0.01)}, amplitude=0.05))
    return 1 / monitor.process(2 * shaken(0, np.nan)).overall_sd[-1]


HARMS = {
    "high-pass": trial("ground faults", 5, "final error"),
    "low-pass": trial("ground faults", 2, "error of overall"),
    "settling": error_at_a_start_in_shaking,
    "bridging gaps": trial("gaps", 3, "outside the range throughout"),
    "hold after a gap": trial("gaps", 0, "final half width"),
    "harmless gaps": holding_for_a_brief_gap,
    "own share": trial("ground faults", 24, "false alarms"),
    "least load": trial("traffic", 2, "final error"),
    "estimated load": trial("traffic", 1, "final error"),
    "input error": trial("rough", 3, "outside the range throughout"),
    "weak tail": trial("free field", 23, "outside the range throughout"),
    "rising noise": functools.partial(learning_from_noise, scale=0.05, lowest=0.1),
    "quiet hold": functools.partial(learning_from_noise, scale=0.05),
    "least motion": learning_from_slow_noise,
    "unexplained hold": trial("traffic", 2, "error throughout"),
    "unmoved hold": learning_from_responses_that_feel_nothing,
    "instrumental variable": trial("traffic", 1, "error of overall"),
    "ambient misfit": trial("traffic", 0, "final error"),
    "untracked shaking": sureness_after_unseen_shaking,
    "idle doubt": sureness_after_idle_minutes,
    "steady drift": lag_behind_a_slight_loss,
    "trend drift": trial("matched", 3, "final error"),
    "noise margin": trial("matched", 14, "error of overall"),
    "common drift": trial("free field", 23, "outside the range throughout"),
    "disagreement": doubt_with_a_reversed_response,
    "contrast": trial("ground faults", 2, "error of overall"),
    "usual contrast": blame_for_a_rough_models_misfit,
    "ground pair": blame_for_ground_channels_that_differ,
    "gross faults": error_with_a_wild_ground_channel,
    "error per loss": trial("matched", 17, "outside the range throughout"),
    "error per misfit": trial("gaps", 22, "false alarms"),
    "error per usual misfit": trial("free field", 23, "outside the range throughout"),
    "misplaced loss": trial("free field", 11, "outside the range throughout"),
    "least error": trial("free field", 5, "false alarms"),
    "motion error": trial("rough", 22, "outside the final range"),
    "blindness": sureness_of_a_blind_filter,
    "healing": trial("rough", 5, "outside the final range"),
    "error per rise": trial("matched", 0, "outside the range throughout"),
    "no fit": sureness_with_a_reversed_ground,
    "best fit": trial("traffic", 5, "final half width"),
    "groups": trial("rough", 5, "missed losses"),
    "spectra": trial("free field", 20, "error of overall"),
    "spectral forgetting": lag_of_the_spectra_in_endless_shaking,
    "spectral outliers": trial("matched", 20_085, "error of overall"),
    "least spectral sd": trial("matched", 20_102, "error of overall"),
    "spectral margin": trial("matched", 20_102, "error of overall"),
    "outgrown spectra": trust_in_an_outgrown_measurement,
}


@pytest.mark.parametrize("name", [name for name in MECHANISMS if name not in NOT_SIMULATED])
def test_it_is_worse_without(name):
    harm = HARMS[name]
    assert harm(replace(Tuning(), **MECHANISMS[name])) > 1.5 * harm(Tuning())
