"""What brings a source's values from their own conventions to the catalog's. The catalog wins over the file."""

import math
from collections.abc import Iterator

import numpy as np

from geoflow.catalog.sources import ANOMALIES, Source
from geoflow.formats.base.contents import Stated
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.conventions import (
    POTSDAM_CORRECTION,
    atmospheric_correction,
    crust_correction,
    normal_formula_correction,
    tide_correction,
)
from geoflow.geodesy.ellipsoid import Ellipsoid, find_ellipsoid
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import BOUGUER, GRAVITY, HEIGHTS, MILLIGAL, QUANTITIES, approximate_gravity
from geoflow.reference.field import ReferenceField

# In metres. Ellipsoids fitted by satellites agree this well. The others belong to datums that are not geocentric.
_MODERN = 10.0


def corrections(
    source: Source, stated: Stated, points: Points, height_type: str, field: ReferenceField
) -> Floats:
    """What to add to the values, in SI."""
    total = _to_ellipsoid(source, stated, points, field.ellipsoid) + _to_level(source, stated, points, field)
    if source.quantity in GRAVITY and (source.gravity_datum or stated.gravity_datum) == "potsdam":
        total += POTSDAM_CORRECTION
    if source.quantity in ANOMALIES and (gradient := source.free_air_gradient or stated.free_air_gradient):
        normal = field.ellipsoid.normal_gravity
        fall = normal(points.latitude, 0.0) - normal(points.latitude, points.height)
        total += fall - gradient * MILLIGAL * points.height
    if source.atmosphere:
        total += atmospheric_correction(points.height)
    if (tide_system := source.tide_system or stated.tide_system) and tide_system != field.tide_system:
        quantity = QUANTITIES[source.quantity].for_residuals(height_type)
        total += tide_correction(quantity, points, tide_system, field.tide_system)
        total += crust_correction(quantity, points, field.crust, tide_system, field.tide_system)
    return total


def ellipsoid_rise(stated: Stated, latitude: Floats, ours: Ellipsoid) -> Floats:
    """How far the file's ellipsoid lies above ours. Nothing, if that cannot be known."""
    theirs = stated.ellipsoid
    if theirs is None or _is_regional(theirs, ours):
        return np.zeros(len(latitude))
    return theirs.geocentric(latitude, 0.0)[1] - ours.geocentric(latitude, 0.0)[1]


def doubts_about_statement(
    source: Source, stated: Stated, field: ReferenceField, density: object
) -> Iterator[str]:
    """What the file says, and the run cannot honour. Each follows the file's name."""
    if stated.quantity not in (None, source.quantity):
        in_words = " (Bouguer anomalies)" if stated.quantity in BOUGUER else ""
        yield f"says that it holds {stated.quantity}{in_words}, but it is read as {source.quantity}. Check `quantity`."
    if source.quantity in BOUGUER and stated.density not in (None, source.density or density):
        yield f"says that it was made with a density of {stated.density:g}. Give that as `density`."
    if source.quantity not in HEIGHTS or stated.ellipsoid is None:
        return
    if _is_regional(stated.ellipsoid, field.ellipsoid):
        yield (
            f"gives heights above the ellipsoid {stated.ellipsoid.name[:40]}, whose centre may be hundreds of "
            "metres off the Earth's. They are read as they are: convert them to GRS80."
        )
    elif source.w0 is None and stated.w0 is None and "bias" not in source.parameters:
        yield (
            "does not state its W0, so it is taken to be the catalog's. Usual ones differ by up to a metre of "
            "height. Set `w0`, or `parameters: [bias]`."
        )


def _is_regional(theirs: Ellipsoid, ours: Ellipsoid) -> bool:
    return math.isnan(theirs.gm) and abs(theirs.semimajor_axis - ours.semimajor_axis) > _MODERN


def _to_ellipsoid(source: Source, stated: Stated, points: Points, ours: Ellipsoid) -> Floats:
    theirs, latitude = stated.ellipsoid, points.latitude
    rise = ellipsoid_rise(stated, latitude, ours)
    if source.quantity in HEIGHTS:
        return rise
    if source.quantity in ANOMALIES and (formula := source.normal_gravity or stated.normal_gravity):
        return normal_formula_correction(formula, latitude, ours)
    if theirs is None or math.isnan(theirs.gm):
        return np.zeros(len(points))
    # An anomaly's normal gravity lies at one height above either ellipsoid, and a disturbance's at one point.
    below = points.height - rise * (source.quantity in ("gravity_disturbance", "disturbing_potential"))
    if source.quantity in ANOMALIES:
        return theirs.normal_gravity(latitude, below) - ours.normal_gravity(latitude, points.height)
    if source.quantity == "disturbing_potential":
        return theirs.potential(latitude, below) - ours.potential(latitude, points.height)
    return np.zeros(len(points))


def _to_level(source: Source, stated: Stated, points: Points, field: ReferenceField) -> Floats | float:
    """A geoid of lower potential lies higher, and every station less high above it."""
    w0 = find_ellipsoid(source.w0).normal_potential if isinstance(source.w0, str) else source.w0 or stated.w0
    if w0 is None:
        return 0.0
    if source.quantity in HEIGHTS:
        return (w0 - field.w0) / approximate_gravity(points)
    if source.quantity in ("gravity_anomaly", *BOUGUER):
        return -2 * (w0 - field.w0) / (MEAN_RADIUS + points.height)
    return field.w0 - w0 if source.quantity == "geopotential_number" else 0.0
