"""Seasons and slow losses. The windows' modes are made up, so that months take no time."""

import numpy as np
import pytest

from stiffwatch import InputError
from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.collection import Observation
from stiffwatch.ambient.estimator import AmbientEstimator
from stiffwatch.ambient.weather import DAY, HOUR, Temperatures
from stiffwatch.calibration.ambient import calibrate_ambient
from tests.live import EPOCH
from tests.traffic import NO_MODEL, tower

SHAPES = np.array([[0.3, 0.6, 0.742], [0.8, 0.2, -0.566]])
ERROR = 0.002


def air(utc):
    days = (utc - EPOCH) / DAY
    return 8 + 13 * np.cos(2 * np.pi * days / 365) + 4 * np.sin(2 * np.pi * days) + 3 * np.sin(days / 1.7)


def windows(times, ratio=lambda days: 1.0, thermometer=True):
    """The structure lags the air by six hours, and frost stiffens it four times as fast as cold."""
    rng, seen, ages = np.random.default_rng(0), [], np.arange(0, 3 * DAY, HOUR)
    for utc in EPOCH + np.asarray(times):
        celsius, readings = np.average(air(utc - ages), weights=np.exp(-ages / 6 / HOUR)), Temperatures(1)
        for time in (utc - ages - 900) if thermometer else ():
            readings.add(0, time, air(time))
        stiffness = ratio((utc - EPOCH) / DAY) * np.exp(-0.004 * celsius - 0.012 * min(celsius, 0))
        poles = [
            Pole(
                hz * stiffness**0.5 * rng.normal(1, ERROR),
                0.02,
                ERROR,
                shape + rng.normal(0, ERROR, 3) + 0j,
                ERROR**2 * np.eye(3),
                True,
            )
            for hz, shape in zip((1.2, 3.3), SHAPES, strict=True)
        ]
        seen.append(Observation(utc, poles, readings.lagged(utc)))
    return seen


def follow(baseline, later):
    """`changed`, `overall` and its sd after each window."""
    structure = tower(NO_MODEL)
    structure = structure.with_baseline(calibrate_ambient(structure, baseline, True).baseline)
    estimator, rows = AmbientEstimator(structure, structure.ambient), []
    for window in later:
        estimator.update(window, None, 0.0)
        ratios = estimator.ratios()
        rows.append((bool(estimator.began_utc), np.exp(ratios.values[-1]), ratios.covariance[-1, -1] ** 0.5))
    return np.transpose(rows)


FIRST_HOUR, YEAR = np.arange(12) * 300, np.arange(1, 365 * 24, 61) * HOUR


def test_a_years_baseline_takes_out_the_weather_and_shows_a_smaller_loss():
    later = windows((445 + np.arange(40) * 0.3) * DAY, lambda days: 0.96 if days > 454 else 1.0)
    changed, overall, sd = follow(windows(YEAR), later)
    assert not changed[:31].any()
    assert changed[-4:].all()
    assert overall[-1] == pytest.approx(0.96, abs=0.012)
    assert sd[:30].max() < 0.02


def test_frost_widens_the_range_even_when_it_has_been_seen():
    changed, _, sd = follow(windows(YEAR), windows((545 + np.arange(30) * 0.3) * DAY))
    assert not changed.any()
    assert np.median(sd) > 0.025


def test_from_one_summer_hour_it_learns_the_seasons_without_an_alarm():
    changed, overall, sd = follow(windows(FIRST_HOUR), windows(YEAR))
    assert not changed.any()
    assert abs(overall - 1).max() < 0.02
    assert sd[-1] < 0.025


def test_temperatures_that_it_has_not_seen_widen_the_range():
    summer, winter = (follow(windows(FIRST_HOUR), windows([day * DAY])) for day in (1, 180))
    assert not winter[0, 0]
    assert winter[2, 0] > 2 * summer[2, 0]


def test_with_no_thermometer_the_range_is_wider_and_a_year_raises_no_alarm():
    changed, _, sd = follow(*(windows(times, thermometer=False) for times in (FIRST_HOUR, YEAR)))
    assert not changed.any()
    assert sd.min() > 0.03


def test_a_slow_loss_is_not_learned_as_weather():
    later = windows(YEAR + 365 * DAY, lambda days: 1 - 0.1 * (days / 365 - 1))
    changed, overall, _ = follow(windows(YEAR), later)
    assert changed[len(later) // 2 :].all()
    assert overall[-1] == pytest.approx(0.9, abs=0.03)


def test_a_baseline_in_which_the_stiffness_fell_is_refused():
    with pytest.raises(InputError, match="the stiffness fell in window 7 of 12"):
        calibrate_ambient(
            tower(NO_MODEL), windows(FIRST_HOUR, lambda days: 0.9 if days > 0.02 else 1.0), True
        )


def test_a_fall_that_may_be_weather_shows_in_the_ratio_but_is_no_change():
    later = windows(60 * DAY + FIRST_HOUR, lambda days: 0.87, thermometer=False)
    changed, overall, sd = follow(windows(FIRST_HOUR, thermometer=False), later)
    assert not changed.any()
    assert overall[-1] < 0.93
    assert abs(np.log(overall[-1] / 0.87)) < 2 * sd[-1]
