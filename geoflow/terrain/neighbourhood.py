"""Positions around a point, in its own frame: the near zone's prisms, and stencils for slopes."""

import math
from functools import lru_cache

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.linalg.compiling import compiled_fast
from geoflow.terrain.columns import cut_off, window

CORE_RADIUS = 0.02
_RING_RATIO = 2.0
_FEWEST_SECTORS = 8


@lru_cache(maxsize=32)
def prism_pattern(cell: float, reach: float, farthest: float) -> Floats:
    """East, north, sag and windowed solid angle of narrow prisms on rings, out to ``reach`` or ``farthest``.

    The rings widen geometrically from the point, which resolves the ground under it at any clearance, until
    they are as wide as a ``cell``. They are even steps of a smooth map, so the sum converges exponentially.
    """
    step = math.log(_RING_RATIO)
    scale = 0.9 * cell / step
    mapped = np.arange(math.log(CORE_RADIUS / MEAN_RADIUS / scale), reach / scale, step)
    chords, widths = scale * np.logaddexp(0.0, mapped), scale * step / (1 + np.exp(-mapped))
    rings = []
    for ring, (chord, width) in enumerate(zip(chords, widths, strict=True)):
        sectors = _FEWEST_SECTORS + 2 * round(np.pi * chord / cell)
        azimuth = 2 * np.pi * (np.arange(sectors) + ring % 2 / 2) / sectors
        sine = chord * math.sqrt(1 - chord**2 / 4)
        area = window(chord / reach) * cut_off(chord / farthest) * 2 * np.pi * chord * width / sectors
        rings.append(np.broadcast_arrays(sine * np.sin(azimuth), sine * np.cos(azimuth), chord**2 / 2, area))
    return np.concatenate(rings, axis=1)


@compiled_fast
def positions_around(longitude: Floats, latitude: Floats, pattern: Floats) -> tuple[Floats, Floats]:
    """Degrees for each point (rows) and each direction (east, north, 1 - sag) of the pattern (columns)."""
    shape = (len(longitude), pattern.shape[1])
    longitudes, latitudes = np.empty(shape), np.empty(shape)
    for point in range(shape[0]):
        sine, cosine = math.sin(math.radians(latitude[point])), math.cos(math.radians(latitude[point]))
        for i in range(shape[1]):
            east, north, up = pattern[0, i], pattern[1, i], 1 - pattern[2, i]
            outward, polar = up * cosine - north * sine, up * sine + north * cosine
            axial = math.sqrt(outward * outward + east * east)
            longitudes[point, i] = longitude[point] + math.degrees(_angle(east, outward))
            rise = _angle(polar * cosine - axial * sine, axial * cosine + polar * sine)
            latitudes[point, i] = latitude[point] + math.degrees(rise)
    return longitudes, latitudes


@compiled_fast
def _angle(opposite: float, adjacent: float) -> float:
    """atan2, by its series where the angle is small, as it is everywhere but near a pole."""
    if abs(opposite) >= 0.05 * adjacent:
        return math.atan2(opposite, adjacent)
    tangent = opposite / adjacent
    square = tangent * tangent
    return tangent * (1 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7 - square / 9))))
