"""Residuals at stations, and their means over cells."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Booleans, Columns, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, longitude_latitude, unit_vectors


@dataclass(frozen=True, eq=False)
class Residuals(Columns):
    """Rows of ``count`` stations each, whose rms distance from the row's position is ``spread`` metres.

    ``height`` is above sea level, and ``variance`` that of the stated noise. A ``directional`` value depends
    on the local axes. ``code`` is the cell code of the row's first station.
    """

    code: Integers
    source: Integers
    line: Integers
    directional: Booleans
    longitude: Floats
    latitude: Floats
    height: Floats
    azimuth: Floats
    time: Floats
    track: Floats
    value: Floats
    variance: Floats
    weight: Floats
    count: Floats
    spread: Floats


def group_rows(*keys: Integers | Booleans) -> tuple[Integers, Integers]:
    """For rows that are alike in all keys: each group's first row, and each row's group. The first key leads."""
    order = np.lexsort(keys[::-1])
    starts = np.ones(len(order), bool)
    starts[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group


def average(rows: Residuals, first: Integers, group: Integers) -> tuple[Residuals, Floats]:
    """The weighted mean of each group, and each row's share in it.

    Directional values are not averaged over different azimuths, or near a pole: the first stands for all.
    """
    means, share = _means(rows, first, group, rows.weight)
    turning = np.bincount(group, rows.azimuth != rows.azimuth[first][group], len(first)) > 0
    turning |= means.spread > 0.1 * MEAN_RADIUS * np.cos(np.radians(means.latitude))
    if (thinned := means.directional & turning).any():
        return _means(
            rows, first, group, rows.weight * (~thinned[group] | (first[group] == np.arange(len(rows))))
        )
    return means, share


def _means(rows: Residuals, first: Integers, group: Integers, weight: Floats) -> tuple[Residuals, Floats]:
    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values, len(first)), float)

    share = weight / total(weight)[group]
    up = unit_vectors(rows.longitude, rows.latitude)
    centre = np.stack([total(share * each) for each in up.T], axis=-1)
    distance_squared = ((up - centre[group]) ** 2).sum(axis=1) * MEAN_RADIUS**2 + rows.spread**2
    # A lone row keeps its longitude, which at a pole says where north is.
    lone, one = total(np.sign(weight)) == 1, rows[first]
    longitude, latitude = np.where(lone, (one.longitude, one.latitude), longitude_latitude(centre))
    means = Residuals(
        one.code,
        one.source,
        one.line,
        one.directional,
        longitude,
        latitude,
        height=total(share * rows.height),
        azimuth=one.azimuth,
        time=total(share * rows.time),
        track=one.track,
        value=total(share * rows.value),
        variance=total(share**2 * rows.variance),
        weight=total(weight),
        count=total(np.sign(weight) * rows.count),
        spread=np.sqrt(total(share * distance_squared)),
    )
    return means, share
