"""Whether a grid's coordinates need converting, and from which system."""

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.base.files import fault
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.coordinates import Conversion, find_conversion
from geoflow.geodesy.points import wrap_longitude

# In degrees, about 3 m. Modern datums agree that well, and resampling would do more harm than they.
_SAME_PLACE = 3e-5


def conversion_from(crs: str, label: str) -> Conversion:
    try:
        return find_conversion(crs)
    except InputError as error:
        raise fault(label, f"its coordinate system cannot be used: {str(error).rstrip('.')}") from None


def is_projected(crs: str, label: str) -> bool:
    """Longitudes about a rotated pole count as projected."""
    system = conversion_from(crs, label).crs
    return bool(system.is_projected or system.is_derived)


def system_in_force(crs: str | None, x: Floats, y: Floats, label: str, notes: list[str]) -> str | None:
    """None if the coordinates are longitudes and latitudes as they stand. A doubt about that joins the notes."""
    if crs is None or is_projected(crs, label):
        return crs
    conversion, known = conversion_from(crs, label), [each[np.isfinite(each)] for each in (x, y)]
    if not all(map(len, known)):
        return None
    middle = np.array([[np.median(each)] for each in known])
    moved = np.subtract(conversion(*middle), middle)
    if "degree" not in conversion.crs.axis_info[0].unit_name.lower():
        return crs
    if np.isfinite(moved).all() and np.abs(wrap_longitude(moved)).max() > _SAME_PLACE:
        return crs
    shape = conversion.crs.ellipsoid
    # Programs that call the Earth a sphere still mean ordinary latitudes.
    if conversion.doubt and shape and shape.semi_major_metre != shape.semi_minor_metre:
        notes.append(f"{label}: {conversion.doubt}.")
    return None
