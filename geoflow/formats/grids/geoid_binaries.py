"""What the headers of NGS's and NRCan's geoids state, which GDAL does not pass on."""

import struct

from geoflow.formats.base.contents import Stated
from geoflow.formats.base.ellipsoids import ellipsoid_named

# The type; data, errors or velocities; the sub-type; the ellipsoid; W0; the tide system.
_BYN = struct.Struct("<22xh16xhh2xh4xd8xh")
_BYN_QUANTITIES = {
    (0, 0): "geoid_height",
    (1, 0): "geoid_height",
    (1, 1): "height_anomaly",
    (1, 2): "geoid_height",
}
_BYN_ELLIPSOIDS = {0: "GRS80", 1: "WGS84", 3: "GRS67", 5: "TOPEX"}
_BYN_TIDES = {0: "tide_free", 1: "mean_tide", 2: "zero_tide"}
_HYBRID = 2


def stated_by_binary(driver: str, head: bytes) -> Stated:
    if driver == "NGSGEOID":
        return Stated(unit="m", quantity="geoid_height")
    if driver != "BYN":
        return Stated()
    kind, description, subtype, ellipsoid, w0, tide = _BYN.unpack_from(head)
    if description or (quantity := _BYN_QUANTITIES.get((kind, subtype))) is None:
        return Stated()
    # Older files leave the end of the header blank, where a zero would mean tide-free.
    if not 6.263e7 < w0 < 6.265e7 or subtype == _HYBRID:
        return Stated(unit="m", quantity=quantity)
    shape = ellipsoid_named(_BYN_ELLIPSOIDS.get(ellipsoid, ""))
    return Stated(unit="m", quantity=quantity, tide_system=_BYN_TIDES.get(tide), ellipsoid=shape, w0=w0)
