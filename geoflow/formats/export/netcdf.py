"""CF netCDF, with all the attributes of the version."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from geoflow.formats.export.product import BLOCK_ROWS, Product, quantities_in


def write(product: Product, path: Path) -> None:
    """Copy the chosen quantities, their errors and the coordinates, a block of rows at a time."""
    others = [name for name in quantities_in(product.dataset) if name not in product.quantities]
    dataset = product.dataset.drop_vars([*others, *(f"{name}_sigma" for name in others)])
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(_attributes(dataset.attrs))
        for dimension, size in dataset.sizes.items():
            file.createDimension(str(dimension), size)
        for name, variable in dataset.variables.items():
            kind, dimensions = variable.dtype.newbyteorder("="), tuple(map(str, variable.dims))
            if variable.ndim == 2:
                chunk = [min(BLOCK_ROWS, size) for size in variable.shape]
                written = file.createVariable(
                    str(name), kind, dimensions, "zlib", complevel=1, fill_value=np.nan, chunksizes=chunk
                )
                written.coordinates = variable.attrs["grid_mapping"]
                for rows in product.blocks():
                    written[rows] = variable[rows].values
            else:
                written = file.createVariable(str(name), kind, dimensions)
                written[...] = variable.values
            written.setncatts(_attributes(variable.attrs))


def _attributes(stated: Mapping[Any, Any]) -> dict[str, Any]:
    """netCDF has no booleans, and older readers know no 64-bit integers."""
    converted = {str(name): value for name, value in stated.items() if value is not None}
    for name, value in converted.items():
        if isinstance(value, bool):
            converted[name] = str(value).lower()
        elif isinstance(value, int):
            converted[name] = np.int32(value)
    return converted
