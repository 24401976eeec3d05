"""GRAVSOFT's text grid. It has no room for units or conventions."""

from pathlib import Path

from geoflow.formats.export.product import Product

_NO_DATA = 9999.0
_PER_LINE = 8


def write(product: Product, path: Path) -> None:
    """South, north, west, east and the two steps, then rows from the north in short lines."""
    longitude, latitude = product.longitude, product.latitude
    label = latitude.first, latitude.last, longitude.first, longitude.last, latitude.step, longitude.step
    counts = [min(_PER_LINE, longitude.count - start) for start in range(0, longitude.count, _PER_LINE)]
    row_format = "\n" + "".join(" %10.4f" * count + "\n" for count in counts)
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("".join(f" {number:.12f}" for number in label) + "\n")
        file.writelines(row_format % tuple(row) for row in product.rows_from_north(_NO_DATA))
