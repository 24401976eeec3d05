"""``xarray.open_dataset(store, engine="geoflow")``.

xarray imports this module for all its users when it lists its engines, so it must be quick to import.
"""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class GeoflowBackend(BackendEntrypoint):
    """Opens the latest version of a store, or the one named by ``version``."""

    description = "Open a geoflow store: its latest version, or version=ID or TAG"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        version: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        from geoflow.dataset.opening import open as open_store

        dataset = open_store(filename_or_obj, version, storage_options=storage_options)
        return dataset.drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        folder = os.fsdecode(filename_or_obj)
        return os.path.isfile(os.path.join(folder, "latest.json")) and os.path.isdir(
            os.path.join(folder, "versions")
        )
