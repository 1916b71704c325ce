"""Recent temperatures, and what they do to the followed modes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.model.baseline import WEATHER_TERMS, AmbientBaseline
from stiffwatch_ingest.block import Floats

HOUR, DAY = 3600.0, 86400.0
STEP, STEPS = 900.0, 384  # readings are averaged over a quarter of an hour, and kept for four days
LAGS = np.array([1.5, 6.0, 24.0]) * HOUR  # a mix of these can stand for any lag of the concrete
STALE = 3 * HOUR
STUCK = 12 * HOUR  # of readings that are all the same
FROST = 4.0  # below 0 °C, a degree may do this many times as much
RIDGE = 9.0  # °C²: an effect is believed once the temperature has varied by more than 3 °C
UNSEEN_EFFECT = 0.007  # of log stiffness, for each degree of a kind that has not been seen
FROST_UNSEEN = 3.0  # degrees, times the root of those of frost, whose effect levels off as no line does
STANDING_IN = 2.0  # °C by which the other thermometers may miss one that has failed
INDEPENDENT = 6 * HOUR  # windows that are closer share their weather, and count for less
LEARNED = 0.3  # °C: when less than this is unseen, learning stops, so that slow damage is not learned

# Standard deviations of log stiffness, over hours and over weeks.
UNMEASURED = 0.015, 0.05  # with no thermometer
LEAST = 0.004, 0.003
LEAST_AT_FIRST, SHORT_BASELINE = (0.012, 0.015), 30 * DAY  # a short baseline has not shown its scatter


class Temperatures:
    """The last days' readings of each thermometer."""

    def __init__(self, thermometers: int) -> None:
        self._steps = np.zeros(STEPS if thermometers else 0, np.int64)
        self._sums = np.zeros(
            (len(self._steps), thermometers, 2), np.float32
        )  # of readings, and their number

    def add(self, thermometer: int, utc: float, celsius: float) -> None:
        step = math.ceil(utc / STEP)
        if step > self._steps[step % STEPS]:
            self._steps[step % STEPS], self._sums[step % STEPS] = step, 0
        if step == self._steps[step % STEPS] and math.isfinite(celsius):
            self._sums[step % STEPS, thermometer] += celsius, 1

    def clear(self) -> None:
        self._steps[:] = self._sums[:] = 0

    def lagged(self, utc: float) -> Floats:
        """For each thermometer, its latest value and then one for each lag. NaN if it is silent or stuck.

        Only steps that have ended count, so a reading that came early changes nothing.
        """
        found = np.full((self._sums.shape[1], 1 + len(LAGS)), np.nan)
        order = np.argsort(self._steps)
        ages, grid = utc - self._steps[order] * STEP, np.arange(STEPS - 96) * STEP
        weights = np.exp(-grid / LAGS[:, None])
        for row, (sums, counts) in zip(found, self._sums[order].transpose(1, 2, 0), strict=True):
            known = np.flatnonzero((counts > 0) & (ages >= 0) & (ages < grid[-1]))[::-1]
            if len(known) and ages[known[0]] < STALE:
                past = np.interp(grid, ages[known], sums[known] / counts[known])
                if ages[known[-1]] < STUCK or np.ptp(past[grid <= STUCK]) > 1e-3:
                    row[:] = past[0], *(weights @ past / weights.sum(axis=1))
        return found

    def state(self) -> dict[str, NDArray[Any]]:
        return {"steps": self._steps, "readings": self._sums}


def terms_of(lagged: Floats) -> Floats | None:
    """What the modes are regressed on. The others stand in for a thermometer that has failed."""
    known = np.isfinite(lagged[:, 0])
    if not known.any():
        return None
    filled = np.where(known[:, None], lagged, lagged[known].mean(axis=0))[:, 1:]
    return np.hstack([filled, FROST * np.minimum(filled, 0)]).ravel()


