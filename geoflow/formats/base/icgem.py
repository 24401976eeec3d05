"""The header that ICGEM's models, grids and points share."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import replace

from geoflow.formats.base.contents import Stated
from geoflow.formats.base.ellipsoids import ellipsoid_named, ellipsoid_with
from geoflow.formats.base.files import File, fault
from geoflow.formats.base.text import plain_number, read_header
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.quantities import BOUGUER, HEIGHTS

_EARTH_GM = 3.986004415e14
_QUANTITIES = {
    "gravity_ell": "gravity",
    "gravity_earth": "gravity",
    "gravity_disturbance_sa": "gravity_disturbance",
    "gravity_disturbance_geoid": "gravity_disturbance",
    "gravity_anomaly_cl": "gravity_anomaly",
    "gravity_anomaly_sa": "gravity_anomaly",
    "gravity_anomaly_bg": "bouguer_anomaly",
    "height_anomaly_ell": "height_anomaly",
    "geoid": "geoid_height",
    "second_r_derivative": "gradient_uu",
    "vertical_deflection_ns": "deflection_north",
    "vertical_deflection_ew": "deflection_east",
}


def read_keys(file: File) -> tuple[dict[str, str], list[str], int]:
    """The header's values by lower-case key, its lines, and the number of the first line after it."""
    lines, start = read_header(file)
    return keys_in(lines), lines, start


def keys_in(lines: list[str]) -> dict[str, str]:
    """The rest of each line, by its first word in lower case."""
    pairs = (
        line.replace(":", " ", line.split()[0].count(":")).split(None, 1) for line in lines if line.strip()
    )
    return {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}


def key_number(file: File | str, keys: Mapping[str, str], key: str) -> float | None:
    """The number under a key, without its unit. None if the key is absent. A label may stand for the file."""
    try:
        return plain_number(keys[key].split()[0]) if key in keys else None
    except (ValueError, IndexError):
        raise fault(_label(file), f"`{key}` in the header is {keys[key][:40]!r}, not a number") from None


def tide_system_named(text: str) -> str | None:
    """Our name for a tide system, however it is spelled. None if it is unknown."""
    match = re.match(r"(zero|mean)|tide[-_ ]?free|non[-_ ]?tidal", text.strip().lower())
    return match and (f"{match[1]}_tide" if match[1] else "tide_free")


def functional_of(keys: Mapping[str, str]) -> str:
    """ICGEM's name for what the values are, or nothing."""
    return re.split(r"[\s(]", keys.get("functional", "").strip().lower())[0][:40]


def stated_by_keys(file: File | str, keys: Mapping[str, str]) -> Stated:
    """All but the kind of height. A functional that is none of our quantities, nor terrain, keeps its own name."""
    functional = functional_of(keys)
    stated = Stated(unit=keys.get("unit"), tide_system=tide_system_named(keys.get("tide_system", "")))
    if functional.startswith("topo"):
        return stated
    quantity = _QUANTITIES.get(functional, functional) or None
    ellipsoid, w0 = _ellipsoid(file, keys), _within(file, keys, "normal_potential", 6.263e7, 6.265e7)
    if ellipsoid and re.match(r"not|no\b|excl", keys.get("zero_degree_term", "").lower()):
        # Without that term, the Earth and the ellipsoid are taken to have the same mass.
        ellipsoid = replace(ellipsoid, name=f"{ellipsoid.name} with the Earth's GM", gm=_EARTH_GM)
        w0 = ellipsoid.normal_potential
    elif ellipsoid and w0 is None and quantity in HEIGHTS and not math.isnan(ellipsoid.gm):
        w0 = ellipsoid.normal_potential
    density = _within(file, keys, "crust_density", 0, 6000) if quantity in BOUGUER else None
    if density and density < 10:
        density *= 1000
    return replace(stated, quantity=quantity, ellipsoid=ellipsoid, w0=w0, density=density)


def _ellipsoid(file: File | str, keys: Mapping[str, str]) -> Ellipsoid | None:
    name = keys.get("refsysname", "")
    named = ellipsoid_named(name)
    axis = _within(file, keys, "radiusrefpot", 6.377e6, 6.379e6) or (named and named.semimajor_axis)
    flattening = _within(file, keys, "flatrefpot", 1 / 302, 1 / 292) or (named and named.flattening)
    if not (axis and flattening):
        if name:
            logging.getLogger("geoflow").warning(
                f"{_label(file)}: its reference system {name[:40]!r} is unknown, and is taken to be the "
                "catalog's. Add gmrefpot, radiusrefpot and flatrefpot to its header."
            )
        return None
    gm = _within(file, keys, "gmrefpot", 3.98e14, 3.99e14) or (named.gm if named else math.nan)
    spin = _within(file, keys, "omegarefpot", 7.29e-5, 7.3e-5) or (named and named.angular_velocity)
    return ellipsoid_with(name or "the file's ellipsoid", axis, flattening, gm, *([spin] if spin else []))


def _within(file: File | str, keys: Mapping[str, str], key: str, low: float, high: float) -> float | None:
    number = key_number(file, keys, key)
    if number is not None and not low <= number <= high:
        raise fault(
            _label(file), f"`{key}` in the header is {number:g}, which is not the Earth's. Correct it"
        )
    return number


def _label(file: File | str) -> str:
    return file if isinstance(file, str) else file.label
