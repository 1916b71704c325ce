"""A Kalman filter over windows, for parameters that stay the same until one of them takes a step.

Beside each parameter are three that are no change of it: the baseline's own error, and weather that nothing
explains, over hours and over weeks. For each of some earlier windows and each direction, it keeps the
evidence that a step began there (a generalised likelihood ratio). A step that is sure joins the state.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from stiffwatch.ambient.weather import DAY, HOUR
from stiffwatch.ambient.window_fit import WindowFit, mixes_kinds
from stiffwatch_ingest.block import Floats

MEMORIES = np.array([6 * HOUR, 90 * DAY])  # of the two kinds of weather
ONSETS = 12  # that are kept, spaced evenly in the logarithm of their age
OLDEST = 180 * DAY
SURE = 0.999
RECENT = 0.95  # of the information of earlier windows, that still counts towards the ranges
MOST_SURPRISE = 4.5  # standard deviations for which one window may count, since it may be misread
MOST_TOGETHER = 6  # kinds of step at one onset
SUSPECT = 7.0  # beyond so many, the ranges take in what it shows


@dataclass(frozen=True)
class Step:
    """A change that has become sure."""

    began_utc: float
    change: Floats  # of the parameters


class StepFilter:
    """Each window is given as information Λ = Jᵀ R⁻¹ J and η = Jᵀ R⁻¹ y on the parameters plus weather."""

    def __init__(self, directions: Floats, shares: Floats, following: Floats, weather: Floats) -> None:
        """`directions` has a column for each kind of step, of its usual size; `shares` are their chances.

        `following` is the share of any step by which each kind may come with it, since no real loss is
        quite what the model says. `weather` is a square root of the covariance, for weather of size 1.
        """
        self._directions, self._shares, self._weather = directions, shares / shares.sum(), weather
        self._following = following
        self.size = size = len(directions)
        self._ages = np.append(np.zeros(2 * size), np.repeat(1 / MEMORIES, weather.shape[1]))
        states, kinds = len(self._ages), directions.shape[1]
        self._x, self._P = np.zeros(states), np.zeros((states, states))
        self._utc, self._chance = np.zeros(ONSETS), np.zeros(ONSETS)  # a chance of 0 marks a free place
        self._unseen = np.zeros((ONSETS, states, kinds), np.float32)  # of a step: what the state still lacks
        self._score, self._information = np.zeros((ONSETS, kinds)), np.zeros((ONSETS, kinds, kinds))
        self._suspect = np.zeros(size)  # the change that the last window showed, if it was far off
        self._recent, self._sizes = (
            np.zeros((size, size)),
            np.zeros(2),
        )  # Λ, and the weather, of the last windows

    @property
    def parameters(self) -> Floats:
        return self._x[: self.size]

    @property
    def covariance(self) -> Floats:
        return self._P[: self.size, : self.size]

    @property
    def doubt(self) -> float:
        """The chance of a step that is not yet sure."""
        return float(self._chances().sum())

    @property
    def suspect(self) -> Floats:
        return self._suspect

    def elapse(self, seconds: float, utc: float, chance: float) -> None:
        """`chance` is that of a step meanwhile."""
        kept = np.exp(-abs(seconds) * self._ages)
        self._x *= kept
        self._P[:] = self._P * np.outer(kept, kept) + np.diag(1 - kept**2)
        self._unseen *= kept[:, None].astype(np.float32)
        self._recent *= RECENT * (1 - chance) ** 10  # a likely step outdates them
        place = self._free_place(utc)
        self._utc[place], self._chance[place] = utc, chance
        self._unseen[place] = self._score[place] = self._information[place] = 0
        self._unseen[place, : self.size] = self._directions

    def allow(self, change: Floats, covariance: Floats) -> None:
        """The parameters may have changed so, for a known reason."""
        self._x[: self.size] += change
        self._P[: self.size, : self.size] += covariance

    def set_baseline_error(self, covariance: Floats) -> None:
        own = slice(self.size, 2 * self.size)
        self._P[own, own] = covariance

    def predicted(self, weather: Iterable[float]) -> tuple[Floats, Floats]:
        """The parameters with the baseline's error and the weather, and their covariance."""
        H = self._observation(weather)
        return H @ self._x, H @ self._P @ H.T

    def update(self, fit: WindowFit, weather: tuple[float, float]) -> Step | None:
        """A surprising window counts for less, until others have borne it out."""
        self._sizes[:] = weather
        self._suspect[:] = self._directions @ fit.steps * (self._surprise(fit, 1.0) > SUSPECT)
        trust = 1.0
        while (excess := self._surprise(fit, trust) / MOST_SURPRISE) > 1.05 and trust > 1e-9:
            trust /= excess**2
        self._correct(fit, trust)
        if self.doubt < SURE:
            return None
        if trust < 1:
            self._correct(fit, 1 - trust)
        before, began = self.parameters.copy(), self._accept()
        return Step(began, self.parameters - before)

    def estimate(self) -> tuple[Floats, Floats]:
        """The parameters and their covariance, with the steps that are not yet sure."""
        change, covariance = self._mixture()
        covariance = (self._P + covariance)[: self.size, : self.size] + np.outer(
            self._suspect, self._suspect
        ) / 4
        return (self._x + change)[: self.size], covariance

    def unexplained(self, direction: Floats) -> float:
        """Of the slow weather along this row, the part that is too large to be weather for sure."""
        value = self._sizes[1] * direction @ self._weather @ self._x[-self._weather.shape[1] :]
        return float(value**3 / (value**2 + self._sizes[1] ** 2 + 1e-12))

    def hidden(self) -> Floats:
        """For each direction: the variance of a step that could have escaped notice, in its usual size."""
        weather = (self._sizes**2).sum() * self._weather @ self._weather.T
        weight = np.linalg.solve(np.eye(self.size) + self._recent @ weather, self._recent)
        return np.asarray(1 / (1 + (self._directions * (weight @ self._directions)).sum(axis=0)))

    def state(self) -> dict[str, NDArray[Any]]:
        names = "x", "P", "utc", "chance", "unseen", "score", "information", "recent", "sizes", "suspect"
        return {name: getattr(self, f"_{name}") for name in names}

    def _observation(self, weather: Iterable[float]) -> Floats:
        return np.hstack([np.eye(self.size), np.eye(self.size), *(size * self._weather for size in weather)])

    def _variances(self) -> Floats:
        """Of the size of a step, for each onset and direction."""
        return np.asarray(1 / (1 + np.maximum(np.einsum("oii->oi", self._information), 0)))

    def _log_odds(self) -> Floats:
        """Of the same, against none."""
        variances = self._variances()
        with np.errstate(divide="ignore"):
            odds = np.log(np.outer(self._chance, self._shares) * np.sqrt(variances))
        return np.asarray(odds + self._score**2 * variances / 2)

    def _chances(self) -> Floats:
        odds = self._log_odds()
        return np.asarray(np.exp(odds - np.logaddexp(special.logsumexp(odds), 0)))

    def _mixture(self) -> tuple[Floats, Floats]:
        chances, variance = self._chances().ravel(), self._variances().ravel()
        size = self._score.ravel() * variance
        unseen = self._unseen.transpose(1, 0, 2).reshape(len(self._x), -1).astype(float)
        change = unseen @ (chances * size)
        return change, (unseen * chances * (size**2 + variance)) @ unseen.T - np.outer(change, change)

    def _innovation(self, fit: WindowFit, trust: float) -> tuple[Floats, Floats]:
        """Jᵀ S⁻¹ ν and Jᵀ S⁻¹ J."""
        mean, spread = self.predicted(self._sizes)
        damped = np.linalg.inv(np.eye(self.size) / trust + fit.information @ spread)
        return damped @ (fit.vector - fit.information @ mean), damped @ fit.information

    def _surprise(self, fit: WindowFit, trust: float) -> float:
        """In standard deviations, in the direction in which it is most."""
        innovation, weight = self._innovation(fit, trust)
        seen = (self._directions * (weight @ self._directions)).sum(axis=0)
        return float((abs(innovation @ self._directions) / np.sqrt(seen + 1)).max())

    def _correct(self, fit: WindowFit, trust: float) -> None:
        H, (innovation, weight) = self._observation(self._sizes), self._innovation(fit, trust)
        signatures, gain = H @ self._unseen, self._P @ H.T
        self._recent += trust * fit.information
        self._score += innovation @ signatures
        self._information += signatures.transpose(0, 2, 1) @ weight @ signatures
        self._unseen -= (gain @ (weight @ signatures)).astype(np.float32)
        self._x += gain @ innovation
        self._P -= gain @ weight @ gain.T
        self._P[:] = (self._P + self._P.T) / 2

    def _accept(self) -> float:
        """Fits the likely kinds of step together, at the likeliest onset, and gives that."""
        onset, of_stiffness = int(self._chances().sum(axis=1).argmax()), self._following > 0
        covariance = self._steps_at(onset, np.ones_like(of_stiffness))
        if mixes_kinds(self._directions, covariance @ self._score[onset], of_stiffness):
            covariance = self._steps_at(onset, of_stiffness)
        self._x += self._unseen[onset] @ covariance @ self._score[onset]
        self._P += self._unseen[onset] @ covariance @ self._unseen[onset].T
        self._chance[:] = self._suspect[:] = 0
        return float(self._utc[onset])

    def _steps_at(self, onset: int, allowed: NDArray[np.bool_]) -> Floats:
        """The covariance of their sizes. The likely kinds are joined by any that the rest still calls for."""
        score, information = self._score[onset], self._information[onset]
        likely = special.softmax(np.where(allowed, special.logsumexp(self._log_odds(), axis=0), -np.inf))
        alone = score / (information.diagonal() + 1e-9)  # the usual size would hold a large step back
        usual = abs(self._directions).max(axis=0)
        size = (likely * abs(alone) * usual) @ (self._following > 0)
        variances = likely * (1 + alone**2) + (size * self._following / usual) ** 2
        for _ in range(MOST_TOGETHER):
            damped = np.linalg.inv(np.eye(len(score)) + information * variances)
            covariance = variances[:, None] * damped
            left, seen = damped @ score * allowed, np.maximum((damped @ information).diagonal(), 1e-9)
            if (surprises := abs(left) / np.sqrt(seen + 1)).max() < MOST_SURPRISE:
                break
            variances[surprises.argmax()] += (left / seen)[surprises.argmax()] ** 2
        return np.asarray(covariance)

    def _free_place(self, utc: float) -> int:
        self._chance[abs(utc - self._utc) > OLDEST] = 0
        if not self._chance.all():
            return int(self._chance.argmin())
        order = np.argsort(abs(utc - self._utc))
        ages = np.log(abs(utc - self._utc[order]) + 1)
        gaps = ages[2:] - ages[:-2]  # that dropping each would leave
        gaps[order[1:-1] == self._chances().sum(axis=1).argmax()] = math.inf
        dropped = int(gaps.argmin()) + 1
        self._chance[order[dropped + 1]] += self._chance[order[dropped]]
        return int(order[dropped])
