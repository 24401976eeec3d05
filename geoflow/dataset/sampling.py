"""Bilinear interpolation in a lazy grid, which reads only the chunks around the points."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.formats.export.product import goes_round
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import wrap_longitude

# A point this close to a node, in degrees (0.1 mm), is on it, even at an edge or beside a hole.
_ON_NODE = 1e-9
_CHUNK = 256


def sample(dataset: xr.Dataset, longitude: ArrayLike, latitude: ArrayLike) -> xr.Dataset:
    """Every gridded variable at the points, in their order. Outside the grid the values are NaN."""
    east, north = _positions(longitude, latitude)
    dataset = _ascending(dataset)
    rows, row_share = _bracket(dataset["latitude"].values, north.values.ravel())
    columns, column_share = _bracket_longitude(dataset["longitude"].values, east.values.ravel())
    # Weights and corners have the shape (2 rows, 2 columns, points).
    weights = np.stack([1 - row_share, row_share])[:, None] * np.stack([1 - column_share, column_share])
    groups = _by_chunk(rows[0], columns[0], np.flatnonzero(np.isfinite(row_share + column_share)))
    sampled = {}
    for name, array in dataset.data_vars.items():
        if set(array.dims) != {"latitude", "longitude"}:
            continue
        values = np.full(east.size, np.nan)
        for group in groups:
            corners = _corners(array, rows[:, group], columns[:, group])
            values[group] = (weights[..., group] * corners).sum(axis=(0, 1))
        attributes = {key: value for key, value in array.attrs.items() if key != "grid_mapping"}
        sampled[name] = (east.dims, values.reshape(east.shape), attributes)
    # Points that are the nodes of another grid keep that grid's axes.
    positions: dict[Hashable, Any] = {
        name: given.variable
        for name, given in (("longitude", east), ("latitude", north))
        if name not in east.dims
    }
    coordinates = {**north.coords, **east.coords, **positions}
    return xr.Dataset(sampled, coordinates, dataset.attrs)


def _positions(longitude: ArrayLike, latitude: ArrayLike) -> tuple[xr.DataArray, xr.DataArray]:
    """The two coordinates with the same dimensions: those of DataArrays, or else ``point``."""
    try:
        if not any(isinstance(given, xr.DataArray) for given in (longitude, latitude)):
            longitude, latitude = np.broadcast_arrays(longitude, latitude)
        east, north = xr.broadcast(*xr.align(_labelled(longitude), _labelled(latitude), join="exact"))
    except (TypeError, ValueError) as error:
        raise InputError(f"Longitude and latitude must be numbers of matching shapes: {error}") from None
    if (np.abs(north.values) > 90 + _ON_NODE).any():
        worst = north.values.flat[np.nanargmax(np.abs(north.values))]
        raise InputError(f"Latitude {worst:g} is beyond 90 degrees. Are latitude and longitude swapped?")
    return east, north


def _labelled(given: ArrayLike) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given.astype(np.float64)
    values = np.asarray(given, dtype=np.float64)
    return xr.DataArray(
        values, dims=["point"] if values.ndim == 1 else [f"point_{n}" for n in range(values.ndim)]
    )


def _ascending(dataset: xr.Dataset) -> xr.Dataset:
    for name in ("latitude", "longitude"):
        if not dataset.sizes.get(name):
            raise InputError(f"Only a grid can be sampled, and this dataset has no nodes along {name}.")
        if (np.diff(dataset[name].values) < 0).any():
            dataset = dataset.sortby(name)
    return dataset


def _bracket(nodes: Floats, positions: Floats) -> tuple[Integers, Floats]:
    """The nodes below and above each position, and the share of the upper one: NaN outside the nodes.

    A position on a node names that node twice, so that its neighbour is not read.
    """
    lower = np.clip(np.searchsorted(nodes, positions + _ON_NODE) - 1, 0, len(nodes) - 1)
    offset = positions - nodes[lower]
    on_node = np.abs(offset) <= _ON_NODE
    upper = np.where(on_node, lower, np.minimum(lower + 1, len(nodes) - 1))
    share = np.where(on_node, 0.0, np.nan)
    np.divide(offset, nodes[upper] - nodes[lower], out=share, where=(upper > lower) & (offset > 0))
    return np.stack([lower, upper]), share


def _bracket_longitude(nodes: Floats, positions: Floats) -> tuple[Integers, Floats]:
    finite = np.where(np.isfinite(positions), positions, np.nan)
    closed = np.append(nodes, nodes[0] + 360.0) if goes_round(nodes) else nodes
    columns, share = _bracket(closed, wrap_longitude(finite, nodes[0] - _ON_NODE / 2))
    return columns % len(nodes), share


def _by_chunk(rows: Integers, columns: Integers, inside: Integers) -> list[Integers]:
    """The points inside the grid, in groups that each lie in a few chunks."""
    keys = (rows[inside] // _CHUNK << 32) + columns[inside] // _CHUNK
    order = np.argsort(keys, kind="stable")
    return np.split(inside[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(inside) else []


def _corners(array: xr.DataArray, rows: Integers, columns: Integers) -> Floats:
    wanted_rows, wanted_columns = np.unique(rows), np.unique(columns)
    window = array.variable.isel(latitude=wanted_rows, longitude=wanted_columns).load()
    values = window.transpose("latitude", "longitude").values
    return values[np.searchsorted(wanted_rows, rows)[:, None], np.searchsorted(wanted_columns, columns)]
