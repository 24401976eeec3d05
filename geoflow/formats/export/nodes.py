"""A grid as CSV: one row for each node, from the south-west."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geoflow.formats.export.product import Product
from geoflow.formats.export.table import write_pieces


def write(product: Product, path: Path) -> None:
    """Longitude, latitude and height, then each quantity and its error."""
    with path.open("w", encoding="utf-8", newline="") as file:
        write_pieces(file, _pieces(product))


def _pieces(product: Product) -> Iterator[dict[str, np.ndarray]]:
    for rows in product.blocks():
        block = product.dataset.isel(latitude=rows)
        longitude, latitude = np.meshgrid(block["longitude"].values, block["latitude"].values)
        columns = {name: block[name].values for name in ("height", *product.variables)}
        yield {"longitude": longitude, "latitude": latitude, **columns}
