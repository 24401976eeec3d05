"""Six-point Lagrange interpolation. Run backwards, it coarsens masses and keeps their moments."""

import math
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled_fast

HALF_WIDTH = 3


@compiled_fast
def lagrange_weights(t: float) -> tuple[float, float, float, float, float, float]:
    """Weights of the nodes -2 to 3 for a position t between the nodes 0 and 1."""
    low, middle, high = (t + 2) * (t + 1), t * (t - 1), (t - 2) * (t - 3)
    return (
        -(t + 1) * middle * high / 120,
        (t + 2) * middle * high / 24,
        -low * (t - 1) * high / 12,
        low * t * high / 12,
        -low * middle * (t - 3) / 24,
        low * middle * (t - 2) / 120,
    )


def resampling_matrix(position: Floats, step: float) -> tuple[Integers, Any]:
    """From even nodes at those positions to whole numbers: it interpolates, or averages without aliasing.

    It gives the numbers that are reached, and a sparse matrix with a row for each.
    """
    from scipy.sparse import csr_array

    reach = HALF_WIDTH * max(step, 1.0)
    numbers = np.arange(math.floor(position[0] - reach), math.ceil(position[-1] + reach) + 1)
    averaging = step < 1
    fine = position - numbers[0] if averaging else (numbers - position[0]) / step
    count = len(numbers if averaging else position)
    weights = np.stack(lagrange_weights.py_func(fine % 1.0), axis=1)
    node = np.floor(fine).astype(np.int64)[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    inside = (node >= 0) & (node < count)
    matrix = csr_array((weights[inside], (np.nonzero(inside)[0], node[inside])), shape=(len(fine), count))
    return numbers, csr_array(matrix.T * step) if averaging else matrix
