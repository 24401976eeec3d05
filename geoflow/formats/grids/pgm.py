"""GeographicLib's geoids: a 16-bit image of the whole Earth, from the north pole and Greenwich."""

import re

import numpy as np

from geoflow.formats.base.contents import Raster, Request, Stated
from geoflow.formats.base.ellipsoids import ellipsoid_named
from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number, keys_in
from geoflow.formats.base.limits import check_nodes

_HEADER = re.compile(rb"P5\r?\n((?:#.*\n)*)\s*(\d{1,12})\s+(\d{1,12})\s+(\d{1,5})\s")


def recognise(file: File, request: Request) -> bool:
    return _HEADER.match(file.head) is not None


def read(file: File, request: Request) -> Raster:
    header = _HEADER.match(file.head)
    assert header
    keys = keys_in(header[1].decode(errors="replace").replace("#", "").splitlines())
    offset, scale = (key_number(file, keys, key) for key in ("offset", "scale"))
    if offset is None or scale is None or header[4] != b"65535" or keys.get("origin", "90N 0E") != "90N 0E":
        raise file.error(
            "this is a PGM image, but not one of GeographicLib's geoids. Convert it to GeoTIFF with gdal_translate"
        )
    columns, rows = int(header[2]), int(header[3])
    check_nodes(rows, columns, file.label)
    if file.size != header.end() + 2 * rows * columns:
        raise file.error(
            f"{file.size:,} bytes are not a geoid of {rows} by {columns} nodes. Is it cut short?"
        )
    with file.for_library("a GeographicLib geoid") as path:
        values = np.fromfile(path, ">u2", offset=header.end()).reshape(rows, columns).astype(np.float32)
    values *= scale
    values += offset
    described = keys.get("description", "")
    stated = Stated(
        unit="m",
        quantity="geoid_height",
        tide_system="tide_free" if re.search(r"EGM(96|2008)", described) else None,
        ellipsoid=ellipsoid_named(described.partition(" ")[0]),
    )
    return Raster(np.arange(columns) * 360 / columns, np.linspace(90, -90, rows), {"value": values}, stated)
