"""The ellipsoids that files refer their heights and anomalies to."""

import math
import re

from geoflow.geodesy.ellipsoid import ELLIPSOIDS, Ellipsoid

_GRS80 = ELLIPSOIDS["GRS80"]
# Only geocentric ones. That of a national datum is also shifted, by an amount that its name does not tell.
_BY_NAME = {
    r"grs(19)?80|geodeticreferencesystem1980": _GRS80,
    r"wgs(19)?84|worldgeodeticsystem1984": ELLIPSOIDS["WGS84"],
    r"grs(19)?67": Ellipsoid("GRS67", 6_378_160.0, 1 / 298.247167427, 3.98603e14, 7.2921151467e-5),
    r"topex(poseidon)?|tp|jason\d?": Ellipsoid(
        "TOPEX", 6_378_136.3, 1 / 298.257, math.nan, _GRS80.angular_velocity
    ),
}


def ellipsoid_named(name: str) -> Ellipsoid | None:
    """However it is spelled. None if it is unknown."""
    plain = re.sub(r"ellipsoid|[\W_]", "", name.lower())
    return next((found for pattern, found in _BY_NAME.items() if re.fullmatch(pattern, plain)), None)


def ellipsoid_with(
    name: str,
    semimajor_axis: float,
    flattening: float,
    gm: float = math.nan,
    angular_velocity: float = _GRS80.angular_velocity,
) -> Ellipsoid:
    """GRS80 or WGS84 itself, if these are its constants as a file rounds them."""
    given = semimajor_axis, flattening, gm, angular_velocity
    for known in ELLIPSOIDS.values():
        own = known.semimajor_axis, known.flattening, known.gm, known.angular_velocity
        if all(math.isclose(*pair, rel_tol=1e-11) for pair in zip(given, own, strict=True)):
            return known
    return Ellipsoid(name[:40], *given)
