"""The nodes around points, and their weights, as PROJ interpolates a grid."""

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import wrap_longitude

# A point this close to a node, in degrees (0.1 mm), is on it, even at an edge or beside a hole.
ON_NODE = 1e-9


def bilinear(
    longitudes: Floats, latitudes: Floats, longitude: Floats, latitude: Floats
) -> tuple[Integers, Integers, Floats]:
    """On ascending axes: each point's two rows, its two columns, and weights by both, which are NaN outside."""
    (rows, row_share), (columns, column_share) = (
        _bracket(latitudes, latitude),
        _bracket_longitude(longitudes, longitude),
    )
    return (
        rows,
        columns,
        np.stack([1 - row_share, row_share])[:, None] * np.stack([1 - column_share, column_share]),
    )


def goes_round(longitude: Floats) -> bool:
    """Whether the last of these ascending meridians is followed, one step on, by the first."""
    steps = np.diff(longitude, append=longitude[0] + 360.0)
    return len(longitude) > 1 and bool(np.ptp(steps) < 0.01 * steps[0])


def _bracket(nodes: Floats, positions: Floats) -> tuple[Integers, Floats]:
    """The nodes below and above each position, and the share of the upper one: NaN outside the nodes.

    A position on a node names that node twice, so that its neighbour is not read.
    """
    lower = np.clip(np.searchsorted(nodes, positions + ON_NODE) - 1, 0, len(nodes) - 1)
    offset = positions - nodes[lower]
    on_node = np.abs(offset) <= ON_NODE
    upper = np.where(on_node, lower, np.minimum(lower + 1, len(nodes) - 1))
    share = np.where(on_node, 0.0, np.nan)
    np.divide(offset, nodes[upper] - nodes[lower], out=share, where=(upper > lower) & (offset > 0))
    return np.stack([lower, upper]), share


def _bracket_longitude(nodes: Floats, positions: Floats) -> tuple[Integers, Floats]:
    finite = np.where(np.isfinite(positions), positions, np.nan)
    closed = np.append(nodes, nodes[0] + 360.0) if goes_round(nodes) else nodes
    columns, share = _bracket(closed, wrap_longitude(finite, nodes[0] - ON_NODE / 2))
    return columns % len(nodes), share
