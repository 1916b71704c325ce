"""A quick part of benchmarks/accuracy.py, on other seeds."""

import numpy as np

from benchmarks.accuracy import run_ours
from benchmarks.scoring import Replayed
from benchmarks.trials import make_rough_trial, make_trial
from stiffwatch.ranges import half_width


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


def test_a_softened_structure_is_followed_through_the_tail_and_its_range_allows_for_healing():
    run = Replayed.of(make_rough_trial(26))  # undamaged, and at 0.81 in the strong motion
    history = run.history
    error = abs(history.overall[-1] - run.final_truth(softened=True)[history.elements])
    assert error < 0.05
    assert error < half_width(history.overall_sd[-1]) < 0.08
