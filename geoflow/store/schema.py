"""The Zarr arrays of a version, and their description by the CF conventions."""

import base64
import math
import struct
from collections.abc import Sequence
from typing import Any

from geoflow.geodesy.quantities import Quantity

FORMAT_VERSION = 1
CONVENTIONS = "CF-1.11"
GRID_MAPPING = "crs"

COORDINATES: dict[str, dict[str, Any]] = {
    "latitude": {
        "standard_name": "latitude",
        "long_name": "geodetic latitude",
        "units": "degrees_north",
        "axis": "Y",
    },
    "longitude": {
        "standard_name": "longitude",
        "long_name": "longitude",
        "units": "degrees_east",
        "axis": "X",
    },
}
_STANDARD_NAMES = {"geoid_height": "geoid_height_above_reference_ellipsoid"}
# CF takes its units from UDUNITS, which has no name for this one.
_CF_UNITS = {"Eotvos": "1e-9 s-2"}
_ON_THE_GRID = {
    "grid_mapping": GRID_MAPPING,
    "coordinates": GRID_MAPPING,
    # Zarr's JSON has no NaN, so xarray reads the fill value as the bytes of a float.
    "_FillValue": base64.standard_b64encode(struct.pack("<d", math.nan)).decode(),
}


def variable_names(quantities: Sequence[Quantity]) -> list[str]:
    """The variables on the grid of a version."""
    return [*(q.name + ending for q in quantities for ending in ("", "_sigma")), "height"]


def describe_variables(quantities: Sequence[Quantity], height_type: str | None) -> dict[str, dict[str, Any]]:
    """The attributes of each variable on the grid."""
    described: dict[str, dict[str, Any]] = {}
    for quantity in quantities:
        units = _CF_UNITS.get(quantity.unit, quantity.unit)
        long_name = quantity.long_name + ("" if units == quantity.unit else f", in {quantity.unit}")
        value = {"long_name": long_name, "units": units, "ancillary_variables": f"{quantity.name}_sigma"}
        sigma = {"long_name": f"standard deviation of the error of the {long_name}", "units": units}
        if standard_name := _STANDARD_NAMES.get(quantity.name):
            value["standard_name"], sigma["standard_name"] = standard_name, f"{standard_name} standard_error"
        described |= {quantity.name: value, f"{quantity.name}_sigma": sigma}
    surface = "the ellipsoid" if height_type == "ellipsoidal" else "sea level"
    described["height"] = {"long_name": f"height of the node above {surface}", "units": "m"}
    return {name: attributes | _ON_THE_GRID for name, attributes in described.items()}


def describe_frame(ellipsoid: str, crs: str | None, vertical_crs: str | None) -> dict[str, Any]:
    """The attributes of the grid mapping."""
    from geoflow.geodesy.ellipsoid import find_ellipsoid
    from geoflow.geodesy.frames import find_frame, find_height_system, unknown_frame

    shape = find_ellipsoid(ellipsoid)
    described = {
        "long_name": "coordinate reference system",
        "grid_mapping_name": "latitude_longitude",
        "semi_major_axis": float(shape.semimajor_axis),
        "inverse_flattening": round(1 / float(shape.flattening), 9),
        "longitude_of_prime_meridian": 0.0,
        **(find_frame(crs).to_cf() if crs else {"crs_wkt": unknown_frame(ellipsoid)}),
    }
    if vertical_crs and (heights := find_height_system(vertical_crs)).datum:
        described["geopotential_datum_name"] = heights.datum.name
    return described
