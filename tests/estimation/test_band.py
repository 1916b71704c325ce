import numpy as np
import pytest
from scipy import signal

from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tuning import Tuning


def test_the_band_is_scipys_butterworth_pair():
    band = Band.around(4.0, 100.0, Tuning(high_pass=0.25, low_pass=2.0))
    sections = [signal.butter(2, hz, kind, fs=100, output="sos") for hz, kind in [(1, "high"), (8, "low")]]
    np.testing.assert_allclose(band.sections, np.vstack(sections))
    assert band.share == pytest.approx(
        (signal.sosfilt(band.sections, signal.unit_impulse(2000)) ** 2).sum(), rel=1e-3
    )
