"""Weighted global iteration (Oreta), with the noise found from the residuals (Koh, See and Balendra).

The filter passes over the record again and again. Each pass starts from the last one's estimate,
with its covariance multiplied by a weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stiffwatch.identification.batch_filter import BatchFilter, FilterRun, Noise
from stiffwatch.identification.solution import Solution
from stiffwatch_ingest.block import Floats

WEIGHT = 100.0
MOST_ITERATIONS = 30
NOISE_ITERATIONS = 10  # after these the noise is held, as it may swing between two values for ever
# The first pass's share of the prior's width, and its load share. With large loads the filter follows the
# measured motion, and converges from afar. A failure is tried again with the second pair.
FAR_STARTS, NEAR_START = [(0.5, 30.0), (0.1, 30.0)], (0.05, 0.5)
UNDETERMINED = 0.2  # a log ratio that is less sure than this rests mostly on the prior
TOLERANCE = 0.2  # standard deviations by which a ratio may still move
SETTLED = 0.002  # change of the log likelihood for each value, once the noise has been found
LOAD_STEP = 4.0  # between the load shares that an iteration compares
LEAST_SHARE = 0.01  # of a channel's apparent noise; the rest may be loads
LEAST_LOAD_SHARE = 1e-3
BLOCKS = 20  # of the record, whose corrections are compared with what the covariance predicts


@dataclass(frozen=True, kw_only=True)
class FilterSolution(Solution):
    """Where the global iteration ended, with the noise that it found."""

    converged: bool
    noise: Noise
    last_run: FilterRun


def iterate(
    batch: BatchFilter,
    inputs: Floats,
    responses: Floats,
    start: Floats,
    prior_sd: Floats,
    noise: Noise,
    is_near: Callable[[Floats], bool] | None = None,
) -> FilterSolution:
    """`noise` holds the channels' apparent noise.

    With `is_near`, the start is near the answer, and the search is given up at parameters that are not.
    """
    for width, load_share in [NEAR_START] if is_near else FAR_STARTS:
        first_noise = replace(noise, load_share=load_share)
        solution = _iterate(batch, inputs, responses, start, prior_sd, width, first_noise, is_near)
        if solution.converged and solution.covariance.diagonal()[: batch.elements].max() < UNDETERMINED**2:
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
    is_near: Callable[[Floats], bool] | None,
) -> FilterSolution:
    least, prior = noise.responses, np.diag((width * prior_sd) ** 2)
    power = np.nanmean(responses**2, axis=0)
    noise = replace(noise, responses=np.maximum(least, 1e-4 * power))
    parameters, covariance, likelihood = start, prior, -np.inf
    iterations: list[Floats] = []
    for _ in range(MOST_ITERATIONS):
        adapting = len(iterations) < NOISE_ITERATIONS
        factors = (1 / LOAD_STEP, 1, LOAD_STEP) if iterations and adapting else (1,)
        passes = {
            share: batch.run(inputs, responses, parameters, covariance, replace(noise, load_share=share))
            for share in sorted({max(noise.load_share * factor, LEAST_LOAD_SHARE) for factor in factors})
        }
        share = max(passes, key=lambda share: _at_best_scale(passes[share]))
        best = passes[share]
        if not np.isfinite([best.log_likelihood, *best.parameters[-1]]).all():
            return FilterSolution(
                parameters, covariance, iterations, converged=False, noise=noise, last_run=best
            )

        step, parameters = best.parameters[-1] - parameters, best.parameters[-1]
        iterations.append(parameters)
        found = best.covariance * _inflation(best, batch.elements)
        scatter = np.nanmean(best.innovations**2, axis=0)
        variances = np.maximum(noise.responses * scatter, least * LEAST_SHARE**2)
        settled, likelihood = (
            abs(best.log_likelihood - likelihood) < SETTLED * responses.size,
            best.log_likelihood,
        )
        if adapting:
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
            return FilterSolution(parameters, found, iterations, converged=True, noise=noise, last_run=best)
        if is_near and len(iterations) > 1 and not is_near(parameters):
            break
        covariance = _weighted(best.covariance, prior_sd)
    return FilterSolution(parameters, found, iterations, converged=False, noise=noise, last_run=best)


def with_gain_errors(
    batch: BatchFilter,
    inputs: Floats,
    responses: Floats,
    solution: FilterSolution,
    prior_sd: Floats,
    error: float,
) -> FilterSolution:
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
