"""Any grid as a surface: on even steps of longitude and latitude, resampled if its own nodes are not."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import GridFile, Raster, Request, Sheet
from geoflow.formats.base.files import fault, library_failures
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.grids.rasters import (
    axis_step,
    is_stretched,
    raster_as_grid,
    raster_of_nodes,
    with_holes,
)
from geoflow.formats.grids.reprojection import PlacedGrid, Slicer, geographic_lattice, resample
from geoflow.formats.grids.systems import conversion_from, system_in_force
from geoflow.formats.tables.table import Table
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice

# Uneven rows are resampled as finely as the closest two, but to no more than this many times their number.
_MOST_REFINEMENT = 3


def grid_of(content: Raster | Sheet, request: Request, label: str, format: str) -> GridFile:
    """The whole of a grid, or of a table of its nodes."""
    if isinstance(content, Sheet):
        table = Table(content, request, label, format)
        nodes = table.whole()
        content = raster_of_nodes(nodes.columns, nodes.rows, label, table.place)
        skipped = [f"{label}: {count:,} rows skipped: {reason}." for reason, count in table.skipped.items()]
        content.stated, content.notes = table.stated, table.notes + skipped
        request = replace(request, scales={})
    values = content.layers["value"]
    slicer, surface = as_surface(lambda *window: values[window], content, request, label)
    shape = len(surface.latitude), len(surface.longitude)
    check_nodes(*shape, label)
    surface.layers["value"] = slicer(slice(0, shape[0]), slice(0, shape[1]))
    return GridFile(raster_as_grid(surface, request.no_data, label), surface.stated, surface.notes)


def as_surface(slicer: Slicer, raster: Raster, request: Request, label: str) -> tuple[Slicer, Raster]:
    """From what reads windows along a raster's axes, the same along even geographic ones. Its layers are not used."""
    factors = request.scales.get("longitude", 1), request.scales.get("latitude", 1)
    x, y = raster.longitude * factors[0], raster.latitude * factors[1]
    shear = np.multiply(raster.shear, factors)
    notes, stated = list(dict.fromkeys(raster.notes)), replace(raster.stated, crs=None)
    crs = system_in_force(request.crs or raster.stated.crs, x, y, label, notes)
    filled = partial(_with_holes, slicer, request.no_data, request.scales.get("value", 1))
    if "value" in request.scales:
        slicer = filled
    if crs or shear.any():
        placement = _placement(crs or "EPSG:4326", x, y, shear, label, notes)
        with library_failures("a grid in that coordinate system", label, label):
            lattice = geographic_lattice(placement, label)
        slicer, x, y = (
            partial(_reprojected, filled, placement, lattice, label),
            lattice.longitude,
            lattice.latitude,
        )
    elif is_stretched(x) or is_stretched(y):
        (x, columns), (y, rows) = _evened(x), _evened(y)
        slicer = partial(_interpolated, filled, rows, columns)
    return slicer, Raster(x, y, {}, stated, list(dict.fromkeys(notes)), raster.variables)


def _placement(crs: str, x: Floats, y: Floats, shear: Floats, label: str, notes: list[str]) -> PlacedGrid:
    from rasterio import Affine

    conversion = conversion_from(crs, label)
    across, down = axis_step(x, "easting", label), axis_step(y, "northing", label)
    corner = x[0] - (across + shear[0]) / 2, y[0] - (down + shear[1]) / 2
    transform = Affine(across, shear[0], corner[0], shear[1], down, corner[1])
    grid = PlacedGrid(conversion.crs.to_wkt(), conversion.crs.is_geographic, transform, len(y), len(x))
    middle = conversion(*grid.coordinates(np.array([len(y) / 2]), np.array([len(x) / 2])))
    name = conversion.crs.name[:80]
    if not np.isfinite(middle).all() or (conversion.crs.is_projected and _look_like_degrees(x, y, across)):
        raise fault(label, f"its coordinates, from {x[0]:.10g}, {y[0]:.10g}, are not of {name}. Check `crs`")
    if not conversion.is_meant_for(*middle).all():
        notes.append(
            f"{label} lies at {middle[0][0]:.2f}, {middle[1][0]:.2f}, far from where {name} is used. Check `crs`."
        )
    notes += [f"{label}: {conversion.doubt}."] * bool(conversion.doubt)
    return grid


def _look_like_degrees(x: Floats, y: Floats, step: float) -> bool:
    return bool(np.abs(x).max() <= 360 and np.abs(y).max() <= 90 and abs(step) <= 1)


def _with_holes(
    slicer: Slicer, no_data: float | None, factor: float, rows: slice, columns: slice
) -> NDArray[np.floating]:
    return with_holes(slicer(rows, columns), no_data) * factor


def _reprojected(
    slicer: Slicer, grid: PlacedGrid, lattice: Lattice, label: str, rows: slice, columns: slice
) -> NDArray[np.floating]:
    window = lattice.window(range(rows.start, rows.stop), range(columns.start, columns.stop))
    with library_failures("a grid in that coordinate system", label, label):
        return resample(slicer, grid, window)


def _evened(axis: Floats) -> tuple[Floats, Floats]:
    """Even nodes between the same ends, and the place of each among the old ones."""
    if not is_stretched(axis):
        return axis, np.arange(len(axis), dtype=np.float64)
    steps = math.ceil(abs(axis[-1] - axis[0]) / np.abs(np.diff(axis)).min())
    even = np.linspace(axis[0], axis[-1], min(steps + 1, _MOST_REFINEMENT * len(axis)))
    sign = np.sign(axis[-1] - axis[0])
    return even, np.interp(sign * even, sign * axis, np.arange(len(axis)))


def _interpolated(
    slicer: Slicer, row_places: Floats, column_places: Floats, rows: slice, columns: slice
) -> NDArray[np.floating]:
    places = row_places[rows], column_places[columns]
    window = [slice(math.floor(each[0]), math.ceil(each[-1]) + 1) for each in places]
    values = slicer(*window)
    for axis, (place, part) in enumerate(zip(places, window, strict=True)):
        before, after = (
            values.take(each(place).astype(np.int64) - part.start, axis) for each in (np.floor, np.ceil)
        )
        values = before + np.expand_dims(place % 1, 1 - axis).astype(values.dtype) * (after - before)
    return values
