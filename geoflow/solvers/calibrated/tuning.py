"""Choosing settings by cross-validation."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly
from geoflow.solvers.protocol import Context

DAMPINGS = tuple(10.0 ** np.arange(-5, 0.6, 0.5))
# In metres. The kernel tables end at about half of it.
LEAST_GAP = 25.0

_PATCHES, _PATCH_SIZE, _SCORED = 6, 130, 90
# A smaller gain is chance, and is no reason to leave a moderate setting.
_LEAST_GAIN = 0.004


def descend(cost: Callable[..., float], *axes: Sequence[float]) -> list[float]:
    """A value from each axis at which the cost is least, found by steps from the middle."""

    @cache
    def at(place: tuple[int, ...]) -> float:
        return cost(*(axis[index] for axis, index in zip(axes, place, strict=True)))

    place = tuple(len(axis) // 2 for axis in axes)
    while any(len(axis) > 1 for axis in axes):
        # Diagonal steps follow the valley along which depth and damping trade against each other.
        steps = np.array(place) + np.array(list(np.ndindex((3,) * len(axes)))) - 1
        inside = steps[((steps >= 0) & (steps < [len(axis) for axis in axes])).all(axis=1)]
        best = min(map(tuple, inside.tolist()), key=at)
        if not at(best) < at(place) * (1 - _LEAST_GAIN):
            break
        place = best
    return [float(axis[index]) for axis, index in zip(axes, place, strict=True)]


def depths(
    neighbours: Neighbours, context: Context, given: float | None, *, squared: bool = False
) -> Sequence[float]:
    """The depths to try for a sphere below the lowest stations, in metres below the ellipsoid.

    A system that is ``squared`` into normal equations acts as if it were twice as deep.
    """
    if given is not None:
        return [max(given, LEAST_GAP - neighbours.lowest)]
    # Leaving out one station shows neither that a shallower field sags between lines, nor that a deeper one
    # swings beyond the data and spoils the geoid.
    longest = 1 / max(context.degree, 1)
    shallowest = 0.7 * min(neighbours.spacing, longest)
    deepest = min(
        max(min(8 * neighbours.spacing, 1.6 * longest) / (2 if squared else 1), neighbours.spacing), 0.3
    )
    gaps = np.minimum(
        shallowest * 2 ** np.arange(0, max(np.log2(deepest / shallowest), 0) + 0.5, 0.5), deepest
    )
    return (np.unique(np.maximum(context.radius * gaps, LEAST_GAP)) - neighbours.lowest).tolist()


def patches(neighbours: Neighbours) -> list[tuple[Integers, Integers]]:
    """A few groups of neighbouring rows, each with the places in it of the stations to be scored."""
    rows = np.arange(len(neighbours.up))
    if len(rows) <= 2 * _PATCH_SIZE:
        return [(rows, neighbours.stations)]
    groups = neighbours.nearest(neighbours.up[evenly(neighbours.stations, _PATCHES)], _PATCH_SIZE)[1]
    return [(group, np.flatnonzero(np.isin(group[:_SCORED], neighbours.stations))) for group in groups]


def score(residuals: Floats, relative_noise: Floats) -> float:
    """The sum of squares, in which stations noisier than usual count for less."""
    return float(np.sum(residuals**2 / np.maximum(relative_noise, 1.0)))
