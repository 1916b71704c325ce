"""Weighted global iteration (Oreta), with the noise found from the residuals (Koh, See and Balendra).

The filter passes over the record again and again. Each pass starts from the last one's estimate,
with its covariance multiplied by a weight.
"""

from dataclasses import dataclass, replace

import numpy as np

from stiffwatch.identification.batch_filter import BatchFilter, FilterRun, Noise
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

WEIGHT = 100.0
MOST_ITERATIONS = 30
FIRST_WIDTHS = (0.5, 0.1)  # of the prior, in the first pass; a failure is tried again with the second
UNDETERMINED = 0.2  # a log ratio that is less sure than this is not reported
TOLERANCE = 0.2  # standard deviations by which a ratio may still move
SETTLED = 0.002  # change of the log likelihood for each value, once the noise has been found
FIRST_LOAD_SHARE = 30.0  # large: the filter then follows the measured motion, and converges from afar
LOAD_STEP = 4.0  # between the load shares that an iteration compares
LEAST_SHARE = 0.01  # of a channel's apparent noise; the rest may be loads
LEAST_LOAD_SHARE = 1e-3
SAME_SD, SAME_RATIO = 4.0, 0.03  # records agree if their log ratios are within either
BLOCKS = 20  # of the record, whose corrections are compared with what the covariance predicts


@dataclass(frozen=True)
class Solution:
    """Where the global iteration ended. The parameters are those of `BatchFilter`."""

    parameters: Floats
    covariance: Floats
    converged: bool
    iterations: list[Floats]  # the parameters after each
    noise: Noise
    last_run: FilterRun
    misfit: float = 0.0  # the share of a channel's motion that it leaves unexplained, if beyond chance
    model_error_sd: Floats | float = 0.0  # what that adds to the deviation of each log ratio
    steady: bool = False  # the motion is all at the frequency of a harmonic force
    notices: tuple[Notice, ...] = ()

    def undetermined(self, elements: int) -> list[int]:
        return [e for e in range(elements) if not self.covariance[e, e] < UNDETERMINED**2]


def iterate(
    batch: BatchFilter, inputs: Floats, responses: Floats, start: Floats, prior_sd: Floats, noise: Noise
) -> Solution:
    """`noise` holds the channels' apparent noise."""
    for width in FIRST_WIDTHS:
        solution = _iterate(batch, inputs, responses, start, prior_sd, width, noise)
        if solution.converged and not solution.undetermined(batch.elements):
            break
    return solution


def _iterate(
    batch: BatchFilter,
    inputs: Floats,
    responses: Floats,
    start: Floats,
    prior_sd: Floats,
    width: float,
    noise: Noise,
) -> Solution:
    least, prior = noise.responses, np.diag((width * prior_sd) ** 2)
    power = np.nanmean(responses**2, axis=0)
    noise = replace(noise, responses=np.maximum(least, 1e-4 * power), load_share=FIRST_LOAD_SHARE)
    parameters, covariance, likelihood = start, prior, -np.inf
    iterations: list[Floats] = []
    for _ in range(MOST_ITERATIONS):
        shares = {
            max(noise.load_share * factor, LEAST_LOAD_SHARE) for factor in (1 / LOAD_STEP, 1, LOAD_STEP)
        }
        passes = {
            share: batch.run(inputs, responses, parameters, covariance, replace(noise, load_share=share))
            for share in (sorted(shares) if iterations else [noise.load_share])
        }
        share = max(passes, key=lambda share: _at_best_scale(passes[share]))
        best = passes[share]
        if not np.isfinite([best.log_likelihood, *best.parameters[-1]]).all():
            return Solution(parameters, covariance, False, iterations, noise, best)

        step, parameters = best.parameters[-1] - parameters, best.parameters[-1]
        iterations.append(parameters)
        found = best.covariance * _inflation(best, batch.elements)
        scatter = np.nanmean(best.innovations**2, axis=0)
        variances = np.maximum(noise.responses * scatter, least * LEAST_SHARE**2)
        settled, likelihood = (
            abs(best.log_likelihood - likelihood) < SETTLED * responses.size,
            best.log_likelihood,
        )
        noise = replace(noise, responses=variances, load_share=share)
        ratios = slice(batch.elements)
        if (
            len(iterations) > 1
            and settled
            and (step[ratios] ** 2 < TOLERANCE**2 * found.diagonal()[ratios]).all()
        ):
            # A moving linearisation can pass for information about what no sensor sees. A fixed one cannot.
            fixed = batch.run(
                inputs, responses, parameters, np.diag(prior_sd**2), noise, frozen=True
            ).covariance
            found = fixed if fixed.diagonal()[ratios].max() > UNDETERMINED**2 else found
            return Solution(parameters, found, True, iterations, noise, best)
        covariance = _weighted(best.covariance, prior_sd)
    return Solution(parameters, found, False, iterations, noise, best)


