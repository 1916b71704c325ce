"""No replay is `low` because it did not see."""

import functools

import numpy as np
import pytest

from stiffwatch import replay
from tests.support import Rig, example

OFFICE = example("shear")


@functools.cache
def harmless_earthquake():
    """The shaking is strong from about 5 to 15 s."""
    rig = Rig(OFFICE)
    return np.vstack([rig.still(3), rig.quake(0.3), rig.still(10)])


def verdict(samples):
    result = replay(OFFICE, samples)
    return result.priority, [notice.code for notice in result.notices]


def test_an_earthquake_that_was_seen_whole_and_did_nothing_is_low():
    assert verdict(harmless_earthquake()) == ("low", [])


@pytest.mark.parametrize(
    ("channels", "factor", "code"),
    [
        (slice(0, 1), np.nan, "no_input"),
        (slice(1, 4), np.nan, "no_response"),
        (slice(0, 4), np.nan, "gaps"),
        (slice(0, 1), 0.005, "quiet_ground"),
        (slice(1, 4), 0.005, "still_structure"),
    ],
)
def test_strong_motion_that_went_untracked_is_unknown_with_its_cause(channels, factor, code):
    samples = harmless_earthquake().copy()
    samples[700 if np.isnan(factor) else 0 : 1900, channels] *= factor
    assert verdict(samples) == ("unknown", [code])


def test_a_record_that_stops_in_the_shaking_is_unknown_even_if_a_whole_one_follows():
    cut = harmless_earthquake()[:800]
    assert verdict(cut) == ("unknown", ["cut_short"])
    assert replay(OFFICE, cut, harmless_earthquake()).priority == "unknown"


def test_a_run_of_white_noise_may_just_end():
    assert verdict(Rig(OFFICE).noise(20)) == ("low", [])


def test_a_loss_shows_through_lost_frames():
    samples = Rig(OFFICE).sudden_loss([0.4, 1, 1], 8, 16)
    samples[np.arange(len(samples)) % 100 >= 95] = np.nan
    result = replay(OFFICE, samples)
    assert (result.priority, result.inspect_first) == ("urgent", "storey1")
    assert result.final.elements["storey1"].ratio == pytest.approx(0.4, abs=0.03)


def test_the_peak_is_what_the_sensor_read_whatever_gain_was_fitted():
    def calibrated(table):
        table["channels"][0]["gain"] = 1.4
        table["baseline"] = {"mass_damping": 0.8, "stiffness_damping": 6e-4}

    samples = harmless_earthquake()
    summary = replay(example("shear", calibrated), samples)._report_data.summary
    assert summary.peak_ground_acceleration == pytest.approx(np.abs(samples[:, 0]).max(), rel=0.02)
