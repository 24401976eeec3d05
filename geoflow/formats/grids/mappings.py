"""Which variables give the positions, and in what system, by CF's conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import read_heading
from geoflow.formats.grids.named_arrays import Variable
from geoflow.formats.grids.systems import conversion_from, is_projected
from geoflow.geodesy.units import unit_size

_ROLES = ("longitude", "latitude")
_WRITTEN_OUT = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4", "proj4text", "proj4_params")
_ON_THE_MAP = {
    "longitude": r"x|xc|rlon|easting|east|projection_x_coordinate|grid_longitude",
    "latitude": r"y|yc|rlat|northing|north|projection_y_coordinate|grid_latitude",
}


@dataclass(frozen=True)
class PositionVariables:
    """Their names, the ``factors`` to the unit of the ``crs``, and the attributes of the grid mapping."""

    east: str
    north: str
    crs: str | None
    mapping: Mapping[str, Any]
    factors: tuple[float, ...] = (1.0, 1.0)


def find_positions(
    variables: Mapping[str, Variable], given: Mapping[str, str], crs: str | None, label: str, notes: list[str]
) -> PositionVariables:
    """Longitudes and latitudes are preferred, unless the projected coordinates are the axes of a grid."""
    mapping = _grid_mapping(variables, given.get("value"))
    system = crs or _system_of(mapping, label)
    angles = [given.get(role) or _angle(variables, role) for role in _ROLES]
    east, north = (given.get(role) or _on_the_map(variables, role) for role in _ROLES)
    if system and is_projected(system, label):
        are_angles = [east, north] == [_angle(variables, role) for role in _ROLES]
        if east and north and not are_angles:
            axes = variables[east].sizes, variables[north].sizes
            if crs or not all(angles) or angles == [east, north] or axes[0].keys() != axes[1].keys():
                factors = tuple(_factor(variables[name], name, system, label) for name in (east, north))
                return PositionVariables(east, north, system, mapping, factors)
        if crs and all(angles):
            raise fault(label, f"{angles[0]!r} and {angles[1]!r} are in degrees. Remove `crs`")
        projection = conversion_from(system, label).crs
        datum = projection.geodetic_crs if projection.is_projected else None
        system = datum.to_wkt() if datum else None
        east = north = None
    names = [
        angle or _taken_as_angle(variables, name, role, label, notes if system is None else [])
        for angle, name, role in zip(angles, (east, north), _ROLES, strict=True)
    ]
    for name in names:
        unit = variables[name].text("units").lower()
        if re.fullmatch(r"rad(ians?)?|degrees?_?(w(est)?|s(outh)?)|k?m|met(er|re)s?", unit):
            advice = "If it is projected, set `crs`" if "m" in unit else "Convert it to degrees east or north"
            raise fault(label, f"{name!r} is in {unit}. {advice}")
    return PositionVariables(names[0], names[1], system, mapping)


def _angle(variables: Mapping[str, Variable], role: str) -> str | None:
    units = r"degrees?_?e(ast)?" if role == "longitude" else r"degrees?_?n(orth)?"
    for name, item in sorted(variables.items(), key=lambda entry: len(entry[1].sizes) or 9):
        named = role in (item.text("standard_name"), read_heading(name).role, item.text("long_name").lower())
        if named or re.fullmatch(units, item.text("units").lower()):
            return name
    return None


def _on_the_map(variables: Mapping[str, Variable], role: str) -> str | None:
    for name, item in variables.items():
        if any(re.fullmatch(_ON_THE_MAP[role], each) for each in (name.lower(), item.text("standard_name"))):
            return name
    return None


def _taken_as_angle(
    variables: Mapping[str, Variable], name: str | None, role: str, label: str, notes: list[str]
) -> str:
    if name and name.lower() in "xy" and variables[name].text("units").lower()[:3] in ("", "deg"):
        notes.append(f"{label}: {name!r} is taken as the {role} in degrees.")
        return name
    raise fault(
        label,
        f"no variable is the {role} among {', '.join(variables)}. "
        f"Name it, as in `columns: {{{role}: NAME}}`. For projected coordinates, set `crs`",
    )


def _factor(item: Variable, name: str, crs: str, label: str) -> float:
    system, unit = conversion_from(crs, label).crs, item.text("units")
    if not unit or system.is_geographic:
        return 1.0
    size = 1000.0 if re.fullmatch(r"km|kilomet(er|re)s?", unit.lower()) else unit_size(unit, "m")
    own = system.axis_info[0].unit_conversion_factor
    if not size and not (re.search(r"f(ee|oo)?t", unit.lower()) and own < 1):
        raise fault(label, f"{name!r} is in {unit[:40]!r}, but {system.name[:80]} is projected. Check `crs`")
    # Files call the US survey foot a foot. The two differ by metres across a map.
    return size / own if size and abs(size / own - 1) > 1e-5 else 1.0


def _grid_mapping(variables: Mapping[str, Variable], value: str | None) -> Mapping[str, Any]:
    """The one that the values name, or else the first there is."""
    users = [variables[value]] if value else []
    named = [item.text("grid_mapping").partition(":")[0] for item in (*users, *variables.values())]
    for name in (*named, *variables):
        if name in variables and {"grid_mapping_name", *_WRITTEN_OUT} & set(variables[name].attributes):
            return variables[name].attributes
    return {}


def _system_of(mapping: Mapping[str, Any], label: str) -> str | None:
    for key in _WRITTEN_OUT:
        if text := str(mapping.get(key, "")).strip():
            return f"EPSG:{text}" if text.isdigit() else text
    kind = mapping.get("grid_mapping_name")
    if kind is None or (kind == "latitude_longitude" and "semi_major_axis" not in mapping):
        return None
    plain = {key: np.asarray(value).tolist() for key, value in mapping.items()}
    try:
        return _from_parameters(
            tuple((key, tuple(value) if isinstance(value, list) else value) for key, value in plain.items())
        )
    except Exception:  # pyproj raises whatever a missing or misshapen parameter leads to.
        raise fault(
            label, f"its grid mapping {str(kind)[:40]!r} is unknown or incomplete. Set `crs`"
        ) from None


@lru_cache(maxsize=8)
def _from_parameters(parameters: tuple[tuple[str, Any], ...]) -> str:
    """Each window of a grid asks again, and PROJ takes long to search for a datum."""
    import pyproj

    return pyproj.CRS.from_cf(dict(parameters)).to_wkt()
