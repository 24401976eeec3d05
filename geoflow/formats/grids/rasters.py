"""Between a file's grid, rows of nodes, and a regular grid."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Batch, Raster, Request, Sheet
from geoflow.formats.base.files import fault
from geoflow.formats.base.limits import PIECE_ROWS, check_nodes
from geoflow.formats.grids.systems import system_in_force
from geoflow.formats.tables.positions import not_a_position
from geoflow.formats.tables.table import is_marker
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice

# The share of a step by which rounding may have moved a node.
_TOLERANCE = 0.06
# The share by which a step of a stretched axis may differ from the next.
_STRETCH = 0.2


def raster_as_sheet(raster: Raster, request: Request, label: str = "the grid") -> Sheet:
    """A row for each node, numbered in the file's order. Nodes repeated at the seam or a pole come once."""
    return rasters_as_sheet([raster], request, label)


def rasters_as_sheet(rasters: list[Raster], request: Request, label: str) -> Sheet:
    """The nodes of grids that differ only in their axes and values."""
    first = rasters[0]
    names = ["longitude", "latitude", *first.layers]
    crs = system_in_force(
        request.crs or first.stated.crs, first.longitude, first.latitude, label, first.notes
    )
    may_repeat = not (crs or {"longitude", "latitude"} & set(request.scales) or any(first.shear))
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        before = 0
        for raster in rasters:
            for rows, columns in _nodes(raster, list(wanted), may_repeat, request.keep_all, skipped):
                yield before + rows, columns
            before += raster.layers["value"].size

    roles = {name: index for index, name in enumerate(names)}
    return Sheet(names, [], batches, "node", roles, replace(first.stated, crs=crs), first.notes, skipped)


