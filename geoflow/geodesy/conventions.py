"""The level of the geoid, the permanent tide, the atmosphere, and old datums and formulas."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.ellipsoid import ELLIPSOIDS, Ellipsoid, find_ellipsoid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import HEIGHTS, MILLIGAL, Quantity, approximate_gravity

# The potential of the geoid in the International Height Reference System.
IHRS_W0 = 62_636_853.4

# To add to gravity on the Potsdam datum, to bring it to IGSN71.
POTSDAM_CORRECTION = -14.0 * MILLIGAL

TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide")

# The permanent tide of the Sun and the Moon as a normalised coefficient of degree 2 (A0 H0 of the IERS
# Conventions), and the Love number by which EGM2008's two published values of that coefficient differ.
PERMANENT_TIDE = 4.4228e-8 * -0.31460
_LOVE_NUMBER = 0.3
_EARTH = ELLIPSOIDS["GRS80"]


def tide_shares(given: str, wanted: str) -> tuple[float, float]:
    """What a change of tide system adds, in units of the permanent tide.

    The first share is the potential of the Earth's lasting deformation, and the second that of the Sun and
    the Moon themselves.
    """
    for name in (given, wanted):
        if name not in TIDE_SYSTEMS:
            raise InputError(f"Unknown tide system {name!r}. Choose from {', '.join(TIDE_SYSTEMS)}.")
    deformation = (given == "tide_free") - (wanted == "tide_free")
    return _LOVE_NUMBER * deformation, (wanted == "mean_tide") - (given == "mean_tide")


def tide_derivatives(points: Points, *, deformation: float = 0.0, direct: float = 0.0) -> dict[str, Floats]:
    """Derivatives of those shares of the permanent tide, along the geocentric north, east and up.

    The deformation's potential falls off as r^-3. The direct one has its sources outside, and grows as r^2.
    """
    latitude, radius = _EARTH.geocentric(points.latitude, points.height)
    legendre, slope = 1.5 * np.sin(latitude) ** 2 - 0.5, 1.5 * np.sin(2 * latitude)
    total = {name: np.zeros(len(points)) for name in ("", "n", "e", "u", "nn", "ne", "nu", "ee", "eu", "uu")}
    for share, power in ((deformation, -3), (direct, 2)):
        size = share * PERMANENT_TIDE * np.sqrt(5) * _EARTH.gm / _EARTH.semimajor_axis
        size = size * (radius / _EARTH.semimajor_axis) ** power
        for name, shape in {
            "": legendre,
            "n": slope,
            "u": power * legendre,
            "nn": (power - 4) * legendre + 1,
            "ee": (power - 2) * legendre - 1,
            "nu": (power - 1) * slope,
            "uu": power * (power - 1) * legendre,
        }.items():
            total[name] += size * shape / radius ** len(name)
    return total


def tide_correction(quantity: Quantity, points: Points, given: str, wanted: str) -> Floats:
    """What to add to a value in the tide system ``given`` to have it in ``wanted``, at the same coordinates.

    Only the potential changes: the crust is not moved. For gravity at heights above sea level, pass
    ``quantity.for_residuals(height_type)``, since sea level changes too.
    """
    deformation, direct = tide_shares(given, wanted)
    derivatives = tide_derivatives(points, deformation=deformation, direct=direct)
    return quantity.apply(derivatives, points, _EARTH.geocentric(points.latitude, points.height)[1])


def crust_shift(latitude: ArrayLike, crust: str | None, tide_system: str) -> Floats:
    """What to add to an ellipsoidal height of that ``crust``, to have it in a tide system. Without one, nothing.

    Zero tide and mean tide have the same crust, the real one. Its lasting deformation is that of the IERS
    Conventions 2010, equation 7.14a.
    """
    legendre = 1.5 * np.sin(_EARTH.geocentric(latitude, 0.0)[0]) ** 2 - 0.5
    share = 0 if crust is None else (crust == "tide_free") - (tide_system == "tide_free")
    return share * (-0.1206 + 0.0001 * legendre) * legendre


def crust_correction(
    quantity: Quantity, points: Points, crust: str | None, given: str, wanted: str
) -> Floats:
    """The rest of ``tide_correction`` for levelled values, whose marks move with the crust of their tide system."""
    rise = crust_shift(points.latitude, crust, wanted) - crust_shift(points.latitude, crust, given)
    if quantity.name == "geopotential_number":
        return rise * approximate_gravity(points)
    return -rise * (quantity.name in HEIGHTS)


def atmospheric_correction(elevation: ArrayLike) -> Floats:
    """What to add to measured gravity, because models and normal fields count the air above as mass below.

    It follows the IAG's table to 0.01 mGal, from 0.87 mGal at sea level to nothing in space.
    """
    kilometres = np.maximum(np.asarray(elevation, dtype=np.float64), 0.0) / 1000
    return 0.87 * MILLIGAL * np.exp(-0.116 * kilometres**1.047)


def _formula_1930(latitude: Floats) -> Floats:
    angle = np.radians(latitude)
    return 9.78049 * (1 + 0.0052884 * np.sin(angle) ** 2 - 0.0000059 * np.sin(2 * angle) ** 2)


def _formula_1967(latitude: Floats) -> Floats:
    squared = np.sin(np.radians(latitude)) ** 2
    return 9.78031846 * (1 + 0.005278895 * squared + 0.000023462 * squared**2)


NORMAL_FORMULAS: dict[str, Callable[[Floats], Floats]] = {
    "1930": _formula_1930,
    "1967": _formula_1967,
    "1980": lambda latitude: ELLIPSOIDS["GRS80"].normal_gravity(latitude, 0.0),
    "1984": lambda latitude: ELLIPSOIDS["WGS84"].normal_gravity(latitude, 0.0),
}


def normal_formula_correction(formula: str, latitude: ArrayLike, ellipsoid: Ellipsoid | str) -> Floats:
    """What to add to an anomaly made with that year's normal gravity, to refer it to the ellipsoid.

    It leaves the gravity datum alone: an anomaly on the Potsdam datum also needs ``POTSDAM_CORRECTION``.
    """
    if formula not in NORMAL_FORMULAS:
        raise InputError(
            f"Unknown normal gravity formula {formula!r}. Choose from {', '.join(NORMAL_FORMULAS)}."
        )
    latitude = np.asarray(latitude, dtype=np.float64)
    return NORMAL_FORMULAS[formula](latitude) - find_ellipsoid(ellipsoid).normal_gravity(latitude, 0.0)
