"""GRAVSOFT's grids: south, north, west, east and the two steps, then rows from the north.

In UTM, a line with the numbers of the ellipsoid and the zone follows the header.
Its point files are ordinary tables without a header.
"""

import re
from collections.abc import Sequence

import numpy as np

from geoflow.formats.base.contents import Raster, Request
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.base.text import head_lines, plain_number, read_numbers

_LINES = 200


def recognise(file: File, request: Request) -> bool:
    lines = [line.split() for line in head_lines(file, _LINES)]
    try:
        shape = _shape([plain_number(token) for token in [token for line in lines[:6] for token in line][:6]])
    except ValueError:
        return False
    if shape is None:
        return _projected_shape(lines, request) is not None
    widths = [len(line) for line in lines]
    if len(set(widths)) > 1 or len(lines) == 1:
        return request.columns is None or widths[0] == 6 or widths[:2] == [4, 2]
    # Lines of equal length may be a table whose first numbers only happen to fit.
    return request.columns is None and (len(lines) == _LINES or sum(widths) == 6 + shape[0] * shape[1])


def read(file: File, request: Request) -> Raster:
    numbers = read_numbers(file)
    parts = [next(part for part in numbers if len(part))]
    shape, start, lines = _shape(parts[0][:6].tolist()), 6, [line.split() for line in head_lines(file, 3)]
    if shape is None and (shape := _projected_shape(lines, request)):
        start += 2 * _has_zone(lines)
        if request.crs is None:
            raise file.error(
                f"this GRAVSOFT grid is in UTM zone {lines[1][1]}. Name that, with its datum, in `crs`"
            )
    if shape is None:
        raise file.error("expected south, north, west, east and two steps at the start of a GRAVSOFT grid")
    check_nodes(*shape, file.label)
    end = start + shape[0] * shape[1]
    while sum(map(len, parts)) < end + 6 and (part := next(numbers, None)) is not None:
        parts.append(part)
    values = np.concatenate(parts)
    if len(values) < end or (len(values) > end and _counts(values[end : end + 6].tolist()) is None):
        raise file.error(
            f"it starts as a GRAVSOFT grid of {shape[0]} by {shape[1]} nodes, but holds "
            f"{'fewer' if len(values) < end else 'more'} values. Is it cut short? "
            "If it is a table, give `columns`"
        )
    notes = [f"{file.label} holds more than one grid. The first is used."] if len(values) > end else []
    south, north, west, east = values[:4]
    axes = np.linspace(west, east, shape[1]), np.linspace(north, south, shape[0])
    return Raster(*axes, {"value": values[start:end].reshape(shape)}, notes=notes)


def _has_zone(lines: list[list[str]]) -> bool:
    return len(lines) > 2 and re.fullmatch(r"\d [1-9]\d?", " ".join(lines[1])) is not None


def _projected_shape(lines: list[list[str]], request: Request) -> tuple[int, int] | None:
    """Metres fit no limits, so the header must stand on a line of its own."""
    if len(lines) < 2 or len(lines[0]) != 6 or request.columns is not None:
        return None
    is_meant = _has_zone(lines) or request.crs
    return _counts([plain_number(token) for token in lines[0]]) if is_meant else None


def _shape(header: Sequence[float]) -> tuple[int, int] | None:
    """Rows and columns, if the six numbers can be a grid's header."""
    if len(header) < 6:
        return None
    south, north, west, east, latitude_step, longitude_step = header
    if not (-90 <= south < north <= 90 and -360 <= west < east <= min(west + 361, 540)):
        return None
    if not (1e-12 < latitude_step <= 90 and 1e-12 < longitude_step <= 180):
        return None
    return _counts(header)


def _counts(header: Sequence[float]) -> tuple[int, int] | None:
    if len(header) < 6 or not all(abs(each) < 1e9 for each in header) or not min(header[4:]) > 1e-12:
        return None
    south, north, west, east, latitude_step, longitude_step = header
    counts = (north - south) / latitude_step, (east - west) / longitude_step
    # Steps are written with few decimals.
    if any(count < 0.5 or abs(count - round(count)) > 0.02 + 5e-4 * count for count in counts):
        return None
    return round(counts[0]) + 1, round(counts[1]) + 1
