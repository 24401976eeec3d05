"""``geoflow.open``, and the way back from a dataset to its store."""

import os
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

import geoflow.dataset.accessor  # noqa: F401  (for an xarray that another import hook loaded)
from geoflow.catalog.store_lookup import find_store
from geoflow.errors import InputError
from geoflow.store.store import Store

_VERSION_FOLDER = re.compile(r"(?:(.*)[/\\])?versions[/\\]([^/\\]+)\.zarr[/\\]*", re.DOTALL)
_STORE_KEY = "geoflow_store"


def open(
    store: str | os.PathLike[str],
    version: str | None = None,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open a published grid.

    Parameters
    ----------
    store : str or path
        A catalog file, or its ``output``: a folder or an fsspec URL.
    version : str, optional
        An id, its unique beginning, a tag, or "previous". By default, the latest.
    storage_options : mapping, optional
        What fsspec needs to reach a URL, such as credentials.

    Returns
    -------
    xarray.Dataset
        Each quantity and its ``_sigma``, by ``latitude`` and ``longitude`` in degrees. The attribute ``units``
        of a variable has its unit. ``dataset.geoflow`` samples and plots it.

    Notes
    -----
    Values are read when they are used, and later runs do not change them. If the version is pruned meanwhile,
    reading fails with an error.

    Examples
    --------
    >>> import geoflow
    >>> grid = geoflow.open("out/survey")
    >>> height = grid.geoflow.sample(longitude=3.0, latitude=46.0).height_anomaly
    >>> print(f"{float(height):.1f}", grid.height_anomaly.units)
    50.4 m
    """
    found, version = find_version(store, version, storage_options)
    dataset = found.open(version)
    dataset.encoding[_STORE_KEY] = found
    return dataset


def find_version(
    location: str | os.PathLike[str], version: str | None = None, options: Mapping[str, Any] | None = None
) -> tuple[Store, str]:
    """The store and the id that are meant. The path of one version's own folder names both."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"A store is given by its path or URL, not by a {type(location).__name__}.")
    if inner := _VERSION_FOLDER.fullmatch(os.fspath(location)):
        location, version = inner[1] or ".", version or inner[2]
    store = find_store(location, options)
    return store, store.resolve(version)


def read_diagnostics(dataset: xr.Dataset) -> dict[str, Any]:
    """The diagnostics, which lie in the store beside the version that a dataset was read from."""
    if _STORE_KEY in dataset.encoding:
        return dataset.encoding[_STORE_KEY].diagnostics(dataset.attrs["version"])
    if _VERSION_FOLDER.fullmatch(source := str(dataset.encoding.get("source"))):
        store, version = find_version(source)
        return store.diagnostics(version)
    raise InputError(
        "Diagnostics are kept in the store, and this dataset is not tied to one. Use geoflow.open."
    )
