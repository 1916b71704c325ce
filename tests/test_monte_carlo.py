"""A quick part of benchmarks/accuracy.py, on other seeds."""

import numpy as np

from benchmarks.accuracy import run_ours
from benchmarks.trials import make_trial


def test_no_false_alarm_no_missed_loss_and_ranges_that_cover():
    outcomes = [run_ours(make_trial(seed)) for seed in range(8)]
    errors, widths, delays = (
        np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name in ("errors", "half_widths", "delays")
    )
    assert sum(outcome.undamaged for outcome in outcomes) >= 2
    assert sum(outcome.false_alarms for outcome in outcomes) == 0
    assert len(delays) >= 5
    assert np.isfinite(delays).all()
    assert np.median(delays) < 2
    assert errors.max() < 0.03
    assert np.mean(errors <= widths) >= 0.9
    assert np.median(widths) < 0.04
