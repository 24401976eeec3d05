"""The small groups of rows on which a covariance is fitted."""

import numpy as np

from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Floats, Integers

_SIZE, _COUNT, _FEW = 72, 10, 6
_WIDE_SIZE, _FROM_EACH_SOURCE = 96, 16
# Up to here, the exact likelihood costs no more than the clusters.
_ALL_AT_ONCE = 200
_COARSE_SIZE = 500


def choose_clusters(observations: Observations, *, few: bool) -> list[Integers]:
    """Groups of neighbours, which show the short waves and the noise, and a wide one for the long waves."""
    if len(observations) <= _ALL_AT_ONCE:
        return [np.arange(len(observations))]
    near = np.flatnonzero(observations.near)
    stations = near if len(near) >= _SIZE else np.flatnonzero(observations.sites.spread == 0)
    groups = _halve(observations.sites.points.up(), stations, _SIZE) if len(stations) else []
    return [
        *(groups[index] for index in evenly(np.arange(len(groups)), _FEW if few else _COUNT)),
        _wide(observations),
    ]


def wide_clusters(observations: Observations) -> list[Integers]:
    """All rows, in groups that still span the waves which a satellite knows."""
    return _halve(observations.sites.points.up(), np.arange(len(observations)), _COARSE_SIZE)


def _halve(up: Floats, rows: Integers, size: int) -> list[Integers]:
    parts = -(-len(rows) // size)
    if parts == 1:
        return [rows]
    centred = up[rows] - up[rows].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    rows = rows[np.argsort(centred @ axis, kind="stable")]
    cut = len(rows) * (parts // 2) // parts
    return _halve(up, rows[:cut], size) + _halve(up, rows[cut:], size)


def _wide(observations: Observations) -> Integers:
    spread = observations.sites.spread
    widest = np.argsort(-spread, kind="stable")[: min(_WIDE_SIZE, np.count_nonzero(spread))]
    rows = [widest, evenly(np.flatnonzero(spread == 0), _WIDE_SIZE - len(widest))]
    sources = np.unique(observations.source[observations.near])
    if len(sources) > 1:
        # A sparse source may have no row in the other groups.
        each = max(min(_FROM_EACH_SOURCE, _WIDE_SIZE // len(sources)), 1)
        rows += [
            evenly(np.flatnonzero(observations.near & (observations.source == one)), each) for one in sources
        ]
    return np.unique(np.concatenate(rows))


def evenly(rows: Integers, count: int) -> Integers:
    return (
        rows if len(rows) <= count else rows[((np.arange(count) + 0.5) * len(rows) / count).astype(np.int64)]
    )