def weight_of(seconds_since_last: ArrayLike) -> Floats:
    return np.asarray(np.minimum(np.abs(seconds_since_last) / INDEPENDENT, 1.0))


class Weather:
    """The modes that the sound structure should have at the present temperatures. It goes on learning."""

    def __init__(self, baseline: AmbientBaseline, thermometers: Sequence[str]) -> None:
        self._baseline, effect = baseline, baseline.weather
        # Without a learned effect it starts from none, and from the first temperatures that it sees.
        names = effect.thermometers if effect else thermometers
        self._rows = [thermometers.index(name) if name in thermometers else -1 for name in names]
        size = WEATHER_TERMS * len(names)
        self._modes = np.array([[math.log(mode.frequency_hz), *mode.shape] for mode in baseline.modes])
        self._mean = np.array(effect.mean if effect else np.full(size, np.nan))
        self._seen = np.array(effect.seen if effect else np.zeros((size, size)))
        self._slopes = np.zeros((size, *self._modes.shape))
        if effect:
            self._slopes[:] = np.transpose([mode.slopes for mode in baseline.modes], (1, 0, 2))

    def expect(self, lagged: Floats) -> tuple[Floats, tuple[float, float]]:
        """Each mode's log frequency and shape; and how far other weather may move the stiffness."""
        baseline, terms = self._baseline, self._terms(lagged)
        if terms is None:
            whole_year = baseline.end_utc - baseline.start_utc > 300 * DAY
            share = 1.0 if baseline.end_utc - baseline.start_utc < 2 * DAY else 0.5
            slow = max(UNMEASURED[1] * (0.3 if whole_year else 1), baseline.whole_scatter)
            return self._modes, (max(UNMEASURED[0], share * baseline.whole_scatter), slow)
        failed = np.isnan(self._chosen(lagged)[:, 0]).any()
        frost = max(-np.nanmin(self._chosen(lagged)[:, 2:]), 0.0) ** 0.5
        unseen = UNSEEN_EFFECT * (self._unseen(terms) + STANDING_IN * failed + FROST_UNSEEN * frost)
        is_short = not baseline.weather or baseline.end_utc - baseline.start_utc < SHORT_BASELINE
        fast, slow = np.maximum(
            LEAST_AT_FIRST if is_short else LEAST, [baseline.scatter, baseline.scatter / 2]
        )
        expected = self._modes + np.tensordot(terms, self._slopes, 1)
        return expected, (math.hypot(fast, unseen / 2), math.hypot(slow, unseen))

    def learn(self, lagged: Floats, residuals: Floats, weight: float) -> None:
        """From a window of the sound structure. `residuals` are 0 where nothing was measured."""
        chosen = self._chosen(lagged)
        if not len(chosen) or np.isnan(chosen).any():
            return
        if np.isnan(self._mean).any():
            self._mean[:] = terms_of(chosen)
        elif (terms := self._terms(lagged)) is not None and self._unseen(terms) > LEARNED:
            self._seen += weight * np.outer(terms, terms)
            self._slopes += weight * np.multiply.outer(self._solve(terms), residuals)

    def state(self) -> dict[str, NDArray[Any]]:
        return {"mean": self._mean, "seen": self._seen, "slopes": self._slopes}

    def _chosen(self, lagged: Floats) -> Floats:
        return np.vstack([lagged, np.full(lagged.shape[1], np.nan)])[self._rows]

    def _terms(self, lagged: Floats) -> Floats | None:
        terms = terms_of(self._chosen(lagged))
        return None if terms is None or np.isnan(self._mean).any() else terms - self._mean

    def _solve(self, terms: Floats) -> Floats:
        return np.linalg.solve(self._seen + RIDGE * np.eye(len(terms)), terms)

    def _unseen(self, terms: Floats) -> float:
        """In degrees: the part of these temperatures for which the regression has only its prior."""
        return float(RIDGE * np.linalg.norm(self._solve(terms)))
