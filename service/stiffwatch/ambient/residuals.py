"""How far a measured mode is from the expected one, in units of its own error."""

import numpy as np
from scipy import linalg

from stiffwatch.ambient.autoregression import Pole
from stiffwatch_ingest.block import Floats

LEAST_SHAPE_ERROR = 5e-4  # of a shape of unit length
GAIN_SCATTER = 1e-3  # from one window to the next


def measured_row(pole: Pole, reference: Floats) -> tuple[Floats, Floats]:
    """Its log frequency and its shape, 0 where a channel lacks; and weights that make its errors white."""
    shape, covariance = pole.along(reference)
    known = np.isfinite(shape)
    own = reference[known]
    floor = np.diag(LEAST_SHAPE_ERROR**2 + (GAIN_SCATTER * own) ** 2)
    across = linalg.null_space(own[None])  # the scale of a shape says nothing
    root = np.linalg.cholesky(across.T @ (covariance[np.ix_(known, known)] + floor) @ across)
    whitening = np.zeros((len(own), 1 + len(shape)))
    whitening[0, 0], whitening[1:, 1:][:, known] = 1 / pole.sd, np.linalg.solve(root, across.T)
    return np.append(np.log(pole.frequency_hz), np.where(known, shape, 0)), whitening
