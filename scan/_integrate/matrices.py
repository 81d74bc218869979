"""Linear algebra on many matrices at once, in which one that fails does not stop the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def for_each_matrix(function: Callable[[Any], NDArray[Any]], matrices: NDArray[Any]) -> NDArray[Any]:
    """A function of `numpy.linalg` on (points, n, n) matrices. It gives NaN for any that it refuses."""
    try:
        return function(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(function(np.eye(matrices.shape[1])[None]), np.nan)
        return np.concatenate([for_each_matrix(function, half) for half in np.array_split(matrices, 2)])


def eigenvalues(matrices: NDArray[Any]) -> NDArray[Any]:
    """(points, n): the eigenvalues of each matrix, or NaN."""
    return for_each_matrix(np.linalg.eigvals, matrices)