def with_gain_errors(
    batch: BatchFilter, inputs: Floats, responses: Floats, solution: Solution, prior_sd: Floats, error: float
) -> Solution:
    """Adds to the covariance what a relative `error` in each response channel's gain would do."""
    # Such an error would be found as noise. A filter that expects far less is thrown off by it.
    least = error**2 * np.nanmean(responses**2, axis=0)
    noise = replace(solution.noise, responses=np.maximum(solution.noise.responses, least))
    covariance = solution.last_run.covariance
    if (least > solution.noise.responses).any():
        prior = np.diag(prior_sd**2)
        covariance = batch.run(inputs, responses, solution.parameters, prior, noise, frozen=True).covariance
    start = solution.parameters, WEIGHT * covariance, noise
    ends = [
        batch.run(inputs, responses * gains, *start).parameters[-1]
        for gains in 1 + error * np.eye(responses.shape[1] + 1, responses.shape[1], -1)
    ]
    shifts = np.array(ends[1:]) - ends[0]
    return replace(solution, covariance=solution.covariance + shifts.T @ shifts)


def pooled(solutions: list[Solution], elements: int) -> Solution:
    """The mean over records, by precision. They share their gains, so it is no surer than the best."""
    precisions = [np.linalg.inv(solution.covariance) for solution in solutions]
    weighted = sum(precision @ s.parameters for precision, s in zip(precisions, solutions, strict=True))
    mean = np.linalg.solve(np.sum(precisions, axis=0), weighted)
    for solution in solutions:
        limits = np.maximum(SAME_SD * np.sqrt(solution.covariance.diagonal()), SAME_RATIO)
        if (np.abs(solution.parameters - mean) > limits)[:elements].any():
            raise InputError(
                "the stiffness differs between these records. Identify each alone, or use `replay`."
            )
    best = min(solutions, key=lambda solution: float(solution.covariance.diagonal()[:elements].sum()))
    worst = max(solutions, key=lambda solution: solution.misfit)
    return replace(
        best, parameters=mean, misfit=worst.misfit, model_error_sd=worst.model_error_sd, notices=worst.notices
    )


def _at_best_scale(filtered: FilterRun) -> float:
    """The log likelihood if all the noise were scaled to fit, so that only its make-up is judged."""
    squares = filtered.innovations[~np.isnan(filtered.innovations)] ** 2
    if not np.isfinite(filtered.log_likelihood):
        return -np.inf
    return float(
        filtered.log_likelihood + (squares.sum() - squares.size * np.log(squares.mean() + 1e-300)) / 2
    )


def _weighted(covariance: Floats, prior_sd: Floats) -> Floats:
    """Times the weight, but in no direction wider than before any data."""
    scale = np.outer(prior_sd, prior_sd)
    values, vectors = np.linalg.eigh(covariance / scale)
    return np.asarray(vectors * np.clip(WEIGHT * values, 1e-14, 1) @ vectors.T * scale)


def _inflation(filtered: FilterRun, elements: int) -> float:
    """How much more the ratios moved from block to block than their variances say. Errors that are
    correlated in time make it exceed 1.
    """
    ends = np.linspace(0, len(filtered.parameters) - 1, BLOCKS + 1).astype(int)[1:]
    moves = np.diff(filtered.parameters[ends, :elements], axis=0) ** 2
    gains = -np.diff(filtered.variances[ends, :elements], axis=0)
    informed = gains > 1e-4 * filtered.variances[ends[1:], :elements]
    return max(1.0, float(np.mean(moves[informed] / gains[informed]))) if informed.any() else 1.0