def _nodes(
    raster: Raster, wanted: list[int], may_repeat: bool, keep_all: bool, skipped: Counter[str]
) -> Iterator[Batch]:
    x, y, shear = raster.longitude, raster.latitude, raster.shear
    if may_repeat:
        y = np.where(np.abs(np.abs(y) - 90) < 1e-5, np.sign(y) * 90, y)
    width = len(x)
    step = max(PIECE_ROWS // width, 1)
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        keep = np.ones((len(y[rows]), width), dtype=bool)
        if may_repeat and not keep_all and np.abs(y).max() <= 90:
            keep[:, _distinct_meridians(x) :] = False
            for pole in np.flatnonzero(np.abs(y[rows]) == 90):
                known = np.isfinite(raster.layers["value"][start + pole])
                keep[pole] = np.arange(width) == np.argmax(known)
        if not keep.all():
            skipped["repeated node"] += int((~keep).sum())
        layers = [
            x + shear[0] * np.arange(len(y))[rows, None],
            y[rows, None] + shear[1] * np.arange(width),
            *(layer[rows] for layer in raster.layers.values()),
        ]
        columns = {index: np.broadcast_to(layers[index], keep.shape)[keep] for index in wanted}
        yield start * width + 1 + np.flatnonzero(keep), columns


def raster_as_grid(raster: Raster, no_data: float | None, label: str) -> RegularGrid:
    """The values with rows from the south, columns from the west, each meridian once and NaN in holes."""
    lattice, (rows, columns) = orient(raster.longitude, raster.latitude, label)
    values = with_holes(raster.layers["value"][::rows, ::columns][:, : lattice.columns], no_data)
    if np.isnan(values).all():
        raise fault(label, "every node of the grid is missing. Check `variable` and `no_data`")
    return lattice.with_values(values)


def orient(longitude: Floats, latitude: Floats, label: str) -> tuple[Lattice, tuple[int, int]]:
    """The lattice of a file's axes, and for its rows and its columns -1 if they run the other way, else 1."""
    if np.abs(latitude).max() > 90.001 or np.abs(longitude).max() > 540:
        raise fault(label, not_a_position(np.abs(longitude).max(), np.abs(latitude).max()))
    longitude = np.unwrap(longitude, period=360)
    rows, columns = (-1 if axis[0] > axis[-1] else 1 for axis in (latitude, longitude))
    latitude, longitude = latitude[::rows], longitude[::columns]
    steps = axis_step(longitude, "longitude", label), axis_step(latitude, "latitude", label)
    shape = len(latitude), _distinct_meridians(longitude)
    return Lattice(float(longitude[0]), float(latitude[0]), *steps, *shape), (rows, columns)


def with_holes(values: NDArray[np.floating], no_data: float | None) -> NDArray[np.floating]:
    """A copy with NaN for every value that marks a missing one."""
    values = np.array(values, order="C")
    holes = is_marker(values, no_data) | np.isinf(values) | (values == -32768)
    # In a grid that reaches into the deepest trenches, -9999 is a depth like its neighbours.
    if no_data != -9999 and ((values < -9500) & (values > -11_500) & ~holes).any():
        holes &= values != -9999
    values[holes] = np.nan
    return values


def raster_of_nodes(columns: Mapping[str, Floats], rows: Integers, label: str, place: str) -> Raster:
    """The grid whose nodes a table lists, in any order. Nodes that it leaves out are holes."""
    x = columns["longitude"]
    are_angles = np.abs(x).max() <= 540 and np.abs(columns["latitude"]).max() <= 91
    longitude, column = _axis(_without_jump(x) if are_angles else x, "longitude", label)
    latitude, row = _axis(columns["latitude"], "latitude", label)
    check_nodes(len(latitude), len(longitude), label)
    if len(latitude) * len(longitude) > 20 * len(rows):
        raise fault(label, "its points are scattered, not the nodes of a regular grid. Grid them first")
    layers: dict[str, NDArray[np.floating]] = {}
    for role in (role for role in ("value", "height") if role in columns):
        layers[role] = np.full((len(latitude), len(longitude)), np.nan)
        layers[role][row, column] = columns[role]
    differs = np.abs(layers["value"][row, column] - columns["value"]) > 1e-6
    if differs.any():
        raise fault(
            f"{label}, {place} {rows[np.argmax(differs)]}", "this node comes again with another value"
        )
    return Raster(longitude, latitude, layers)


def _without_jump(longitude: Floats) -> Floats:
    """Longitudes of a region that the file's convention cuts in two, made continuous."""
    distinct = np.unique(longitude)
    gaps = np.diff(distinct)
    if len(gaps) > 1 and gaps.max() > 1.5 * max(360 - np.ptp(distinct), np.median(gaps)):
        return np.where(longitude <= distinct[np.argmax(gaps)], longitude + 360, longitude) - (
            360 if distinct[-1] > 180 else 0
        )
    return longitude


def _axis(coordinates: Floats, name: str, label: str) -> tuple[Floats, Integers]:
    distinct = np.unique(np.round(coordinates, 7))
    if len(distinct) == 1:
        return distinct, np.zeros(len(coordinates), dtype=np.int64)
    if is_stretched(distinct):
        return distinct, np.searchsorted(distinct, np.round(coordinates, 7))
    gaps = np.diff(distinct)
    count = int(np.round(gaps / np.quantile(gaps, 0.4, method="lower")).sum())
    check_nodes(1, count + 1, label)
    position = (coordinates - distinct[0]) / (distinct[-1] - distinct[0]) * count
    if np.abs(position - np.round(position)).max() > _TOLERANCE:
        raise fault(label, f"its {name}s are not evenly spaced, so it is not a regular grid. Grid it first")
    return np.linspace(distinct[0], distinct[-1], count + 1), np.round(position).astype(np.int64)


def is_stretched(axis: Floats) -> bool:
    """Whether its steps change little from one to the next, but too much in all, as on Mercator's rows."""
    if len(axis) < 4 or _is_even(axis):
        return False
    gaps = np.diff(axis)
    return bool((np.abs(np.diff(gaps)) < _STRETCH * np.abs(gaps[1:])).all())


def axis_step(axis: Floats, name: str, label: str) -> float:
    if len(axis) < 2:
        raise fault(label, f"a grid needs two {name}s or more")
    if not _is_even(axis):
        raise fault(label, f"its {name}s are not evenly spaced, so it is not a regular grid. Resample it")
    return float(axis[-1] - axis[0]) / (len(axis) - 1)


def _is_even(axis: Floats) -> bool:
    step = abs(axis[-1] - axis[0]) / (len(axis) - 1)
    return bool(np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() < _TOLERANCE * step)


def _distinct_meridians(longitude: Floats) -> int:
    """How many columns come before the first repeats."""
    if len(longitude) < 2:
        return len(longitude)
    return int((np.abs(longitude - longitude[0]) < 360 - _TOLERANCE * abs(longitude[1] - longitude[0])).sum())
