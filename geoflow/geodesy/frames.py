"""The reference frame and the height system that a result declares. Nothing is transformed between frames."""

import re
from typing import TYPE_CHECKING, Any

from geoflow.errors import InputError
from geoflow.geodesy.ellipsoid import ELLIPSOIDS, find_ellipsoid

if TYPE_CHECKING:
    from pyproj import CRS


def find_frame(given: Any) -> "CRS":
    """The geographic system of whatever pyproj takes. A geocentric one, as ITRF's usual code is, stands for it."""
    crs, grs80 = parse_crs(given, "EPSG:4258"), ELLIPSOIDS["GRS80"]
    if crs.is_compound:
        raise InputError(f"{crs.name} has a height system too. Give that part as `vertical_crs`")
    if crs.is_geocentric:
        crs = _geographic(crs)
    if not crs.is_geographic or crs.is_derived:
        base = crs.geodetic_crs if crs.is_projected else None
        hint = f", such as {frame_label(base)}" if base else ""
        raise InputError(
            f"{crs.name} is not of longitudes and latitudes, as the grid is. Name its frame{hint}"
        )
    assert crs.ellipsoid and crs.prime_meridian
    axes = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    if (
        abs(axes[0] - grs80.semimajor_axis) + abs(axes[1] - grs80.semimajor_axis * (1 - grs80.flattening))
        > 0.01
        or crs.prime_meridian.longitude
        or crs.axis_info[0].unit_name.lower() != "degree"
    ):
        raise InputError(
            f"{crs.name} is not in degrees from Greenwich on GRS80 or WGS84. Name the frame of your GNSS "
            "heights, such as EPSG:4258, and convert the coordinates to it"
        )
    return crs


def find_height_system(given: Any) -> "CRS":
    crs = parse_crs(given, "EPSG:5720")
    if crs.is_compound or not crs.is_vertical:
        raise InputError(f"{crs.name} is not a height system. Name one, such as EPSG:5720")
    if crs.axis_info[0].direction != "up" or crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{crs.name} is not of heights in metres, as the result is. Name the one that is")
    return crs


def unknown_frame(ellipsoid_name: str) -> str:
    """As WKT. Any frame of GNSS is within 2 m of WGS84. Unless told so, PROJ leaves out a national datum's shift."""
    ellipsoid = find_ellipsoid(ellipsoid_name)
    shape = f"{ellipsoid.semimajor_axis},{round(1 / ellipsoid.flattening, 9)}"
    datum = f"Unknown datum based on the {ellipsoid.name} ellipsoid"
    return (
        f'GEOGCS["{datum}",DATUM["{datum}",SPHEROID["{ellipsoid.name}",{shape}],TOWGS84[0,0,0,0,0,0,0]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
    )


def frame_code(crs: "CRS") -> int | None:
    """Its number in the EPSG registry."""
    return crs.to_epsg(min_confidence=90)


def frame_label(crs: "CRS") -> str:
    code = frame_code(crs)
    return f"{crs.name} (EPSG:{code})" if code else crs.name


def parse_crs(given: Any, example: str) -> "CRS":
    import pyproj

    # A PROJ string may name files and grids, which a catalog from elsewhere must not make us open.
    if re.search(r"(?i)(grids|file)\s*=(?!@null\s)|init\s*=(?!\s*epsg:)|parameterfile|_grids", str(given)):
        raise InputError(f"a coordinate system cannot name files. Write a code such as {example}, or WKT")
    try:
        return pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{str(given)[:60]!r} is unknown to PROJ. Write a code such as {example}, or WKT"
        ) from None


def _geographic(geocentric: "CRS") -> "CRS":
    import pyproj

    built = pyproj.crs.GeographicCRS(geocentric.name, geocentric.datum)
    return pyproj.CRS.from_epsg(code) if (code := built.to_epsg()) else built
