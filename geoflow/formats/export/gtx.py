"""NOAA's GTX, the vertical grid that PROJ and many receivers read."""

import struct
from pathlib import Path

import numpy as np

from geoflow.formats.export.product import Product
from geoflow.geodesy.points import wrap_longitude

_NO_DATA = np.float32(-88.8888)


def write(product: Product, path: Path) -> None:
    """A big-endian header, then single-precision rows from the south."""
    longitude, latitude = product.longitude, product.latitude
    corner = latitude.first, float(wrap_longitude(longitude.first))
    with path.open("wb") as file:
        file.write(
            struct.pack(">4d2i", *corner, latitude.step, longitude.step, latitude.count, longitude.count)
        )
        for rows in product.blocks():
            values = product.read(product.quantity, rows).astype(">f4")
            # South of India the geoid passes through the no-data value. GDAL masks all within 0.09 mm of it.
            values[np.abs(values - _NO_DATA) < 1e-4] = _NO_DATA + 1e-4
            values[np.isnan(values)] = _NO_DATA
            file.write(values.tobytes())
