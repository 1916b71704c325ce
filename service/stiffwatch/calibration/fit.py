"""Least squares on the prediction errors of the tracker's own filter.

Because the errors are weighed as the tracker weighs them, it reads 1.0 on the same structure
afterwards, even where the model is imperfect.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, optimize

from stiffwatch.calibration.excerpt import Excerpt
from stiffwatch.calibration.initial_guess import InitialGuess, combined_inputs
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.prediction import System, Systems
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

# Standard deviations of the logarithms, before the data.
SCALE_SD = 1.0  # of all elements together
ELEMENT_SD = 0.3  # of one beside the others
DAMPING_SD = 1.5
GAIN_SD = 0.03
ODD_GAIN_SD = 1.0  # of an input, or of a channel in a wrong unit
HELD_SD = 1e-5  # of an unknown that is not to be fitted

# One round of fitting for each. Allowing large unknown forces converges from afar; small ones are precise.
LOAD_SHARES = (3.0, 1.0, 1.0)
INPUT_SHARE = 0.5  # of the channels' errors, that the measured input has too
NOISE_GROWTH = 2.0  # a prediction error holds a channel's noise, and as much again from the prediction
OUTLIER = 2.0  # times the usual relative error
BLOCK_PERIODS = 5  # errors further apart than this count as independent


@dataclass(frozen=True)
class BaselineFit:
    """The parameters and gains that fit an excerpt best, and how well they fit."""

    parameters: Floats  # the logarithms of the ratios and of the Rayleigh coefficients
    sd: Floats  # of each log ratio
    repeat_sd: Floats  # the same with the gains taken as known: their errors cancel in later ratios
    gains: Floats
    misfit: float  # the r.m.s. of the filter's prediction errors, over that of the responses
    explained: Floats  # for each response channel: the share of its power that the inputs alone predict
    whole_only: bool


def fit_baseline(
    structure: Structure,
    systems: Systems,
    excerpt: Excerpt,
    band: Band,
    start: InitialGuess,
    free_gains: bool,
    whole_only: bool,
) -> BaselineFit:
    """With `whole_only` the ratios stay at the starting scale, and only the damping is fitted."""
    problem = _Problem(structure, systems, excerpt, start)
    if not free_gains:
        problem.hold(slice(problem.count, None))
    if whole_only:
        problem.hold(slice(problem.count - 2))
    unknowns, spacing = problem.prior_mean, max(1, round(0.5 / band.share))
    picked = np.flatnonzero(excerpt.usable)[::spacing]
    errors = problem.responses(unknowns)  # until there is a fit, a channel's error goes with its size
    for load_share in LOAD_SHARES:
        variances = (errors[picked] ** 2).mean(axis=0)
        gain = problem.system(unknowns).observer_gain(variances / variances.mean(), load_share, INPUT_SHARE)
        errors = problem.errors(unknowns, gain)
        if free_gains:
            problem.free_odd_gains(unknowns)
        whitening, weights = _weights(errors, problem.responses(unknowns), picked, excerpt.period)
        weights *= np.sqrt(spacing * band.share)  # the picked errors are not quite independent

        def residuals(
            trial: Floats, gain: Floats = gain, w: Floats = weights, L: Floats = whitening
        ) -> Floats:
            misfit = problem.errors(trial, gain)[picked] @ L * w
            return np.append(misfit, problem.prior @ (trial - problem.prior_mean))

        bound = np.full(len(unknowns), 5.0)
        bounds = problem.prior_mean - bound, problem.prior_mean + bound
        found = optimize.least_squares(residuals, unknowns, bounds=bounds, ftol=1e-5, xtol=1e-5, max_nfev=25)
        unknowns, errors = found.x, problem.errors(found.x, gain)

    block = errors.shape[1] * max(1, BLOCK_PERIODS * excerpt.period // spacing)
    sd = _standard_deviations(found.jac, found.fun, len(unknowns), block)
    elements = problem.count - 2
    fixed_gains_sd = _standard_deviations(found.jac[:, : problem.count], found.fun, len(unknowns), block)
    measured = problem.responses(unknowns)[excerpt.usable]
    from_noise = NOISE_GROWTH * band.share * problem.noise_variance(unknowns)
    missed_power = (errors[excerpt.usable] ** 2).sum(axis=1).mean()
    misfit = np.sqrt(max(missed_power - from_noise, 0.0) / (measured**2).sum(axis=1).mean())
    missed = measured - problem.system(unknowns).predict(problem.inputs(unknowns))[excerpt.usable]
    explained = np.full(len(structure.wiring.response_channels), np.nan)
    explained[problem.rows] = 1 - (missed**2).sum(axis=0) / (measured**2).sum(axis=0)
    return BaselineFit(
        unknowns[: problem.count],
        sd[:elements],
        fixed_gains_sd[:elements],
        problem.gains(unknowns) if free_gains else start.gains,
        float(misfit),
        explained,
        whole_only,
    )


class _Problem:
    """The unknowns are the filter's parameters, then the logarithms of factors on the first gains."""

    def __init__(self, structure: Structure, systems: Systems, excerpt: Excerpt, start: InitialGuess) -> None:
        self._systems, self._excerpt, self._start = systems, excerpt, start
        wiring, elements = structure.wiring, len(structure.element_names)
        self.count = elements + 2
        self.rows = np.flatnonzero(excerpt.present[list(wiring.response_channels)])
        self._responses = np.array(wiring.response_channels)[self.rows]
        self._inputs = combined_inputs(structure, excerpt, start.gains)

        odd = np.abs(np.log(np.abs(start.gains))) > 1
        # The responses, being many, set the scale. Each input has one factor for all its channels.
        self._input_channels = [list(group) for group in wiring.input_channels]
        gain_sd = np.where(odd[self._responses], ODD_GAIN_SD, GAIN_SD).tolist()
        gain_sd += [ODD_GAIN_SD] * len(self._input_channels)
        covariance = linalg.block_diag(
            SCALE_SD**2 + ELEMENT_SD**2 * np.eye(elements), np.diag(np.square([DAMPING_SD] * 2 + gain_sd))
        )
        self.prior = linalg.inv(linalg.cholesky(covariance, lower=True))
        damping, speed = structure.damping, np.sqrt(start.scale)
        self.prior_mean = np.log(
            [
                *[start.scale] * elements,
                damping.mass * speed,
                damping.stiffness / speed,
                *[1.0] * len(gain_sd),
            ]
        )

    def hold(self, unknowns: slice) -> None:
        self.prior[unknowns, unknowns] = np.eye(len(self.prior_mean[unknowns])) / HELD_SD

    def free_odd_gains(self, unknowns: Floats) -> None:
        """A gain that is far off is no ordinary error, and holding it back would bend the rest."""
        factors = unknowns[self.count :][: len(self.rows)]
        odd = self.count + np.flatnonzero(np.abs(factors - np.median(factors)) > 4 * GAIN_SD)
        self.prior[odd, odd] = 1 / ODD_GAIN_SD

    def gains(self, unknowns: Floats) -> Floats:
        gains, factors = self._start.gains.copy(), np.exp(unknowns[self.count :])
        gains[self._responses] *= factors[: len(self.rows)]
        for channels, factor in zip(self._input_channels, factors[len(self.rows) :], strict=True):
            gains[channels] *= factor
        return gains

    def inputs(self, unknowns: Floats) -> Floats:
        return np.asarray(self._inputs / np.exp(unknowns[self.count + len(self.rows) :]))

    def responses(self, unknowns: Floats) -> Floats:
        return np.asarray(self._excerpt.signals[:, self._responses] / self.gains(unknowns)[self._responses])

    def noise_variance(self, unknowns: Floats) -> float:
        return float(((self._excerpt.noise / self.gains(unknowns))[self._responses] ** 2).sum())

    def system(self, unknowns: Floats) -> System:
        whole, rows = self._systems.at(unknowns[: self.count]), self.rows
        return System(whole.A, whole.B, whole.C[rows], whole.D[rows], whole.shapes[rows], whole.step)

    def errors(self, unknowns: Floats, observer_gain: Floats) -> Floats:
        """On the scale of the first gains, so that a larger gain cannot shrink them."""
        responses = self.responses(unknowns)
        errors = responses - self.system(unknowns).predict(self.inputs(unknowns), responses, observer_gain)
        return np.asarray(errors * np.exp(unknowns[self.count : self.count + len(self.rows)]))


