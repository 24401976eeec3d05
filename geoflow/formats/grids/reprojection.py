"""From a raster's projection or old datum to longitude and latitude. ``source`` is an open rasterio dataset."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.files import fault
from geoflow.formats.base.limits import MAX_STREAMED_NODES, check_nodes
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import unit_vectors, wrap_longitude

_GEOGRAPHIC = "EPSG:4326"
# In degrees, about 3 m. Modern datums agree that well, and resampling would do more harm than they.
_SAME_PLACE = 3e-5


def positions(crs: Any, source: Any, row: Floats, column: Floats) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of places in the raster. Without a ``crs`` its coordinates are those."""
    from rasterio import warp

    x, y = _applied(source.transform, column, row)
    if crs is not None:
        x, y = map(np.array, warp.transform(crs, _GEOGRAPHIC, x, y))
    return x, y


def is_geographic(crs: Any, source: Any) -> bool:
    """Whether the coordinates can be used as they are."""
    if not crs.is_geographic or source.transform.b or source.transform.d:
        return False
    middle = np.array([source.height / 2]), np.array([source.width / 2])
    moved = np.subtract(positions(crs, source, *middle), positions(None, source, *middle))
    return bool(np.abs(wrap_longitude(moved)).max() < _SAME_PLACE) and "degree" in crs.units_factor[0].lower()


def geographic_lattice(crs: Any, source: Any, label: str) -> Lattice:
    """As fine as the raster. Its steps and nodes are round, so that neighbouring files get the same."""
    from rasterio import warp

    corners = _applied(source.transform, np.array([0, source.width] * 2), np.repeat([0, source.height], 2))
    bounds = corners[0].min(), corners[1].min(), corners[0].max(), corners[1].max()
    west, south, east, north = warp.transform_bounds(crs, _GEOGRAPHIC, *bounds)
    rows, columns = source.height / 2 + np.array([0, 1, 0]), source.width / 2 + np.array([0, 0, 1])
    middle, *neighbours = unit_vectors(*positions(crs, source, rows, columns))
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


def resample(
    read: Callable[[slice, slice], NDArray[np.floating]], source: Any, crs: str, window: Lattice
) -> NDArray[np.floating]:
    """The raster on a window's nodes, bilinearly. Those outside its outline are holes."""
    from rasterio import Affine, warp

    result = np.full(window.shape, np.nan, np.float32)
    area = window.area()
    mesh = np.meshgrid(np.linspace(area.west, area.east, 33), np.linspace(area.south, area.north, 33))
    x, y = map(np.array, warp.transform(_GEOGRAPHIC, crs, wrap_longitude(mesh[0].ravel()), mesh[1].ravel()))
    if source.crs and source.crs.is_geographic:
        x = wrap_longitude(x, (source.bounds.left + source.bounds.right) / 2 - 180)
    column, row = (each[np.isfinite(each)] for each in _applied(~source.transform, x, y))
    rows, columns = (
        slice(max(math.floor(each.min(initial=size)) - 4, 0), min(math.ceil(each.max(initial=0)) + 4, size))
        for each, size in zip((row, column), source.shape, strict=True)
    )
    if rows.start < rows.stop and columns.start < columns.stop:
        a, b, _, d, e, *_ = source.transform
        corner = _applied(source.transform, columns.start, rows.start)
        north = window.south + (window.rows - 0.5) * window.latitude_step
        warp.reproject(
            read(rows, columns).astype(np.float32),
            result,
            src_transform=Affine(a, b, corner[0], d, e, corner[1]),
            src_crs=crs,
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
