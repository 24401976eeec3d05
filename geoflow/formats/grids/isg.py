"""The International Service for the Geoid's format, as a grid or as sparse points."""

import re

import numpy as np

from geoflow.formats.base.cells import CellError, read_angle, tidy
from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number, tide_system_named
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.base.text import (
    blocks,
    head_text,
    line_numbers,
    numbered_lines,
    read_header,
    read_numbers,
)
from geoflow.formats.tables.arrays import sheet_of_arrays
from geoflow.geodesy.arrays import Floats

_QUANTITIES = {"geoid": "geoid_height", "quasi-geoid": "height_anomaly", "quasigeoid": "height_anomaly"}


def recognise(file: File, request: Request) -> bool:
    text = head_text(file).lower()
    return "end_of_head" in text and re.search(r"nrows\s*[=:]", text) is not None


def read(file: File, request: Request) -> Raster | Sheet:
    lines, start = read_header(file)
    pairs = (re.split(r"[:=]", line.lower(), maxsplit=1) for line in lines)
    keys = {
        " ".join(pair[0].split()): pair[1].strip() for pair in pairs if len(pair) == 2 and pair[1].strip("- ")
    }
    if keys.get("coord type", "geodetic") != "geodetic":
        raise file.error(
            "its coordinates are projected. Convert it to longitude and latitude, or to a GeoTIFF"
        )
    rows, columns = (key_number(file, keys, key) or 0 for key in ("nrows", "ncols"))
    check_nodes(rows, columns, file.label)
    stated = Stated(
        unit=keys.get("data units", keys.get("units")),
        quantity=_QUANTITIES.get(keys.get("data type", "")),
        tide_system=tide_system_named(keys.get("tide system", "")),
    )
    sparse = keys.get("data format") == "sparse"
    order = re.findall(r"[a-z-]+", keys.get("data ordering", "lat lon n" if sparse else "n-to-s w-to-e"))
    numbers = (
        _points(file, start, order) if sparse else np.concatenate([np.zeros(0), *read_numbers(file, start)])
    )
    shape = int(rows), 3 if sparse else int(columns)
    if numbers.size != shape[0] * shape[1]:
        raise file.error(
            f"its header promises {rows:g} rows of {shape[1]}, but {numbers.size:,} numbers follow"
        )
    table = numbers.reshape(shape)
    values = table[:, 2] if sparse else table
    values[values == key_number(file, keys, "nodata")] = np.nan
    if sparse:
        sheet = sheet_of_arrays(
            {"latitude": table[:, 0], "longitude": table[:, 1], "value": values}, file.label
        )
        sheet.roles, sheet.stated = {"latitude": 0, "longitude": 1, "value": 2}, stated
        return sheet
    if order != ["n-to-s", "w-to-e"]:
        raise file.error("a grid's `data ordering` must be N-to-S, W-to-E")
    latitude, longitude = _axis(file, keys, "latitude", shape[0]), _axis(file, keys, "longitude", shape[1])
    return Raster(longitude, latitude[::-1], {"value": table}, stated)


def _angle(file: File, text: str, role: str, line: int | None = None) -> float:
    try:
        return read_angle(tidy(text), role)
    except CellError as error:
        raise file.error(f"{text[:40]!r} as a {role} {error}", line) from None


def _axis(file: File, keys: dict[str, str], role: str, count: int) -> Floats:
    """The nodes. The limits are cell edges or nodes, and only the count tells which."""
    names = (f"{role[:3]} min", f"{role[:3]} max", f"delta {role[:3]}")
    if lacking := [name for name in names if name not in keys]:
        raise file.error(f"its header has no `{lacking[0]}`")
    low, high, step = (_angle(file, keys[name], role) for name in names)
    steps = (high - low) / step if step > 0 and max(abs(low), abs(high)) <= 720 else -9.0
    if abs(steps - count) < 0.4:
        return low + (np.arange(count) + 0.5) * (high - low) / count
    if abs(steps - (count - 1)) < 0.4:
        return np.linspace(low, high, count)
    raise file.error(f"its {role}s from {low:g} to {high:g} by {step:g} do not make {count} nodes or cells")


def _points(file: File, start: int, order: list[str]) -> Floats:
    if sorted(order[:2]) != ["lat", "lon"]:
        raise file.error("the `data ordering` of sparse data must start with lat and lon")
    points = []
    for block in blocks(file, start):
        for number, line in numbered_lines(block):
            cells = line.split()
            if len(cells) != 3:
                raise file.error(f"expected 3 fields, not {len(cells)}", number)
            position = [
                _angle(file, cells[order.index(role[:3])], role, number) for role in ("latitude", "longitude")
            ]
            points.append(position + line_numbers(file, number, cells[2]))
    return np.array(points)
