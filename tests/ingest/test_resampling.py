import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stiffwatch_ingest.resampling import Resampler, resample

RATES = st.sampled_from([50.0, 100.0, 128.0, 199.994, 200.0, 1000.0])
DELAYS = st.floats(-0.05, 0.05)


@given(RATES, RATES, DELAYS, st.floats(0.01, 0.25))
def test_a_sine_keeps_its_size_and_comes_out_on_time(from_rate, to_rate, delay, share):
    omega = 2 * np.pi * share * min(from_rate, to_rate)
    result = resample(
        np.sin(omega * (np.arange(2 * from_rate) / from_rate - delay)), from_rate, to_rate, delay
    )
    inside = np.arange(round(0.2 * to_rate), round(1.8 * to_rate))
    np.testing.assert_allclose(result[inside], np.sin(omega * inside / to_rate), atol=0.003)


@given(RATES, RATES, DELAYS, st.lists(st.integers(0, 300), max_size=8))
def test_the_pieces_do_not_matter(from_rate, to_rate, delay, cuts):
    values = np.random.default_rng(0).standard_normal(300)
    values[100:110] = np.nan
    resampler = Resampler(from_rate, to_rate, delay)
    parts = [*map(resampler.push, np.split(values, sorted(cuts))), resampler.finish()]
    np.testing.assert_array_equal(np.concatenate(parts), resample(values, from_rate, to_rate, delay))


def test_what_the_slower_rate_cannot_hold_is_removed():
    assert np.abs(resample(np.sin(2 * np.pi * 0.097 * np.arange(3000)), 1000, 100)[20:-20]).max() < 0.001


def test_a_missing_sample_does_not_spread():
    values = np.ones(100)
    values[50] = np.nan
    result = resample(values, 100, 200)
    assert np.flatnonzero(np.isnan(result)).tolist() == [99, 100, 101]
    assert np.nanmin(result) == pytest.approx(1) and len(result) == 199
