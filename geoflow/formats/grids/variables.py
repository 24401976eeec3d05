"""Named arrays with dimensions and CF attributes, as netCDF, Zarr and xarray hold them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import LENGTHS, read_heading
from geoflow.formats.base.icgem import key_number
from geoflow.formats.base.limits import MAX_COLUMNS, MAX_NODES, MAX_STREAMED_NODES, check_nodes
from geoflow.formats.grids.gmt import with_axes
from geoflow.formats.grids.mappings import find_positions
from geoflow.formats.grids.named_arrays import Variable, as_floats
from geoflow.formats.grids.statements import icgem_keys, stated_by_attributes
from geoflow.formats.grids.systems import system_in_force
from geoflow.formats.tables.arrays import sheet_of_arrays

_LAYERS = ("value", "height", "ellipsoidal_height", "sigma")


def read_variables(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], request: Request, label: str
) -> Raster | Sheet:
    """A grid where the coordinates are axes, and otherwise a table of points."""
    variables = with_axes(variables, attributes, label)
    given = dict(request.columns) if isinstance(request.columns, Mapping) else {}
    if request.variable:
        given["value"] = request.variable
    for name in given.values():
        if name not in variables:
            raise fault(label, f"it has no variable {name!r}. Choose from {', '.join(variables)}")
    notes: list[str] = []
    positions = find_positions(variables, given, request.crs, label, notes)
    east, north = positions.east, positions.north
    sizes = variables[north].sizes | variables[east].sizes
    has_axes = len(sizes) == 2 and len(variables[east].sizes) == len(variables[north].sizes) == 1
    window = dict(zip(sizes, request.window, strict=True)) if has_axes and request.window else {}
    shape = math.prod(list(sizes.values())[:-1]), [1, *sizes.values()][-1]
    check_nodes(*shape, label, MAX_STREAMED_NODES if window else MAX_NODES)
    sizes = {name: len(range(size)[window.get(name, slice(None))]) for name, size in sizes.items()}
    data = [
        name
        for name, item in variables.items()
        if set(sizes) <= set(item.sizes) and name not in (east, north)
    ]
    is_open = request.describing and not has_axes
    values = [name for name in data if not (has_axes and _is_position(name))]
    names = _choose(variables, values, given, request, label)
    about = variables[names["value"]].attributes if "value" in names else {}
    stated = stated_by_attributes(names.get("value", ""), about, attributes, positions.mapping, label)
    stated = _with_heights(replace(stated, crs=positions.crs), variables, names, attributes, request, label)

    def spread(name: str) -> NDArray[Any]:
        values = _spread(variables[name], name, sizes, window, label)
        if name in (east, north):
            return _numbers(values, name, label) * positions.factors[name == north]
        heights = ("value",) if request.as_grid else ("height", "ellipsoidal_height")
        is_depth = name in map(names.get, heights) and variables[name].text("positive").lower() == "down"
        return -as_floats(values) if is_depth else values

    if has_axes and "value" in names:
        layers = {role: as_floats(spread(names[role])) for role in _LAYERS if role in names}
        height = key_number(label, icgem_keys({**attributes, **about}), "height_over_ell")
        if height is not None and "height" not in (*layers, *request.ignore) and not request.as_grid:
            layers["height"] = np.broadcast_to(height, layers["value"].shape)
            stated = replace(stated, height_type="ellipsoidal")
        x, y = (_axis(variables[name], name, label) for name in (east, north))
        return Raster(x * positions.factors[0], y * positions.factors[1], layers, stated, notes, values)
    if is_open:
        listed = [east, north, *(name for name in data if set(variables[name].dimensions) <= set(sizes))]
        if len(listed) > MAX_COLUMNS or len(listed) * math.prod(shape) > MAX_NODES:
            raise fault(label, f"its {len(listed):,} variables are beyond the limit. Save those you need")
        names, roles = {name: name for name in listed}, {"longitude": 0, "latitude": 1}
        if given.get("value") in listed:
            roles["value"] = listed.index(given["value"])
        else:
            stated = _of_all_columns(stated)
    else:
        names |= {"longitude": east, "latitude": north}
        roles = {role: at for at, role in enumerate(names)}
    columns = {key: spread(name).ravel() for key, name in names.items()}
    sheet = sheet_of_arrays(columns, label)
    x, y = (list(columns.values())[roles[role]] for role in ("longitude", "latitude"))
    sheet.stated = replace(stated, crs=system_in_force(stated.crs, x, y, label, notes))
    sheet.roles, sheet.notes = roles, notes
    sheet.about = [_about(variables[name], name, name in (east, north)) for name in names.values()]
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


def _spread(
    item: Variable, name: str, sizes: Mapping[str, int], window: Mapping[str, slice], label: str
) -> NDArray[Any]:
    """A value for every node or point."""
    if extra := [dimension for dimension in item.dimensions if dimension not in sizes]:
        raise fault(label, f"{name!r} also varies along {extra[0]!r}. Save one slice of it")
    order = [item.dimensions.index(dimension) for dimension in sizes if dimension in item.dimensions]
    shape = [size if dimension in item.dimensions else 1 for dimension, size in sizes.items()]
    values = item.values(window).reshape([sizes[each] for each in item.dimensions])
    return np.broadcast_to(values.transpose(order).reshape(shape), tuple(sizes.values()))


def _numbers(values: NDArray[Any], name: str, label: str) -> NDArray[np.float64]:
    if values.dtype.kind not in "fiu":
        raise fault(label, f"the coordinate {name!r} has values that are not numbers")
    return values.astype(np.float64)


def _axis(item: Variable, name: str, label: str) -> NDArray[np.float64]:
    values = item.values()
    if not np.isfinite(_numbers(values, name, label)).all():
        raise fault(label, f"the coordinate {name!r} has values that are not numbers")
    # Through text, 45.1 in single precision is 45.1 again.
    return (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)


def _is_position(name: str) -> bool:
    """A projected grid may give the longitude and latitude of each node too."""
    return read_heading(name).role in ("longitude", "latitude")


def _about(item: Variable, name: str, is_position: bool) -> str:
    unit = "" if is_position else item.text("units")
    title = item.text("long_name") or item.text("standard_name").replace("_", " ") or name
    return f"{title} [{unit}]" if unit else title


def _of_all_columns(stated: Stated) -> Stated:
    """Until the columns are chosen, nothing is known of the value or the height."""
    return replace(stated, unit=None, sigma_unit=None, height_unit=None, height_type=None, quantity=None)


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


def _with_heights(
    stated: Stated,
    variables: Mapping[str, Variable],
    names: Mapping[str, str],
    attributes: Mapping[str, Any],
    request: Request,
    label: str,
) -> Stated:
    """With the units of the sigma and the heights, and the type of those. A surface's values are its heights."""
    units = {role: variables[name].text("units") or None for role, name in names.items()}
    lengths = {LENGTHS.get(str(units.get(role)).lower()) for role in ("height", "ellipsoidal_height")} - {
        None
    }
    if len(lengths) > 1:
        raise fault(label, "its two heights are in different units. Convert one of them")
    height_type = None
    if name := names.get("value" if request.as_grid else "height"):
        said = [variables[name].text("standard_name"), name, variables[name].text("long_name")]
        if request.as_grid:
            height_type = "ellipsoidal" if "ellipsoid" in str(said).lower() else None
        else:
            said.append(str(attributes.get("height_type", "")))
            height_type = next(filter(None, (read_heading(text).height_type for text in said)), None)
    height_unit = next(iter(lengths), None)
    return replace(stated, sigma_unit=units.get("sigma"), height_unit=height_unit, height_type=height_type)
