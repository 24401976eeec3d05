"""A terrain grid made complete: holes filled, a margin added, and a record of where it is real."""

from dataclasses import replace

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.terrain.smoothing import row_latitudes
from geoflow.terrain.surface import fill_holes

_MARGIN = 7
_FADE = np.array([1, 4, 6, 4, 1]) / 16


def complete(grid: RegularGrid) -> tuple[RegularGrid, Floats]:
    """The grid without holes and with a margin, and the presence of its masses.

    Presence is 1 on known nodes and in small holes. It fades to 0 within five cells of them.
    """
    from scipy.ndimage import correlate1d, maximum_filter

    columns, around = grid.values.shape[1], round(360.0 / grid.longitude_step)
    west = min(_MARGIN, max(around - columns, 0) // 2)
    widths = ((_MARGIN, _MARGIN), (west, min(_MARGIN, max(around - columns - west, 0))))
    heights = np.pad(fill_holes(grid).values.astype(np.float64), widths, mode="edge")
    known = np.pad(np.isfinite(grid.values), widths).astype(np.float64)
    south = grid.south - _MARGIN * grid.latitude_step
    padded = replace(grid, west=grid.west - west * grid.longitude_step, south=south, values=heights)

    # A margin that crosses a pole holds the terrain on the other side.
    latitude = row_latitudes(padded)
    beyond = np.abs(latitude) > 90 + 1e-6 * grid.latitude_step
    opposite = np.meshgrid(padded.longitude + 180.0, np.copysign(180.0, latitude[beyond]) - latitude[beyond])
    heights[beyond] = padded.sample(*opposite)
    known[beyond] = replace(padded, values=known).sample(*opposite)

    modes = ("nearest", "wrap" if padded.wraps else "nearest")
    presence = maximum_filter(known, size=len(_FADE), mode=modes)
    for axis, mode in enumerate(modes):
        presence = correlate1d(presence, _FADE, axis=axis, mode=mode)
    return padded, presence
