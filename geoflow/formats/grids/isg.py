"""The International Service for the Geoid's format, as a grid or as sparse points."""

import re
from dataclasses import replace

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.base.cells import CellError, read_angle, tidy
from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.ellipsoids import ellipsoid_named
from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number, tide_system_named
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.base.text import (
    blocks,
    head_text,
    line_numbers,
    numbered_lines,
    plain_number,
    read_header,
    read_numbers,
)
from geoflow.formats.grids.statements import completed, height_of_export, stated_by_export
from geoflow.formats.grids.systems import conversion_from, is_projected, system_in_force
from geoflow.formats.tables.arrays import sheet_of_arrays
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.units import unit_size

_QUANTITIES = {"geoid": "geoid_height", "quasi-geoid": "height_anomaly", "quasigeoid": "height_anomaly"}
_ROLES = {"lat": "latitude", "lon": "longitude"}
# In degrees: the half seconds of arc that divide two degrees.
_ROUND_STEPS = [count / 7200 for count in range(1, 14_401) if 14_400 % count == 0]


def recognise(file: File, request: Request) -> bool:
    text = head_text(file).lower()
    return "end_of_head" in text and re.search(r"nrows\s*[=:]", text) is not None


def read(file: File, request: Request) -> Raster | Sheet:
    lines, start = read_header(file)
    pairs = (re.split(r"[:=]", line.lower(), maxsplit=1) for line in lines)
    keys = {
        " ".join(pair[0].split()): pair[1].strip() for pair in pairs if len(pair) == 2 and pair[1].strip("- ")
    }
    is_flat = keys.get("coord type", "geodetic") != "geodetic"
    north, east = ("north", "east") if is_flat else ("lat", "lon")
    notes: list[str] = []
    conventions = _own_comments(file)
    stated = replace(_stated(file, keys, conventions, notes), crs=_system(file, keys, request, is_flat))
    factor = _coordinate_factor(file, keys, str(stated.crs)) if is_flat else 1.0
    rows, columns = (key_number(file, keys, key) or 0 for key in ("nrows", "ncols"))
    check_nodes(rows, columns, file.label)
    sparse = keys.get("data format") == "sparse"
    order = re.findall(
        r"[a-z-]+",
        keys.get(
            "data ordering", ("east north n" if is_flat else "lat lon n") if sparse else "n-to-s w-to-e"
        ),
    )
    numbers = (
        _points(file, start, order, north, east)
        if sparse
        else np.concatenate([np.zeros(0), *read_numbers(file, start)])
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
        x, y = table[:, 1] * factor, table[:, 0] * factor
        sheet = sheet_of_arrays({"latitude": y, "longitude": x, "value": values}, file.label)
        sheet.roles, sheet.notes = {"latitude": 0, "longitude": 1, "value": 2}, notes
        sheet.stated = replace(stated, crs=system_in_force(stated.crs, x, y, file.label, notes))
        return sheet
    if order != ["n-to-s", "w-to-e"]:
        raise file.error("a grid's `data ordering` must be N-to-S, W-to-E")
    y, x = _axis(file, keys, north, shape[0]) * factor, _axis(file, keys, east, shape[1]) * factor
    raster = Raster(x, y[::-1], {"value": table}, stated, notes)
    if height := height_of_export(conventions):
        raster.layers["height"] = np.broadcast_to(height[0], shape)
        raster.stated = replace(stated, height_type=height[1])
    return raster


def _own_comments(file: File) -> dict[str, str]:
    """The conventions that geoflow writes above the header. Empty if another program wrote the file."""
    pairs = re.findall(r"(?m)^(\w[\w ]*) - (.*)", head_text(file).partition("begin_of_head")[0])
    found = {name.lower().replace(" ", "_"): text for name, text in pairs}
    return found if "by geoflow" in found.get("version", "") else {}


def _stated(file: File, keys: dict[str, str], conventions: dict[str, str], notes: list[str]) -> Stated:
    # Version 1 has one key for the ellipsoid and the frame.
    name = keys.get("ref ellipsoid", keys.get("reference", ""))
    ellipsoid = ellipsoid_named(name)
    if ellipsoid is None and "ref ellipsoid" in keys:
        notes.append(
            f"{file.label}: its heights are above the ellipsoid {name[:40]!r}, which geoflow does not know. They "
            "are taken to be above the catalog's. If that is a national datum's, convert them first."
        )
    stated = Stated(
        unit=keys.get("data units", keys.get("units")),
        quantity=_QUANTITIES.get(keys.get("data type", "")),
        tide_system=tide_system_named(keys.get("tide system", "")),
        ellipsoid=ellipsoid,
    )
    fitted = {"vertical_datum": keys.get("model type") == "hybrid"}
    return completed(stated, stated_by_export(stated.quantity or "", conventions | fitted))


def _system(file: File, keys: dict[str, str], request: Request, is_flat: bool) -> str | None:
    code = keys.get("epsg code", "").removeprefix("epsg").strip(": ")
    crs = request.crs or (f"EPSG:{code}" if code.isdigit() else None)
    try:
        fits = crs is not None and is_projected(crs, file.label) == is_flat
    except InputError:  # The code may be of a geocentric frame, or of a height system.
        fits = False
    if is_flat and not fits:
        raise file.error("its coordinates are projected, but it has no EPSG code of a projection. Set `crs`")
    if request.crs and not fits:
        raise file.error("its coordinates are geodetic, but `crs` is not. Remove it")
    return crs if fits else None


def _coordinate_factor(file: File, keys: dict[str, str], crs: str) -> float:
    own = conversion_from(crs, file.label).crs.axis_info[0].unit_conversion_factor
    ratio = (unit_size(keys.get("coord units", ""), "m") or own) / own
    # The format does not tell the US survey foot from the other.
    return ratio if abs(ratio - 1) > 1e-5 else 1.0


def _coordinate(file: File, text: str, axis: str, line: int | None = None) -> float:
    try:
        return read_angle(tidy(text), _ROLES[axis]) if axis in _ROLES else plain_number(text)
    except CellError as error:
        raise file.error(f"{text[:40]!r} as a {_ROLES[axis]} {error}", line) from None
    except ValueError:
        raise file.error(f"{text[:40]!r} is not a number. Correct it", line) from None


def _axis(file: File, keys: dict[str, str], axis: str, count: int) -> Floats:
    """The nodes. The limits are cell edges or nodes, and only the count tells which."""
    names = (f"{axis} min", f"{axis} max", f"delta {axis}")
    if lacking := [name for name in names if name not in keys]:
        raise file.error(f"its header has no `{lacking[0]}`")
    low, high, step = (_coordinate(file, keys[name], axis) for name in names)
    is_sensible = step > 0 and max(abs(low), abs(high)) <= (720 if axis in _ROLES else 1e9)
    rounded = _rounded_to(keys[names[2]], step) if axis in _ROLES else []
    for each, slack in [*((each, 0.1) for each in rounded), (step, 0.4)] if is_sensible else []:
        if abs((high - low) / each - count) < slack:
            return low + (np.arange(count) + 0.5) * (high - low) / count
        if abs((high - low) / each - (count - 1)) < slack:
            return np.linspace(low, high, count)
    raise file.error(
        f"its {_ROLES.get(axis, f'{axis}ing')}s from {low:g} to {high:g} by {step:g} do not make {count} nodes or cells"
    )


def _rounded_to(text: str, step: float) -> list[float]:
    """The round steps that would be written so. Over many nodes, 0.0167 is whole cells off a minute."""
    decimals = re.fullmatch(r"\d*[.,](\d+)", text)
    most = min(0.51 * 10.0 ** -len(decimals[1]), 0.021 * step) if decimals else 0
    return sorted(
        (each for each in _ROUND_STEPS if abs(each - step) < most), key=lambda each: abs(each - step)
    )[:1]


def _points(file: File, start: int, order: list[str], north: str, east: str) -> Floats:
    if sorted(order[:2]) != sorted([north, east]):
        raise file.error(f"the `data ordering` of sparse data must start with {north} and {east}")
    points = []
    for block in blocks(file, start):
        for number, line in numbered_lines(block):
            cells = line.split()
            if len(cells) != 3:
                raise file.error(f"expected 3 fields, not {len(cells)}", number)
            position = [_coordinate(file, cells[order.index(axis)], axis, number) for axis in (north, east)]
            points.append(position + line_numbers(file, number, cells[2]))
    return np.array(points)