def _weights(
    errors: Floats, responses: Floats, picked: NDArray[np.intp], period: int
) -> tuple[Floats, Floats]:
    """A matrix that makes the channels' errors independent, and a weight for each picked sample.

    Only a stretch that fits far worse than the rest, as under a passing truck, counts for less.
    """
    covariance = errors[picked].T @ errors[picked] / len(picked)
    covariance += 0.1 * np.diag(covariance.diagonal()) + 1e-30 * np.eye(len(covariance))
    missed, moved = (
        ndimage.uniform_filter1d((signals**2).sum(axis=1), 4 * period)[picked]
        for signals in (errors, responses)
    )
    excess = missed / moved / (OUTLIER**2 * np.median(missed / moved))
    return linalg.inv(linalg.cholesky(covariance)), 1 / np.sqrt(np.maximum(excess, 1))[:, None]


def _standard_deviations(jacobian: Floats, residuals: Floats, unknowns: int, block: int) -> Floats:
    """From the scatter of the gradient between blocks of the record, which allows for correlated errors."""
    data, prior = jacobian[:-unknowns], jacobian[-unknowns:]
    scores = np.add.reduceat(data * residuals[:-unknowns, None], np.arange(0, len(data), block))
    inverse = linalg.inv(jacobian.T @ jacobian)
    scatter = (inverse @ (scores.T @ scores + prior.T @ prior) @ inverse).diagonal()
    return np.asarray(np.sqrt(np.maximum(scatter, inverse.diagonal())))
