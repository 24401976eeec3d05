"""GMT's old grids: its native binary, and netCDF with all values along one dimension. Rows run from the north."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Stated
from geoflow.formats.base.files import File, fault
from geoflow.formats.base.limits import MAX_STREAMED_NODES, check_nodes
from geoflow.formats.grids.named_arrays import Variable, as_floats
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.units import unit_size

# Columns, rows, registration; the limits of x, y and z; two steps, scale, offset; three units; titles.
_HEADER = "3i10d80s80s80s560x"
_HEADER_BYTES = 892


def recognise(file: File, request: Request) -> bool:
    """It has no signature, but its counts, limits and steps must agree."""
    return _byte_order(file.head) is not None


def read(file: File, request: Request) -> Raster:
    order = str(_byte_order(file.head))
    columns, rows, are_cells, *numbers, _, _, unit = struct.unpack_from(order + _HEADER, file.head)
    check_nodes(rows, columns, file.label)
    size, rest = divmod(file.size - _HEADER_BYTES, rows * columns)
    lowest, highest, _, _, scale, offset = numbers[4:]
    # Only the range of the values tells whole numbers from floats of the same size.
    for kind in () if rest else {1: ["i1"], 2: ["i2"], 4: ["f4", "i4"], 8: ["f8"]}.get(size, []):
        with file.for_library("a GMT grid") as path, np.errstate(all="ignore"):
            stored = np.fromfile(path, order + kind, offset=_HEADER_BYTES).reshape(rows, columns)
            marked = stored == np.iinfo(kind).min if kind[0] == "i" else np.zeros(stored.shape, bool)
            plain = as_floats(np.ma.masked_array(stored.astype(kind), marked))
            found = np.array([each.reduce(plain, axis=None) for each in (np.fmin, np.fmax)], np.float64)
            slack = 0.02 * (highest - lowest) + 1e-6 * abs(highest) + abs(scale) * (kind[0] == "i")
            # Versions differ in whether the header's range is packed too.
            if any(
                np.abs(each - [lowest, highest]).max() <= slack for each in (found, found * scale + offset)
            ):
                x, y = _nodes(numbers[:2], columns, are_cells), _nodes(numbers[2:4], rows, are_cells)
                stated = Stated(unit=_unit(unit.partition(b"\0")[0].decode(errors="replace")))
                return Raster(x, y[::-1], {"value": plain * scale + offset}, stated)
    raise file.error(
        f"it starts as GMT's native binary grid of {rows} by {columns} nodes, but its size or its values do not "
        "fit. Is it cut short? If not, convert it with `gmt grdconvert`"
    )


def with_axes(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], label: str
) -> Mapping[str, Variable]:
    """The variables x, y and z of an old netCDF grid. Those of any other file as they are."""
    pairs = ("x_range", "y_range", "dimension")
    if not all(name in variables and list(variables[name].sizes.values()) == [2] for name in pairs):
        return variables
    x_range, y_range, counts = (variables[name].values().astype(np.float64) for name in pairs)
    check_nodes(counts[1], counts[0], label, MAX_STREAMED_NODES)
    columns, rows = map(int, counts)
    flat = variables.get("z")
    if flat is None or list(flat.sizes.values()) != [rows * columns]:
        raise fault(label, f"it has no `z` with the {rows} by {columns} values of GMT's old format")
    are_cells = float(flat.attributes.get("node_offset", attributes.get("node_offset", 0))) == 1

    def load(index: tuple[slice, ...]) -> NDArray[Any]:
        wanted = range(rows)[index[0]]
        values = flat.load((slice(wanted.start * columns, wanted.stop * columns),))
        return values.reshape(-1, columns)[:, index[1]]

    def axis(name: str, nodes: Floats) -> Variable:
        said = variables[f"{name}_range"].text("units").lower()
        is_angle = said.startswith(("deg", "lon", "lat"))
        unit = {"x": "degrees_east", "y": "degrees_north"}[name] if is_angle else _unit(said)
        return Variable({name: len(nodes)}, {"units": unit or ""}, nodes.__getitem__)

    unit = flat.text("units") or _unit(variables.get("z_range", flat).text("units")) or ""
    return {
        "x": axis("x", _nodes(list(x_range), columns, are_cells)),
        "y": axis("y", _nodes(list(y_range), rows, are_cells)[::-1]),
        "z": Variable({"y": rows, "x": columns}, {**flat.attributes, "units": unit}, load),
    }


def _unit(text: str) -> str | None:
    """The field is free text, and mostly a placeholder such as user_z_unit."""
    unit = text.rpartition("[")[2].strip("] ")
    return unit if unit_size(unit, "m") or unit_size(unit, "mGal") else None


def _nodes(limits: Sequence[float], count: int, are_cells: bool) -> Floats:
    if are_cells:
        return limits[0] + (np.arange(count) + 0.5) * (limits[1] - limits[0]) / count
    return np.linspace(limits[0], limits[1], count)


def _byte_order(head: bytes) -> str | None:
    for order in "<>" if len(head) >= _HEADER_BYTES else "":
        columns, rows, are_cells, west, east, south, north, _, _, *steps = struct.unpack_from(
            f"{order}3i8d", head
        )
        spans = zip((east - west, north - south), steps, (columns, rows), strict=True)
        if are_cells in (0, 1) and all(
            step > 0 and count > 1 and abs(span / step + 1 - are_cells - count) < 0.4
            for span, step, count in spans
        ):
            return order
    return None
