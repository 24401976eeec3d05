"""netCDF grids and point files, classic or HDF5."""

import math
import threading
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_NODES
from geoflow.formats.grids.named_arrays import Variable, as_floats
from geoflow.formats.grids.variables import read_variables

# The netCDF library is not thread-safe.
_LOCK = threading.Lock()


def recognise(file: File, request: Request) -> bool:
    return file.head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n"))


def read(file: File, request: Request) -> Raster | Sheet:
    import netCDF4

    with _LOCK, file.for_library("netCDF") as path, netCDF4.Dataset(path) as dataset:
        variables = {name: _variable(item) for name, item in dataset.variables.items()}
        if file.head.startswith(b"CDF"):
            # The library reads zeros past the end of a classic file.
            needed = sum(math.prod(item.shape) * item.dtype.itemsize for item in dataset.variables.values())
            if file.size < needed + _least_header(dataset):
                raise file.error(f"it is cut short: its variables alone need {needed:,} bytes. Copy it again")
        return read_variables(variables, vars(dataset), request, file.label)


def _least_header(dataset: Any) -> int:
    """A lower bound on a classic header's bytes, from the entries that it must hold."""

    def entry(name: str, words: int) -> int:
        return 4 * (1 + words + math.ceil(len(name) / 4))

    def attributes(owner: Any) -> int:
        sizes = {
            key: len(value) if isinstance(value, str) else np.asarray(value).nbytes
            for key, value in vars(owner).items()
        }
        return sum(entry(key, 2 + math.ceil(size / 4)) for key, size in sizes.items())

    variables = sum(entry(name, 6 + item.ndim) + attributes(item) for name, item in dataset.variables.items())
    return 32 + sum(entry(name, 1) for name in dataset.dimensions) + attributes(dataset) + variables


def _variable(item: Any) -> Variable:
    sizes = list(zip(item.dimensions, item.shape, strict=True))
    if item.dtype == "S1" and item.ndim > 1:
        return Variable(dict(sizes[:-1]), vars(item), partial(_load_text, item))
    return Variable(dict(sizes), vars(item), partial(_load, item))


def _load_text(item: Any, index: tuple[slice, ...]) -> NDArray[Any]:
    """Classic files hold a name as letters along a last dimension."""
    if math.prod(item.shape) > MAX_NODES:
        raise ValueError(f"the text of {item.name} is beyond the limit of {MAX_NODES:,} letters")
    item.set_auto_chartostring(False)
    letters = np.ascontiguousarray(np.ma.filled(item[index], b""))
    return np.char.decode(letters.view(f"S{item.shape[-1]}")[..., 0], "utf-8", "replace")


def _load(item: Any, index: tuple[slice, ...]) -> NDArray[Any]:
    values = np.ma.asarray(item[index or ...])
    if values.dtype.kind not in "fiu":
        return values.data
    if " since " in str(getattr(item, "units", "")):
        import netCDF4

        origin, later = (
            netCDF4.date2num(netCDF4.num2date([0, 1], item.units), "microseconds since 1970-01-01") / 1e6
        )
        return origin + (later - origin) * as_floats(values).astype(np.float64)
    return as_floats(values)
