"""Bilinear interpolation in a lazy grid, which reads only the chunks around the points."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.bilinear import ON_NODE, bilinear

_CHUNK = 256


def sample(dataset: xr.Dataset, longitude: ArrayLike, latitude: ArrayLike) -> xr.Dataset:
    """Every gridded variable at the points, in their order. Outside the grid the values are NaN."""
    east, north = _positions(longitude, latitude)
    dataset = _ascending(dataset)
    axes = dataset["longitude"].values, dataset["latitude"].values
    # Weights and corners have the shape (2 rows, 2 columns, points).
    rows, columns, weights = bilinear(*axes, east.values.ravel(), north.values.ravel())
    groups = _by_chunk(rows[0], columns[0], np.flatnonzero(np.isfinite(weights[0, 0])))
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
    if (np.abs(north.values) > 90 + ON_NODE).any():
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
