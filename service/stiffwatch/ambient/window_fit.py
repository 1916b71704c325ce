"""The few steps that best explain one window alone. The model is linearised there, however far that is."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.sensitivity import Sensitivity
from stiffwatch_ingest.block import Floats

OUTLIER = 2.0  # times the expected squared error of a frequency or a shape
NOTABLE_GAIN, NOTABLE_STIFFNESS = 0.005, 0.05
NEAR = 0.08  # of a log ratio: within it the model is linear
LONGEST_MOVE = 0.6  # between two linearisations
MOST_LINEARISATIONS = 8


@dataclass(frozen=True)
class WindowFit:
    """A window as information on the parameters, as `StepFilter` takes it."""

    information: Floats  # Λ
    vector: Floats  # η
    steps: Floats  # the size of each kind, in units of its usual size


def fit_window(
    sensitivity: Sensitivity,
    changes: Mapping[int, tuple[Floats, Floats]],
    directions: Floats,
    mean: Floats,
    spread: Floats,
) -> WindowFit:
    """`changes` has each mode's measured change and its whitening. `mean` and `spread` are predicted."""
    # A gain could explain a lone sensor's part in any loss, but seldom changes just when the stiffness does.
    fit_with = partial(_fit, sensitivity, changes, directions, mean, spread)
    of_stiffness = np.asarray(~directions[sensitivity.gains].any(axis=0))
    fit = fit_with(np.ones(len(of_stiffness)))
    return fit_with(of_stiffness.astype(float)) if mixes_kinds(directions, fit.steps, of_stiffness) else fit


def mixes_kinds(directions: Floats, steps: Floats, of_stiffness: NDArray[np.bool_]) -> bool:
    """Whether these steps change both a gain and the stiffness."""
    gain, stiffness = (abs(directions @ (steps * kind)).max() for kind in (~of_stiffness, of_stiffness))
    return bool(gain > NOTABLE_GAIN and stiffness > NOTABLE_STIFFNESS)


def _fit(
    sensitivity: Sensitivity,
    changes: Mapping[int, tuple[Floats, Floats]],
    directions: Floats,
    mean: Floats,
    spread: Floats,
    allowed: Floats,
) -> WindowFit:
    point, variances = mean, allowed
    # A frequency and a shape are trusted apart: nothing explains a new shape of a mode that the model lacks.
    parts = np.concatenate([2 * n + (np.arange(len(W)) > 0) for n, (_, W) in enumerate(changes.values())])
    counts, trust = np.maximum(np.bincount(parts), 1), np.ones(len(parts))
    for _ in range(MOST_LINEARISATIONS):
        change, slopes, *_ = sensitivity.at(point)
        J = np.vstack([W @ slopes[m] for m, (_, W) in changes.items()])
        y = np.concatenate([W @ (measured - change[m]) for m, (measured, W) in changes.items()]) + J @ point
        for _ in range(4):
            information, vector = J.T * trust @ J, J.T * trust @ y
            prior = spread + directions * variances @ directions.T
            pull = np.linalg.solve(np.eye(len(mean)) + information @ prior, vector - information @ mean)
            best, steps = mean + prior @ pull, variances * (pull @ directions)
            trust = np.minimum(OUTLIER * counts / (np.bincount(parts, (y - J @ best) ** 2) + 1e-9), 1.0)[
                parts
            ]
            variances = steps**2 + 0.1 * allowed  # the large grow and the small shrink, since damage is local
        if (far := abs(best - point)[sensitivity.parts].max(initial=0)) < NEAR:
            break
        point = point + (best - point) * min(LONGEST_MOVE / far, 1.0)
    return WindowFit(J.T * trust @ J, J.T * trust @ y, steps)
