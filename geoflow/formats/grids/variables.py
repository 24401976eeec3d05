"""Named arrays with dimensions and CF attributes, as netCDF, Zarr and xarray hold them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import LENGTHS, read_heading
from geoflow.formats.base.icgem import tide_system_named
from geoflow.formats.base.limits import MAX_NODES, MAX_STREAMED_NODES, check_nodes
from geoflow.formats.tables.arrays import sheet_of_arrays


@dataclass(frozen=True)
class Variable:
    """``load`` gives the values unpacked, with NaN where they are missing. It takes a slice for each dimension."""

    sizes: dict[str, int]
    attributes: Mapping[str, Any]
    load: Callable[[tuple[slice, ...]], NDArray[Any]]

    def values(self, window: Mapping[str, slice] | None = None) -> NDArray[Any]:
        return self.load(tuple((window or {}).get(name, slice(None)) for name in self.sizes))

    @property
    def dimensions(self) -> list[str]:
        """Those that are longer than 1."""
        return [name for name, size in self.sizes.items() if size != 1]

    def text(self, key: str) -> str:
        return str(self.attributes.get(key, "")).strip()


def read_variables(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], request: Request, label: str
) -> Raster | Sheet:
    """A grid where longitude and latitude are axes, and otherwise a table of points."""
    given = dict(request.columns) if isinstance(request.columns, Mapping) else {}
    if request.variable:
        given["value"] = request.variable
    for name in given.values():
        if name not in variables:
            raise fault(label, f"it has no variable {name!r}. Choose from {', '.join(variables)}")
    notes: list[str] = []
    east, north = (
        given.get(role) or _coordinate(variables, role, label, notes) for role in ("longitude", "latitude")
    )
    for name in (east, north):
        if re.fullmatch(
            r"rad(ians?)?|degrees?_?(w(est)?|s(outh)?)|k?m|met(er|re)s?",
            unit := variables[name].text("units").lower(),
        ):
            raise fault(label, f"{name!r} is in {unit}. Convert it to degrees east or north")
    sizes = variables[north].sizes | variables[east].sizes
    has_axes = len(sizes) == 2 and len(variables[east].sizes) == len(variables[north].sizes) == 1
    window = dict(zip(sizes, request.window, strict=True)) if has_axes and request.window else {}
    most = MAX_STREAMED_NODES if window else MAX_NODES
    check_nodes(math.prod(list(sizes.values())[:-1]), [1, *sizes.values()][-1], label, most)
    sizes = {name: len(range(size)[window.get(name, slice(None))]) for name, size in sizes.items()}
    data = [
        name
        for name, item in variables.items()
        if set(sizes) <= set(item.sizes) and name not in (east, north)
    ]
    names = _choose(variables, data, given, request, label)

    def spread(name: str) -> NDArray[Any]:
        item = variables[name]
        if extra := [dimension for dimension in item.dimensions if dimension not in sizes]:
            raise fault(label, f"{name!r} also varies along {extra[0]!r}. Save one slice of it")
        order = [item.dimensions.index(dimension) for dimension in sizes if dimension in item.dimensions]
        shape = [size if dimension in item.dimensions else 1 for dimension, size in sizes.items()]
        values = (
            item.values(window)
            .reshape([sizes[each] for each in item.dimensions])
            .transpose(order)
            .reshape(shape)
        )
        is_height = name == names.get("value" if request.as_grid else "height")
        if is_height and item.text("positive").lower() == "down":
            values = -as_floats(values)
        return np.broadcast_to(values, tuple(sizes.values()))

    stated = _stated({role: (name, variables[name]) for role, name in names.items()}, attributes)
    if request.as_grid and "value" in names:
        said = [names["value"], *map(variables[names["value"]].text, ("standard_name", "long_name"))]
        stated = replace(stated, height_type="ellipsoidal" if "ellipsoid" in str(said).lower() else None)
    if has_axes and "value" in names:
        layers: dict[str, NDArray[np.floating]] = {
            role: as_floats(spread(names[role])) for role in ("value", "height", "sigma") if role in names
        }
        longitude, latitude = (_axis(variables[name].values(), name, label) for name in (east, north))
        return Raster(longitude, latitude, layers, stated, notes, data)
    names |= {"longitude": east, "latitude": north}
    sheet = sheet_of_arrays({role: spread(name).ravel() for role, name in names.items()}, label)
    sheet.roles, sheet.stated, sheet.notes = {role: at for at, role in enumerate(names)}, stated, notes
    return sheet


def variables_of(dataset: Any) -> dict[str, Variable]:
    """Those of an xarray Dataset."""

    def load(item: Any, index: tuple[slice, ...]) -> NDArray[Any]:
        return item[index].to_numpy()

    return {
        str(name): Variable(
            {str(key): size for key, size in item.sizes.items()}, item.attrs, partial(load, item)
        )
        for name, item in dataset.variables.items()
    }


def as_floats(values: NDArray[Any]) -> NDArray[np.floating]:
    """Floats no wider than the values need, with NaN where they are masked."""
    kind = np.float32 if values.dtype.itemsize <= 2 or values.dtype == np.float32 else np.float64
    return np.ma.filled(values.astype(kind, copy=False), np.nan)


def _axis(values: NDArray[Any], name: str, label: str) -> NDArray[np.float64]:
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise fault(label, f"the coordinate {name!r} has values that are not numbers")
    # Through text, 45.1 in single precision is 45.1 again.
    return (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)


def _coordinate(variables: Mapping[str, Variable], role: str, label: str, notes: list[str]) -> str:
    units, letter = (r"degrees?_?e(ast)?", "x") if role == "longitude" else (r"degrees?_?n(orth)?", "y")
    for name, item in sorted(variables.items(), key=lambda entry: len(entry[1].sizes) or 9):
        named = role in (item.text("standard_name"), read_heading(name).role, item.text("long_name").lower())
        if named or re.fullmatch(units, item.text("units").lower()):
            return name
    projected = any(
        item.text("grid_mapping_name") not in ("", "latitude_longitude") for item in variables.values()
    )
    for name, item in variables.items():
        if name.lower() == letter and not projected and item.text("units").lower()[:3] in ("", "deg"):
            notes.append(f"{label}: {name!r} is taken as the {role} in degrees.")
            return name
    raise fault(
        label,
        f"no variable is the {role} among {', '.join(variables)}. "
        f"Name it, as in `columns: {{{role}: NAME}}`. A projected grid is read only as a GeoTIFF",
    )


def _choose(
    variables: Mapping[str, Variable], data: list[str], given: Mapping[str, str], request: Request, label: str
) -> dict[str, str]:
    """The variable for each role but the coordinates."""
    names = {role: name for role, name in given.items() if role not in ("longitude", "latitude", "id")}
    plain = {name: read_heading(name).role for name in variables}
    if "value" not in names:
        errors = [f"{name}_sigma" for name in data]
        choices = [name for name in data if name not in errors and name not in names.values()]
        choices = [name for name in choices if plain[name] in (None, "value")] or choices
        if request.quantity in choices:
            choices = [str(request.quantity)]
        if len(choices) != 1 and "value" in request.required or not choices and request.as_grid:
            raise fault(label, f"the value could be any of {choices}. Choose with `variable`")
        names |= {"value": choices[0]} if choices else {}
    if f"{names.get('value')}_sigma" in data:
        names.setdefault("sigma", f"{names['value']}_sigma")
    for name, role in plain.items():
        fits = name in data or role == "height" and not variables[name].dimensions
        if fits and role in ("height", "sigma", "line", "time", "azimuth") and name not in names.values():
            names.setdefault(str(role), name)
    unread = {*request.ignore, *(("height", "sigma") if request.as_grid else ())} - {"value"}
    return {role: name for role, name in names.items() if role not in unread}


def _stated(chosen: Mapping[str, tuple[str, Variable]], attributes: Mapping[str, Any]) -> Stated:
    units = {role: item.text("units") or None for role, (_, item) in chosen.items()}
    height_type = None
    if "height" in chosen:
        name, item = chosen["height"]
        said = (
            item.text("standard_name"),
            name,
            item.text("long_name"),
            str(attributes.get("height_type", "")),
        )
        height_type = next(filter(None, (read_heading(text).height_type for text in said)), None)
    about = {**attributes, **(chosen["value"][1].attributes if "value" in chosen else {})}
    icgem = re.search(r"tide_system:(.*)", str(about.get("icgem_metadata", "")))
    return Stated(
        unit=units.get("value"),
        sigma_unit=units.get("sigma"),
        height_unit=LENGTHS.get(str(units.get("height")).lower()),
        height_type=height_type,
        tide_system=tide_system_named(str(about.get("tide_system", icgem[1] if icgem else ""))),
    )
