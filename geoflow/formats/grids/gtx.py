"""NOAA's GTX: a big-endian header, then single-precision rows from the south."""

import struct

import numpy as np

from geoflow.formats.base.contents import Raster, Request, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import check_nodes

_HEADER = struct.Struct(">4d2i")
_NO_DATA = np.float32(-88.8888)


def recognise(file: File, request: Request) -> bool:
    """It has no signature, but no text starts with such numbers."""
    if len(file.head) < _HEADER.size:
        return False
    south, west, *steps, rows, columns = _HEADER.unpack_from(file.head)
    sensible = abs(south) <= 91 and abs(west) <= 720 and all(1e-9 < step <= 180 for step in steps)
    return sensible and 0 < rows < 2**27 and 0 < columns < 2**27


def read(file: File, request: Request) -> Raster:
    south, west, latitude_step, longitude_step, rows, columns = _HEADER.unpack_from(file.head)
    check_nodes(rows, columns, file.label)
    if file.size != _HEADER.size + 4 * rows * columns:
        raise file.error(
            f"{file.size:,} bytes are not a GTX grid of {rows} by {columns} nodes. Is it cut short?"
        )
    with file.for_library("GTX") as path:
        values = np.fromfile(path, ">f4", offset=_HEADER.size).astype(np.float32).reshape(rows, columns)
    # Some programs mark a hole with a huge number, which PROJ takes as one too.
    values[(values == _NO_DATA) | (np.abs(values) > 1000)] = np.nan
    axes = west + longitude_step * np.arange(columns), south + latitude_step * np.arange(rows)
    return Raster(*axes, {"value": values}, Stated(unit="m"))
