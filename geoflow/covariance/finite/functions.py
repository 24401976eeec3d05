"""Covariance functions that are zero beyond a distance (Moreaux, Tscherning and Sanso 1999).

A covariance is the convolution of its original function G with itself. Cut G off at the angle ``cap``, and
the convolution is still positive definite, but ends at twice that angle. ``variances`` are degree variances
from degree 0, with a column for each height. Angles are in radians.
"""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.linalg.compiling import compiled

_PIECES, _NODES_IN_PIECE = 50, 6


def original_function(variances: Floats, angle: Floats) -> Floats:
    """G of equation (15) on the unit sphere, with a row for each angle."""
    return legendre(len(variances), angle).T @ np.sqrt(_weights(len(variances)) * variances)


def truncated_covariance(variances: Floats, cap: float, angle: Floats, *, piecewise: bool = False) -> Floats:
    """K1 (19) for each angle and pair of heights, from as many terms as there are variances.

    With ``piecewise`` it is K2 (34), whose G is linear in the cosine on each of 50 pieces.
    """
    knots = np.linspace(0.0, cap, _PIECES + 1)
    abscissae, weights = np.polynomial.legendre.leggauss(_NODES_IN_PIECE)
    nodes = (knots[:-1, None] + knots[1] * (abscissae + 1) / 2).ravel()
    area = np.pi * knots[1] * np.tile(weights, _PIECES) * np.sin(nodes)
    if piecewise:
        at_knots = original_function(variances, knots).T
        original = np.array([np.interp(-np.cos(nodes), -np.cos(knots), each) for each in at_knots]).T
    else:
        original = original_function(variances, nodes)
    return _convolved(legendre(len(variances), nodes) @ (area[:, None] * original), angle)


def whole_covariance(variances: Floats, angle: Floats) -> Floats:
    """K (14) for each angle and pair of heights."""
    return _convolved(np.sqrt(variances / _weights(len(variances))), angle)


def sanso_schuh(cap: float, angle: Floats) -> Floats:
    """Ks (47), which is 1 at the origin. Its original function is a parabola, whatever the field."""
    x = np.minimum(angle / cap, 2.0)
    root = (x + 4 / 3 * x**3 - x**5 / 12) * np.sqrt(1 - x**2 / 4)
    return (root + (2 - 3 * x**2) * np.arccos(x / 2)) / np.pi


def _convolved(coefficients: Floats, angle: Floats) -> Floats:
    count, heights = coefficients.shape
    products = (coefficients[:, :, None] * coefficients[:, None, :]).reshape(count, -1)
    return (legendre(count, angle).T @ (_weights(count) * products)).reshape(-1, heights, heights)


def _weights(count: int) -> Floats:
    return (2 * np.arange(count)[:, None] + 1) / (4 * np.pi)


@compiled()
def legendre(count: int, angle: Floats) -> Floats:
    """The first polynomials (rows) at the cosine of each angle."""
    values, cosine = np.ones((count, len(angle))), np.cos(angle)
    for n in range(1, count):
        near, far = (2 * n - 1) / n, (n - 1) / n
        for j in range(len(angle)):
            values[n, j] = near * cosine[j] * values[n - 1, j] - far * values[n - 2, j]
    return values
