"""From a grid's projection or old datum to longitude and latitude."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.files import fault
from geoflow.formats.base.limits import MAX_STREAMED_NODES, check_nodes
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import unit_vectors, wrap_longitude

_GEOGRAPHIC = "EPSG:4326"

Slicer = Callable[[slice, slice], NDArray[np.floating]]


@dataclass(frozen=True)
class PlacedGrid:
    """Where a grid lies in the WKT ``crs``. The affine ``transform`` counts cells from their outer corner."""

    crs: str
    is_angular: bool
    transform: Any
    rows: int
    columns: int

    def coordinates(self, row: Any, column: Any) -> tuple[Any, Any]:
        return _applied(self.transform, column, row)


def geographic_lattice(grid: PlacedGrid, label: str) -> Lattice:
    """As fine as the grid. Its steps and nodes are round, so that neighbouring files get the same."""
    from rasterio import warp

    corners = grid.coordinates(np.repeat([0, grid.rows], 2), np.array([0, grid.columns] * 2))
    bounds = corners[0].min(), corners[1].min(), corners[0].max(), corners[1].max()
    west, south, east, north = warp.transform_bounds(grid.crs, _GEOGRAPHIC, *bounds)
    rows, columns = grid.rows / 2 + np.array([0, 1, 0]), grid.columns / 2 + np.array([0, 0, 1])
    places = warp.transform(grid.crs, _GEOGRAPHIC, *grid.coordinates(rows, columns))
    middle, *neighbours = unit_vectors(*map(np.array, places))
    step = math.degrees(np.linalg.norm(neighbours - middle, axis=1).min())
    if not (np.isfinite([west, south, east, north]).all() and step > 0):
        raise fault(
            label, "its outline cannot be converted to longitude and latitude. Check its coordinate system"
        )
    east += 360 * (east < west)
    along = 1 / float(f"{1 / step:.2g}")
    across = along * max(int(1 / math.cos(math.radians(min(max(0.0, south), north)))), 1)
    rows_held = range(math.ceil(south / along), math.floor(north / along) + 1)
    columns_held = range(math.ceil(west / across), math.floor(east / across) + 1)
    check_nodes(len(rows_held), len(columns_held), label, MAX_STREAMED_NODES)
    return Lattice(0.0, 0.0, across, along, 1, 1).window(rows_held, columns_held)


def resample(read: Slicer, grid: PlacedGrid, window: Lattice) -> NDArray[np.floating]:
    """The grid on a window's nodes, bilinearly. Those outside its outline are holes."""
    from rasterio import Affine, warp

    result = np.full(window.shape, np.nan, np.float32)
    area = window.area()
    mesh = np.meshgrid(np.linspace(area.west, area.east, 33), np.linspace(area.south, area.north, 33))
    places = wrap_longitude(mesh[0].ravel()), mesh[1].ravel().clip(-90, 90)
    x, y = map(np.array, warp.transform(_GEOGRAPHIC, grid.crs, *places))
    if grid.is_angular:
        x = wrap_longitude(x, grid.coordinates(grid.rows / 2, grid.columns / 2)[0] - 180)
    column, row = (each[np.isfinite(each)] for each in _applied(~grid.transform, x, y))
    rows, columns = (
        slice(max(math.floor(each.min(initial=size)) - 4, 0), min(math.ceil(each.max(initial=0)) + 4, size))
        for each, size in ((row, grid.rows), (column, grid.columns))
    )
    if rows.start < rows.stop and columns.start < columns.stop:
        a, b, _, d, e, *_ = grid.transform
        corner = grid.coordinates(rows.start, columns.start)
        north = window.south + (window.rows - 0.5) * window.latitude_step
        warp.reproject(
            read(rows, columns).astype(np.float32),
            result,
            src_transform=Affine(a, b, corner[0], d, e, corner[1]),
            src_crs=grid.crs,
            src_nodata=np.nan,
            dst_transform=Affine(window.longitude_step, 0, area.west, 0, -window.latitude_step, north),
            dst_crs=_GEOGRAPHIC,
            dst_nodata=np.nan,
            resampling=warp.Resampling.bilinear,
            # Otherwise GDAL widens its kernel by the window's size, and neighbouring windows disagree.
            XSCALE=1,
            YSCALE=1,
        )
    return result[::-1]


def _applied(transform: Any, first: Any, second: Any) -> tuple[Any, Any]:
    return (
        transform.c + transform.a * first + transform.b * second,
        transform.f + transform.d * first + transform.e * second,
    )
