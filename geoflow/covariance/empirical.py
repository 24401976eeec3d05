"""Empirical covariances, to hold against a model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points

_PAIRS_AT_ONCE = 2_000_000


class EmpiricalCovariance(NamedTuple):
    """For each class: its central distance in degrees, its mean product (NaN if empty), and its pairs."""

    distance: Floats
    covariance: Floats
    pairs: Integers


def empirical_covariance(
    points: Points, values: ArrayLike, *, spacing: float, classes: int = 20
) -> EmpiricalCovariance:
    """Mean products of values by their distance, to hold against a covariance model.

    Parameters
    ----------
    points : Points
        The stations. Their heights are ignored.
    values : array_like
        One for each station, in any unit.
    spacing : float
        The width of a class of distances, in degrees of arc.
    classes : int
        How many classes there are.

    Returns
    -------
    distance, covariance, pairs : ndarray
        For each class: its centre in degrees, its mean product in the square of the unit (NaN if it is empty),
        and its number of pairs.

    Notes
    -----
    C(k spacing) is the mean of x_i x_j over the pairs whose distance rounds to that. The first class holds each
    value with itself, and also the pairs closer than half a spacing. The mean is not removed, and the time grows
    with the square of the number of stations.

    Examples
    --------
    >>> import geoflow
    >>> points = geoflow.Points([0.0, 1.0, 2.0], 0.0)
    >>> geoflow.empirical_covariance(points, [2.0, 1.0, -2.0], spacing=1, classes=3).covariance.tolist()
    [3.0, 0.0, -4.0]
    """
    points.check()
    value, up = np.asarray(values, dtype=np.float64).ravel(), points.up()
    if len(value) != len(points) or not spacing > 0 or classes < 1:
        raise InputError("Give one value for each point, a positive spacing and at least one class.")
    products, pairs = np.zeros(classes), np.zeros(classes, np.int64)
    step = max(_PAIRS_AT_ONCE // max(len(value), 1), 1)
    for start in range(0, len(value), step):
        rows = slice(start, start + step)
        which = np.rint(np.degrees(np.arccos(np.clip(up[rows] @ up[start:].T, -1, 1))) / spacing).astype(
            np.int64
        )
        kept = np.triu(which < classes)
        products += np.bincount(which[kept], np.outer(value[rows], value[start:])[kept], classes)
        pairs += np.bincount(which[kept], minlength=classes)
    distance = np.arange(classes, dtype=np.float64) * np.float64(spacing)
    return EmpiricalCovariance(distance, products / np.where(pairs, pairs, np.nan), pairs)
