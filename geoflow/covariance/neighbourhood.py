"""Smooth local sums over stations, for the terms that vary from place to place. Distances are chords."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.linalg.compiling import compiled_fast

_NEIGHBOUR, _SAMPLE = 4, 40


def usual_spacing(up: Floats) -> float:
    """The median distance from a station to its fourth neighbour, which is about the side of its share of land."""
    centred = up - up[0]
    sample = centred[:: -(-len(up) // _SAMPLE)]
    squared = (sample**2).sum(axis=1)[:, None] + (centred**2).sum(axis=1) - 2 * sample @ centred.T
    rank = min(_NEIGHBOUR, len(up) - 1)
    return float(np.sqrt(max(np.median(np.partition(squared, rank, axis=1)[:, rank]), 0.0)))


def local_sums(
    at: Floats, up: Floats, values: Floats, length: float, count: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """At each place: the sum of the weights, and of the weighted values, which are one row or two.

    A station's weight is its ``count`` times (1 + (distance / length)^2)^-3, which covers pi length^2 / 2.
    """
    weighted = np.array([np.ones(len(up)), values[0], values[-1]]) * count
    sums = _sums(np.ascontiguousarray(at), np.ascontiguousarray(up.T), weighted, length)
    return sums[0], sums[1 : 1 + len(values)]


def nearest_distance(at: Floats, up: Floats) -> Floats:
    """From each place to the nearest station."""
    return np.sqrt(_nearest(np.ascontiguousarray(at), np.ascontiguousarray(up.T)))


@compiled_fast
def _sums(at: Floats, up: Floats, values: Floats, length: float) -> Floats:
    # A fixed number of sums stays in registers, which saves a third of the time.
    sums, scale = np.empty((3, len(at))), length**-2
    xs, ys, zs, counts, firsts, seconds = up[0], up[1], up[2], values[0], values[1], values[2]
    for i in range(len(at)):
        x, y, z, count, first, second = at[i, 0], at[i, 1], at[i, 2], 0.0, 0.0, 0.0
        for j in range(len(xs)):
            weight = 1 / (1 + scale * ((x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2)) ** 3
            count += weight * counts[j]
            first += weight * firsts[j]
            second += weight * seconds[j]
        sums[0, i], sums[1, i], sums[2, i] = count, first, second
    return sums


@compiled_fast
def _nearest(at: Floats, up: Floats) -> Floats:
    least = np.full(len(at), 1e30)
    xs, ys, zs = at[:, 0].copy(), at[:, 1].copy(), at[:, 2].copy()
    for j in range(up.shape[1]):
        x, y, z = up[0, j], up[1, j], up[2, j]
        for i in range(len(least)):
            least[i] = min(least[i], (x - xs[i]) ** 2 + (y - ys[i]) ** 2 + (z - zs[i]) ** 2)
    return least
