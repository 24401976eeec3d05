"""Six-point Lagrange interpolation. Run backwards, it coarsens masses and keeps their moments."""

from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats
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


def resampling_matrix(source: Floats, target: Floats, *, wraps: bool = False) -> Any:
    """A sparse matrix from one even axis to another: it interpolates, or averages without aliasing."""
    from scipy.sparse import csr_array

    source_step, target_step = source[1] - source[0], target[1] - target[0]
    averaging = source_step < target_step
    fine, coarse = (source, target) if averaging else (target, source)
    position = (fine - coarse[0]) / (coarse[1] - coarse[0])
    weights = np.stack(lagrange_weights.py_func(position % 1.0), axis=1)
    node = np.floor(position).astype(np.int64)[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    node = node % len(coarse) if wraps else node
    inside = (node >= 0) & (node < len(coarse))
    matrix = csr_array(
        (weights[inside], (np.nonzero(inside)[0], node[inside])), shape=(len(fine), len(coarse))
    )
    return matrix.T * (source_step / target_step) if averaging else matrix
