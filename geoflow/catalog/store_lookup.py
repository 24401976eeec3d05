"""The store that a user names."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from geoflow.store.store import Store

if TYPE_CHECKING:
    from geoflow.catalog.catalog import Catalog


def find_store(name: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Store:
    """The store at a folder or URL, or the one that a catalog file writes."""
    return find_store_and_catalog(name, options)[0]


def find_store_and_catalog(
    name: str | os.PathLike[str], options: Mapping[str, Any] | None = None
) -> tuple[Store, "Catalog | None"]:
    """With the catalog, if that is what was named."""
    if not os.fspath(name).lower().endswith((".yaml", ".yml")) or not os.path.isfile(name):
        return Store(name, options), None
    from geoflow.catalog.loading import load_catalog  # slow, and seldom needed

    catalog = load_catalog(name)
    return Store(catalog.output, options or catalog.storage_options), catalog
