"""What stands in for the model of a file that has only channels."""

import numpy as np
from scipy import sparse

from stiffwatch.model.linear import LinearModel, Part

USUAL_HZ = 2.0  # sets only time scales, until a baseline gives the first mode


def one_oscillator(frequency_hz: float) -> LinearModel:
    """It has no elements, and every sensor is on its one mass."""
    stiffness = sparse.csc_array([[(2 * np.pi * frequency_hz) ** 2]])
    return LinearModel(sparse.csc_array([[1.0]]), Part.from_influence(stiffness, np.ones((1, 1))), {})
