"""From the coordinates of a projection or an old datum to longitude and latitude in a frame of GNSS."""

import warnings
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.ellipsoid import ELLIPSOIDS
from geoflow.geodesy.frames import parse_crs

if TYPE_CHECKING:
    from pyproj import CRS

# The frames of GNSS agree to 2 m, which is nothing to the gravity field.
_GNSS = "EPSG:4326"
# In degrees of arc. Whole countries are mapped in one UTM zone, up to this far beyond it.
MARGIN = 8.0


def find_horizontal(given: Any) -> "CRS":
    """The system of the positions, without that of the heights."""
    crs = parse_crs(given, "EPSG:32632")
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} is neither projected nor geographic. Name one that is, as EPSG:32632")
    return crs.to_2d()


class Conversion:
    """Takes the easting or longitude first, whatever the order of the system's own axes.

    ``doubt`` is set if the datum is an old one for which PROJ knows no shift.
    """

    def __init__(self, given: Any) -> None:
        import pyproj

        self.crs = find_horizontal(given)
        self.doubt: str | None = None
        with warnings.catch_warnings():
            # PROJ warns of grids that are not installed. The shifts without them are good to metres.
            warnings.simplefilter("ignore")
            try:
                self._transformer = pyproj.Transformer.from_crs(
                    self.crs, _GNSS, always_xy=True, allow_ballpark=False
                )
            except pyproj.exceptions.ProjError:
                self._transformer = self._without_shift()

    def __call__(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        """Infinite where there is no such place."""
        longitude, latitude = self._transformer.transform(east.tolist(), north.tolist())
        return np.array(longitude), np.array(latitude)

    def is_meant_for(self, longitude: Floats, latitude: Floats, margin: float = MARGIN) -> Booleans:
        """Whether positions are in or near the region that the system is made for."""
        area = self.crs.area_of_use or self._registered_area
        if area is None:
            return np.isfinite(longitude + latitude)
        with np.errstate(invalid="ignore"):
            across = margin / np.cos(np.radians(latitude)).clip(0.01)
            width = (area.east - area.west) % 360 or 360
            inside = (longitude - area.west + across) % 360 <= width + 2 * across
        return inside & (latitude >= area.south - margin) & (latitude <= area.north + margin)

    @cached_property
    def _registered_area(self) -> Any:
        """A .prj file or a PROJ string leaves the region out."""
        code = self.crs.to_epsg()
        return code and self.crs.from_epsg(code).area_of_use

    def _without_shift(self) -> Any:
        import pyproj

        shape = self.crs.ellipsoid
        if shape is None or abs(shape.semi_major_metre - ELLIPSOIDS["GRS80"].semimajor_axis) > 1:
            self.doubt = (
                f"PROJ knows no shift for the datum of {self.crs.name[:80]!r}, so positions may be hundreds of "
                "metres off. Give `crs` as an EPSG code, or with +towgs84"
            )
        try:
            return pyproj.Transformer.from_crs(self.crs, _GNSS, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"PROJ cannot convert {self.crs.name[:80]!r} to positions on the Earth"
            ) from None


@lru_cache(maxsize=256)
def find_conversion(crs: str) -> Conversion:
    """PROJ takes long to search for a datum's shift. There is room for all 120 UTM zones, which `init` tries."""
    return Conversion(crs)
