"""What a grid's names, attributes and tags say of its values."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from geoflow.formats.base.contents import Stated
from geoflow.formats.base.ellipsoids import ellipsoid_named, ellipsoid_with
from geoflow.formats.base.icgem import keys_in, stated_by_keys, tide_system_named
from geoflow.geodesy.ellipsoid import ELLIPSOIDS, Ellipsoid
from geoflow.geodesy.quantities import BOUGUER, HEIGHTS, QUANTITIES, VARIABLES

# The first that fits the whole of a name, once it is rid of the words that change nothing.
_PHRASES = {
    r"quasi ?geoid( heights?| undulations?)?|height anomaly": "height_anomaly",
    r"geoid ?(heights?|undulations?|separation)?": "geoid_height",
    r"complete (spherical )?bouguer( gravity)?( anomaly)?": "complete_bouguer_anomaly",
    r"(simple )?bouguer( gravity)?( anomaly)?": "bouguer_anomaly",
    r"(surface |marine )?free ?air( gravity)?( anomaly)?|gravity anomaly free ?air": "gravity_anomaly",
    r"(free ?air )?gravity disturbances?": "gravity_disturbance",
}
_IDLE = (
    r"the|of|in|to|above|wrt|with|respect|relative|reference|ellipsoid|grid|model|gravimetric|m|mgal|\w*\d\w*"
)
_OTHER_THINGS = r"error|sigma|uncertain|deviation|correction|residual|differen|gradient|slope|isostatic"
_GROUND = (
    r"elevation|topogr|bathym|depth|altitude|orthometric|sea surface|terrain(?! corr)"
    r"|(above|over|to) (the )?(\w+ )?geoid"
)


def quantity_named(*names: str) -> str | None:
    """The quantity, if one of a variable's names leaves no doubt of it and no other raises one."""
    texts = [re.sub(r"[\W_]+", " ", name[:200].lower()).replace("anomalies", "anomaly") for name in names]
    if any(re.search(f"{_OTHER_THINGS}|{_GROUND}", text) for text in texts):
        return None
    for text in texts:
        plain = re.sub(r"(height|undulation) of (the )?((quasi ?)?geoid)", r"\3", text)
        words = " ".join(word for word in plain.split() if not re.fullmatch(_IDLE, word))
        if found := [quantity for phrase, quantity in _PHRASES.items() if re.fullmatch(phrase, words)]:
            return found[0]
    return None


def completed(first: Stated, second: Stated) -> Stated:
    """The first, with what the second adds."""
    known = {each.name: value for each in fields(first) if (value := getattr(first, each.name)) is not None}
    return replace(second, **known)


def icgem_keys(attributes: Mapping[str, Any]) -> dict[str, str]:
    """The header of the ICGEM grid that an array was made from, whole in one attribute or spread over many."""
    if "icgem_metadata" in attributes:
        return keys_in(str(attributes["icgem_metadata"]).splitlines())
    keys = {str(key).lower(): str(value) for key, value in attributes.items()}
    return keys if "functional" in keys or "refsysname" in keys else {}


def stated_by_attributes(
    name: str, own: Mapping[str, Any], shared: Mapping[str, Any], mapping: Mapping[str, Any], label: str
) -> Stated:
    """Of one variable, from its ``own`` attributes, its file's and those of its grid mapping."""
    about = {**shared, **own}
    stated = Stated(
        unit=str(own.get("units", "")).strip() or None,
        tide_system=tide_system_named(str(about.get("tide_system", ""))),
    )
    if "geoflow_version" in shared and name in VARIABLES:
        conventions = {**shared, "bouguer_anomalies": shared.get("bouguer_note", "")}
        return completed(stated, stated_by_export(name, conventions))
    said = quantity_named(str(own.get("long_name", "")), str(own.get("standard_name", "")), name)
    keys = icgem_keys(about)
    # Other variables of the file, and values since reduced, may have kept the header.
    if keys and (icgem_keys(own) or name.lower() in ("z", "value") or _is_functional(name, said, keys)):
        stated = completed(stated, stated_by_keys(label, keys))
        if said in BOUGUER and stated.quantity not in BOUGUER:
            stated = replace(stated, quantity=said)
    stated = completed(stated, Stated(quantity=said))
    return completed(stated, Stated(ellipsoid=_shape(mapping))) if stated.quantity in HEIGHTS else stated


def stated_by_export(variable: str, conventions: Mapping[str, Any]) -> Stated:
    """From the conventions that geoflow writes with one of its variables, by their names in a GeoTIFF."""
    quantity = variable.removeprefix("gravimetric_")
    # Heights that are fitted to a vertical datum have its level, whatever W0 they were computed with.
    is_fitted = variable in HEIGHTS and bool(conventions.get("vertical_datum"))
    w0 = re.match(r"626\d{5}(\.\d*)?", str(conventions.get("w0", "")))
    density = re.search(r"Rock of (\d+(\.\d+)?) kg", str(conventions.get("bouguer_anomalies", "")))
    return Stated(
        quantity=quantity or None,
        tide_system=tide_system_named(str(conventions.get("permanent_tide", ""))),
        density=float(density[1]) if density and quantity in BOUGUER else None,
        ellipsoid=ellipsoid_named(str(conventions.get("ellipsoid", ""))),
        w0=float(w0[0]) if w0 and not is_fitted else None,
    )


def height_of_export(conventions: Mapping[str, Any]) -> tuple[float, str] | None:
    """The one height of its nodes, and its type. None if they are on the terrain."""
    said = re.match(r"(-?\d+(\.\d+)?(e\+\d\d)?) m above (the ellipsoid)?", str(conventions.get("nodes", "")))
    return (float(said[1]), "ellipsoidal" if said[4] else "orthometric") if said else None


def _is_functional(name: str, said: str | None, keys: Mapping[str, str]) -> bool:
    functional = keys.get("functional", name).lower()
    return functional.startswith(name.lower()) or said is not None or name in QUANTITIES


def _shape(mapping: Mapping[str, Any]) -> Ellipsoid | None:
    """A sphere or a national datum's ellipsoid is that of the map, and not what geoid heights are above."""
    try:
        axis = float(mapping["semi_major_axis"])
        inverse = float(mapping.get("inverse_flattening", 0))
        flattening = 1 / inverse if inverse else 1 - float(mapping["semi_minor_axis"]) / axis
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return None
    grs80 = ELLIPSOIDS["GRS80"]
    if not (abs(axis - grs80.semimajor_axis) < 2 and abs(flattening - grs80.flattening) < 1e-7):
        return None
    name = str(mapping.get("reference_ellipsoid_name", "the file's ellipsoid"))
    return ellipsoid_with(name, axis, flattening)
