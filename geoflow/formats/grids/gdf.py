"""Grids from ICGEM's calculation service: a header, then longitude, latitude, perhaps height, and value."""

from dataclasses import replace

import numpy as np

from geoflow.formats.base.contents import Raster, Request
from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import functional_of, key_number, read_keys, stated_by_keys
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.base.text import head_text, read_numbers
from geoflow.formats.grids.rasters import raster_of_nodes

_ON_THE_GEOID = ("gravity_anomaly_cl", "gravity_disturbance_geoid")


def recognise(file: File, request: Request) -> bool:
    text = head_text(file).lower()
    return "end_of_head" in text and "latitude_parallels" in text


def read(file: File, request: Request) -> Raster:
    keys, lines, start = read_keys(file)
    rows, columns = (key_number(file, keys, f"{axis}_parallels") or 0 for axis in ("latitude", "longitude"))
    check_nodes(rows, columns, file.label)
    width = 4 if "height" in keys.get("grid_format", "") else 3
    numbers = np.concatenate([np.zeros(0), *read_numbers(file, start)])
    if "grid_format" not in keys and len(numbers) == 4 * rows * columns:
        width = 4
    if len(numbers) != width * rows * columns or len(numbers) % width:
        raise file.error(
            f"its header promises {rows * columns:,.0f} nodes of {width} numbers, but {len(numbers):,} "
            "numbers follow. Is it cut short?"
        )
    table = numbers.reshape(-1, width)
    if not (np.abs(table[:, :2]) <= 720).all():
        raise file.error("some of its coordinates are not degrees")
    values = np.where(table[:, -1] == key_number(file, keys, "gapvalue"), np.nan, table[:, -1])
    nodes = {"longitude": table[:, 0], "latitude": table[:, 1], "value": values}
    height, height_type = key_number(file, keys, "height_over_ell"), None
    if width == 4:
        nodes["height"] = table[:, 2]
        height_type = "ellipsoidal" if any("h_over_ell" in line for line in lines[-3:]) else "orthometric"
    elif height is not None:
        nodes["height"], height_type = np.full(len(table), height), "ellipsoidal"
    elif functional_of(keys) in _ON_THE_GEOID:
        nodes["height"], height_type = np.zeros(len(table)), "orthometric"
    raster = raster_of_nodes(nodes, np.arange(len(table)) + 1, file.label, "node")
    stated = replace(stated_by_keys(file, keys), height_type=height_type)
    from_north = {role: layer[::-1] for role, layer in raster.layers.items()}
    return Raster(raster.longitude, raster.latitude[::-1], from_north, stated)
