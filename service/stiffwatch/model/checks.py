"""Refusing matrices that describe no structure."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stiffwatch.model.linear import LinearModel, Sparse
from stiffwatch_ingest.settings import KeyProblem

ROUNDING = 1e-6  # relative error of a matrix that was exported with seven digits
SMALLEST_PIVOT = 1e-12  # relative to the diagonal; below it a stiffness is rounding error


def symmetrised(matrix: Sparse, key: str) -> Sparse:
    difference = sparse.coo_array(matrix - matrix.T)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    excess = np.abs(difference.data) - ROUNDING * scale[difference.row] * scale[difference.col]
    if np.any(excess > 0):
        row, column = int(difference.row[excess.argmax()]), int(difference.col[excess.argmax()])
        raise KeyProblem(
            key,
            f"the matrix is not symmetric: ({row + 1}, {column + 1}) is {matrix[row, column]:g} and "
            f"({column + 1}, {row + 1}) is {matrix[column, row]:g}. If the file holds one triangle, "
            "its header must say `symmetric`.",
        )
    return sparse.csc_array((matrix + matrix.T) / 2)


def require_semidefinite(matrix: Sparse, key: str) -> None:
    diagonal = np.abs(matrix.diagonal())
    slack = 10 * ROUNDING * np.where(diagonal > 0, diagonal, ROUNDING * diagonal.max())
    weak = _weak_dof(sparse.csc_array(matrix + sparse.diags_array(slack)))
    if weak is not None:
        raise KeyProblem(
            key,
            f"the matrix is negative for a motion of degree of freedom {weak + 1}, as no mass or stiffness "
            "can be. Check its signs.",
        )


def require_stable(model: LinearModel) -> None:
    weak = _weak_dof(model.assemble().stiffness)
    if weak is not None:
        place = next((f" ({name})" for name, dof in model.places.items() if dof == weak), "")
        raise KeyProblem(
            "model",
            f"the structure is a mechanism: degree of freedom {weak + 1}{place} can move with nothing to "
            "resist it. Add the missing support or stiffness.",
        )


def _weak_dof(matrix: Sparse) -> int | None:
    """A degree of freedom at which a symmetric matrix fails to be positive definite, if there is one."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return int(diagonal.argmin())
    scale = sparse.diags_array(diagonal**-0.5)
    # The shift lets an exactly singular matrix factorise, so that the pivot can name the place.
    shifted = sparse.csc_array(scale @ matrix @ scale + sparse.eye_array(len(diagonal)) * 1e-15)
    factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()[factors.perm_c]
    return int(pivots.argmin()) if pivots.min() < SMALLEST_PIVOT else None
