"""The filter's noise: each channel's own error R, a load S on the modes, and a force N for errors in u.

The tracker, calibration, `identify` and the sensors' resolution all take it from here.
"""

from typing import NamedTuple

import numpy as np

from stiffwatch.compiling import compiled
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.ekf import Filter
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch_ingest.block import Floats

LEAST_SEEN = 0.05  # a mode that the sensors hardly see counts as seen this well, beside the best


class Noise(NamedTuple):
    """Covariances for one sample."""

    R: Floats  # its diagonal; infinite to leave a channel out
    S: Floats  # the accelerometers feel this load at once
    N: Floats  # and this one only through the structure
    # Room for `apply_noise`.
    unknown: Floats  # the covariance of w that the channels leave
    row: Floats


def new_noise(responses: int, modes: int) -> Noise:
    S, N, unknown = np.zeros((3, modes, modes))
    return Noise(np.full(responses, np.inf), S, N, unknown, np.zeros(modes))


def modal_variances(shapes: Floats, variances: Floats, least_seen: float = LEAST_SEEN) -> Floats:
    """The error with which channels of these variances show each mode. Loads are stated as shares of it."""
    precisions = np.empty(shapes.shape[1])
    modal_precisions(precisions, np.ascontiguousarray(shapes[..., None]), variances, least_seen)
    return 1 / precisions


@compiled
def modal_precisions(out: Floats, shapes: Floats, variances: Floats, least_seen: float) -> None:
    """The inverses of `modal_variances`, from a jet of shapes. All are 0 if no channel is in use."""
    best = 0.0
    for m in range(len(out)):
        out[m] = 0.0
        for r in range(len(variances)):
            out[m] += shapes[r, m, VALUE] ** 2 * (1 / variances[r])
        best = max(best, out[m])
    for m in range(len(out)):
        out[m] = max(out[m], least_seen * best)


@compiled
def apply_noise(kf: Filter, model: Linearised, noise: Noise, dt: float) -> None:
    """A Kalman update of w alone, which needs no data. What stays unknown of w becomes Q, with N."""
    modes, S, gains, row = len(kf.load), noise.unknown, kf.load_gains, noise.row
    for i in range(modes):
        for j in range(modes):
            S[i, j] = noise.S[i, j]
    # For each channel's shape φ: r = R + φ S φᵀ, the gain is S φᵀ / r, and S loses the gain times φ S.
    for c in range(len(noise.R)):
        r = noise.R[c]
        for i in range(modes):
            total = 0.0
            for j in range(modes):
                total += S[i, j] * model.shapes[c, j, VALUE]
            row[i] = total
            r += total * model.shapes[c, i, VALUE]
        kf.innovation_noise[c] = r
        for i in range(modes):
            gains[c, i] = row[i] * (1 / r)
            for j in range(modes):
                S[i, j] -= gains[c, i] * row[j]
    # Q = G (S + N) Gᵀ, in its lower triangle. G carries a kick to the modal velocities through the step.
    for i in range(2 * modes):
        for k in range(modes):
            total = 0.0
            for j in range(modes):
                total += model.transition[i, modes + j, VALUE] * (S[j, k] + noise.N[j, k])
            row[k] = total * dt * dt
        for j in range(i + 1):
            total = 0.0
            for k in range(modes):
                total += row[k] * model.transition[j, modes + k, VALUE]
            kf.process_noise[i, j] = total
