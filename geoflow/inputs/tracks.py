"""Whether stations were read one after another from a ship or an aircraft, and how far along its track each lies."""

from collections.abc import Iterator

import numpy as np

from geoflow.covariance.observations import TRACKS_APART
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, Points

_FEWEST_STATIONS = 30
# A vehicle mostly keeps its heading within 30 degrees, its speed within a half, and its climb within 1 in 200.
_STRAIGHT, _STEADY, _SMOOTH, _MOSTLY = np.cos(np.radians(30)), 0.5, 0.005, 0.6
# Lines lie at least this many steps apart. The rows of a grid are no tracks.
_LEAST_SPACING = 2.5
# A gap of this many usual steps ends a track.
_GAP = 100
# Each track starts at one of so many places, chosen at random.
_STARTS = 1 << 18


def along_tracks(points: Points, line: Integers, time: Floats) -> Floats:
    """In metres, or all NaN. A track's start depends on that track alone."""
    along, up = np.full(len(points), np.nan), MEAN_RADIUS * points.up()
    for order in _orders(up, line, time) if len(points) >= _FEWEST_STATIONS else ():
        steps = np.diff(up[order], axis=0)
        length = np.linalg.norm(steps, axis=1)
        if _is_travelled(steps, length, points.height[order]) and not _is_grid(points, up, order, line):
            starts = np.r_[
                True, (length > _GAP * np.median(length[length > 0])) | (np.diff(line[order]) != 0)
            ]
            for rows, ahead in zip(
                *(np.split(each, np.flatnonzero(starts)[1:]) for each in (order, np.r_[length, 0])),
                strict=True,
            ):
                start = hash((int(line[rows[0]]), *up[rows[0]].round().tolist())) % _STARTS
                along[rows] = TRACKS_APART * start + np.round(np.cumsum(ahead) - ahead, 1)
            break
    return along


def _orders(up: Floats, line: Integers, time: Floats) -> Iterator[Integers]:
    """Within each line: by time, by row, or by place along it."""
    if np.isfinite(time).all():
        yield np.lexsort([time, line])
    yield (order := np.argsort(line, kind="stable"))
    if line.any():
        lines = np.split(order, np.flatnonzero(np.diff(line[order])) + 1)
        yield np.concatenate(
            [rows[np.argsort(up[rows, np.ptp(up[rows], axis=0).argmax()])] for rows in lines]
        )


def _is_travelled(steps: Floats, length: Floats, height: Floats) -> bool:
    one, other = length[:-1], length[1:]
    straight = np.einsum("ij,ij->i", steps[:-1], steps[1:]) > _STRAIGHT * one * other
    steady = (np.abs(one - other) < _STEADY * one) & (np.abs(np.diff(height, 2)) < _SMOOTH * one + 1.0)
    return bool(np.sum(straight & steady) > _MOSTLY * max(float(np.count_nonzero(one)), _FEWEST_STATIONS / 2))


def _is_grid(points: Points, up: Floats, order: Integers, line: Integers) -> bool:
    """By its coordinates, or else by how many stations a square of a few steps holds."""
    if line.any():
        return False
    axes = [np.unique(each) for each in (points.longitude, points.latitude)]
    if min(map(len, axes)) > 1 and len(axes[0]) * len(axes[1]) < 4 * len(points):
        spacings = [np.median(np.diff(axis)) for axis in axes]
        return bool(max(spacings) < _LEAST_SPACING * min(spacings))
    length = np.linalg.norm(np.diff(up[order], axis=0), axis=1)
    side = _LEAST_SPACING * np.median(length[length > 0])
    counts = np.unique(np.floor(up / side).astype(np.int64) @ [1, 1 << 21, 1 << 42], return_counts=True)[1]
    return bool(np.median(counts) > 1.5 * _LEAST_SPACING)
