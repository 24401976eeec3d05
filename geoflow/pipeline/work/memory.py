"""The memory that a tile needs, and that this machine has."""

import psutil

from geoflow.catalog.catalog import Catalog
from geoflow.errors import InputError
from geoflow.pipeline.work.allowance import memory_limit


def tile_bytes(catalog: Catalog, rows: int) -> float:
    """The factor, a copy for leave-one-out, and the covariances of a piece of the predictions."""
    per_row = 2.3 * 8 * rows if any(method.dense for method in catalog.methods) else 30_000
    return rows * (per_row + 4000) * len(catalog.methods)


def machine_bytes() -> float:
    """The memory of this machine, or of its container or batch job."""
    return min(psutil.virtual_memory().total, memory_limit())


def check_memory(catalog: Catalog, rows: int) -> None:
    """Refuse a tile that this machine cannot hold. The machines of a named cluster are the user's to size."""
    if catalog.cluster is None and tile_bytes(catalog, rows) > machine_bytes():
        raise InputError(
            f"A tile of {rows:,} rows needs {tile_bytes(catalog, rows) / 1e9:,.0f} GB, and this machine has "
            f"{machine_bytes() / 1e9:.0f} GB. Lower `tiles.points`, or remove `tiles.single`."
        )
