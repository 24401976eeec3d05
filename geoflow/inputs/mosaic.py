"""Terrain that comes in several files, joined into one grid."""

from collections.abc import Mapping

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.base.limits import check_nodes
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import wrap_longitude

_SLACK = 0.01  # of a step


def mosaic(grids: Mapping[str, RegularGrid]) -> RegularGrid:
    """Join named grids whose nodes line up. Gaps become holes, and where two overlap the later wins."""
    (first_name, first), *others = grids.items()
    if not others:
        return first
    west = _western_edge([grid.west for grid in grids.values()])
    south = min(grid.south for grid in grids.values())
    places = []
    for name, grid in grids.items():
        rows = (grid.latitude - south) / first.latitude_step
        offset = wrap_longitude(grid.west - west, -1e-9)
        columns = (grid.longitude - grid.west + offset) / first.longitude_step
        whole = [np.arange(len(nodes)) + round(nodes[0]) for nodes in (rows, columns)]
        if max(np.abs(rows - whole[0]).max(), np.abs(columns - whole[1]).max()) > _SLACK:
            raise InputError(
                f"The nodes of {name} do not line up with those of {first_name}. Merge the grids."
            )
        places.append((whole[0], whole[1] % round(360 / first.longitude_step)))
    shape = [max(int(place[axis].max()) for place in places) + 1 for axis in (0, 1)]
    check_nodes(shape[0], shape[1], f"{first_name} and the other terrain files")
    values = np.full(shape, np.nan, np.result_type(*(grid.values for grid in grids.values())))
    for grid, place in zip(grids.values(), places, strict=True):
        part = np.ix_(*place)
        values[part] = np.where(np.isnan(grid.values), values[part], grid.values)
    return RegularGrid(west, south, first.longitude_step, first.latitude_step, values)


def _western_edge(edges: list[float]) -> float:
    """The edge after the widest gap, so that files on both sides of 180 degrees end up side by side."""
    ordered = np.sort(wrap_longitude(edges))
    return float(ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))])
