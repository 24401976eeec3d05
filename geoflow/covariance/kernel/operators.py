"""Sites rewritten as weighted point functionals that the kernel loops can read.

On a harmonic of degree n, a radial derivative is a polynomial in n + 1. What remains of an operator is
horizontal, and has a spin: 0 for none, 1 for a slope along a direction, and 2 for the difference between the
curvatures along and across it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from geoflow.covariance.kernel.spectra import Polynomial
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import Term
from geoflow.geodesy.sites import Sites

# For each derivative of T: (spin, azimuth of its direction) -> polynomial in n + 1.
_ON_HARMONICS: dict[str, dict[tuple[int, int], tuple[float, float, float]]] = {
    "": {(0, 0): (1, 0, 0)},
    "u": {(0, 0): (0, -1, 0)},
    "uu": {(0, 0): (0, 1, 1)},
    "n": {(1, 0): (1, 0, 0)},
    "e": {(1, 90): (1, 0, 0)},
    "nu": {(1, 0): (-1, -1, 0)},
    "eu": {(1, 90): (-1, -1, 0)},
    "nn": {(0, 0): (0, -0.5, -0.5), (2, 0): (0.5, 0, 0)},
    "ee": {(0, 0): (0, -0.5, -0.5), (2, 90): (0.5, 0, 0)},
    "ne": {(2, 45): (0.5, 0, 0)},
}

# The mean of stations spread over an area damps short waves, as a value above its centre does. This is that
# height, in units of the spread.
_LIFT = 0.25


@dataclass(frozen=True, eq=False)
class Atoms:
    """Point functionals of one kind, sorted by the row to which each adds.

    ``geometry`` has a column for each: its unit vector, log(r / R), its weight and, with a spin, its
    direction and the direction across that. ``starts[row]`` is the first atom of that row or a later one.
    """

    spin: int
    polynomial: Polynomial
    row: Integers
    starts: Integers
    geometry: Floats
    lowest: float
    highest: float


@dataclass(frozen=True, eq=False)
class Operators:
    """All atoms of ``size`` rows."""

    size: int
    groups: list[Atoms]

    def __len__(self) -> int:
        return self.size


@cache
def _parts(term: Term) -> list[tuple[int, int, Polynomial, float]]:
    """Spin, azimuth, monic polynomial and factor of each part of a term."""
    sums: dict[tuple[int, int], Floats] = {}
    for name, coefficient in term.derivatives.items():
        for key, polynomial in _ON_HARMONICS[name].items():
            sums[key] = sums.get(key, 0.0) + coefficient * np.array(polynomial, dtype=np.float64)
    trimmed = {key: np.trim_zeros(polynomial, "b") for key, polynomial in sums.items()}
    return [(*key, tuple((each / each[-1]).tolist()), float(each[-1])) for key, each in trimmed.items()]


def compile_sites(sites: Sites, radius: float, floor: float, *, mismatch: bool = False) -> Operators:
    """The atoms of the sites, on a sphere of that radius.

    A kernel diverges below its Bjerhammar sphere. A point below the height ``floor`` is therefore continued
    linearly, from the floor and from its mirror image above it. With ``mismatch``, the rows are instead the
    differences between a halo mean and the point value at its centre.
    """
    nodes, node_row, node_weight = sites.quadrature()
    up = nodes.points.up()
    lowest = np.log1p(floor / radius)
    found: dict[tuple[int, Polynomial], list[tuple[Integers, Floats]]] = {}
    for quantity, chosen in nodes.by_quantity():
        points = nodes.points[chosen]
        which, level, share = _levels(
            np.log1p(points.height / radius), nodes.spread[chosen] / radius, mismatch
        )
        which, level, share = _continue_below(which, level, share, lowest)
        for term in quantity.terms:
            weight = (node_weight[chosen] * term.scale(points) / (radius + points.height) ** term.order)[
                which
            ]
            for spin, azimuth, polynomial, factor in _parts(term):
                columns = [*up[chosen[which]].T, level, factor * share * weight]
                if spin:
                    north, east = points.north()[which].T, points.east()[which].T
                    cosine, sine = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
                    columns += [*(cosine * north + sine * east), *(cosine * east - sine * north)]
                found.setdefault((spin, polynomial), []).append((node_row[chosen[which]], np.array(columns)))
    return Operators(len(sites), [_gather(*key, parts, len(sites)) for key, parts in found.items()])


def _levels(level: Floats, spread: Floats, mismatch: bool) -> tuple[Integers, Floats, Floats]:
    """For each atom its point, its log(r / R) and its share."""
    lifted = level + _LIFT * spread
    if not mismatch:
        return np.arange(len(level)), lifted, np.ones(len(level))
    means = np.flatnonzero(spread > 0)
    return np.tile(means, 2), np.r_[level[means], lifted[means]], np.repeat([-1.0, 1.0], len(means))


def _continue_below(
    which: Integers, level: Floats, share: Floats, lowest: float
) -> tuple[Integers, Floats, Floats]:
    below = level < lowest
    if not below.any():
        return which, level, share
    return (
        np.concatenate([which, which[below]]),
        np.concatenate([np.maximum(level, lowest), 2 * lowest - level[below]]),
        np.concatenate([np.where(below, 2 * share, share), -share[below]]),
    )


def _gather(spin: int, polynomial: Polynomial, parts: list[tuple[Integers, Floats]], size: int) -> Atoms:
    row = np.concatenate([rows for rows, _ in parts])
    order = np.argsort(row, kind="stable")
    geometry = np.ascontiguousarray(np.concatenate([columns for _, columns in parts], axis=1)[:, order])
    starts = np.searchsorted(row[order], np.arange(size + 1))
    lowest, highest = (geometry[3].min(), geometry[3].max()) if len(row) else (0.0, 0.0)
    return Atoms(spin, polynomial, row[order], starts, geometry, float(lowest), float(highest))
