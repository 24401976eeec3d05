"""The store that a user names."""

import os
from collections.abc import Mapping
from typing import Any

from geoflow.store.store import Store


def find_store(name: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Store:
    """The store at a folder or URL, or the one that a catalog file writes."""
    if not os.fspath(name).lower().endswith((".yaml", ".yml")) or not os.path.isfile(name):
        return Store(name, options)
    from geoflow.catalog.loading import load_catalog  # slow, and seldom needed

    catalog = load_catalog(name)
    return Store(catalog.output, options or catalog.storage_options)
